//! A process group that cannot outlive its owner.

use std::io::{PipeWriter, Write};
use std::process::Stdio;
use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use rustix::process::{Pid, Signal, WaitOptions, kill_process_group, waitpgid};
use tokio::process::{Child, Command};
use tokio::time::{sleep, timeout};

use super::members;

/// Reads a group's id, and kills that group when the pipe closes, as it does however we die.
const WATCHDOG: &str =
    r#"trap '' HUP INT TERM; read -r group || exit; read -r _; kill -9 "-$group""#;
/// A process in an uninterruptible call, or another user's, outlasts SIGKILL.
const KILL_WAIT: Duration = Duration::from_secs(2);
const LONGEST_POLL: Duration = Duration::from_millis(100);

pub struct Group {
    pub leader: Child,
    id: Pid,
    /// Once the group is empty its id may be given to another, which must get no signal.
    has_ended: bool,
    /// Dropped, and so killed, before `_lifeline` closes.
    watchdog: Child,
    _lifeline: PipeWriter,
}

impl Group {
    pub fn start(mut command: Command) -> Result<Self> {
        let no_watchdog = |error| Error::io("start `/bin/sh` to watch over the task", &error);
        let (watchdog, mut lifeline) = start_watchdog().map_err(no_watchdog)?;
        let leader = command.process_group(0).kill_on_drop(true).spawn().map_err(|error| {
            let cause =
                format!("cannot start `{}`: {error}", command.as_std().get_program().display());
            let hint = "check that it is installed where the task runs, and on the PATH";
            Error::new(Code::TaskFailed, cause, hint)
        })?;
        let id = leader.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        let id = id.ok_or_else(|| Error::internal("a process that has just started has no id"))?;
        let told = lifeline.write_all(format!("{}\n", id.as_raw_nonzero()).as_bytes());
        let group = Self { leader, id, has_ended: false, watchdog, _lifeline: lifeline };
        told.map_err(no_watchdog).map(|()| group)
    }

    /// Asks every member to stop, and kills those left after `grace`. True if none was left.
    pub async fn end(mut self, grace: Duration) -> bool {
        let mut obeyed = true;
        if self.signal(Signal::TERM) {
            // A suspended process sees SIGTERM only once it runs again.
            self.signal(Signal::CONT);
            obeyed = timeout(grace, self.emptied()).await.is_ok();
        }
        // Even after they obeyed: a count of the members can miss one that was forked meanwhile.
        if self.signal(Signal::KILL) {
            let _ = timeout(KILL_WAIT, self.emptied()).await;
        }
        self.has_ended = true;
        let _ = self.watchdog.kill().await;
        obeyed
    }

    /// Whether the group still exists.
    fn signal(&mut self, signal: Signal) -> bool {
        self.has_ended =
            self.has_ended || kill_process_group(self.id, signal) == Err(rustix::io::Errno::SRCH);
        !self.has_ended
    }

    async fn emptied(&mut self) {
        let _ = self.leader.wait().await;
        let mut pause = Duration::from_millis(2);
        loop {
            // As a container's first process, we inherit the orphans and must reap them.
            while let Ok(Some(_)) = waitpgid(self.id, WaitOptions::NOHANG) {}
            if !members::any_alive(self.id).await {
                return;
            }
            sleep(pause).await;
            pause = LONGEST_POLL.min(pause * 2);
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        self.signal(Signal::KILL);
    }
}

/// It has a group of its own, so no signal to the task's group or to ours reaches it.
fn start_watchdog() -> std::io::Result<(Child, PipeWriter)> {
    let (reader, writer) = std::io::pipe()?;
    let watchdog = Command::new("/bin/sh")
        .args(["-c", WATCHDOG, "gristmill-watchdog"])
        .env_clear()
        .stdin(reader)
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .process_group(0)
        .kill_on_drop(true)
        .spawn()?;
    Ok((watchdog, writer))
}
