//! The data API's writes, permissions and limits, and its gRPC service.

mod batches;
mod forwarding;
mod grpc;
mod limits;
mod permissions;
mod relations;
mod rows;
pub(crate) mod support;
