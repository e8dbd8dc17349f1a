//! Files as people save them, and the sources that are no files.

mod archives;
mod databases;
mod downloads;
mod json;
mod misreads;
mod new;
mod rest;
mod spellings;
pub(crate) mod support;
mod tables;
