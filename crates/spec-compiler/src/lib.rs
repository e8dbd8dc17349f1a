//! Compiles YAML specs into a [`Model`]. Internal to Gristmill: no stable interface.
//!
//! **Invariants**
//! - No I/O and no knowledge of SQL, HTTP or gRPC, so the same sources give the same model everywhere.
//! - One run reports every problem that it can find.
//! - A [`Model`] is whole: each name in it resolves, so its users need not check again.

mod diagnostic;
mod model;
mod names;
mod value;

pub use diagnostic::{Diagnostic, Location, Severity};
pub use model::*;
pub use names::{closest, sql_name};
pub use value::{BigDecimal, Kind, Value, excerpt};
