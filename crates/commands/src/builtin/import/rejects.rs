//! Shows an import's first rejects, and saves the whole list.

use std::fs::File;
use std::io::{BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use gristmill_ingest::Rejects;
use gristmill_proto::v1::Attachment;
use gristmill_proto::v1::message::Body;
use gristmill_proto::{Code, Error, Result};
use serde_json::{Map, Value as Json};

use super::REJECTS;
use crate::{Event, Session};

const SHOWN: usize = 25;
const PIECE_BYTES: u64 = 256 << 10;

pub(super) enum RejectsFile {
    Here {
        path: PathBuf,
        file: Option<BufWriter<File>>,
    },
    /// A remote caller never names a file on the server. One who asks is sent the list, and saves it.
    Remote {
        name: Option<String>,
    },
    /// The list is stored with a queued job, which may have nobody listening.
    Stored {
        job: i64,
    },
}

impl RejectsFile {
    /// A file that was asked for is made at once, so that a bad path fails before any work. Otherwise
    /// one is made in the home folder when there are more rejects than are shown.
    pub fn new(session: &Session, asked: Option<&str>, job: i64) -> Result<Self> {
        Ok(match asked.map(PathBuf::from) {
            _ if session.claim.is_some() => Self::Stored { job },
            _ if session.origin.is_remote() => Self::Remote { name: asked.map(str::to_owned) },
            Some(path) => Self::Here { file: Some(create_asked(&path)?), path },
            None => Self::Here {
                path: session.settings.home.join(format!("rejects/job-{job}.csv")),
                file: None,
            },
        })
    }

    /// The rows have been stored by now, so a failure here is only a warning.
    pub async fn report(&mut self, session: &Session, import: &str, mut rejects: Rejects) {
        if let Err(error) = self.show_and_save(session, import, &mut rejects).await {
            session
                .output
                .warning(format!("the list of rejects is not whole: {}", error.cause))
                .await;
        }
    }

    async fn show_and_save(
        &mut self,
        session: &Session,
        import: &str,
        rejects: &mut Rejects,
    ) -> Result<()> {
        for reject in rejects.first(SHOWN)? {
            session.output.warning(reject.to_string()).await;
        }
        let count = rejects.len();
        let place = match self {
            _ if count == 0 => return Ok(()),
            Self::Here { file: None, .. } | Self::Remote { name: None }
                if count <= SHOWN as u64 =>
            {
                return Ok(());
            }
            Self::Remote { name: None } => {
                session
                    .output
                    .info(format!(
                        "`{import}` has {count} rejects; `--rejects FILE` saves them all"
                    ))
                    .await;
                return Ok(());
            }
            Self::Stored { job } => {
                send(session, import, rejects).await?;
                let text = format!(
                    "`{import}` has {count} rejects; `gristmill job get {job} --rejects FILE` saves them all"
                );
                if count > SHOWN as u64 {
                    session.output.info(text).await;
                }
                return Ok(());
            }
            Self::Remote { name: Some(name) } => {
                send(session, import, rejects).await.map(|()| name.clone())?
            }
            Self::Here { path, file } => {
                let file = match file {
                    Some(file) => file,
                    none => {
                        let folder = path.parent().unwrap_or(path);
                        std::fs::create_dir_all(folder)
                            .map_err(|error| unwritable(folder, &error))?;
                        none.insert(create(path)?)
                    }
                };
                rejects.write_csv(import, file)?;
                file.flush()
                    .map_err(|error| unwritable(path, &error))
                    .map(|()| path.display().to_string())?
            }
        };
        session
            .output
            .info(format!("every reject of `{import}` ({count} in all) is listed in {place}"))
            .await;
        Ok(())
    }
}

/// The lines go without the header, which the caller has written.
async fn send(session: &Session, import: &str, rejects: &mut Rejects) -> Result<()> {
    let failed = |error| Error::io("gather the rejects", &error);
    let mut file = BufWriter::new(tempfile::tempfile_in(&session.settings.home).map_err(failed)?);
    rejects.write_csv(import, &mut file)?;
    file.rewind().map_err(failed)?;
    loop {
        let mut data = Vec::new();
        if file.get_mut().take(PIECE_BYTES).read_to_end(&mut data).map_err(failed)? == 0 {
            return Ok(());
        }
        session
            .output
            .send(Event::Raw(Body::Attachment(Attachment { parameter: REJECTS.to_owned(), data })))
            .await;
    }
}

/// For a command that does not write it itself: the file that `--rejects` names, ready for its attachments.
pub fn create_rejects_file(options: &Map<String, Json>) -> Result<Option<BufWriter<File>>> {
    options
        .get(REJECTS)
        .and_then(Json::as_str)
        .map(|path| create_asked(Path::new(path)))
        .transpose()
}

fn create_asked(path: &Path) -> Result<BufWriter<File>> {
    refuse_to_overwrite(path).and_then(|()| create(path))
}

/// One slip, as in `--rejects data.csv`, must not destroy a source.
fn refuse_to_overwrite(path: &Path) -> Result<()> {
    let mut start = Vec::new();
    if path.is_file() {
        let read = File::open(path)
            .and_then(|file| file.take(Rejects::CSV_HEADER.len() as u64).read_to_end(&mut start));
        read.map_err(|error| unwritable(path, &error))?;
    }
    if start.is_empty() || start == Rejects::CSV_HEADER.as_bytes() {
        return Ok(());
    }
    let cause =
        format!("{} exists and is no list of rejects, so it is not overwritten", path.display());
    Err(Error::new(Code::Usage, cause, "give `--rejects` another name"))
}

fn create(path: &Path) -> Result<BufWriter<File>> {
    let file = File::create(path)
        .and_then(|mut file| file.write_all(Rejects::CSV_HEADER.as_bytes()).map(|()| file));
    file.map(BufWriter::new).map_err(|error| unwritable(path, &error))
}

fn unwritable(path: &Path, error: &std::io::Error) -> Error {
    Error::io(format_args!("write {}", path.display()), error)
}
