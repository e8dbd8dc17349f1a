//! What the tasks' command lines share.

use std::num::NonZeroUsize;

use anyhow::{Context, Result};

pub fn count(text: &str) -> Result<usize> {
    let count = text.parse().ok().map(NonZeroUsize::get);
    count.with_context(|| format!("`{text}` is not a whole number above zero"))
}

/// The cases that a comma-separated `list` names.
pub fn chosen<C>(
    list: &str,
    cases: &'static [C],
    name_of: fn(&C) -> &str,
) -> Result<Vec<&'static C>> {
    let find = |name: &str| {
        cases.iter().find(|case| name_of(case) == name).with_context(|| {
            let names: Vec<_> = cases.iter().map(name_of).collect();
            format!("unknown case `{name}`; the cases are {}", names.join(", "))
        })
    };
    list.split(',').map(find).collect()
}
