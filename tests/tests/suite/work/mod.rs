//! Schedules, tasks, notifications and spread imports, with every role in one `gristmill serve`.

mod declared;
mod due_times;
mod notifications;
mod owners;
mod process_groups;
mod schedules;
mod spread;
mod spread_faults;
pub(crate) mod support;
mod tasks;
