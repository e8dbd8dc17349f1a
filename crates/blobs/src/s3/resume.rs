//! Sends a large file so that another process can go on where this one stopped.

use std::path::Path;

use futures::future::try_join_all;
use gristmill_proto::{Error, Result};
use object_store::multipart::{MultipartStore, PartId};
use tokio::io::AsyncReadExt;

use super::upload::{PARTS_AT_ONCE, part_bytes};
use super::{Bucket, Patience};
use crate::digest::{Hasher, changed, unreadable};
use crate::{Area, Blob, Meter, hash_bytes};

/// The upload's id, and then for each part that has arrived, its hash and the server's name for it.
type Journal = Vec<String>;

impl Bucket {
    pub async fn put_known(
        &self,
        area: Area,
        path: &Path,
        blob: &Blob,
        meter: Meter<'_>,
    ) -> Result<()> {
        if blob.bytes <= part_bytes(0) as u64 {
            let content = tokio::fs::read(path).await.map_err(|error| unreadable(path, &error))?;
            if hash_bytes(&content) != blob.hash {
                return Err(changed(path));
            }
            return self.put_bytes(area, blob, content).await.and_then(|()| meter(blob.bytes));
        }
        let place = self
            .spool
            .join("transfers")
            .join(hash_bytes(format!("{} {}", self.describe(), blob.hash).as_bytes()));
        let earlier: Journal = std::fs::read_to_string(&place)
            .unwrap_or_default()
            .lines()
            .map(str::to_owned)
            .collect();
        let is_resumed = !earlier.is_empty();
        match self.send_parts(area, path, blob, (&place, earlier), meter).await {
            // The server may have dropped the earlier upload. If it answers, start again.
            Err(error)
                if is_resumed
                    && meter(0).is_ok()
                    && error != changed(path)
                    && self.has(area, &blob.hash).await.is_ok() =>
            {
                self.send_parts(area, path, blob, (&place, Journal::new()), meter).await
            }
            outcome => outcome,
        }
    }

    async fn send_parts(
        &self,
        area: Area,
        path: &Path,
        blob: &Blob,
        (place, mut journal): (&Path, Journal),
        meter: Meter<'_>,
    ) -> Result<()> {
        let (key, failed) = (self.key(area, &blob.hash), |error| self.unavailable(&error));
        if journal.is_empty() {
            journal
                .push(self.client(Patience::Brief)?.create_multipart(&key).await.map_err(failed)?);
        }
        let (client, id, size) =
            (self.client(Patience::Long)?, journal[0].clone(), part_bytes(blob.bytes));
        let mut file =
            tokio::fs::File::open(path).await.map_err(|error| unreadable(path, &error))?;
        let (mut hasher, count) = (Hasher::new(), blob.bytes.div_ceil(size as u64) as usize);
        journal.resize(count + 1, String::new());
        for first in (0..count).step_by(PARTS_AT_ONCE) {
            let (mut sending, mut bytes) = (Vec::new(), 0);
            for number in first..count.min(first + PARTS_AT_ONCE) {
                let mut part = Vec::with_capacity(size);
                bytes += (&mut file)
                    .take(size as u64)
                    .read_to_end(&mut part)
                    .await
                    .map_err(|error| unreadable(path, &error))?;
                hasher.add(&part);
                let (hash, key, id) = (hash_bytes(&part), &key, &id);
                if !journal[number + 1].starts_with(&hash) {
                    sending.push(async move {
                        client
                            .put_part(key, id, number, part.into())
                            .await
                            .map(|sent| (number, format!("{hash} {}", sent.content_id)))
                    });
                }
            }
            for (number, line) in try_join_all(sending).await.map_err(failed)? {
                journal[number + 1] = line;
            }
            let noted = std::fs::create_dir_all(self.spool.join("transfers"))
                .and_then(|()| std::fs::write(place, journal.join("\n")));
            noted.map_err(|error| Error::io(format_args!("write {}", place.display()), &error))?;
            meter(bytes as u64)?;
        }
        let _ = std::fs::remove_file(place);
        if hasher.finish() != *blob {
            let _ = client.abort_multipart(&key, &id).await;
            return Err(changed(path));
        }
        let part = |line: &String| PartId {
            content_id: line.split_once(' ').unwrap_or_default().1.to_owned(),
        };
        client
            .complete_multipart(&key, &id, journal[1..].iter().map(part).collect())
            .await
            .map(drop)
            .map_err(failed)
    }
}
