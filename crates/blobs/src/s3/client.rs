//! Sets up the S3 client, and words its failures.

use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Setting};
use object_store::{ClientConfigKey, RetryConfig};

use super::Place;
use crate::location;

/// How long a request may go unanswered. The time spent sending counts as waiting, so one limit
/// cannot both notice a frozen server soon and let a slow link send megabytes.
#[derive(Clone, Copy)]
pub(super) enum Patience {
    Brief,
    Long,
}

pub(super) fn build(place: &Place, patience: Patience) -> Result<AmazonS3> {
    let (silence, retry_timeout) = match patience {
        Patience::Brief => ("8s", Duration::from_secs(10)),
        Patience::Long => ("180s", Duration::from_secs(180)),
    };
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(&place.bucket)
        .with_retry(RetryConfig { max_retries: 3, retry_timeout, ..RetryConfig::default() })
        // Not every S3-compatible server has it, and blobs are removed one by one.
        .with_disable_bulk_delete(true)
        .with_config(Setting::Client(ClientConfigKey::ConnectTimeout), "4s")
        .with_config(Setting::Client(ClientConfigKey::ReadTimeout), silence)
        // This covers a whole download, however large.
        .with_config(Setting::Client(ClientConfigKey::Timeout), "24h");
    if let Some(region) = &place.region {
        builder = builder.with_region(region);
    }
    if let Some(endpoint) = &place.endpoint {
        // Of the two settings for an endpoint, this one wins over the environment.
        builder = builder.with_config(Setting::S3Endpoint, endpoint);
    }
    let endpoint = (builder.get_config_value(&Setting::S3Endpoint))
        .or_else(|| builder.get_config_value(&Setting::Endpoint));
    if let Some(endpoint) = endpoint {
        let endpoint = location::endpoint(&endpoint)
            .map_err(|_| unusable("AWS_ENDPOINT_URL is not http(s)://HOST[:PORT]"))?;
        let plain = endpoint.starts_with("http://");
        builder = builder.with_allow_http(plain).with_config(Setting::S3Endpoint, endpoint);
    }
    // These go into headers, and a secret made from a file often ends in a line break.
    for setting in [Setting::AccessKeyId, Setting::Token, Setting::Region] {
        let value = builder.get_config_value(&setting).unwrap_or_default();
        if !value.bytes().all(|byte| byte.is_ascii_graphic()) {
            let name = setting.as_ref().to_ascii_uppercase();
            return Err(unusable(&format!("{name} is not visible ASCII throughout")));
        }
    }
    builder.build().map_err(|error| unusable(&reason(&error)))
}

fn unusable(why: &str) -> Error {
    Error::new(
        Code::BadSetting,
        format!("cannot prepare to use `storage_url`: {why}"),
        "check the AWS_* variables, for stray spaces and line breaks too",
    )
}

/// The deepest cause. Of a server's reply only the code is kept: the rest can quote the request's
/// key id and session token.
pub(super) fn reason(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    let text = error.to_string();
    let start = text.split('<').next().unwrap_or_default().trim_end_matches([' ', ':', '\n']);
    match text.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<')) {
        Some((code, _)) => format!("{start:.200} ({code:.60})"),
        None => format!("{start:.200}"),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_code_of_a_reply_is_repeated() {
        let reply = "403 Forbidden: <?xml?><Error><Code>SignatureDoesNotMatch</Code>\
                     <CanonicalRequest>x-amz-security-token:hush</CanonicalRequest></Error>";
        let reason = super::reason(&std::io::Error::other(reply));
        assert_eq!(reason, "403 Forbidden (SignatureDoesNotMatch)");
    }
}
