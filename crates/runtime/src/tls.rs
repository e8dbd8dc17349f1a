//! The server's side of TLS.

use std::path::Path;
use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use tokio_rustls::TlsAcceptor;

use crate::settings::TlsSettings;

/// `None` when the settings give no certificate.
pub(crate) fn acceptor(settings: &TlsSettings) -> Result<Option<TlsAcceptor>> {
    let (certificate, key) =
        match (&settings.certificate, &settings.key, &settings.client_authority) {
            (Some(certificate), Some(key), _) => (certificate, key),
            (None, None, None) => return Ok(None),
            _ => {
                return Err(Error::new(
                    Code::BadSetting,
                    "TLS needs both `tls_cert` and `tls_key`",
                    "set both, or no TLS setting",
                ));
            }
        };
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let builder = ServerConfig::builder_with_provider(Arc::clone(&provider))
        .with_safe_default_protocol_versions()
        .map_err(Error::internal)?;
    let builder = match &settings.client_authority {
        None => builder.with_no_client_auth(),
        Some(path) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(certificates("tls_client_ca", path)?);
            let verifier =
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider).build();
            builder.with_client_cert_verifier(
                verifier.map_err(|error| unusable("tls_client_ca", path, error))?,
            )
        }
    };
    let private =
        PrivateKeyDer::from_pem_file(key).map_err(|error| unusable("tls_key", key, error))?;
    let config = builder.with_single_cert(certificates("tls_cert", certificate)?, private);
    let mut config = config.map_err(|error| unusable("tls_key", key, error))?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Some(TlsAcceptor::from(Arc::new(config))))
}

fn certificates(setting: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(found) if found.is_empty() => Err(unusable(setting, path, "it holds no certificate")),
        read => read.map_err(|error| unusable(setting, path, error)),
    }
}

fn unusable(setting: &str, path: &Path, why: impl std::fmt::Display) -> Error {
    let cause = format!("cannot use {} as `{setting}`: {why}", path.display());
    Error::new(
        Code::BadSetting,
        cause,
        "TLS files are in PEM format, and the key must be that of the certificate",
    )
}
