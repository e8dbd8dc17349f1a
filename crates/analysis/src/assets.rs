//! Assets: archives that are unpacked at `/` before a script runs. Each is a file, with a readme and a list of its names.

use std::fs;
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};

use flate2::Compression;
use flate2::bufread::MultiGzDecoder;
use flate2::write::GzEncoder;
use gristmill_blobs::{Area, Meter, hash_path};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;
use gristmill_store::{File, FileState, Level};
use tar::{Archive, Builder, EntryType, HeaderMode};
use tempfile::NamedTempFile;

use crate::files::{Incoming, Origin, Precedence, escaped, not_found};
use crate::{LabelChange, LocalFiles, Watch, Workspace, blocking, is_file_id};

const FOLDER: &str = "/assets";
const ENDING: &str = ".tar.gz";
/// At the top of an asset, it is its readme, and is not unpacked.
const READMES: [&str; 3] = ["readme.md", "readme.txt", "readme"];
const MAX_README_BYTES: u64 = 256 << 10;
const MAX_NAME_BYTES: usize = 8 << 20;
/// The sandbox has its own.
const RESERVED: [&str; 6] = ["proc", "dev", "sys", "gristmill", ".host", "work/in"];

/// The same tree always gives the same bytes. Links stay links, and what is in `left_out` is left out.
pub fn pack_asset(folder: &Path, left_out: &[PathBuf], scratch: &Path) -> Result<NamedTempFile> {
    fn add(
        archive: &mut Builder<impl io::Write>,
        root: &Path,
        inner: &Path,
        left_out: &[PathBuf],
    ) -> io::Result<()> {
        let mut entries = root.join(inner).read_dir()?.collect::<io::Result<Vec<_>>>()?;
        entries.sort_by_key(fs::DirEntry::file_name);
        for entry in entries.iter().filter(|entry| !left_out.contains(&entry.path())) {
            let (inner, kind) = (inner.join(entry.file_name()), entry.file_type()?);
            if kind.is_file() || kind.is_dir() || kind.is_symlink() {
                archive.append_path_with_name(entry.path(), &inner)?;
            }
            if kind.is_dir() {
                add(archive, root, &inner, left_out)?;
            }
        }
        Ok(())
    }
    let pack = || {
        let file = fs::create_dir_all(scratch).and_then(|()| NamedTempFile::new_in(scratch))?;
        let left_out: Vec<PathBuf> = left_out
            .iter()
            .map(PathBuf::as_path)
            .chain([file.path()])
            .filter_map(|path| path.canonicalize().ok())
            .collect();
        let mut archive = Builder::new(GzEncoder::new(file, Compression::fast()));
        archive.mode(HeaderMode::Deterministic);
        archive.follow_symlinks(false);
        add(&mut archive, &folder.canonicalize()?, Path::new(""), &left_out)?;
        archive.into_inner()?.finish()
    };
    pack().map_err(|error| Error::io(format_args!("pack {}", folder.display()), &error))
}

