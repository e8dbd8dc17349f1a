//! Gets an import's files to whichever process runs it.

use std::path::PathBuf;

use gristmill_blobs::Area;
use gristmill_ingest::{Places, SourceFile, is_url};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Model;
use tempfile::TempDir;

use super::files;
use super::select::Selected;
use crate::Session;
use crate::engine::{Parcel, Place};
use crate::modules::matches;

fn remote(url: String) -> Parcel {
    // Its query may hold a secret.
    Parcel { name: url.split('?').next().unwrap_or_default().to_owned(), place: Place::Url(url) }
}

/// The files that are not to be sought where this process stands: those that came with the job,
/// or else those of a module that it has only in storage. `None` if there are none such.
fn stored(
    session: &Session,
    model: &Model,
    Selected { import, has_own_file, .. }: &Selected,
) -> Result<Option<Vec<Parcel>>> {
    if *has_own_file && session.baggage.has_files() {
        return Ok(Some(session.baggage.parcels.clone()));
    }
    if !session.uploads.is_empty() && *has_own_file {
        return Ok(None);
    }
    let (is_confined, mut parcels) =
        (*has_own_file && session.origin.is_remote(), Vec::<Parcel>::new());
    let snapshots =
        || files::sources(model, import).filter_map(|source| session.modules.snapshots.get(source));
    let mut unmatched = None;
    let patterns = import.source.patterns();
    for pattern in &patterns {
        if is_url(pattern) {
            parcels.push(remote(pattern.clone()));
            continue;
        }
        let found = snapshots().map(|snapshot| {
            let listed = snapshot
                .data
                .iter()
                .filter(|file| matches(pattern, &file.path) && !(is_confined && file.is_outside));
            listed
                .map(|file| Parcel {
                    name: file.path.clone(),
                    place: Place::Module(file.hash.clone()),
                })
                .collect::<Vec<_>>()
        });
        match found.into_iter().find(|found| !found.is_empty()) {
            Some(found) => {
                let known: std::collections::HashSet<String> =
                    parcels.iter().map(|parcel| parcel.name.clone()).collect();
                parcels.extend(found.into_iter().filter(|parcel| !known.contains(&parcel.name)));
            }
            None => unmatched = Some(pattern),
        }
    }
    match unmatched {
        _ if parcels.iter().all(|parcel| matches!(parcel.place, Place::Url(_))) => Ok(None),
        // The rest may be on a disk that every machine has.
        Some(pattern) => Err(Error::new(
            Code::SourceMissing,
            format!("no file of the module matches `{pattern}`, though its other patterns do"),
            "on a cluster, an import's files must be all in the module or all outside it",
        )),
        None => Ok(Some(parcels)),
    }
}

/// Every file that the import would read, in a form that another process can use.
pub(super) async fn pack(
    session: &Session,
    model: &Model,
    selected: &Selected,
) -> Result<Vec<Parcel>> {
    if let Some(parcels) = stored(session, model, selected)? {
        return Ok(parcels);
    }
    let (places, mut parcels) = (files::places(session, model, selected), Vec::new());
    for file in places.find(&selected.import.source.patterns())? {
        let (path, name) = match file {
            SourceFile::Local { path, name } => (path, name),
            SourceFile::Remote { url } => {
                parcels.push(remote(url));
                continue;
            }
        };
        let lasts = places.given.is_empty() && path.is_file() && !path.starts_with("/dev");
        let place = match std::path::absolute(&path).ok().filter(|path| path.to_str().is_some()) {
            Some(path) if lasts && !session.is_cluster() => Place::Path(path),
            _ => Place::Sent(session.blobs()?.put_file(Area::Parcels, &path).await?.hash),
        };
        parcels.push(Parcel { name, place });
    }
    Ok(parcels)
}

/// Where the import finds its files. Those that had to be fetched go with the folder.
pub(super) async fn unpack(
    session: &Session,
    model: &Model,
    selected: &Selected,
) -> Result<(Places, Option<TempDir>)> {
    let mut places = files::places(session, model, selected);
    let Some(parcels) = stored(session, model, selected)? else { return Ok((places, None)) };
    let folder = session.settings.home.join("fetched");
    let made = std::fs::create_dir_all(&folder).and_then(|()| TempDir::new_in(&folder));
    let folder = made.map_err(|error| {
        Error::io(format_args!("make a folder in {}", folder.display()), &error)
    })?;
    for (at, Parcel { name, place }) in parcels.into_iter().enumerate() {
        let copy: PathBuf = folder.path().join(at.to_string());
        let path = match place {
            Place::Path(path) => path,
            Place::Url(url) => {
                places.given.push(SourceFile::Remote { url });
                continue;
            }
            Place::Context(_) => continue,
            Place::Sent(hash) => {
                session.blobs()?.get_file(Area::Parcels, &hash, &copy).await.map(|()| copy)?
            }
            Place::Module(hash) => {
                session.blobs()?.get_file(Area::Modules, &hash, &copy).await.map(|()| copy)?
            }
        };
        places.given.push(SourceFile::Local { path, name });
    }
    Ok((places, Some(folder)))
}
