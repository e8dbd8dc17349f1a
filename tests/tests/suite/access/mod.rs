//! Who may do what, what goes on record, and what stays secret.

mod keys;
mod permissions;
mod support;
mod tokens;
