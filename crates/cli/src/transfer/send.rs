//! For a remote command: uploads the local files that it names, and puts their ids in their place.

use std::io::SeekFrom;
use std::sync::atomic::{AtomicU64, Ordering};

use futures::{StreamExt, TryStreamExt, stream};
use gristmill_analysis::{LocalFile, LocalFiles, items_of, pack_asset, unsent_reference};
use gristmill_blobs::{Blob, hash_path};
use gristmill_client::{Client, json_to_struct, v1};
use gristmill_commands::{CommandTree, Departure, Parsed, departures, local_files};
use gristmill_proto::v1::message::Body;
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::Settings;
use gristmill_spec_compiler::Port;
use serde_json::{Map, Value as Json};
use tokio::io::{AsyncReadExt, AsyncSeekExt};

use super::{Bar, resuming};
use crate::remote::{failure, in_turn};

const FILES_AT_ONCE: usize = 4;

struct Sender<'s> {
    client: &'s Client,
    local: LocalFiles,
    shows_progress: bool,
}

pub async fn send(
    client: &Client,
    tree: &CommandTree,
    parsed: &mut Parsed,
    settings: &Settings,
) -> Result<()> {
    let sender =
        Sender { client, local: local_files(settings), shows_progress: parsed.verbosity() >= 2 };
    for departure in departures(tree, parsed) {
        match departure {
            Departure::Sources(option) => {
                parsed.options[option] = sender.sources(&parsed.options[option]).await?;
                // A folder's name may hold anything.
                parsed.take_literally();
            }
            Departure::Asset(option)
                if parsed.options[option]
                    .as_str()
                    .is_some_and(|path| std::path::Path::new(path).is_dir()) =>
            {
                let packed = pack_asset(
                    parsed.options[option].as_str().unwrap_or_default().as_ref(),
                    &sender.local.private,
                    &std::env::temp_dir(),
                )?;
                parsed.options[option] = packed.path().display().to_string().into();
                sender.one(&mut parsed.options[option]).await?;
            }
            Departure::File(option) | Departure::Asset(option) => {
                sender.one(&mut parsed.options[option]).await?
            }
            Departure::Fields { option, keys } => {
                for (_, value) in parsed.options[&option]
                    .as_object_mut()
                    .into_iter()
                    .flatten()
                    .filter(|(key, _)| keys.contains(key))
                {
                    sender.one(value).await?;
                }
            }
            Departure::Inputs { option, ask, options, is_dry_run } => {
                let ports = sender.ports(ask, &options).await?;
                for (name, value) in parsed.options[option].as_object_mut().into_iter().flatten() {
                    if let Some(port) =
                        ports.iter().find(|port| port.name == *name && port.is_file())
                    {
                        sender.input(port, value, is_dry_run).await?;
                    }
                }
            }
        }
    }
    Ok(())
}

