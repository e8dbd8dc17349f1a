//! Holds the three databases to the same answers.
