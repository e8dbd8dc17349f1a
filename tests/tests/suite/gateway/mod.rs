//! The command gateway, through real clients.

mod disconnects;
mod grpc;
mod large;
mod limits;
mod oidc;
mod refusals;
mod remote;
mod retries;
pub(crate) mod support;
mod tls;
mod zimagi;
