//! The module whose task traces itself, and the reader of what it writes.

use std::collections::HashMap;
use std::fs::{self, File, Permissions};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use chrono::DateTime;
use serde_json::json;

use super::evidence::{End, JobRun};

pub const MODULE: &str = "chaos";
pub const TASK: &str = "trace";
const SCRIPT: &str = include_str!("trace.sh");
const FILE: &str = "trace.txt";

/// Writes the module and an empty trace below `folder`, and returns the module's folder.
pub fn create(folder: &Path) -> Result<PathBuf> {
    let (module, trace) = (folder.join(MODULE), folder.join(FILE));
    File::create(&trace)?;
    fs::create_dir_all(module.join("tasks"))?;
    fs::write(module.join("gristmill.yml"), format!("name: {MODULE}\nversion: 1.0.0\n"))?;
    fs::write(module.join("trace.sh"), SCRIPT)?;
    fs::set_permissions(module.join("trace.sh"), Permissions::from_mode(0o755))?;
    // JSON is YAML, and quotes any path.
    let tasks = json!({TASK: {
        "provider": "script",
        "script": "trace.sh",
        "args": [trace.display().to_string().replace('@', "@@"), "@token", "@seconds", "@fails"],
        "options": {"token": "none", "seconds": "0", "fails": "false"},
    }});
    fs::write(module.join("tasks/trace.yml"), format!("{tasks:#}\n"))?;
    Ok(module)
}

/// The attempt behind each of the script's messages in what a follower printed.
pub fn speakers(output: &str) -> Vec<u64> {
    let attempt = |rest: &str| rest.split(' ').next()?.parse().ok();
    output.split("said-by-attempt ").skip(1).filter_map(attempt).collect()
}

/// Follows the trace as it grows.
pub struct Trace {
    file: File,
    /// Text that is not yet a whole line.
    unread: String,
    /// Where in `runs` each run that has not ended is, by job and by the script's own process.
    open: HashMap<(u64, u32), usize>,
    runs: Vec<JobRun>,
}

impl Trace {
    pub fn open(folder: &Path) -> Result<Self> {
        let (unread, open, runs) = Default::default();
        Ok(Self { file: File::open(folder.join(FILE))?, unread, open, runs })
    }

    /// Every run so far, in the order of their starts.
    pub fn runs(&mut self) -> Result<&[JobRun]> {
        self.file.read_to_string(&mut self.unread)?;
        let whole = self.unread.rfind('\n').map_or(0, |last| last + 1);
        for line in self.unread.drain(..whole).collect::<String>().lines() {
            self.take(line).with_context(|| format!("cannot read the trace's line `{line}`"))?;
        }
        Ok(&self.runs)
    }

    fn take(&mut self, line: &str) -> Option<()> {
        let [event, token, job, attempt, worker, parent, process, due, status, time] =
            line.split('|').collect::<Vec<_>>().try_into().ok()?;
        let (job, time) = (job.parse().ok()?, time.parse().ok()?);
        let key = (job, process.parse().ok()?);
        if event == "end" {
            self.runs[self.open.remove(&key)?].end =
                Some(End { time, status: status.parse().ok()? });
            return Some(());
        }
        let due = if due.is_empty() { None } else { Some(seconds(due)?) };
        let (attempt, parent) = (attempt.parse().ok()?, parent.parse().ok()?);
        let (token, worker) = (token.to_owned(), worker.to_owned());
        self.open.insert(key, self.runs.len());
        self.runs.push(JobRun {
            token,
            job,
            attempt,
            worker,
            parent,
            due,
            started: time,
            end: None,
        });
        Some(())
    }
}

/// An RFC 3339 time, as seconds since 1970.
pub fn seconds(time: &str) -> Option<i64> {
    Some(DateTime::parse_from_rfc3339(time).ok()?.timestamp())
}

#[cfg(test)]
mod tests {
    use std::process::{self, Command};

    use super::*;

    #[test]
    fn the_script_writes_what_the_reader_reads() {
        let folder = tempfile::tempdir().unwrap();
        let module = create(folder.path()).unwrap();
        let output = Command::new("sh")
            .args([module.join("trace.sh"), folder.path().join(FILE)])
            .args(["job-1", "0", "true"])
            .envs([("GRISTMILL_JOB", "7"), ("GRISTMILL_ATTEMPT", "2"), ("GRISTMILL_WORKER", "w")])
            .env("GRISTMILL_DUE", "1970-01-01T00:01:00Z")
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(102));
        assert_eq!(speakers(str::from_utf8(&output.stdout).unwrap()), [2, 2]);

        let mut trace = Trace::open(folder.path()).unwrap();
        let [run] = trace.runs().unwrap() else { panic!("not one run") };
        assert_eq!((run.token.as_str(), run.job, run.attempt), ("job-1", 7, 2));
        assert_eq!((run.worker.as_str(), run.parent, run.due), ("w", process::id(), Some(60)));
        assert_eq!(run.end.unwrap().status, 102);
    }

    #[test]
    fn half_a_line_waits_and_a_bad_one_is_an_error() {
        let folder = tempfile::tempdir().unwrap();
        let grow = |text: &str| fs::write(folder.path().join(FILE), text).unwrap();
        let line = "start|job-1|7|1|w|10|11||0|5.5\n";
        grow(&line[..line.len() - 3]);
        let mut trace = Trace::open(folder.path()).unwrap();
        assert!(trace.runs().unwrap().is_empty());
        grow(line);
        assert_eq!(trace.runs().unwrap()[0].started, 5.5);
        grow(&format!("{line}end|job-1|8|1|w|10|11||0|6.5\n"));
        assert!(trace.runs().is_err());
    }
}
