//! The task's command line.

use anyhow::{Context, Result, bail, ensure};

use crate::arguments::count;

/// The product's own default, in seconds. The full form leaves the setting alone.
pub const DEFAULT_LEASE: f64 = 15.0;
const SHORT_LEASE: f64 = 6.0;
/// Less than a long job takes, so that a worker that is told to stop has to hand one back.
pub const SHORT_GRACE: u32 = 2;
/// The first three faults are those that the targets and `--break-fencing` depend on.
const FEWEST_FAULTS: usize = 3;
const MOST_FAULTS: usize = 10_000;
const MOST_JOBS: usize = 1_000_000;

#[derive(Clone, Copy, Default)]
pub struct Options {
    pub seed: u64,
    pub jobs: usize,
    pub faults: usize,
    pub short: bool,
    pub release: bool,
    pub break_fencing: bool,
}

impl Options {
    pub fn parse(arguments: &[&str], default_seed: u64) -> Result<Self> {
        let mut options = Self { seed: default_seed, ..Self::default() };
        let (mut jobs, mut faults) = (None, None);
        let mut words = arguments.iter().flat_map(|argument| argument.splitn(2, '='));
        while let Some(option) = words.next() {
            let mut value = || words.next().with_context(|| format!("`{option}` needs a value"));
            match option {
                "--seed" => options.seed = value()?.parse().context("a seed is a whole number")?,
                "--jobs" => jobs = Some(count(value()?)?),
                "--faults" => faults = Some(count(value()?)?),
                "--short" => options.short = true,
                "--release" => options.release = true,
                "--break-fencing" => options.break_fencing = true,
                _ => bail!("unknown option `{option}`; see `cargo xtask help`"),
            }
        }
        let defaults = if options.short { (300, 9) } else { (10_000, 50) };
        (options.jobs, options.faults) = (jobs.unwrap_or(defaults.0), faults.unwrap_or(defaults.1));
        ensure!(options.jobs <= MOST_JOBS, "`--jobs` is at most {MOST_JOBS}");
        ensure!(
            (FEWEST_FAULTS..=MOST_FAULTS).contains(&options.faults),
            "`--faults` is from {FEWEST_FAULTS} to {MOST_FAULTS}"
        );
        Ok(options)
    }

    /// In seconds.
    pub fn lease(&self) -> f64 {
        if self.short { SHORT_LEASE } else { DEFAULT_LEASE }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_form_changes_only_what_is_not_given() {
        let full = Options::parse(&[], 7).unwrap();
        assert_eq!((full.seed, full.jobs, full.faults, full.lease()), (7, 10_000, 50, 15.0));
        let short = Options::parse(&["--jobs=40", "--short", "--seed", "0"], 7).unwrap();
        assert_eq!((short.seed, short.jobs, short.faults, short.lease()), (0, 40, 9, 6.0));
    }

    #[test]
    fn bad_options_are_refused() {
        for bad in ["--seed=x", "--jobs=0", "--jobs=1000001", "--faults=2", "--faults", "--fast"] {
            assert!(Options::parse(&[bad], 7).is_err(), "{bad}");
        }
    }
}
