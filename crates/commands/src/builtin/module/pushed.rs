//! A module's folder on its way from a remote command line: a zip file with that folder at its top.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::Settings;
use serde_json::{Map, Value as Json};
use tempfile::TempPath;
use zip::write::SimpleFileOptions;

use super::fetch::{Access, Fetched};
use super::{FIELDS, REMOTE};
use crate::modules::{Source, whole_folder};
use crate::{Session, Upload};

const MAX_FILES: usize = 200_000;

/// `None` unless the command adds a folder that is here.
pub fn pack_module(
    settings: &Settings,
    command: &[String],
    options: &Map<String, Json>,
) -> Result<Option<TempPath>> {
    let is_add = command.ends_with(&["module".to_owned(), "add".to_owned()])
        && options.get(FIELDS).is_none_or(|fields| fields["reference"].is_null());
    let folder = options
        .get(REMOTE)
        .and_then(Json::as_str)
        .and_then(|path| Path::new(path).canonicalize().ok());
    let Some(folder) = folder.filter(|folder| is_add && folder.is_dir()) else { return Ok(None) };
    let (files, top) = (
        whole_folder(&folder, settings)?,
        folder.file_name().unwrap_or_default().to_string_lossy(),
    );
    let pack = || {
        let (file, path) = tempfile::NamedTempFile::new()?.into_parts();
        let mut zip = zip::ZipWriter::new(file);
        for (name, is_executable) in files {
            let options = SimpleFileOptions::default()
                .large_file(true)
                .unix_permissions(if is_executable { 0o755 } else { 0o644 });
            zip.start_file(format!("{top}/{name}"), options)?;
            io::copy(&mut File::open(folder.join(name))?, &mut zip)?;
        }
        zip.finish().map(|_| path).map_err(io::Error::from)
    };
    pack().map(Some).map_err(|error| Error::io(format_args!("pack {}", folder.display()), &error))
}

impl Session {
    pub(super) async fn unpack_module(&self, upload: &Upload) -> Result<Fetched> {
        let (scratch, path, limit) =
            (self.scratch_folder()?, upload.path.to_path_buf(), self.settings.max_upload_bytes);
        let into = scratch.path().to_owned();
        let folder = tokio::task::spawn_blocking(move || unpack(&path, &into, limit))
            .await
            .map_err(Error::internal)?
            .map_err(|error| {
                Error::new(
                    Code::ModuleUnreadable,
                    format!("the module that was sent cannot be unpacked: {error}"),
                    "send a zip file with the module's folder at its top",
                )
            })?;
        Ok(Fetched {
            folder,
            source: Source::default(),
            access: Access::default(),
            scratch: Some(scratch),
        })
    }
}

/// Returns the folder at its top. It makes only plain files, of `limit` bytes in all.
fn unpack(path: &Path, into: &Path, mut limit: u64) -> io::Result<PathBuf> {
    let (mut zip, mut top) = (zip::ZipArchive::new(File::open(path)?)?, None::<PathBuf>);
    if zip.len() > MAX_FILES {
        return Err(io::Error::other(format!("it has more than {MAX_FILES} files")));
    }
    for at in 0..zip.len() {
        let mut member = zip.by_index(at)?;
        if member.is_dir() {
            continue;
        }
        let name = member
            .enclosed_name()
            .filter(|name| name.iter().count() > 1 && name.iter().all(|step| step != ".."));
        let name = name.filter(|name| {
            name.starts_with(top.get_or_insert_with(|| name.iter().take(1).collect()))
        });
        let target = into
            .join(name.ok_or_else(|| io::Error::other("a file is outside the module's folder"))?);
        std::fs::create_dir_all(target.parent().unwrap_or(into))?;
        let (mut file, is_executable) =
            (File::create_new(&target)?, member.unix_mode().is_some_and(|mode| mode & 0o100 != 0));
        let written = io::copy(&mut member.by_ref().take(limit + 1), &mut file)?;
        limit = limit.checked_sub(written).ok_or_else(|| {
            io::Error::other("it is larger than the setting `max_upload_mb` allows")
        })?;
        file.set_permissions(PermissionsExt::from_mode(if is_executable { 0o755 } else { 0o644 }))?;
    }
    top.map(|top| into.join(top)).ok_or_else(|| io::Error::other("it is empty"))
}
