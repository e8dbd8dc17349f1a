//! Sees a script to its end on one thread: passes on its lines, and holds it to its limits.

use std::io::{self, PipeReader, Read};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::{Duration, Instant};

use gristmill_proto::{Error, Result};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, WaitOptions, kill_process_group, waitid, waitpgid,
};
use wait4::Wait4;

use super::usage::Sampler;
use super::{End, Finish, Isolation, Launch};
use crate::output::{Masker, Secrets, Splitter};
use crate::process::Watched;

const TICK: Duration = Duration::from_millis(25);
/// How long a line with no end yet is kept back.
const PARTIAL_LINE_WAIT: Duration = Duration::from_millis(500);
/// How long a container gets to stop by itself.
const CONTAINER_WAIT: Duration = Duration::from_secs(10);

struct Lines<'a> {
    /// `None` once it has closed.
    pipe: Option<PipeReader>,
    masker: Masker<'a>,
    splitter: Splitter,
    said: Instant,
    last: Option<String>,
    say: &'a mut dyn FnMut(Vec<String>),
}

/// Starting and waiting share a thread, since bubblewrap dies with the thread that started it.
pub(super) fn run(
    mut command: Command,
    launch: &Launch,
    say: &mut dyn FnMut(Vec<String>),
) -> Result<Finish> {
    let program = command.get_program().to_owned();
    let failed = |error| Error::io(format_args!("run `{}`", program.display()), &error);
    let (pipe, writer) = io::pipe().map_err(failed)?;
    command.stderr(writer.try_clone().map_err(failed)?).stdout(writer).process_group(0);
    let (mut child, id, watched) = Watched::start(move || {
        let child = command.spawn().map_err(failed)?;
        let id = child.id();
        Ok((child, Some(id)))
    })?;
    let secrets = Secrets::new(launch.secrets.iter().map(String::as_str));
    let began = Instant::now();
    let mut lines = Lines {
        pipe: Some(pipe),
        masker: Masker::new(&secrets),
        splitter: Splitter::default(),
        said: began,
        last: None,
        say,
    };
    let is_oci = matches!(launch.isolation, Isolation::Container(image) if image.is_oci());
    let (exit, mut sampler, mut cut) = (exit_signal(id), Sampler::new(id), None::<(End, Instant)>);
    while waitid(
        WaitId::Pid(id),
        WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT,
    )
    .is_ok_and(|status| status.is_none())
    {
        let reason = match () {
            () if *launch.stop.borrow() => Some(End::Stopped),
            () if launch.time.is_some_and(|limit| began.elapsed() > limit) => Some(End::OutOfTime),
            () if !is_oci && sampler.exceeds(launch.memory_bytes) => Some(End::OutOfMemory),
            () => None,
        };
        cut = cut.or(reason.map(|reason| (reason, Instant::now())));
        if let Some((_, since)) = cut {
            child.stdin = None;
            if !is_oci || since.elapsed() > CONTAINER_WAIT {
                break;
            }
        }
        lines.wait(exit.as_ref());
    }
    // The leader has not been reaped, so the group's id is still its own.
    let _ = kill_process_group(id, Signal::KILL);
    drop(watched);
    let ended = child.wait4().map_err(failed)?;
    // As a container's first process, we inherit the orphans and must reap them.
    while let Ok(Some(_)) = waitpgid(id, WaitOptions::NOHANG) {}
    Ok(Finish {
        end: cut.map_or(End::Exited(ended.status), |(reason, _)| reason),
        usage: sampler.usage(&ended.rusage),
        last_line: lines.finish(),
    })
}

/// It becomes readable when the process ends. Without one, that is noticed at the next tick.
#[cfg(target_os = "linux")]
fn exit_signal(id: Pid) -> Option<OwnedFd> {
    rustix::process::pidfd_open(id, rustix::process::PidfdFlags::empty()).ok()
}

#[cfg(not(target_os = "linux"))]
fn exit_signal(_: Pid) -> Option<OwnedFd> {
    None
}

impl Lines<'_> {
    /// Returns when something has been read, the process has ended, or a tick has passed.
    fn wait(&mut self, exit: Option<&OwnedFd>) {
        let sources = self.pipe.iter().map(AsFd::as_fd).chain(exit.map(AsFd::as_fd));
        let mut sources: Vec<PollFd> =
            sources.map(|source| PollFd::from_borrowed_fd(source, PollFlags::IN)).collect();
        let _ = poll(&mut sources, Timespec::try_from(TICK).ok().as_ref());
        if self.pipe.is_some() && !sources[0].revents().is_empty() {
            self.read();
        } else if self.splitter.has_partial() && self.said.elapsed() > PARTIAL_LINE_WAIT {
            let partial = self.splitter.flush();
            self.pass_on(partial);
        }
    }

    fn read(&mut self) -> u64 {
        let mut buffer = [0; 16 << 10];
        let length = self.pipe.as_mut().and_then(|pipe| pipe.read(&mut buffer).ok()).unwrap_or(0);
        self.pipe.take_if(|_| length == 0);
        let lines = self.splitter.push(&self.masker.push(&buffer[..length], false));
        self.pass_on(lines);
        length as u64
    }

    fn pass_on(&mut self, lines: Vec<String>) {
        if !lines.is_empty() {
            self.last =
                lines.iter().rfind(|line| !line.trim().is_empty()).cloned().or(self.last.take());
            self.said = Instant::now();
            (self.say)(lines);
        }
    }

    /// A process that left the group may hold the pipe open, so this takes only what is there now.
    fn finish(mut self) -> Option<String> {
        let mut left =
            self.pipe.as_ref().and_then(|pipe| rustix::io::ioctl_fionread(pipe).ok()).unwrap_or(0);
        while left > 0 && self.pipe.is_some() {
            left = left.saturating_sub(self.read());
        }
        let mut lines = self.splitter.push(&self.masker.push(&[], true));
        lines.extend(self.splitter.finish());
        self.pass_on(lines);
        self.last
    }
}