impl Sender<'_> {
    async fn sources(&self, sources: &Json) -> Result<Json> {
        let mut files = Vec::new();
        for source in sources.as_array().into_iter().flatten().filter_map(Json::as_str) {
            let missing = || {
                Error::new(
                    Code::FileNotFound,
                    format!("there is no file `{source}` here"),
                    "check the path",
                )
            };
            files.extend(self.local.find(source)?.ok_or_else(missing)?);
        }
        Ok(self
            .upload(&files, false)
            .await?
            .iter()
            .zip(&files)
            .map(|(id, file)| format!("{}{id}", file.within))
            .collect())
    }

    async fn one(&self, value: &mut Json) -> Result<()> {
        self.input(
            &Port { name: "it".to_owned(), type_name: "file".to_owned(), ..Port::default() },
            value,
            false,
        )
        .await
    }

    /// What names nothing here is left for the server to find.
    async fn input(&self, port: &Port, value: &mut Json, is_dry_run: bool) -> Result<()> {
        let (mut items, mut has_changed) = (Vec::new(), false);
        for item in items_of(port, value.as_str().unwrap_or_default(), Some(&self.local)) {
            match self.local.find(&item)? {
                Some(files) if !port.array && files.len() != 1 => {
                    return Err(Error::new(
                        Code::BadInput,
                        format!("`{item}` names {} files, where one is needed", files.len()),
                        "name one",
                    ));
                }
                Some(files) => {
                    items.extend(self.upload(&files, is_dry_run).await?);
                    has_changed = true;
                }
                None => items.push(item),
            }
        }
        if has_changed {
            *value = if port.array { Json::from(items).to_string() } else { items.concat() }.into();
        }
        Ok(())
    }

    /// If the server refuses, the run itself says why.
    async fn ports(&self, command: Vec<String>, options: &Map<String, Json>) -> Result<Vec<Port>> {
        let request = v1::ExecuteRequest {
            command,
            options: Some(json_to_struct(options)),
            ..Default::default()
        };
        let mut messages =
            in_turn(|| async { self.client.execute(request.clone()).await.map_err(failure) })
                .await?;
        while let Some(body) =
            messages.next().await.map_err(failure)?.and_then(|message| message.body)
        {
            if let Body::Data(data) = body {
                let mut described: Json =
                    serde_json::from_str(&data.json).map_err(Error::internal)?;
                return serde_json::from_value(described["inputs"].take()).map_err(Error::internal);
            }
        }
        Ok(Vec::new())
    }

    /// Their ids, or for a dry run their hashes.
    async fn upload(&self, files: &[LocalFile], is_dry_run: bool) -> Result<Vec<String>> {
        let total = files.iter().map(|file| file.size).sum();
        let (bar, paths): (_, Vec<_>) = (
            Bar::new("hashing", total, self.shows_progress),
            files.iter().map(|file| file.path.clone()).collect(),
        );
        let hash = move || {
            paths
                .iter()
                .map(|path| {
                    hash_path(path, &|bytes| {
                        bar.moved(0, bytes);
                        Ok(())
                    })
                })
                .collect::<Result<Vec<Blob>>>()
        };
        let blobs = tokio::task::spawn_blocking(hash).await.map_err(Error::internal)??;
        if is_dry_run {
            return Ok(files
                .iter()
                .zip(&blobs)
                .map(|(file, blob)| unsent_reference(&file.name, blob))
                .collect());
        }
        let bar = Bar::new("sending", total, self.shows_progress);
        stream::iter(files.iter().zip(&blobs))
            .map(|(file, blob)| self.upload_one(file, blob, &bar))
            .buffered(FILES_AT_ONCE)
            .try_collect()
            .await
    }

    async fn upload_one(&self, file: &LocalFile, blob: &Blob, bar: &Bar) -> Result<String> {
        let (reached, unreadable) = (AtomicU64::new(0), |error| {
            Error::io(format_args!("read {}", file.path.display()), &error)
        });
        let attempt = async || {
            let begun = self
                .client
                .begin_upload(&file.name, blob.bytes, &blob.hash)
                .await
                .map_err(failure)?;
            bar.moved(reached.swap(begun.offset, Ordering::Relaxed), begun.offset);
            if begun.is_closed {
                return Ok(begun.file_id);
            }
            let mut rest = tokio::fs::File::open(&file.path).await.map_err(unreadable)?;
            rest.seek(SeekFrom::Start(begun.offset)).await.map_err(unreadable)?;
            let on_piece = |bytes| {
                let before = reached.fetch_add(bytes, Ordering::Relaxed);
                bar.moved(before, before + bytes);
            };
            match self
                .client
                .continue_upload(
                    &begun,
                    rest.take(blob.bytes.saturating_sub(begun.offset)),
                    on_piece,
                )
                .await
                .map_err(failure)?
                .is_closed
            {
                true => Ok(begun.file_id),
                false => Err(Error::new(
                    Code::UploadMismatch,
                    format!("{} became shorter while it was being sent", file.path.display()),
                    "try again when nothing is writing to it",
                )),
            }
        };
        resuming(&reached, attempt).await
    }
}
