//! Posts a notice as JSON, signed as the Standard Webhooks specification says.

use std::time::{Duration, SystemTime};

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use gristmill_proto::{Code, Error, Result, is_loopback};
use reqwest::{Certificate, Client};
use url::Url;

use crate::{URL_LIMIT, check_notice};

const POST_LIMIT: Duration = Duration::from_secs(15);
const SECRET_PREFIX: &str = "whsec_";

pub fn check_webhook_url(url: &str) -> Result<()> {
    parse(url).map(drop)
}

pub fn check_webhook_secret(secret: &str) -> Result<()> {
    sign(secret, "", 0, "").map(drop).ok_or_else(|| {
        Error::new(
            Code::Usage,
            format!("a webhook's secret is empty, or is not base64 after `{SECRET_PREFIX}`"),
            "copy it again, or leave it out to have one made",
        )
    })
}

/// 32 random bytes, in the form that the specification's libraries take.
pub fn new_webhook_secret() -> Result<String> {
    let mut key = [0; 32];
    aws_lc_rs::rand::fill(&mut key).map_err(|_| Error::internal("no random bytes to be had"))?;
    Ok(format!("{SECRET_PREFIX}{}", STANDARD.encode(key)))
}

/// Succeeds on a 2xx reply alone. `authority_pem` is trusted beside the system's roots.
pub async fn post_webhook(
    url: &str,
    secret: &str,
    id: &str,
    body: &serde_json::Value,
    authority_pem: Option<&[u8]>,
) -> Result<()> {
    let url = parse(url).map_err(|error| Error { code: Code::NoticeUndelivered, ..error })?;
    let host = url.host_str().unwrap_or_default().to_owned();
    let undelivered = |why: &str| {
        Error::new(
            Code::NoticeUndelivered,
            format!("cannot post to the webhook at {host}: {why}"),
            "check the webhook's URL and secret, and its receiver's log",
        )
    };
    let body = body.to_string();
    check_notice(id, &body)?;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let signature = sign(secret, id, now, &body)
        .ok_or_else(|| undelivered("its secret is empty, or is not base64 after `whsec_`"))?;
    let reply = client(&url, authority_pem)
        .map_err(|error| undelivered(&reason(error)))?
        .post(url)
        .header("content-type", "application/json")
        .header("webhook-id", id)
        .header("webhook-timestamp", now)
        .header("webhook-signature", signature)
        .body(body)
        .send()
        .await
        .map_err(|error| undelivered(&reason(error)))?;
    match reply.status() {
        status if status.is_success() => Ok(()),
        status if status.is_redirection() => {
            Err(undelivered(&format!("it answered {status}, and redirects are not followed")))
        }
        status => Err(undelivered(&format!("it answered {status}"))),
    }
}

/// A webhook's path is often its secret, so the error does not repeat it.
fn parse(text: &str) -> Result<Url> {
    let url = Some(text).filter(|text| text.len() <= URL_LIMIT).and_then(|t| Url::parse(t).ok());
    url.filter(|url| matches!(url.scheme(), "http" | "https")).ok_or_else(|| {
        Error::new(
            Code::Usage,
            format!("a webhook needs an http or https URL of at most {URL_LIMIT} bytes"),
            "write it as https://example.org/hook",
        )
    })
}

fn sign(secret: &str, id: &str, timestamp: u64, body: &str) -> Option<String> {
    let key = match secret.strip_prefix(SECRET_PREFIX) {
        Some(encoded) => STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).ok()?,
        None => secret.as_bytes().to_vec(),
    };
    let key = (!key.is_empty()).then(|| hmac::Key::new(hmac::HMAC_SHA256, &key))?;
    let tag = hmac::sign(&key, format!("{id}.{timestamp}.{body}").as_bytes());
    Some(format!("v1,{}", STANDARD.encode(tag)))
}

fn client(url: &Url, authority_pem: Option<&[u8]>) -> reqwest::Result<Client> {
    let mut client = Client::builder()
        .timeout(POST_LIMIT)
        .redirect(reqwest::redirect::Policy::none())
        .user_agent(concat!("gristmill/", env!("CARGO_PKG_VERSION")));
    if let Some(pem) = authority_pem {
        client = client.tls_certs_merge(Certificate::from_pem_bundle(pem)?);
    }
    // A proxy's loopback is not this machine's.
    if url.host_str().is_some_and(is_loopback) {
        client = client.no_proxy();
    }
    client.build()
}

fn reason(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return format!("no answer within {} s", POST_LIMIT.as_secs());
    }
    let mut cause: &dyn std::error::Error = &error.without_url();
    while let Some(source) = cause.source() {
        cause = source;
    }
    cause.to_string()
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    #[test]
    fn signatures_match_independent_ones() {
        // The example that the specification's libraries share.
        let (secret, id) =
            ("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "msg_p5jXN8AQM9LWM0D4loKWxJek");
        assert_eq!(
            sign(secret, id, 1_614_265_330, r#"{"test": 2432232314}"#).unwrap(),
            "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="
        );
        // printf 'a.1.{}' | openssl dgst -sha256 -hmac plain -binary | base64
        assert_eq!(
            sign("plain", "a", 1, "{}").unwrap(),
            "v1,9gANenXI7azKMUSDjUP7zfn/2LL7b0dhDFZeVWclj6E="
        );
        for secret in ["", "whsec_", "whsec_not base64"] {
            assert_eq!(sign(secret, "a", 1, "{}"), None);
        }
    }

    #[test]
    fn only_http_urls_pass() {
        check_webhook_url("https://example.org/hook?key=1").unwrap();
        let long = format!("https://example.org/{}", "a".repeat(URL_LIMIT));
        for url in ["", "example.org/hook", "ftp://example.org", "https://", &long] {
            assert_eq!(check_webhook_url(url).unwrap_err().code, Code::Usage);
        }
    }

    #[tokio::test]
    async fn only_2xx_is_success_and_errors_keep_quiet() {
        let secret = new_webhook_secret().unwrap();
        assert_ne!(secret, new_webhook_secret().unwrap());
        for status in [200, 307, 500] {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let url = format!("http://{}/hush", listener.local_addr().unwrap());
            let receiver = tokio::spawn(async move {
                let (mut socket, _) = listener.accept().await.unwrap();
                let mut request = Vec::new();
                while !request.ends_with(b"\r\n\r\n[7]") {
                    assert_ne!(socket.read_buf(&mut request).await.unwrap(), 0);
                }
                let reply =
                    format!("HTTP/1.1 {status} X\r\nlocation: /x\r\ncontent-length: 4\r\n\r\nhush");
                socket.write_all(reply.as_bytes()).await.unwrap();
                String::from_utf8(request).unwrap()
            });
            let outcome = post_webhook(&url, &secret, "n-1", &serde_json::json!([7]), None).await;
            let request = receiver.await.unwrap();
            let header = |name| request.lines().find_map(|line| line.strip_prefix(name)).unwrap();
            let sent = header("webhook-timestamp: ").parse().unwrap();
            assert_eq!(header("webhook-id: "), "n-1");
            assert_eq!(header("webhook-signature: "), sign(&secret, "n-1", sent, "[7]").unwrap());
            assert_eq!(outcome.is_ok(), status == 200);
            if let Err(error) = outcome {
                assert_eq!(error.code, Code::NoticeUndelivered);
                assert!(error.cause.contains(&format!("answered {status}")), "{error}");
                assert!(!error.to_string().contains("hush"));
            }
        }
    }
}
