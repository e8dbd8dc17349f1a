//! Sources that are reached over the network: downloads and paged APIs.

mod client;
mod download;
mod rest;
