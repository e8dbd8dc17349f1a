//! Gristmill's side: one command line on a new home folder. Its time includes making that, and storing the inputs.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use tempfile::TempDir;

use crate::bench::measure::{peak_memory, timed};
use crate::process::Run;
use crate::tools;

const SPEC: &str = r#"
app:
  copy:
    inputs: {source: file}
    outputs: {copy: file}
    script: |
      cat SOURCES > "$source_name"
      emit copy "$source_name"
workflow:
  copies:
    inputs: {sources: {type: file, array: true}}
    stages: {each: {app: copy, scatter: source, folder: /out, inputs: {source: "@inputs.sources"}}}
    outputs: {copies: "@each.copy"}
"#;

#[derive(Clone, Copy)]
pub struct Setup {
    pub jobs: usize,
    pub is_sandboxed: bool,
    /// Each output is its input twice.
    pub changes_content: bool,
}

pub struct Ours {
    pub binary: PathBuf,
    pub scratch: PathBuf,
}

impl Ours {
    fn folder(&self, setup: Setup) -> Result<TempDir> {
        let folder = TempDir::new_in(&self.scratch)?;
        ["in", "module"].iter().try_for_each(|name| fs::create_dir(folder.path().join(name)))?;
        let sources = r#""$source_path" "#.repeat(1 + usize::from(setup.changes_content));
        fs::write(folder.path().join("module/spec.yml"), SPEC.replace("SOURCES", &sources))?;
        Ok(folder)
    }

    fn command(&self, folder: &Path, setup: Setup, line: &str) -> Command {
        let mut command = Command::new(&self.binary);
        command
            .env_remove_prefixed("GRISTMILL_")
            .current_dir(folder)
            .args(["--module", "module", "--verbosity", "1"])
            .args(line.split(' '));
        command
            .env("GRISTMILL_WORKER_CORES", "2")
            .env("GRISTMILL_SANDBOX", if setup.is_sandboxed { "auto" } else { "off" });
        command
    }

    /// The seconds of the first run, and of the next.
    pub fn passes(&self, setup: Setup) -> Result<[f64; 2]> {
        let folder = self.folder(setup)?;
        let (command, content) =
            (|line| self.command(folder.path(), setup, line), |n: usize| format!("sample {n}\n"));
        (1..=setup.jobs)
            .try_for_each(|n| fs::write(folder.path().join(format!("in/{n}.txt")), content(n)))?;
        ensure!(
            !setup.is_sandboxed || command("doctor").read()?.contains("bubblewrap works"),
            "there is no sandbox here"
        );
        let pass = |verdict: &str| {
            let (seconds, report) =
                timed(&mut command("workflow run copies sources=in/*.txt --format json"))?;
            ensure!(
                report.matches(&format!(r#""verdict":"{verdict}""#)).count() == setup.jobs,
                "not every verdict was `{verdict}`"
            );
            Ok(seconds)
        };
        let seconds = [pass("run")?, pass("reuse")?];
        command("file download /out").read()?;
        for n in 1..=setup.jobs {
            let copy = fs::read_to_string(folder.path().join(format!("out/{n}.txt")))?;
            ensure!(
                copy == content(n).repeat(1 + usize::from(setup.changes_content)),
                "the output {n} is wrong"
            );
        }
        Ok(seconds)
    }

    /// The most MB that uploading, running or downloading takes.
    pub fn peak_memory(&self, megabytes: usize) -> Result<f64> {
        let setup = Setup { jobs: 1, is_sandboxed: true, changes_content: false };
        let folder = self.folder(setup)?;
        let shell = |script: &str| {
            tools::command("sh")?.current_dir(folder.path()).args(["-c", script]).read()
        };
        fs::write(
            folder.path().join("module/spec.yml"),
            SPEC.replace("SOURCES", r#""$source_path" <(echo end)"#),
        )?;
        shell(&format!("head -c {megabytes}000000 /dev/urandom > in/large"))?;
        let mut most: f64 = 0.0;
        for line in [
            "file upload in/large",
            "app run copy source=:/large",
            "file download /copy/large --to out",
        ] {
            most = most.max(peak_memory(&self.command(folder.path(), setup, line))?.0);
        }
        shell("echo end | cat in/large - | cmp - out/large").map(|_| most)
    }
}
