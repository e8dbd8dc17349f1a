//! One shell that kills this process's groups of children when its pipe closes, as it does however we die.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, PoisonError};

use gristmill_proto::{Error, Result};
use rustix::process::Pid;

const SCRIPT: &str = r#"trap '' HUP INT TERM
all=' '
while read -r sign group; do
  case $sign in
    +) all="$all$group " ;;
    *) all="${all%% $group *} ${all#* $group }" ;;
  esac
done
for group in $all; do kill -9 "-$group"; done"#;

static WATCHDOG: Mutex<Watchdog> = Mutex::new(Watchdog { shell: None, groups: BTreeSet::new() });

struct Watchdog {
    shell: Option<Child>,
    groups: BTreeSet<i32>,
}

/// Until it is dropped, the group dies with this process.
pub struct Watched(i32);

impl Watched {
    /// `start` makes a group, and returns its leader and the leader's id.
    pub fn start<T>(start: impl FnOnce() -> Result<(T, Option<u32>)>) -> Result<(T, Pid, Self)> {
        let failed = |error| Error::io("start `/bin/sh` to watch over child processes", &error);
        let watchdog = || WATCHDOG.lock().unwrap_or_else(PoisonError::into_inner);
        watchdog().tell("").map_err(failed)?;
        let (leader, id) = start()?;
        let id = id.and_then(|id| Pid::from_raw(id.try_into().ok()?));
        let id = id.ok_or_else(|| Error::internal("a process that has just started has no id"))?;
        let (mut watchdog, group) = (watchdog(), id.as_raw_nonzero().get());
        if watchdog.groups.insert(group) {
            // If the shell was killed and no other can start, the next child's start says so.
            let _ = watchdog.tell(&format!("+ {group}\n"));
        }
        Ok((leader, id, Self(group)))
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        let mut watchdog = WATCHDOG.lock().unwrap_or_else(PoisonError::into_inner);
        if watchdog.groups.remove(&self.0) {
            let _ = watchdog.tell(&format!("- {}\n", self.0));
        }
    }
}

impl Watchdog {
    /// A shell that has gone is replaced, and the new one is told of every group.
    fn tell(&mut self, line: &str) -> io::Result<()> {
        let pipe = self.shell.as_mut().and_then(|shell| shell.stdin.as_mut());
        if pipe.is_some_and(|pipe| pipe.write_all(line.as_bytes()).is_ok()) {
            return Ok(());
        }
        if let Some(mut gone) = self.shell.take() {
            let _ = gone.try_wait();
        }
        // It has a group of its own, so no signal to a child's group or to ours reaches it.
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", SCRIPT, "gristmill-watchdog"]).env_clear().process_group(0);
        let shell = self.shell.insert(
            shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?,
        );
        let all: String = self.groups.iter().map(|group| format!("+ {group}\n")).collect();
        shell.stdin.iter_mut().try_for_each(|pipe| pipe.write_all(all.as_bytes()))
    }
}
