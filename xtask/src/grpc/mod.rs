//! A small gRPC client for the command service, which costs little beside the server under load.

mod connection;
mod crowd;
pub mod messages;
mod protobuf;

pub use self::connection::Connection;
pub use self::crowd::keep_busy;
