//! `calculate`. Python and pandas give the expected values.

mod arithmetic;
mod lists;
mod records;
