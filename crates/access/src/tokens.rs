//! Gristmill's own tokens: signed JWTs, each with a record by which it is listed and revoked.

use std::time::Duration;

use chrono::{DateTime, SubsecRound, Utc};
use gristmill_proto::{Code, Error, Result};
use gristmill_store::{Database, Token, User};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize};

use crate::{ADMIN, Caller, Keyring, digest, random_id};

const ISSUER: &str = "gristmill";
const ALGORITHM: Algorithm = Algorithm::HS256;

#[derive(Serialize, Deserialize)]
struct Claims {
    iss: String,
    sub: String,
    jti: String,
    iat: i64,
    exp: i64,
    /// Stored nowhere, so that a copy of the database and the key together still forge no token.
    nonce: String,
    may_be_admin: bool,
}

/// What a new token allows.
pub struct Grant<'g> {
    pub user: &'g str,
    /// `None` means whatever roles the user has at the time.
    pub roles: Option<Vec<String>>,
    /// Only if an admin issues it. Otherwise its issuer could keep it until its user becomes one.
    pub may_be_admin: bool,
    pub lifetime: Duration,
    pub label: &'g str,
}

pub struct Tokens<'t> {
    pub keyring: &'t Keyring,
    pub database: &'t Database,
}

impl Tokens<'_> {
    /// With `replace`, the user's other tokens are revoked in the same step.
    pub async fn issue(&self, grant: Grant<'_>, replace: bool) -> Result<(String, Token)> {
        let issued: DateTime<Utc> = Utc::now().trunc_subsecs(0);
        let expires = issued + grant.lifetime;
        let claims = Claims {
            iss: ISSUER.to_owned(),
            sub: grant.user.to_owned(),
            jti: random_id(8)?,
            iat: issued.timestamp(),
            exp: expires.timestamp(),
            nonce: random_id(16)?,
            may_be_admin: grant.may_be_admin,
        };
        let key = EncodingKey::from_secret(self.keyring.signing_key()).map_err(Error::internal)?;
        let text = jsonwebtoken::encode(&Header::new(ALGORITHM), &claims, &key)
            .map_err(Error::internal)?;
        let record = Token {
            id: claims.jti,
            user_name: claims.sub,
            label: grant.label.to_owned(),
            digest: digest(&text),
            roles: grant.roles.map(|roles| roles.into()),
            issued,
            expires,
            revoked: None,
        };
        self.database.add_token(record.clone(), replace).await?;
        Ok((text, record))
    }

    pub(crate) async fn verify(&self, text: &str) -> Result<Caller> {
        let mut validation = Validation::new(ALGORITHM);
        validation.leeway = 0;
        validation.set_issuer(&[ISSUER]);
        let key = DecodingKey::from_secret(self.keyring.signing_key()).map_err(Error::internal)?;
        let claims: Claims =
            jsonwebtoken::decode(text, &key, &validation).map_err(|error| refusal(&error))?.claims;

        let record =
            self.database.token(&claims.jti).await?.filter(|record| record.digest == digest(text));
        let record = record
            .filter(|record| record.revoked.is_none())
            .ok_or_else(|| bad_token("was revoked"))?;
        let user = self.database.user(&record.user_name).await?.filter(|user| user.is_active);
        let user = user.ok_or_else(|| bad_token("belongs to a user who is not active"))?;
        Ok(Caller {
            name: record.user_name,
            is_narrowed: record.roles.is_some(),
            roles: roles_of(&user, record.roles.map(|roles| roles.to_vec()), claims.may_be_admin),
            record: Some(user.created.timestamp_micros()),
            expires: Some(claims.exp),
        })
    }
}

/// A user's roles, or those of `narrowed` that they have.
pub(crate) fn roles_of(
    user: &User,
    narrowed: Option<Vec<String>>,
    may_be_admin: bool,
) -> Vec<String> {
    let mut held = user.groups.to_vec();
    held.retain(|role| may_be_admin || role != ADMIN);
    let Some(mut narrowed) = narrowed else { return held };
    narrowed.retain(|role| held.contains(role) || held.iter().any(|own| own == ADMIN));
    narrowed
}

/// `why` completes "the token …".
pub(crate) fn bad_token(why: &str) -> Error {
    Error::new(
        Code::BadToken,
        format!("the token {why}"),
        "get a new one, as with `gristmill user rotate NAME`",
    )
}

pub(crate) fn refusal(error: &jsonwebtoken::errors::Error) -> Error {
    bad_token(match error.kind() {
        ErrorKind::ExpiredSignature => "has expired",
        ErrorKind::ImmatureSignature => "is not valid yet",
        ErrorKind::InvalidSignature => "has a wrong signature",
        ErrorKind::InvalidIssuer => "is from another issuer",
        ErrorKind::InvalidAudience => "is meant for another audience",
        ErrorKind::InvalidAlgorithm => "is signed with an algorithm that is not accepted",
        ErrorKind::MissingRequiredClaim(_) => "lacks its expiry, issuer or audience",
        _ => "is malformed",
    })
}
