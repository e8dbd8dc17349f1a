//! Reads the setting `storage_url`. Its errors repeat no part of it, which may hold a secret.

use std::path::Path;

use gristmill_proto::{Code, Error, Result};
use object_store::path::Path as Key;
use url::Url;

use crate::Backend;
use crate::folder::Folder;
use crate::s3::{Bucket, Place};

const URL_LIMIT: usize = 2048;

pub(crate) fn backend(url: Option<&str>, home: &Path) -> Result<Backend> {
    let Some(text) = url else { return Ok(Backend::Folder(Folder(home.join("blobs")))) };
    if text.len() > URL_LIMIT {
        return Err(bad(&format!("is longer than {URL_LIMIT} bytes")));
    }
    let url = Url::parse(text).map_err(|error| bad(&format!("is not a URL: {error}")))?;
    if url.fragment().is_some() {
        return Err(bad("has a `#`, which must be written %23"));
    }
    match url.scheme() {
        "file" => {
            // The parser would read `file:blobs` as /blobs, and `file://` as the root.
            let plain = text.contains(":/") && url.query().is_none() && url.path() != "/";
            let path = url.to_file_path().ok().filter(|_| plain);
            let path = path.ok_or_else(|| bad("does not name a folder by its absolute path"))?;
            Ok(Backend::Folder(Folder(path)))
        }
        "s3" => Ok(Backend::Bucket(Box::new(Bucket::new(place(&url)?, home)))),
        _ => Err(bad("begins with neither file:// nor s3://")),
    }
}

pub(crate) fn place(url: &Url) -> Result<Place> {
    if has_credentials(url) {
        return Err(bad("holds credentials"));
    }
    let bucket = url.host_str().filter(|name| is_name(name) && url.port().is_none());
    let mut place = Place {
        bucket: bucket.ok_or_else(|| bad("does not name a bucket"))?.to_owned(),
        prefix: Key::from_url_path(url.path())
            .map_err(|_| bad("has a prefix with an empty part or a control character"))?,
        endpoint: None,
        region: None,
    };
    for (name, value) in url.query_pairs() {
        match &*name {
            "endpoint" => place.endpoint = Some(endpoint(&value)?),
            "region" if is_name(&value) => place.region = Some(value.into_owned()),
            "region" => return Err(bad("has a `region` that is not the name of one")),
            _ => return Err(bad("has an option other than `endpoint` and `region`")),
        }
    }
    Ok(place)
}

pub(crate) fn endpoint(text: &str) -> Result<String> {
    let url = Url::parse(text).ok().filter(|url| {
        matches!(url.scheme(), "http" | "https")
            && !has_credentials(url)
            && url.query().is_none()
            && url.fragment().is_none()
    });
    url.map(|url| url.as_str().trim_end_matches('/').to_owned())
        .ok_or_else(|| bad("has an `endpoint` that is not http(s)://HOST[:PORT]"))
}

fn has_credentials(url: &Url) -> bool {
    !url.username().is_empty() || url.password().is_some()
}

fn is_name(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

fn bad(why: &str) -> Error {
    Error::new(
        Code::BadSetting,
        format!("`storage_url` {why}"),
        "write file:///PATH, or s3://BUCKET[/PREFIX][?endpoint=URL&region=REGION] with the keys in \
         AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
    )
}
