//! Who may do what, what goes on record, and what stays secret.

mod permissions;
mod support;
