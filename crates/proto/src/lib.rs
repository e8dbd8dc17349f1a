//! What Gristmill's parts say to each other and to callers. Internal: no stable Rust interface.
//!
//! **Invariant:** every failure that reaches a user is an [`Error`], so it has a stable code, a
//! cause and a hint, and its code alone decides the exit, HTTP and gRPC statuses.

mod code;
mod error;
mod loopback;
mod status;
mod structs;

/// The messages and services of `proto/gristmill/v1`.
#[allow(clippy::all, unused_qualifications, reason = "generated")]
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/gristmill.v1.rs"));
}

/// Those of `proto/gristmill/cluster/v1`.
#[allow(clippy::all, unused_qualifications, reason = "generated")]
pub mod cluster {
    include!(concat!(env!("OUT_DIR"), "/gristmill.cluster.v1.rs"));
}

/// The files of [`v1`] as an encoded `FileDescriptorSet`, for reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

pub use code::{Code, ErrorKind};
pub use error::{Error, Result};
pub use loopback::is_loopback;
pub use structs::{json_to_struct, struct_to_json};
