//! A child process that can neither hang a test nor outlive it.

use std::env;
use std::fs;
use std::iter;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use crate::Outcome;

/// How long any one wait may last. It is generous, because tests share the machine.
pub(crate) const TIME_LIMIT: Duration = Duration::from_secs(120);
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// A running process, killed when dropped.
pub struct Process {
    command_line: String,
    child: Child,
    time_limit: Duration,
    // Files rather than pipes: they never fill up, and can be read while the process runs.
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    /// Starts `command` with no input and with its output captured.
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        let words = iter::once(command.get_program()).chain(command.get_args());
        let command_line = words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ");
        let (stdout, stdout_writer) = capture();
        let (stderr, stderr_writer) = capture();
        match command.stdin(Stdio::null()).stdout(stdout_writer).stderr(stderr_writer).spawn() {
            Ok(child) => Self { command_line, child, time_limit: TIME_LIMIT, stdout, stderr },
            Err(error) => panic!(
                "cannot start `{command_line}`: {error}\n`cargo xtask test` installs what tests need"
            ),
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().expect("a child can be waited for").is_none()
    }

    /// What the process has written to stdout so far.
    pub fn stdout(&self) -> String {
        contents(&self.stdout)
    }

    /// What the process has written to stderr so far.
    pub fn stderr(&self) -> String {
        contents(&self.stderr)
    }

    /// Waits for the process to end by itself.
    #[track_caller]
    pub fn wait(mut self) -> Outcome {
        self.poll("its exit", |process| (!process.is_running()).then_some(()));
        self.finish()
    }

    /// Waits until `find` gives a value, and fails if the process ends first. `goal` names what is
    /// awaited, for the failure's message.
    #[track_caller]
    pub fn wait_for<T>(&mut self, goal: &str, mut find: impl FnMut(&Self) -> Option<T>) -> T {
        let found = self.poll(goal, |process| {
            // In this order, whatever the process did just before it ended is still seen.
            let ended = !process.is_running();
            let found = find(process);
            (ended || found.is_some()).then_some(found)
        });
        match found {
            Some(found) => found,
            None => panic!("the process ended while waiting for {goal}\n{}", self.finish()),
        }
    }

    /// Ends the process with SIGKILL, as a crash would.
    #[track_caller]
    pub fn kill(self) -> Outcome {
        self.stop(Signal::KILL)
    }

    /// Sends SIGINT, as Ctrl-C would, and waits for the exit.
    #[track_caller]
    pub fn interrupt(self) -> Outcome {
        self.stop(Signal::INT)
    }

    /// Sends SIGINT, and does not wait.
    pub fn send_interrupt(&self) {
        kill_process(Pid::from_child(&self.child), Signal::INT).expect("a child can be signalled");
    }

    /// Sends SIGTERM, and does not wait.
    pub fn send_terminate(&self) {
        kill_process(Pid::from_child(&self.child), Signal::TERM).expect("a child can be signalled");
    }

    /// Sends SIGSTOP, so that the process is silent and its connections stay open.
    pub fn freeze(&self) {
        kill_process(Pid::from_child(&self.child), Signal::STOP).expect("a child can be signalled");
    }

    /// Sends SIGCONT.
    pub fn thaw(&self) {
        kill_process(Pid::from_child(&self.child), Signal::CONT).expect("a child can be signalled");
    }

    /// Sends SIGTERM, as a service manager would, and waits for the exit.
    #[track_caller]
    pub fn terminate(self) -> Outcome {
        self.stop(Signal::TERM)
    }

    #[track_caller]
    fn stop(mut self, signal: Signal) -> Outcome {
        // A test that signals a process which has already ended proves nothing.
        assert!(self.is_running(), "the process ended before the signal\n{}", self.finish());
        kill_process(Pid::from_child(&self.child), signal).expect("a child can be signalled");
        self.wait()
    }

    #[track_caller]
    fn poll<T>(&mut self, goal: &str, mut attempt: impl FnMut(&mut Self) -> Option<T>) -> T {
        let limit = self.time_limit;
        let started = Instant::now();
        loop {
            if let Some(value) = attempt(self) {
                return value;
            }
            assert!(started.elapsed() < limit, "waited {limit:?} for {goal}\n{}", self.finish());
            thread::sleep(POLL_INTERVAL);
        }
    }

    /// Kills the process if it still runs, and collects what it wrote.
    fn finish(&mut self) -> Outcome {
        let _ = self.child.kill();
        Outcome {
            command_line: self.command_line.clone(),
            status: self.child.wait().expect("a child can be waited for"),
            stdout: contents(&self.stdout),
            stderr: contents(&self.stderr),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn capture() -> (NamedTempFile, fs::File) {
    let file = NamedTempFile::with_prefix("gristmill-output-").expect("a temporary file is made");
    let writer = file.reopen().expect("a temporary file can be reopened");
    (file, writer)
}

fn contents(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&fs::read(file).expect("captured output is readable")).into_owned()
}

/// Keeps `command` from inheriting any variable whose name starts with one of `prefixes`.
pub(crate) fn remove_variables(command: &mut Command, prefixes: &[&str]) {
    for (name, _) in env::vars_os() {
        if prefixes.iter().any(|prefix| name.as_encoded_bytes().starts_with(prefix.as_bytes())) {
            command.env_remove(name);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str) -> Process {
        Process::spawn(Command::new("sh").args(["-c", script]))
    }

    #[test]
    #[should_panic(expected = "exit status: 3\n--- stdout\nresult\n\n--- stderr\nreason")]
    fn a_wrong_status_fails_with_the_whole_transcript() {
        shell("echo result; echo reason >&2; exit 3").wait().success();
    }

    #[test]
    #[should_panic(expected = "waited 50ms for its exit")]
    fn a_hung_process_fails_the_test() {
        let mut process = shell("exec sleep 60");
        process.time_limit = Duration::from_millis(50);
        process.wait();
    }

    #[test]
    #[should_panic(expected = "the process ended while waiting for a greeting")]
    fn an_early_exit_ends_a_wait() {
        shell("true").wait_for("a greeting", |process| process.stderr().find("hello"));
    }
}
