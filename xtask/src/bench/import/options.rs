//! The benchmark's command line.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use super::cases::{CASES, Case};
use crate::arguments::{chosen, count};
use crate::bench::product;

pub struct Options {
    pub runs: usize,
    pub rows: usize,
    pub cases: Vec<&'static Case>,
    pub binary: Option<PathBuf>,
}

impl Options {
    pub fn parse(arguments: &[&str]) -> Result<Self> {
        let mut options =
            Self { runs: 3, rows: 1_000_000, cases: CASES.iter().collect(), binary: None };
        let mut words = arguments.iter().flat_map(|argument| argument.splitn(2, '='));
        while let Some(option) = words.next() {
            let mut value = || words.next().with_context(|| format!("`{option}` needs a value"));
            match option {
                "--runs" => options.runs = count(value()?)?,
                "--rows" => options.rows = count(value()?)?,
                "--only" => options.cases = chosen(value()?, CASES, |case| case.name)?,
                "--binary" => options.binary = Some(product::existing(value()?)?),
                _ => bail!("unknown option `{option}`; see `cargo xtask help`"),
            }
        }
        Ok(options)
    }
}
