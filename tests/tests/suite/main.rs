//! Every black-box test, in one binary so that it is linked once.

mod cli;
mod conformance;
mod imports;
