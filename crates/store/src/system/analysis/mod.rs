//! Projects, files, the versions of apps and workflows, and their runs.
//!
//! They live with the jobs, so that a run's files commit with its outcome and no upload waits for an import.

mod collection;
mod files;
mod projects;
mod runs;
pub(super) mod tables;
mod versions;

pub use files::{File, FilePart, FileState, Labels, micros_now};
pub(super) use projects::forget_member;
pub use projects::{Level, Member, NO_PROJECT, Project, Scope, Viewer};
pub use runs::{NewStep, Run, RunEnd, RunFilter, RunRecord, RunResult, StageRecord};
pub(super) use runs::{end_runs, insert_steps};
pub use versions::{Series, Version, VersionState};
