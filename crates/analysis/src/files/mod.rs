//! Files: finding them by path or id, storing and moving them, and collecting what is left.

mod address;
mod change;
mod collect;
mod find;
mod local;
mod place;
mod transfer;

pub use address::is_file_id;
pub(crate) use address::{check_name, escaped, joined};
pub use collect::{Collected, collect};
pub(crate) use find::not_found;
pub use find::{Destination, Found};
pub(crate) use local::read_unsent;
pub use local::{LocalFile, LocalFiles, unsent_reference};
pub(crate) use place::{Incoming, Origin, Precedence};
