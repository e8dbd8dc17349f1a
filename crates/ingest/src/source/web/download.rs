//! Files at `http(s)` and S3 addresses. A copy is kept for as long as its ETag holds.
//!
//! A copy's name comes from its address and its ETag, and it appears whole, so jobs can share it.

use std::fs::File;
use std::io::{Seek, Write};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use gristmill_blobs::{Objects, hash_bytes};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::HttpOptions;
use reqwest::{StatusCode, header};
use tempfile::NamedTempFile;

use super::client::{Ask, Client, Failure, parse_url, shown};
use crate::source::Reader;
use crate::source::places::MAX_FILES;

const KEPT_FOR: Duration = Duration::from_secs(30 * 86_400);
const MAX_BYTES: u64 = 1 << 40;

type Read<'r> = &'r mut dyn FnMut(File, &str) -> Result<()>;

struct Cache {
    folder: PathBuf,
    key: String,
}

impl<'r> Reader<'r> {
    /// `client` lasts from one file to the next, as its rate limit must.
    pub(in crate::source) fn download<'c>(
        &self,
        url: &str,
        options: &'c HttpOptions,
        client: &mut Option<Client<'c>>,
        read: Read,
    ) -> Result<()>
    where
        'r: 'c,
    {
        if url.starts_with("s3://") {
            return self.download_objects(url, read);
        }
        let client = match client {
            Some(client) => client,
            none => none.insert(Client::new(self.workshop, options)?),
        };
        let (url, cache) = (
            parse_url(url)?,
            self.cache(&format!("{url} {:?} {:?}", options.headers, options.auth))?,
        );
        let (name, kept) = (shown(&url), cache.kept());
        let etag = kept.as_ref().map(|(etag, _)| etag.as_str());
        let ask = Ask {
            url: &url,
            trusted: &url,
            body: None,
            etag,
            allowed: etag.map(|_| StatusCode::NOT_MODIFIED),
        };
        let fresh = client.fetch(&ask, async |mut response| {
            if response.status() == StatusCode::NOT_MODIFIED {
                return Ok(None);
            }
            let etag = response
                .headers()
                .get(header::ETAG)
                .and_then(|etag| etag.to_str().ok())
                .map(str::to_owned);
            let (mut copy, mut bytes) = (cache.begin().map_err(Failure::Lasting)?, 0);
            while let Some(chunk) = response.chunk().await? {
                bytes += chunk.len() as u64;
                if bytes > MAX_BYTES {
                    return Err(Failure::Lasting(Error::new(
                        Code::SourceTooLarge,
                        format!("{name} is larger than 1 TiB"),
                        "split it",
                    )));
                }
                copy.write_all(&chunk).map_err(|error| Failure::Lasting(cache.failure(error)))?;
            }
            Ok(Some((copy, etag)))
        })?;
        match (fresh, kept) {
            (Some((copy, etag)), _) => read(cache.keep(copy, etag.as_deref())?, &name),
            (None, Some((_, file))) => self.read_kept(file, &name, read),
            (None, None) => Err(Error::internal("nothing was downloaded")),
        }
    }

    fn download_objects(&self, url: &str, read: Read) -> Result<()> {
        let objects = Objects::open(url)?;
        let pattern =
            glob::Pattern::new(&glob::Pattern::escape(&objects.path).replace("[*]", "*")).ok();
        let options =
            glob::MatchOptions { require_literal_separator: true, ..glob::MatchOptions::new() };
        let matches =
            |key: &str| pattern.as_ref().is_some_and(|pattern| pattern.matches_with(key, options));
        let found = self.workshop.wait(objects.find(matches, MAX_FILES + 1))?;
        if found.is_empty() || found.len() > MAX_FILES {
            let how_many = if found.is_empty() {
                "no object matches".to_owned()
            } else {
                format!("over {MAX_FILES} objects match")
            };
            return Err(Error::new(
                Code::SourceMissing,
                format!("{how_many} `{}`", url.split('?').next().unwrap_or(url)),
                "check the bucket and the key",
            ));
        }
        for object in found {
            let cache = self.cache(&format!("{} {url}", object.name))?;
            match cache.kept().filter(|(etag, _)| Some(etag) == object.etag.as_ref()) {
                Some((_, file)) => self.read_kept(file, &object.name, read)?,
                None => {
                    let mut copy = cache.begin()?;
                    self.workshop.wait(objects.copy(&object, &mut copy))?;
                    read(cache.keep(copy, object.etag.as_deref())?, &object.name)?;
                }
            }
        }
        Ok(())
    }

    fn read_kept(&self, file: File, name: &str, read: Read) -> Result<()> {
        self.findings.notice(format!("{name} has not changed, so the copy from before was read"));
        read(file, name)
    }

    fn cache(&self, address: &str) -> Result<Cache> {
        let cache = Cache {
            folder: self.workshop.scratch.join("downloads"),
            key: hash_bytes(address.as_bytes())[..32].to_owned(),
        };
        std::fs::create_dir_all(&cache.folder).map_err(|error| cache.failure(error))?;
        self.workshop.first_download.call_once(|| cache.prune());
        Ok(cache)
    }
}

impl Cache {
    fn failure(&self, error: std::io::Error) -> Error {
        Error::io(format_args!("keep a download in {}", self.folder.display()), &error)
    }

    fn etag_path(&self) -> PathBuf {
        self.folder.join(format!("{}.etag", self.key))
    }

    fn copy_path(&self, etag: &str) -> PathBuf {
        self.folder.join(format!("{}-{}", self.key, &hash_bytes(etag.as_bytes())[..16]))
    }

    fn kept(&self) -> Option<(String, File)> {
        let etag = std::fs::read_to_string(self.etag_path()).ok()?;
        let file = File::open(self.copy_path(&etag)).ok()?;
        // Its time says when it was last of use.
        let _ = (
            file.set_modified(SystemTime::now()),
            File::open(self.etag_path()).map(|file| file.set_modified(SystemTime::now())),
        );
        Some((etag, file))
    }

    fn begin(&self) -> Result<NamedTempFile> {
        NamedTempFile::new_in(&self.folder).map_err(|error| self.failure(error))
    }

    /// With no ETag, the copy lasts only while it is open.
    fn keep(&self, mut copy: NamedTempFile, etag: Option<&str>) -> Result<File> {
        let keep = || {
            copy.rewind()?;
            if let Ok(earlier) = std::fs::read_to_string(self.etag_path()) {
                let _ = std::fs::remove_file(self.copy_path(&earlier));
            }
            let Some(etag) = etag else { return Ok(copy.into_file()) };
            copy.as_file().sync_data()?;
            let file = copy.persist(self.copy_path(etag))?;
            std::fs::write(self.etag_path(), etag).map(|()| file)
        };
        keep().map_err(|error| self.failure(error))
    }

    fn prune(&self) {
        for entry in self.folder.read_dir().into_iter().flatten().flatten() {
            let age = entry
                .metadata()
                .and_then(|metadata| metadata.modified())
                .ok()
                .and_then(|time| time.elapsed().ok());
            if age.is_some_and(|age| age > KEPT_FOR) {
                let _ = std::fs::remove_file(entry.path());
            }
        }
    }
}
