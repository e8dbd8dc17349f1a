//! Every black-box test, in one binary so that it is linked once.

mod access;
mod cli;
mod conformance;
mod gateway;
mod imports;
