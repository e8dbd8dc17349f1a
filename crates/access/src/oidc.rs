//! Tokens from an OpenID Connect issuer.

use std::sync::Arc;
use std::time::{Duration, Instant};

use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::{OidcSettings, Settings};
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{Algorithm, DecodingKey, Header, Validation};
use reqwest::Url;
use serde_json::Value as Json;
use tokio::sync::Mutex;

use crate::Caller;
use crate::tokens::{bad_token, refusal};

/// Keeps the issuer's users apart from ours, so that its `admin` is not our `admin`.
const NAME_PREFIX: &str = "oidc:";
/// However many unknown key ids arrive, the issuer is asked no more often than this.
const MIN_FETCH_GAP: Duration = Duration::from_secs(2);
/// How long known keys still serve while the issuer cannot be reached.
const MAX_OUTAGE: Duration = Duration::from_secs(3600);
const FETCH_LIMIT: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_BYTES: usize = 1 << 20;
const CLOCK_SKEW_SECONDS: u64 = 30;

pub(crate) struct Issuer {
    settings: OidcSettings,
    allow_plaintext: bool,
    algorithms: Vec<Algorithm>,
    http: reqwest::Client,
    known: Mutex<KnownKeys>,
    /// Held by the one request that asks the issuer.
    fetching: Mutex<()>,
}

#[derive(Default)]
struct KnownKeys {
    keys: Arc<[Jwk]>,
    fetched: Option<Instant>,
    tried: Option<Instant>,
    failure: Option<Error>,
}

impl Issuer {
    pub fn new(oidc: &OidcSettings, settings: &Settings) -> Result<Self> {
        // With a shared-secret algorithm, the issuer's public key would serve to sign.
        let algorithm = |name: &String| {
            name.parse().ok().filter(|_| !name.starts_with("HS")).ok_or_else(|| {
                Error::new(
                    Code::BadSetting,
                    format!("`oidc_algorithms` cannot hold `{name}`"),
                    "name public-key algorithms, such as RS256, PS256, ES256 or EdDSA",
                )
            })
        };
        let unusable = |why: &dyn std::fmt::Display| {
            Error::new(
                Code::BadSetting,
                format!("cannot prepare to call the OIDC issuer: {why}"),
                "check `tls_ca`",
            )
        };
        let mut http = reqwest::Client::builder()
            .timeout(FETCH_LIMIT)
            .redirect(reqwest::redirect::Policy::none());
        if let Some(path) = &settings.tls.authority {
            let pem = std::fs::read(path).map_err(|error| unusable(&error))?;
            http = http.tls_certs_merge(
                reqwest::Certificate::from_pem_bundle(&pem).map_err(|error| unusable(&error))?,
            );
        }
        let issuer = Self {
            settings: oidc.clone(),
            allow_plaintext: settings.allow_plaintext,
            algorithms: oidc.algorithms.iter().map(algorithm).collect::<Result<_>>()?,
            http: http.build().map_err(|error| unusable(&error))?,
            known: Mutex::default(),
            fetching: Mutex::default(),
        };
        let url = oidc.jwks_url.as_ref().unwrap_or(&oidc.issuer);
        issuer.trusted_url(url).map_err(|why| {
            Error::new(
                Code::BadSetting,
                why,
                "give `oidc_issuer` and `oidc_jwks_url` as https URLs",
            )
        })?;
        Ok(issuer)
    }

    pub async fn verify(&self, text: &str, header: &Header) -> Result<Caller> {
        if !self.algorithms.contains(&header.alg) {
            return Err(bad_token("is signed with an algorithm that is not accepted"));
        }
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["exp", "iss", "aud"]);
        validation.set_issuer(&[&self.settings.issuer]);
        validation.set_audience(&[&self.settings.audience]);
        (validation.validate_nbf, validation.leeway) = (true, CLOCK_SKEW_SECONDS);

        let mut outcome = Err(bad_token("is signed with a key that its issuer does not list"));
        for key in
            self.keys_for(header).await?.iter().filter_map(|jwk| DecodingKey::from_jwk(jwk).ok())
        {
            outcome = jsonwebtoken::decode::<Json>(text, &key, &validation)
                .map_err(|error| refusal(&error));
            if outcome.is_ok() {
                break;
            }
        }
        let claims = outcome?.claims;

