//! Changing what is installed and stored: migrations, modules and backups.

mod backups;
mod crashes;
mod dependents;
mod live;
mod losses;
mod modules;
mod random;
mod steps;
pub(crate) mod support;
mod templates;
