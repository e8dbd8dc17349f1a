//! What Gristmill's parts say to each other and to callers. Internal: no stable Rust interface.
//!
//! **Invariant:** every failure that reaches a user is an [`Error`], so it has a stable code, a
//! cause and a hint, and its code alone decides the exit status and the HTTP status.

mod code;
mod error;

pub use code::{Code, ErrorKind};
pub use error::{Error, Result};
