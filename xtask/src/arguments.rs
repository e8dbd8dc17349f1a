//! What the tasks' command lines share.

use std::num::NonZeroUsize;

use anyhow::{Context, Result};

pub fn count(text: &str) -> Result<usize> {
    let count = text.parse().ok().map(NonZeroUsize::get);
    count.with_context(|| format!("`{text}` is not a whole number above zero"))
}
