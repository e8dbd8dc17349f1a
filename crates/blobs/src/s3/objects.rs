//! Objects that are no blobs: those of any bucket, by their names, for an import to read.

use std::io::Write;

use futures::TryStreamExt;
use gristmill_proto::{Code, Error, Result};
use object_store::aws::AmazonS3;
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt};

use super::client::{self, Patience};
use crate::location;

pub struct Objects {
    store: AmazonS3,
    bucket: String,
    /// What follows the bucket in the URL.
    pub path: String,
}

pub struct Object {
    key: Key,
    pub name: String,
    pub etag: Option<String>,
}

impl Objects {
    /// `url` is written as the setting `storage_url` is.
    pub fn open(url: &str) -> Result<Self> {
        let reword = |error: Error| {
            Error {
            code: Code::SourceFailed,
            cause: error.cause.replace("`storage_url`", "the S3 address"),
            hint: "write s3://BUCKET/KEY[?endpoint=URL&region=REGION], with the keys in the AWS_* variables".to_owned(),
            ..error
        }
        };
        let url = url.parse().map_err(|_| reword(Error::internal("`storage_url` is no URL")))?;
        let place = location::place(&url).map_err(reword)?;
        let store = client::build(&place, Patience::Brief).map_err(reword)?;
        Ok(Self { store, path: place.prefix.to_string(), bucket: place.bucket })
    }

    /// The object at `path`, or if that has a `*`, at most `limit` whose keys `matches` accepts, in order.
    pub async fn find(&self, matches: impl Fn(&str) -> bool, limit: usize) -> Result<Vec<Object>> {
        let object = |ObjectMeta { location, e_tag, .. }| Object {
            name: format!("s3://{}/{location}", self.bucket),
            key: location,
            etag: e_tag,
        };
        let key = |path| Key::parse(path).map_err(Error::internal);
        let Some((start, _)) = self.path.split_once('*') else {
            return match self.store.head(&key(self.path.as_str())?).await {
                Err(object_store::Error::NotFound { .. }) => Ok(Vec::new()),
                found => Ok(vec![object(found.map_err(|error| self.failure(&error))?)]),
            };
        };
        let (folder, mut found) = (key(start.rsplit_once('/').unwrap_or_default().0)?, Vec::new());
        let mut listing = self.store.list(Some(&folder));
        while found.len() < limit
            && let Some(meta) = listing.try_next().await.map_err(|error| self.failure(&error))?
        {
            found.extend(matches(meta.location.as_ref()).then(|| object(meta)));
        }
        found.sort_by(|left, right| left.name.cmp(&right.name));
        Ok(found)
    }

    /// Fails if the object has changed since it was found.
    pub async fn copy(&self, object: &Object, to: &mut impl Write) -> Result<()> {
        let options = GetOptions { if_match: object.etag.clone(), ..GetOptions::default() };
        let reply = self.store.get_opts(&object.key, options).await;
        let mut chunks = reply.map_err(|error| self.failure(&error))?.into_stream();
        while let Some(chunk) = chunks.try_next().await.map_err(|error| self.failure(&error))? {
            to.write_all(&chunk)
                .map_err(|error| Error::io(format_args!("save {}", object.name), &error))?;
        }
        Ok(())
    }

    fn failure(&self, error: &object_store::Error) -> Error {
        let cause =
            format!("cannot read s3://{}/{}: {}", self.bucket, self.path, client::reason(error));
        Error::new(
            Code::SourceFailed,
            cause,
            "check the address, and the AWS_* variables where the job runs",
        )
    }
}
