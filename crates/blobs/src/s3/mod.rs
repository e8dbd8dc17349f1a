//! Blobs as the objects `PREFIX/AREA/HASH` of an S3 bucket.

mod client;
mod objects;
mod resume;
mod upload;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::SystemTime;

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use gristmill_proto::{Code, Error, Result};
use object_store::aws::AmazonS3;
use object_store::path::Path as Key;
use object_store::{GetOptions, GetRange, ObjectStore, ObjectStoreExt};

use crate::Area;
use crate::digest::is_hash;
use client::Patience;
pub use objects::{Object, Objects};
pub(crate) use upload::Upload;

pub(crate) struct Place {
    pub bucket: String,
    pub prefix: Key,
    pub endpoint: Option<String>,
    pub region: Option<String>,
}

pub(crate) struct Bucket {
    place: Place,
    /// Where a pipe's content waits until its hash is known. The system's temporary folder will not
    /// do, as it is often in memory.
    spool: PathBuf,
    // Made on first use, since that reads the system's certificates.
    brief: OnceLock<Result<AmazonS3>>,
    long: OnceLock<Result<AmazonS3>>,
}

pub(crate) struct Download<'a> {
    bucket: &'a Bucket,
    chunks: BoxStream<'static, object_store::Result<Vec<u8>>>,
}

impl Download<'_> {
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        self.chunks.try_next().await.map_err(|error| self.bucket.unavailable(&error))
    }
}

impl Bucket {
    pub fn new(place: Place, home: &Path) -> Self {
        Self { place, spool: home.to_owned(), brief: OnceLock::new(), long: OnceLock::new() }
    }

    /// The same bucket, one step further down.
    pub fn within(mut self, step: &str) -> Self {
        self.place.prefix = self.own_key(step);
        self
    }

    /// That of an object which is in no area.
    pub fn own_key(&self, name: &str) -> Key {
        self.place.prefix.clone().join(name)
    }

    /// The name and size of each such object.
    pub async fn files(&self) -> Result<Vec<(String, u64)>> {
        let listing =
            self.client(Patience::Brief)?.list_with_delimiter(Some(&self.place.prefix)).await;
        let objects = listing.map_err(|error| self.unavailable(&error))?.objects;
        Ok(objects
            .iter()
            .filter_map(|object| Some((object.location.filename()?.to_owned(), object.size)))
            .collect())
    }

    pub fn describe(&self) -> String {
        let Place { bucket, prefix, endpoint, .. } = &self.place;
        let url = format!("s3://{bucket}/{prefix}");
        let url = url.trim_end_matches('/');
        endpoint.as_ref().map_or_else(|| url.to_owned(), |endpoint| format!("{url} at {endpoint}"))
    }

    pub async fn has(&self, area: Area, hash: &str) -> Result<bool> {
        Ok(self.size(area, hash).await?.is_some())
    }

    pub async fn size(&self, area: Area, hash: &str) -> Result<Option<u64>> {
        let head = self.client(Patience::Brief)?.head(&self.key(area, hash)).await;
        Ok(self.found(head)?.map(|meta| meta.size))
    }

    /// The object's content from `offset` on, and its size.
    pub async fn read(
        &self,
        area: Area,
        hash: &str,
        offset: u64,
    ) -> Result<Option<(Download<'_>, u64)>> {
        self.read_range(&self.key(area, hash), (offset > 0).then_some(GetRange::Offset(offset)))
            .await
    }

    pub async fn read_key(&self, key: &Key) -> Result<Option<(Download<'_>, u64)>> {
        self.read_range(key, None).await
    }

    async fn read_range(
        &self,
        key: &Key,
        range: Option<GetRange>,
    ) -> Result<Option<(Download<'_>, u64)>> {
        let object = self
            .client(Patience::Brief)?
            .get_opts(key, GetOptions { range, ..GetOptions::default() })
            .await;
        Ok(self.found(object)?.map(|object| {
            let size = object.meta.size;
            (
                Download { bucket: self, chunks: object.into_stream().map_ok(Vec::from).boxed() },
                size,
            )
        }))
    }

    pub async fn written_before(&self, area: Area, moment: SystemTime) -> Result<Vec<String>> {
        let mut objects = self.client(Patience::Brief)?.list(Some(&self.area(area)));
        let mut hashes = Vec::new();
        while let Some(object) = objects.try_next().await.map_err(|e| self.unavailable(&e))? {
            if let Some(name) = object.location.filename()
                && is_hash(name)
                && object.location == self.key(area, name)
                && SystemTime::from(object.last_modified) < moment
            {
                hashes.push(name.to_owned());
            }
        }
        Ok(hashes)
    }

    pub async fn remove(&self, area: Area, hash: &str) -> Result<()> {
        self.remove_key(&self.key(area, hash)).await
    }

    pub async fn remove_key(&self, key: &Key) -> Result<()> {
        self.found(self.client(Patience::Brief)?.delete(key).await).map(drop)
    }

    fn client(&self, patience: Patience) -> Result<&AmazonS3> {
        let cell = match patience {
            Patience::Brief => &self.brief,
            Patience::Long => &self.long,
        };
        cell.get_or_init(|| client::build(&self.place, patience)).as_ref().map_err(Error::clone)
    }

    fn area(&self, area: Area) -> Key {
        self.own_key(area.prefix())
    }

    fn key(&self, area: Area, hash: &str) -> Key {
        self.area(area).join(hash)
    }

    fn found<T>(&self, outcome: object_store::Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(object_store::Error::NotFound { source, .. })
                if !source.to_string().contains("NoSuchBucket") =>
            {
                Ok(None)
            }
            Err(error) => Err(self.unavailable(&error)),
        }
    }

    fn unavailable(&self, error: &object_store::Error) -> Error {
        Error::new(
            Code::StorageUnavailable,
            format!("cannot use {}: {}", self.describe(), client::reason(error)),
            "check `storage_url`, that the bucket exists, and the AWS_* variables",
        )
    }
}
