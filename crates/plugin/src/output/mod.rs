//! From the bytes that a task writes to masked lines. Masking comes first, so that no cut between
//! lines can hide a secret from it.

mod lines;
mod mask;

pub use lines::{MAX_LINE_BYTES, Splitter};
pub use mask::{MASK, Masker, Secrets};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Line {
    /// Without its line end.
    pub text: String,
    pub is_stderr: bool,
}
