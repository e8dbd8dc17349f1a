//! Datasets, beside pandas, and who may read them.

mod collections;
mod periods;
mod permissions;
