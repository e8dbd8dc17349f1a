//! The benchmark's command line.

use anyhow::{Context, Result, bail};

use crate::arguments::count;

#[derive(Clone, Copy)]
pub struct Options {
    pub runs: usize,
    pub seconds: usize,
}

impl Options {
    pub fn parse(arguments: &[&str]) -> Result<Self> {
        let mut options = Self { runs: 3, seconds: 5 };
        let mut words = arguments.iter().flat_map(|argument| argument.splitn(2, '='));
        while let Some(option) = words.next() {
            let mut value = || words.next().with_context(|| format!("`{option}` needs a value"));
            match option {
                "--runs" => options.runs = count(value()?)?,
                "--seconds" => options.seconds = count(value()?)?,
                _ => bail!("unknown option `{option}`; see `cargo xtask help`"),
            }
        }
        Ok(options)
    }
}
