//! Runs a child process to its end, and explains a failure.

use std::env;
use std::iter;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::interrupt;

pub trait Run {
    /// Runs the command with its output on the terminal.
    fn run(&mut self) -> Result<()>;

    /// Runs the command quietly and returns its trimmed stdout. An error holds all it printed.
    fn read(&mut self) -> Result<String>;

    /// Keeps the command from inheriting any variable whose name starts with `prefix`.
    fn env_remove_prefixed(&mut self, prefix: &str) -> &mut Self;
}

impl Run for Command {
    fn run(&mut self) -> Result<()> {
        let status = interrupt::supervise(self, |mut child| child.wait())
            .with_context(|| format!("cannot run `{}`", describe(self)))?;
        ensure!(status.success(), "`{}` failed ({status})", describe(self));
        Ok(())
    }

    fn read(&mut self) -> Result<String> {
        self.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let output = interrupt::supervise(self, Child::wait_with_output)
            .with_context(|| format!("cannot run `{}`", describe(self)))?;
        let stdout = String::from_utf8_lossy(&output.stdout);
        ensure!(
            output.status.success(),
            "`{}` failed ({})\n{stdout}{}",
            describe(self),
            output.status,
            String::from_utf8_lossy(&output.stderr),
        );
        Ok(stdout.trim().to_owned())
    }

    fn env_remove_prefixed(&mut self, prefix: &str) -> &mut Self {
        for (name, _) in env::vars_os() {
            if name.as_encoded_bytes().starts_with(prefix.as_bytes()) {
                self.env_remove(name);
            }
        }
        self
    }
}

fn describe(command: &Command) -> String {
    let words = iter::once(command.get_program()).chain(command.get_args());
    words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ")
}
