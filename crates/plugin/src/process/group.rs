//! A process group that cannot outlive its owner.

use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use rustix::process::{Pid, Signal, WaitOptions, kill_process_group, waitpgid};
use tokio::process::{Child, Command};
use tokio::time::{sleep, timeout};

use super::{Watched, members};

/// A process in an uninterruptible call, or another user's, outlasts SIGKILL.
const KILL_WAIT: Duration = Duration::from_secs(2);
const LONGEST_POLL: Duration = Duration::from_millis(100);

pub struct Group {
    pub leader: Child,
    id: Pid,
    /// Once the group is empty its id may be given to another, which must get no signal.
    has_ended: bool,
    _watched: Watched,
}

impl Group {
    pub fn start(mut command: Command) -> Result<Self> {
        let (leader, id, _watched) = Watched::start(|| {
            let leader = command.process_group(0).kill_on_drop(true).spawn().map_err(|error| {
                let cause =
                    format!("cannot start `{}`: {error}", command.as_std().get_program().display());
                let hint = "check that it is installed where the task runs, and on the PATH";
                Error::new(Code::TaskFailed, cause, hint)
            })?;
            let id = leader.id();
            Ok((leader, id))
        })?;
        Ok(Self { leader, id, has_ended: false, _watched })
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
