//! Reads the setting `smtp_url`, and prepares the way to that server.

use gristmill_proto::{Code, Error, Result, is_loopback};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::{AsyncSmtpTransport, Tokio1Executor};
use percent_encoding::percent_decode_str;
use url::Url;

use crate::URL_LIMIT;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Security {
    Tls,
    StartTls,
    Plain,
}

#[derive(Clone)]
pub(crate) struct Relay {
    pub host: String,
    pub port: u16,
    security: Security,
    credentials: Option<Credentials>,
    authority: Option<Certificate>,
}

impl Relay {
    pub fn new(text: &str, authority_pem: Option<&[u8]>) -> Result<Self> {
        if text.len() > URL_LIMIT {
            return Err(bad(&format!("is longer than {URL_LIMIT} bytes")));
        }
        let url = Url::parse(text).map_err(|error| bad(&format!("is not a URL: {error}")))?;
        let host = url.host_str().filter(|host| !host.is_empty());
        let host = host.ok_or_else(|| bad("names no host"))?;
        if !matches!(url.path(), "" | "/") || url.fragment().is_some() {
            return Err(bad("has something after its host and port"));
        }
        let (security, port) = match (url.scheme(), url.query()) {
            ("smtps", None) => (Security::Tls, 465),
            ("smtp", None) if is_loopback(host) => (Security::Plain, 25),
            ("smtp", Some("tls=none")) => (Security::Plain, 25),
            ("smtp", None | Some("tls=required")) => (Security::StartTls, 587),
            ("smtp" | "smtps", Some(_)) => return Err(bad("has an option that does not apply")),
            _ => return Err(bad("begins with neither smtp:// nor smtps://")),
        };
        let credentials = match (url.username(), url.password()) {
            ("", None) => None,
            ("", Some(_)) | (_, None) => return Err(bad("needs both a user and a password")),
            (user, Some(password)) => Some(Credentials::new(decoded(user)?, decoded(password)?)),
        };
        let authority = authority_pem.map(Certificate::from_pem).transpose().map_err(|error| {
            Error::new(
                Code::BadSetting,
                format!("cannot read `tls_ca`: {error}"),
                "give a PEM file",
            )
        })?;
        Ok(Self {
            host: host.trim_matches(['[', ']']).to_owned(),
            port: url.port().unwrap_or(port),
            security,
            credentials,
            authority,
        })
    }

    /// For TLS this reads the system's certificates, which the authority adds to.
    pub fn transport(
        &self,
    ) -> Result<AsyncSmtpTransport<Tokio1Executor>, lettre::transport::smtp::Error> {
        let parameters = || {
            let builder = TlsParameters::builder(self.host.clone());
            match self.authority.clone() {
                Some(authority) => builder.add_root_certificate(authority).build(),
                None => builder.build(),
            }
        };
        let tls = match self.security {
            Security::Tls => Tls::Wrapper(parameters()?),
            Security::StartTls => Tls::Required(parameters()?),
            Security::Plain => Tls::None,
        };
        let builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&self.host);
        let builder = builder.port(self.port).tls(tls);
        Ok(match self.credentials.clone() {
            Some(credentials) => builder.credentials(credentials).build(),
            None => builder.build(),
        })
    }
}

fn decoded(text: &str) -> Result<String> {
    let decoded = percent_decode_str(text).decode_utf8();
    decoded.map(Into::into).map_err(|_| bad("has a user or password that is not UTF-8"))
}

fn bad(why: &str) -> Error {
    Error::new(
        Code::BadSetting,
        format!("`smtp_url` {why}"),
        "write smtps://[USER:PASSWORD@]HOST[:PORT] for TLS, or smtp://... for STARTTLS, which takes \
         ?tls=none or ?tls=required; percent-encode the user and the password",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plaintext_is_for_loopback_or_by_request() {
        for (url, security, port) in [
            ("smtps://mail.example", Security::Tls, 465),
            ("smtp://mail.example", Security::StartTls, 587),
            ("smtp://mail.example:2525/?tls=none", Security::Plain, 2525),
            ("smtp://[::1]", Security::Plain, 25),
            ("smtp://localhost?tls=required", Security::StartTls, 587),
        ] {
            let relay = Relay::new(url, None).unwrap();
            assert_eq!((relay.security, relay.port), (security, port), "{url}");
        }
    }

    #[test]
    fn credentials_are_decoded_and_never_repeated() {
        let relay = Relay::new("smtp://a%40b:p%2Fq+r@mail.example", None).unwrap();
        assert!(relay.credentials == Some(Credentials::new("a@b".into(), "p/q+r".into())));
        for url in [
            "mail.example",
            "http://a:hush@mail.example",
            "smtp://:hush@mail.example",
            "smtp://a:1/hush@mail.example",
            "smtp://a:hush%ff@mail.example",
            "smtps://a:hush@mail.example?tls=none",
            "smtp://mail.example?password=hush",
        ] {
            let error = Relay::new(url, None).err().unwrap();
            assert!(error.cause.contains("smtp_url") && !error.to_string().contains("hush"));
        }
    }
}
