//! Compiles YAML specs into a [`Model`]. Internal to Gristmill: no stable interface.
//!
//! **Invariants**
//! - No I/O and no knowledge of SQL, HTTP or gRPC, so the same sources give the same model everywhere.
//! - One run reports every problem that it can find.
//! - A [`Model`] is whole: each name in it resolves, so its users need not check again.
//!
//! `load` merges the modules' `yaml` trees. Then `data`, `plugins`, `imports`, `calculations`,
//! `commands`, `apps`, `work` and `checks` each interpret their own sections, and tell `report` what is wrong with them.

mod apps;
mod calculations;
mod checks;
mod code;
mod commands;
mod compile;
mod context;
mod data;
mod diagnostic;
mod graph;
mod imports;
mod lineage;
mod load;
mod model;
mod names;
mod namespace;
mod plugins;
mod report;
mod roles;
mod schema;
mod source;
mod value;
mod work;
mod yaml;

pub use apps::is_runnable_name;
pub use commands::RESERVED_WORDS;
pub use compile::{Compilation, Work, compile, override_work};
pub use diagnostic::{Diagnostic, Location, Severity};
pub use load::{
    Dependency, MAX_SPEC_FILE_BYTES, ModuleSource, Outline, SourceFile, is_source_path,
    missing_dependency, outline, read_yaml, work_folders,
};
pub use model::*;
pub use names::{closest, sql_name};
pub use schema::json_schema;
pub use value::{
    BigDecimal, Convention, Evidence, Kind, Value, excerpt, parse_duration, parse_size, spell_size,
};
