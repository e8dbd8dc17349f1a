//! Every black-box test, in one binary so that it is linked once.

mod access;
mod analysis;
mod automation;
mod calculations;
mod changes;
mod cli;
mod cluster;
mod conformance;
mod data_clients;
mod data_reads;
mod data_writes;
mod datasets;
mod deployment;
mod gateway;
mod imports;
mod providers;
mod queue;
mod sources;
mod work;
