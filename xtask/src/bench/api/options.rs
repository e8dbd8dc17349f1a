//! The benchmark's command line.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use super::{CASES, Case};
use crate::arguments::{chosen, count};
use crate::bench::product;

pub struct Options {
    pub runs: usize,
    pub seconds: usize,
    pub cases: Vec<&'static Case>,
    /// In place of a new release build.
    pub binary: Option<PathBuf>,
}

impl Options {
    pub fn parse(arguments: &[&str]) -> Result<Self> {
        let mut options = Self { runs: 3, seconds: 5, cases: CASES.iter().collect(), binary: None };
        let mut words = arguments.iter().flat_map(|argument| argument.splitn(2, '='));
        while let Some(option) = words.next() {
            let mut value = || words.next().with_context(|| format!("`{option}` needs a value"));
            match option {
                "--runs" => options.runs = count(value()?)?,
                "--seconds" => options.seconds = count(value()?)?,
                "--only" => options.cases = in_order(&chosen(value()?, &CASES, |case| case.name)?),
                "--binary" => options.binary = Some(product::existing(value()?)?),
                _ => bail!("unknown option `{option}`; see `cargo xtask help`"),
            }
        }
        Ok(options)
    }
}

fn in_order(wanted: &[&Case]) -> Vec<&'static Case> {
    CASES.iter().filter(|case| wanted.iter().any(|other| other.name == case.name)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_come_last_however_the_cases_are_listed() {
        let options = Options::parse(&["--only=write,get,get"]).unwrap();
        let names: Vec<_> = options.cases.iter().map(|case| case.name).collect();
        assert_eq!(names, ["get", "write"]);
    }
}
