//! The tokens by which Gristmill's processes know each other. Only a holder of the secret key can make one.

use chrono::Utc;
use gristmill_proto::Result;

use crate::tokens::bad_token;
use crate::{Keyring, digest};

/// Long enough for clocks that differ.
const LIFETIME_SECONDS: i64 = 600;

impl Keyring {
    /// The value of an `Authorization` header.
    pub fn service_token(&self) -> String {
        self.service_token_until(Utc::now().timestamp() + LIFETIME_SECONDS)
    }

    pub fn check_service_token(&self, header: &str) -> Result<()> {
        let expiry =
            header.strip_prefix("Service ").and_then(|rest| rest.split_once('.')?.0.parse().ok());
        match expiry {
            // Comparing digests tells an observer nothing.
            Some(expiry) if digest(header) == digest(&self.service_token_until(expiry)) => {
                if expiry < Utc::now().timestamp() { Err(bad_token("has expired")) } else { Ok(()) }
            }
            _ => Err(bad_token("is not that of a Gristmill service with the same secret key")),
        }
    }

    fn service_token_until(&self, expiry: i64) -> String {
        format!("Service {expiry}.{}", self.fingerprint(&format!("service {expiry}")))
    }
}
