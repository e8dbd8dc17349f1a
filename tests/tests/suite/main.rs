//! Every black-box test, in one binary so that it is linked once.

mod access;
mod cli;
mod cluster;
mod conformance;
mod data_clients;
mod data_reads;
mod data_writes;
mod deployment;
mod gateway;
mod imports;
mod queue;
mod work;
