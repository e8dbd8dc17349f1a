//! Takes measurements and sums them up.

use std::fs;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

use crate::process::Run;
use crate::tools;

/// Runs `command`, and returns its wall time in seconds with its stdout.
pub fn timed(command: &mut Command) -> Result<(f64, String)> {
    let started = Instant::now();
    let stdout = command.read()?;
    Ok((started.elapsed().as_secs_f64(), stdout))
}

/// Runs `command`, and returns its peak resident memory in MB with its stdout.
pub fn peak_memory(command: &Command) -> Result<(f64, String)> {
    let report = NamedTempFile::new()?;
    let mut time = tools::command("time")?;
    time.arg("--format=%M").arg("--output").arg(report.path());
    time.arg(command.get_program()).args(command.get_args());
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => time.env(name, value),
            None => time.env_remove(name),
        };
    }
    if let Some(folder) = command.get_current_dir() {
        time.current_dir(folder);
    }
    let stdout = time.read()?;
    let kilobytes: f64 =
        fs::read_to_string(&report)?.trim().parse().context("GNU time's report")?;
    Ok((kilobytes / 1024.0, stdout))
}

/// The number after `name=` in a driver's report.
pub fn figure(report: &str, name: &str) -> Result<f64> {
    let mut words = report.split_whitespace();
    let value = words.find_map(|word| word.strip_prefix(name)?.strip_prefix('=')?.parse().ok());
    value.with_context(|| format!("no `{name}` in this report:\n{report}"))
}

/// Measures each of `N` sides `runs` times, given its index. They take turns, and take turns to go
/// first, so that a machine that grows slower or faster favours none.
pub fn take_turns<T, const N: usize>(
    runs: usize,
    mut measure: impl FnMut(usize) -> Result<T>,
) -> Result<[Vec<T>; N]> {
    let mut samples = [const { Vec::new() }; N];
    for run in 0..runs {
        for side in (run..run + N).map(|turn| turn % N) {
            samples[side].push(measure(side)?);
        }
    }
    Ok(samples)
}

/// The same for two sides.
pub fn interleave(
    runs: usize,
    mut subject: impl FnMut() -> Result<f64>,
    mut baseline: impl FnMut() -> Result<f64>,
) -> Result<Comparison> {
    let [subject, baseline] =
        take_turns(runs, |side| if side == 0 { subject() } else { baseline() })?;
    Ok(Comparison { subject: Summary::of(subject), baseline: Summary::of(baseline) })
}

pub struct Comparison {
    pub subject: Summary,
    pub baseline: Summary,
}

impl Comparison {
    /// Sums up one or more pairs of `(subject, baseline)`.
    pub fn of(pairs: Vec<(f64, f64)>) -> Self {
        let (subject, baseline) = pairs.into_iter().unzip();
        Self { subject: Summary::of(subject), baseline: Summary::of(baseline) }
    }

    pub fn ratio(&self) -> f64 {
        self.subject.median / self.baseline.median
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Summary {
    pub lowest: f64,
    pub median: f64,
    pub highest: f64,
}

impl Summary {
    pub fn of(mut samples: Vec<f64>) -> Self {
        samples.sort_by(f64::total_cmp);
        let last = samples.len().checked_sub(1).expect("a case has at least one run");
        let median = f64::midpoint(samples[last / 2], samples[last.div_ceil(2)]);
        Self { lowest: samples[0], median, highest: samples[last] }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn sides_take_turns_to_go_first_and_keep_their_own_samples() {
        let clock = Cell::new(0.0);
        let tick = || Ok(clock.replace(clock.get() + 1.0));

        let odd = interleave(3, tick, tick).unwrap();
        assert_eq!(odd.subject, Summary { lowest: 0.0, median: 3.0, highest: 4.0 });
        assert_eq!(odd.baseline, Summary { lowest: 1.0, median: 2.0, highest: 5.0 });

        let even = interleave(2, tick, tick).unwrap();
        assert_eq!(even.subject, Summary { lowest: 6.0, median: 7.5, highest: 9.0 });

        clock.set(0.0);
        let three = take_turns(2, |_| tick()).unwrap();
        assert_eq!(three, [[0.0, 5.0], [1.0, 3.0], [2.0, 4.0]]);
    }
}
