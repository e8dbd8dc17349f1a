//! How to reach a server.

use std::time::Duration;

use gristmill_proto::is_loopback;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use crate::{Client, Error};

const CONNECT_LIMIT: Duration = Duration::from_secs(15);
/// A server that has vanished is noticed within twice this.
const KEEP_ALIVE: Duration = Duration::from_secs(20);

#[must_use]
pub struct Builder {
    url: String,
    token: Option<String>,
    authority: Option<Vec<u8>>,
    identity: Option<Identity>,
    allow_plaintext: bool,
}

impl Builder {
    pub(crate) fn new(url: String) -> Self {
        Self { url, token: None, authority: None, identity: None, allow_plaintext: false }
    }

    pub fn token(self, token: impl Into<String>) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    /// Trusts these PEM certificates in place of the system's.
    pub fn authority(self, pem: impl Into<Vec<u8>>) -> Self {
        Self { authority: Some(pem.into()), ..self }
    }

    /// The PEM certificate and key for a server that asks for mutual TLS.
    pub fn identity(self, certificate: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Self {
        Self { identity: Some(Identity::from_pem(certificate, key)), ..self }
    }

    /// Allows `http://` to another machine.
    pub fn allow_plaintext(self, allow_plaintext: bool) -> Self {
        Self { allow_plaintext, ..self }
    }

    pub async fn connect(self) -> Result<Client, Error> {
        let bad_url = || {
            Error::setting(
                "the server's URL is not of the form https://HOST:PORT",
                "correct GRISTMILL_URL, or the stored host",
            )
        };
        let mut endpoint = Endpoint::from_shared(self.url).map_err(|_| bad_url())?;
        let uri = endpoint.uri().clone();
        let host = uri.host().ok_or_else(bad_url)?;
        let place = uri.port().map_or_else(|| host.to_owned(), |port| format!("{host}:{port}"));
        match uri.scheme_str() {
            Some("https") => {
                let tls = ClientTlsConfig::new().domain_name(host.trim_matches(['[', ']']));
                let tls = match self.authority {
                    Some(pem) => tls.ca_certificate(Certificate::from_pem(pem)),
                    None => tls.with_native_roots(),
                };
                let tls = self.identity.into_iter().fold(tls, ClientTlsConfig::identity);
                endpoint =
                    endpoint.tls_config(tls).map_err(|error| Error::unreachable(&place, &error))?;
            }
            Some("http") if self.allow_plaintext || is_loopback(host) => {}
            Some("http") => {
                return Err(Error::setting(
                    &format!("the token would travel to {place} unencrypted"),
                    "use https, or set GRISTMILL_ALLOW_PLAINTEXT=true",
                ));
            }
            _ => return Err(bad_url()),
        }

        let header = |token: String| {
            let mut value = AsciiMetadataValue::try_from(format!("Bearer {}", token.trim()))
                .map_err(|_| {
                    Error::setting("the token holds characters that no token has", "copy it again")
                })?;
            value.set_sensitive(true);
            Ok::<_, Error>(value)
        };
        let authorization = self.token.map(header).transpose()?;
        let endpoint = endpoint
            .connect_timeout(CONNECT_LIMIT)
            .http2_keep_alive_interval(KEEP_ALIVE)
            .keep_alive_timeout(KEEP_ALIVE);
        Ok(Client {
            trace: None,
            channel: endpoint
                .connect()
                .await
                .map_err(|error| Error::unreachable(&place, &error))?,
            authorization,
        })
    }
}