/// Gives `visit` each entry with its path, once that is known to lie within the archive.
fn walk(
    archive: &Path,
    max_bytes: u64,
    mut visit: impl FnMut(&Path, &mut tar::Entry<Box<dyn Read>>) -> io::Result<()>,
) -> io::Result<()> {
    let mut file = BufReader::new(fs::File::open(archive)?);
    let is_gzip = file.fill_buf()?.starts_with(&[0x1f, 0x8b]);
    let content: Box<dyn Read> =
        if is_gzip { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
    let (mut archive, mut bytes, mut name_bytes) = (Archive::new(content), 0_u64, 0);
    for entry in archive.entries()? {
        let mut entry = entry?;
        let path: PathBuf = entry
            .path()?
            .components()
            .filter(|step| !matches!(step, Component::RootDir | Component::CurDir))
            .collect();
        let is_plain = matches!(
            entry.header().entry_type(),
            EntryType::Regular
                | EntryType::GNUSparse
                | EntryType::Directory
                | EntryType::Symlink
                | EntryType::Link
        );
        (bytes, name_bytes) =
            (bytes.saturating_add(entry.size()), name_bytes + path.as_os_str().len() + 1);
        let fault = match () {
            () if path.as_os_str().is_empty()
                || entry.header().entry_type().is_pax_global_extensions() =>
            {
                continue;
            }
            () if path.components().any(|step| step == Component::ParentDir) => {
                "leads out of the archive"
            }
            () if RESERVED.iter().any(|reserved| path.starts_with(reserved)) => {
                "is where the sandbox has its own"
            }
            () if !is_plain => "is no file, folder or link",
            () if bytes > max_bytes => "takes it over the setting `max_file_gb`",
            () if name_bytes > MAX_NAME_BYTES => "takes its names over 8 MiB",
            () => {
                visit(&path, &mut entry)?;
                continue;
            }
        };
        return Err(io::Error::other(format!("`{}` {fault}", excerpt(&path.to_string_lossy()))));
    }
    Ok(())
}

fn is_readme(path: &Path) -> bool {
    READMES.iter().any(|name| path.as_os_str().eq_ignore_ascii_case(name))
}

fn bad_asset(name: &str, error: &io::Error) -> Error {
    Error::new(
        Code::BadInput,
        format!("`{name}` cannot be an asset: {}", excerpt(&error.to_string())),
        "give a folder, or a tar archive, that is laid out like `/`",
    )
}

pub(crate) fn unpack(
    name: &str,
    archive: &Path,
    root: &Path,
    max_bytes: u64,
    meter: Meter,
) -> Result<()> {
    let unpacked = walk(archive, max_bytes, |path, entry| {
        meter(0).map_err(io::Error::other)?;
        if !is_readme(path)
            && entry.unpack_in(root)?
            && root.join(path).symlink_metadata()?.is_dir()
        {
            fs::set_permissions(root.join(path), fs::Permissions::from_mode(0o755))?;
        }
        Ok(())
    });
    meter(0).and(unpacked.map_err(|error| bad_asset(name, &error)))
}

/// Its names, one on each line, and its readme.
fn survey(archive: &Path, max_bytes: u64) -> io::Result<(String, Option<String>)> {
    let (mut names, mut readme) = (String::new(), None);
    walk(archive, max_bytes, |path, entry| {
        if is_readme(path) {
            let mut text = Vec::new();
            entry.take(MAX_README_BYTES).read_to_end(&mut text)?;
            readme = Some(String::from_utf8_lossy(&text).into_owned());
        } else if !entry.header().entry_type().is_dir() {
            names.extend(["/", &path.to_string_lossy().replace('\n', " "), "\n"]);
        }
        Ok(())
    })?;
    Ok((names, readme))
}

/// `NAME` and `PROJECT:NAME` stand for a path in the folder of assets.
fn path_of(text: &str) -> String {
    match text.split_once(':').unwrap_or(("", text)) {
        _ if is_file_id(text) || text.contains('/') => text.to_owned(),
        (project, name) => format!("{project}:{FOLDER}/{}{ENDING}", escaped(name)),
    }
}

impl Workspace {
    /// `source` is a local folder or archive, or a stored archive.
    pub async fn create_asset(
        &self,
        name: &str,
        source: &str,
        readme: Option<&str>,
        (local, scratch): (Option<&LocalFiles>, &Path),
        watch: &Watch,
    ) -> Result<File> {
        let to = self.destination(&path_of(name), true).await?;
        let file_name = to.name.ok_or_else(|| {
            Error::new(
                Code::BadPath,
                format!("`{}` is a folder", excerpt(name)),
                "give `NAME` or `PROJECT:NAME`",
            )
        })?;
        let local = local.filter(|local| local.has(source)).cloned();
        let stored = match local {
            Some(_) => None,
            None => Some(
                self.find(source, FileState::Closed)
                    .await?
                    .into_iter()
                    .find(|each| each.within.is_empty())
                    .ok_or_else(|| not_found(source))?
                    .file,
            ),
        };
        let (blobs, source, scratch, max_bytes) = (
            self.blobs.clone(),
            source.to_owned(),
            scratch.to_owned(),
            self.settings.max_file_bytes,
        );
        let meter = watch.meter("packing", 0);
        let (_passing, path, blob, (names, own_readme)) = blocking(move || {
            let folder = fs::create_dir_all(&scratch).and_then(|()| tempfile::tempdir_in(&scratch));
            let folder = folder.map_err(|error| {
                Error::io(format_args!("write in {}", scratch.display()), &error)
            })?;
            let mut path = folder.path().join("asset");
            match (local, stored) {
                (Some(local), _) if local.folder.join(&source).is_dir() => {
                    pack_asset(&local.folder.join(&source), &local.private, folder.path())?
                        .persist(&path)
                        .map_err(Error::internal)?;
                }
                (Some(local), _) => path = local.folder.join(&source),
                (None, stored) => stored
                    .iter()
                    .try_for_each(|file| blobs.copy_out(Area::Files, &file.hash, &path, &meter))?,
            }
            let found = survey(&path, max_bytes).map_err(|error| bad_asset(&source, &error))?;
            let blob = hash_path(&path, &meter)?;
            Ok((folder, path, blob, found))
        })
        .await?;
        let Some(readme) = readme
            .map(str::to_owned)
            .or(own_readme)
            .filter(|text| text.len() as u64 <= 3 * MAX_README_BYTES)
        else {
            let hint = "put a README.md of up to 256 KiB at its top that says what it holds, or give `--readme TEXT`";
            return Err(Error::new(Code::BadInput, "an asset needs a readme", hint));
        };
        if names.is_empty() {
            return Err(Error::new(
                Code::BadInput,
                "the asset holds no file",
                "lay its folder out like `/`, as in `usr/bin/PROGRAM`",
            ));
        }
        let file =
            File { readme: Some(readme), ..self.new_file(to.project, to.folder, file_name, blob)? };
        self.database.add_packed_names(&file.hash, &names).await?;
        let placed = self
            .place(
                vec![Incoming { file, origin: Origin::Disk(path) }],
                &LabelChange::default(),
                Precedence::Latest,
                watch,
            )
            .await?;
        placed.into_iter().next().ok_or_else(|| Error::internal("an asset was not placed"))
    }

    pub async fn asset(&self, text: &str) -> Result<File> {
        let found = self
            .find(&path_of(text), FileState::Closed)
            .await?
            .into_iter()
            .map(|each| each.file)
            .find(|file| file.readme.is_some());
        let hint = "`gristmill asset list` shows them; one in another project is `PROJECT:NAME`";
        found.ok_or_else(|| {
            Error::new(
                Code::FileNotFound,
                format!("there is no asset `{}` that you may see", excerpt(text)),
                hint,
            )
        })
    }

    /// Those that the caller may see, by name and then the latest first, each with the name by which an app lists it.
    pub async fn assets(&self) -> Result<Vec<(String, File)>> {
        let (projects, mut files) = (self.projects().await?, self.database.assets().await?);
        files.retain(|file| projects.level(file.project) >= Some(Level::View));
        let name =
            |file: &File| match file.name.strip_suffix(ENDING).filter(|_| file.folder == FOLDER) {
                Some(name) => format!("{}{name}", projects.prefix(file.project)),
                None => projects.path(file).unwrap_or_default(),
            };
        let mut named: Vec<(String, File)> =
            files.into_iter().map(|file| (name(&file), file)).collect();
        named.sort_by(|left, right| (&left.0, right.1.modified).cmp(&(&right.0, left.1.modified)));
        Ok(named)
    }

    pub async fn names_within(&self, asset: &File) -> Result<Vec<String>> {
        Ok(self.database.packed_names(&asset.hash).await?.lines().map(str::to_owned).collect())
    }
}
