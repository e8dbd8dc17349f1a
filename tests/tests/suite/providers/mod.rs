//! Providers: the protocol, and Zimagi's Python providers on it.

mod protocol;
mod python;
mod spread;
pub(crate) mod support;
