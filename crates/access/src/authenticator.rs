//! Turns an `Authorization` header into a caller.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use chrono::Utc;
use gristmill_proto::Result;
use gristmill_runtime::Settings;
use gristmill_store::Database;
use jsonwebtoken::Algorithm;

use crate::oidc::Issuer;
use crate::tokens::{bad_token, refusal};
use crate::{Caller, Keyring, Tokens, digest};

/// How long an answer is reused, and so how long a revoked token may still work.
const REUSE_FOR: Duration = Duration::from_secs(2);
const MAX_REMEMBERED: usize = 10_000;
const MAX_HEADER_BYTES: usize = 16 << 10;

pub struct Authenticator {
    keyring: Arc<Keyring>,
    database: Database,
    /// The digest of the setting `admin_token`. Comparing digests tells an observer nothing.
    admin_token: Option<String>,
    issuer: Option<Issuer>,
    recent: Mutex<HashMap<String, (Arc<Caller>, Instant)>>,
}

impl Authenticator {
    pub fn new(settings: &Settings, keyring: Arc<Keyring>, database: Database) -> Result<Self> {
        let issuer = settings.oidc.as_ref().map(|oidc| Issuer::new(oidc, settings)).transpose()?;
        Ok(Self {
            keyring,
            database,
            admin_token: settings.admin_token.as_deref().map(digest),
            issuer,
            recent: Mutex::default(),
        })
    }

    pub(crate) fn keyring(&self) -> &Keyring {
        &self.keyring
    }

    /// `header` is `Bearer TOKEN`, or as Zimagi has it, `Token USER TOKEN`.
    pub async fn authenticate(&self, header: &str) -> Result<Arc<Caller>> {
        let remembered = self
            .recent()
            .get(header)
            .filter(|(_, checked)| checked.elapsed() < REUSE_FOR)
            .map(|(caller, _)| Arc::clone(caller));
        let caller = match remembered {
            Some(caller) => caller,
            None => {
                let checked = Instant::now();
                let caller = Arc::new(self.check(header).await?);
                let mut recent = self.recent();
                if recent.len() >= MAX_REMEMBERED {
                    recent.clear();
                }
                recent.insert(header.to_owned(), (Arc::clone(&caller), checked));
                caller
            }
        };
        if caller.expires.is_some_and(|expires| expires <= Utc::now().timestamp()) {
            Err(bad_token("has expired"))
        } else {
            Ok(caller)
        }
    }

    async fn check(&self, header: &str) -> Result<Caller> {
        let (user, token) = match header.split_whitespace().take(4).collect::<Vec<_>>()[..] {
            _ if header.len() > MAX_HEADER_BYTES => return Err(bad_token("is too long")),
            [scheme, token] if scheme.eq_ignore_ascii_case("Bearer") => (None, token),
            [scheme, user, token] if scheme.eq_ignore_ascii_case("Token") => (Some(user), token),
            _ => return Err(bad_token("is not given as `Bearer TOKEN` or `Token USER TOKEN`")),
        };
        let caller = self.verify(token).await?;
        if user.is_some_and(|user| user != caller.name) {
            Err(bad_token("belongs to another user"))
        } else {
            Ok(caller)
        }
    }

    async fn verify(&self, token: &str) -> Result<Caller> {
        if self.admin_token == Some(digest(token)) {
            return Ok(Caller::admin());
        }
        let header = jsonwebtoken::decode_header(token).map_err(|error| refusal(&error))?;
        let Some(issuer) = self.issuer.as_ref().filter(|_| header.alg != Algorithm::HS256) else {
            return Tokens { keyring: &self.keyring, database: &self.database }.verify(token).await;
        };
        let caller = issuer.verify(token, &header).await?;
        // An issuer's user needs no record here, but one can bar them.
        match self.database.user(&caller.name).await? {
            Some(user) if !user.is_active => Err(bad_token("belongs to a user who is not active")),
            _ => Ok(caller),
        }
    }

    fn recent(&self) -> MutexGuard<'_, HashMap<String, (Arc<Caller>, Instant)>> {
        self.recent.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
