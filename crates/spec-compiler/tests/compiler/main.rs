//! Drives the compiler through its public interface.

mod commands;
mod data;
mod diagnostics;
mod fixtures;
mod imports;
mod modules;
mod robustness;
mod support;
mod work;