        // A claim's name may hold dots of its own, as URLs do, or be a path.
        let claim = |name: &str| {
            claims
                .get(name)
                .or_else(|| name.split('.').try_fold(&claims, |inner, part| inner.get(part)))
        };
        let name = claim(&self.settings.user_claim).and_then(Json::as_str).filter(|name| {
            !name.is_empty() && name.len() <= 250 && !name.contains(char::is_control)
        });
        let name = name.ok_or_else(|| {
            bad_token(&format!("has no usable claim `{}`", self.settings.user_claim))
        })?;
        let roles = match claim(&self.settings.groups_claim) {
            Some(Json::Array(items)) => {
                items.iter().filter_map(Json::as_str).map(str::to_owned).collect()
            }
            Some(Json::String(one)) => vec![one.clone()],
            _ => Vec::new(),
        };
        let expires = claims["exp"]
            .as_f64()
            .map(|seconds| (seconds as i64).saturating_add(CLOCK_SKEW_SECONDS as i64));
        Ok(Caller {
            name: format!("{NAME_PREFIX}{name}"),
            roles,
            is_narrowed: true,
            record: None,
            expires,
        })
    }

    /// Asks the issuer when what we know is old, or lacks the token's key.
    async fn keys_for(&self, header: &Header) -> Result<Vec<Jwk>> {
        let fits = |jwk: &&Jwk| {
            (header.kid.is_none() || jwk.common.key_id == header.kid)
                && jwk.common.public_key_use != Some(PublicKeyUse::Encryption)
        };
        let is_older =
            |moment: Option<Instant>, age| moment.is_none_or(|moment| moment.elapsed() >= age);
        let (has_key, fetched) = {
            let known = self.known.lock().await;
            (known.keys.iter().any(|jwk| fits(&jwk)), known.fetched)
        };
        // An issuer that hangs must not hold up the tokens whose key is known.
        let turn = match has_key && !is_older(fetched, MAX_OUTAGE) {
            true if is_older(fetched, self.settings.refresh) => self.fetching.try_lock().ok(),
            true => None,
            false => Some(self.fetching.lock().await),
        };
        if turn.is_some() && is_older(self.known.lock().await.tried, MIN_FETCH_GAP) {
            let fetched = self.fetch_keys().await;
            let mut known = self.known.lock().await;
            match fetched {
                Ok(keys) => {
                    (known.keys, known.fetched, known.failure) = (keys, Some(Instant::now()), None)
                }
                Err(why) => {
                    tracing::warn!(why, "cannot fetch the OIDC issuer's keys");
                    known.failure = Some(Error::new(
                        Code::IssuerUnavailable,
                        "the keys of the token's issuer cannot be fetched",
                        "try again shortly",
                    ));
                }
            }
            known.tried = Some(Instant::now());
        }
        let known = self.known.lock().await;
        let keys: Vec<Jwk> = known.keys.iter().filter(fits).cloned().collect();
        match &known.failure {
            Some(failure) if keys.is_empty() || is_older(known.fetched, MAX_OUTAGE) => {
                Err(failure.clone())
            }
            _ => Ok(keys),
        }
    }

    async fn fetch_keys(&self) -> Result<Arc<[Jwk]>, String> {
        let OidcSettings { issuer, jwks_url, .. } = &self.settings;
        let url = match jwks_url {
            Some(url) => url.clone(),
            None => {
                let metadata = self
                    .fetch(&format!(
                        "{}/.well-known/openid-configuration",
                        issuer.trim_end_matches('/')
                    ))
                    .await?;
                let url = metadata["jwks_uri"].as_str().filter(|_| metadata["issuer"] == *issuer);
                url.ok_or("its configuration names another issuer, or no `jwks_uri`")?.to_owned()
            }
        };
        let document = self.fetch(&url).await?;
        // One key of a kind that we do not know must not hide the others.
        Ok(document["keys"]
            .as_array()
            .ok_or("the key set has no `keys`")?
            .iter()
            .filter_map(|key| serde_json::from_value(key.clone()).ok())
            .collect())
    }

    async fn fetch(&self, url: &str) -> Result<Json, String> {
        let describe = |error: reqwest::Error| format!("{error:?}");
        let mut response = self
            .http
            .get(self.trusted_url(url)?)
            .send()
            .await
            .and_then(reqwest::Response::error_for_status)
            .map_err(describe)?;
        let mut body = Vec::new();
        while let Some(piece) = response.chunk().await.map_err(describe)? {
            body.extend(piece);
            if body.len() > MAX_DOCUMENT_BYTES {
                return Err(format!("{url} is larger than {MAX_DOCUMENT_BYTES} bytes"));
            }
        }
        serde_json::from_slice(&body).map_err(|error| format!("{url} is not JSON: {error}"))
    }

    /// Whoever could change the keys on their way could sign in as anyone.
    fn trusted_url(&self, text: &str) -> Result<Url, String> {
        let url = Url::parse(text).map_err(|error| format!("`{text}` is no URL: {error}"))?;
        let is_safe = url.scheme() == "https"
            || self.allow_plaintext
            || url.host_str().is_some_and(gristmill_proto::is_loopback);
        if is_safe {
            Ok(url)
        } else {
            Err(format!("the OIDC keys at {text} would travel unencrypted"))
        }
    }
}
