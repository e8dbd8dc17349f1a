//! Imports, on all three databases.
