//! Shows an import's first rejects, and saves the whole list.

use std::fs::File;
use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use gristmill_ingest::Rejects;
use gristmill_proto::{Code, Error, Result};

use crate::Session;

const SHOWN: usize = 25;

pub(super) struct RejectsFile {
    path: PathBuf,
    file: Option<BufWriter<File>>,
}

impl RejectsFile {
    /// A file that was asked for is made at once, so that a bad path fails before any work. Otherwise
    /// one is made in the home folder when there are more rejects than are shown.
    pub fn new(session: &Session, asked: Option<&str>, job: i64) -> Result<Self> {
        let Some(path) = asked.map(PathBuf::from) else {
            return Ok(Self {
                path: session.settings.home.join(format!("rejects/job-{job}.csv")),
                file: None,
            });
        };
        refuse_to_overwrite(&path)?;
        Ok(Self { file: Some(create(&path)?), path })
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
        let (count, path) = (rejects.len(), &self.path);
        if self.file.is_none() && count > SHOWN as u64 {
            let folder = path.parent().unwrap_or(path);
            std::fs::create_dir_all(folder).map_err(|error| unwritable(folder, &error))?;
            self.file = Some(create(path)?);
        }
        if let Some(file) = self.file.as_mut().filter(|_| count > 0) {
            rejects.write_csv(import, file)?;
            file.flush().map_err(|error| unwritable(path, &error))?;
            session
                .output
                .info(format!(
                    "every reject of `{import}` ({count} in all) is listed in {}",
                    path.display()
                ))
                .await;
        }
        Ok(())
    }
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
