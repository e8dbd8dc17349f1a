//! Seeded queries, whose answers are compared with a plain evaluation in memory.

mod expression;
mod filter;
mod groups;
mod malformed;
mod nodes;
mod rows;
