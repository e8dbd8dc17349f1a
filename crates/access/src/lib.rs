//! Who is calling, what they may see, and the keys that guard secrets. Internal: no stable Rust interface.
//!
//! **Invariants**
//! - Whatever a spec does not grant is denied. Every query that a caller asks for is planned
//!   under that caller's [`View`], so relations, errors and documents all obey the same rules.
//! - Rights come from the database at most two seconds ago, never from a token of ours alone.
//! - The database holds no token and no secret in the clear.

mod authenticator;
mod caller;
mod keyring;
mod layers;
mod observe;
mod oidc;
mod problem;
mod rate;
mod service_token;
mod tokens;
mod warrant;

pub use authenticator::Authenticator;
pub use caller::{ADMIN, Caller, Surface, View};
pub use keyring::{Keyring, digest, random_id};
pub use layers::{Guard, Visitor, body_too_large};
pub use problem::{presentable, problem};
pub use rate::RateLimiter;
pub use tokens::{Grant, Tokens};
pub use warrant::Warrant;
