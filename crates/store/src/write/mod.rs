//! Changes rows. [`Upsert`] holds the rules; beneath it, each database has four bulk
//! operations (find, insert, update, delete), so statements grow with batches and not with rows.

mod bulk;
mod cascade;
mod changes;
mod compute;
mod create;
mod draft;
mod empty_load;
mod find;
mod links;
mod remove;
mod set_aside;
mod sift;
mod transaction;
mod unique;
mod upsert;

pub use changes::{MAX_EVENT_IDS, trigger_request};
pub use compute::Computation;
pub use draft::{Draft, Outcome, SetChange, Violation};
pub use find::{Found, Search};
pub use transaction::Transaction;
pub(crate) use transaction::{MYSQL_LOCK, postgres_lock};
pub use upsert::Upsert;
