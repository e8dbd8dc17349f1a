//! Files that callers have sent, kept until an import takes them.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use gristmill_access::random_id;
use gristmill_commands::Upload;
use gristmill_proto::v1::{UploadRequest, UploadResponse};
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::Settings;
use tokio::io::AsyncWriteExt;
use tonic::{Status, Streaming};

const KEPT_FOR: Duration = Duration::from_secs(3600);
/// A file this old was left by a server that was killed.
const ABANDONED_AFTER: Duration = Duration::from_secs(86_400);
const MAX_FILES_FOR_USER: usize = 10_000;
const MAX_NAME_BYTES: usize = 1024;

pub(crate) struct Uploads {
    folder: PathBuf,
    max_bytes_for_user: u64,
    /// By id. One that is still arriving is here too, so that it counts toward the limits.
    files: Mutex<HashMap<String, Waiting>>,
}

struct Waiting {
    user: String,
    bytes: u64,
    /// With when it was complete.
    upload: Option<(Upload, Instant)>,
}

/// Forgets an upload that was cut off.
struct Arriving<'u>(&'u Uploads, String);

impl Drop for Arriving<'_> {
    fn drop(&mut self) {
        self.0.files().retain(|id, waiting| *id != self.1 || waiting.upload.is_some());
    }
}

impl Uploads {
    pub fn new(settings: &Settings) -> Self {
        let folder = settings.home.join("uploads");
        for entry in folder.read_dir().into_iter().flatten().flatten() {
            let age = entry
                .metadata()
                .and_then(|metadata| metadata.modified())
                .ok()
                .and_then(|modified| modified.elapsed().ok());
            if age > Some(ABANDONED_AFTER) {
                // One that stays costs only space.
                let _ = std::fs::remove_file(entry.path());
            }
        }
        Self { folder, max_bytes_for_user: settings.max_upload_bytes, files: Mutex::default() }
    }

    pub async fn receive(
        &self,
        user: &str,
        mut pieces: Streaming<UploadRequest>,
    ) -> Result<UploadResponse, Status> {
        let unwritable = |error| Error::io("store the upload", &error);
        let arriving = Arriving(self, random_id(16)?);
        self.reserve(user, &arriving.1, 0)?;
        let created = std::fs::create_dir_all(&self.folder)
            .and_then(|()| tempfile::NamedTempFile::new_in(&self.folder));
        let (file, path) = created.map_err(unwritable)?.into_parts();
        let (mut file, mut name, mut size) = (tokio::fs::File::from_std(file), None, 0);
        while let Some(piece) = pieces.message().await? {
            size += piece.data.len() as u64;
            self.reserve(user, &arriving.1, size)?;
            name.get_or_insert_with(|| {
                piece.name[..piece.name.floor_char_boundary(MAX_NAME_BYTES)].to_owned()
            });
            file.write_all(&piece.data).await.map_err(unwritable)?;
        }
        file.flush().await.map_err(unwritable)?;
        let upload = Upload {
            name: name.filter(|name| !name.is_empty()).unwrap_or_else(|| "upload".to_owned()),
            path,
        };
        self.files()
            .entry(arriving.1.clone())
            .and_modify(|waiting| waiting.upload = Some((upload, Instant::now())));
        Ok(UploadResponse { id: arriving.1.clone(), size })
    }

    /// The error is kept for later, since a retry of a job that has run needs no upload.
    pub fn take(&self, user: &str, ids: &[String]) -> Result<Vec<Upload>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let mut files = self.files();
        let take = |id: &String| {
            files.get(id).filter(|waiting| waiting.user == user && waiting.upload.is_some())?;
            Some(files.remove(id)?.upload?.0)
        };
        ids.iter().map(take).collect::<Option<_>>().ok_or_else(|| {
            Error::new(
                Code::UploadNotFound,
                "an upload is unknown here: it was used, expired, or went to another server",
                "send the file again",
            )
        })
    }

    fn reserve(&self, user: &str, id: &str, bytes: u64) -> Result<()> {
        let mut files = self.files();
        files
            .entry(id.to_owned())
            .or_insert_with(|| Waiting { user: user.to_owned(), bytes, upload: None })
            .bytes = bytes;
        let own = || files.values().filter(|waiting| waiting.user == user);
        if own().count() > MAX_FILES_FOR_USER
            || own().map(|waiting| waiting.bytes).sum::<u64>() > self.max_bytes_for_user
        {
            let cause = format!(
                "a user may have {MAX_FILES_FOR_USER} files of {} MB in all waiting to be imported",
                self.max_bytes_for_user / 1_000_000
            );
            return Err(Error::new(
                Code::TooLarge,
                cause,
                "import fewer at a time, or raise the server's `max_upload_mb`",
            ));
        }
        Ok(())
    }

    /// Dropping one that has expired removes its file.
    fn files(&self) -> MutexGuard<'_, HashMap<String, Waiting>> {
        let mut files = self.files.lock().unwrap_or_else(PoisonError::into_inner);
        files.retain(|_, waiting| {
            waiting.upload.as_ref().is_none_or(|(_, complete)| complete.elapsed() < KEPT_FOR)
        });
        files
    }
}
