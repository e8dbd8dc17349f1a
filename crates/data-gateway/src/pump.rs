//! Turns a statement's rows into the pieces of a reply, as fast as its reader takes them.

use std::time::Duration;

use futures::stream::{BoxStream, StreamExt};
use gristmill_access::presentable;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Column, Encoder, Format};
use gristmill_store::{Row, RowStream};
use tokio::sync::mpsc;

use crate::Gateway;
use crate::lanes::timed;

/// A reader that takes nothing for this long loses its stream, which holds a turn and a snapshot.
const STALL_LIMIT: Duration = Duration::from_secs(600);

pub(crate) trait Writer: Send + 'static {
    type Piece: Send + 'static;

    fn rows(&mut self, rows: Vec<Row>) -> Result<Self::Piece>;
    fn finish(self) -> Result<Self::Piece>;
}

/// Writes a file in one of the export formats.
pub(crate) struct FileWriter {
    encoder: Encoder,
    pending: Vec<u8>,
}

impl FileWriter {
    pub fn new(format: Format, columns: &[Column]) -> Result<Self> {
        let mut pending = Vec::new();
        Ok(Self { encoder: Encoder::start(format, columns.to_vec(), &mut pending)?, pending })
    }
}

impl Writer for FileWriter {
    type Piece = Vec<u8>;

    fn rows(&mut self, rows: Vec<Row>) -> Result<Vec<u8>> {
        rows.iter().try_for_each(|row| self.encoder.row(row, &mut self.pending))?;
        let next = Vec::with_capacity(self.pending.len() + self.pending.len() / 8);
        Ok(std::mem::replace(&mut self.pending, next))
    }

    fn finish(mut self) -> Result<Vec<u8>> {
        self.encoder.finish(&mut self.pending).map(|()| self.pending)
    }
}

impl Gateway {
    /// Waits for the first rows, so that a failing query gets a proper status. A later failure
    /// ends the stream with an error, so that it cannot be taken for a whole one.
    pub(crate) async fn pump<W: Writer>(
        &self,
        start: impl Future<Output = Result<RowStream>>,
        mut writer: W,
    ) -> Result<BoxStream<'static, Result<W::Piece>>> {
        let (turns, limit) = (self.lanes.stream_turns().await?, self.settings.statement_timeout);
        let mut rows = start.await?;
        let first = writer.rows(next_batch(&mut rows, limit).await?.unwrap_or_default())?;
        let (sender, receiver) = mpsc::channel(1);
        let task = tokio::spawn(async move {
            let _turns = turns;
            tokio::select! {
                outcome = send_rest(rows, limit, writer, &sender) => outcome,
                () = sender.closed() => Ok(()),
            }
        });
        let rest = futures::stream::try_unfold((receiver, task), |(mut receiver, task)| async {
            match receiver.recv().await {
                Some(piece) => Ok(Some((piece, (receiver, task)))),
                None => {
                    task.await.map_err(Error::internal).flatten().map(|()| None).map_err(cut_off)
                }
            }
        });
        Ok(futures::stream::iter([Ok(first)]).chain(rest).boxed())
    }
}

async fn next_batch(rows: &mut RowStream, limit: Option<Duration>) -> Result<Option<Vec<Row>>> {
    timed(limit, async { rows.next().await.transpose() }).await
}

async fn send_rest<W: Writer>(
    mut rows: RowStream,
    limit: Option<Duration>,
    mut writer: W,
    sender: &mpsc::Sender<W::Piece>,
) -> Result<()> {
    let stalled =
        |_| Error::new(Code::QueryTimedOut, "the reader took nothing for 10 minutes", "ask again");
    while let Some(batch) = next_batch(&mut rows, limit).await? {
        sender.send_timeout(writer.rows(batch)?, STALL_LIMIT).await.map_err(stalled)?;
    }
    sender.send_timeout(writer.finish()?, STALL_LIMIT).await.map_err(stalled)
}

fn cut_off(error: Error) -> Error {
    let error = presentable(error);
    tracing::warn!(cause = error.cause, "an export was cut off");
    error
}
