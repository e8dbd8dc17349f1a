//! The command gateway, through real clients.
