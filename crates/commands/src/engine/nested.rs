//! Runs one command within another, with the same caller's rights.

use std::sync::Arc;

use gristmill_proto::v1::message::Body;
use gristmill_proto::v1::{Message, Table};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::Encoder;
use gristmill_query::wire::{read_columns, read_rows};
use prost::Message as _;
use serde_json::{Map, Value as Json};

use super::{Baggage, Call, Words};
use crate::options::Options;
use crate::tree::{LITERAL, Manner};
use crate::{Event, Session};

const MAX_RESULT_BYTES: usize = 64 << 20;

/// Gathers a command's result as JSON.
#[derive(Default)]
struct Gathered {
    result: Json,
    columns: Vec<gristmill_query::Column>,
    fragments: Vec<u8>,
    bytes: usize,
}

impl Gathered {
    /// Returns what is no part of the result.
    fn take(&mut self, body: Body) -> Result<Option<Body>> {
        if matches!(body, Body::Table(_) | Body::Data(_) | Body::Fragment(_)) {
            self.bytes += body.encoded_len();
        }
        match body {
            _ if self.bytes > MAX_RESULT_BYTES => {
                let cause = format!(
                    "a called command's result is more than {} MiB",
                    MAX_RESULT_BYTES >> 20
                );
                return Err(Error::new(Code::TooLarge, cause, "ask for it in pages"));
            }
            Body::Data(data) => {
                self.result = serde_json::from_str(&data.json).map_err(Error::internal)?
            }
            Body::Table(piece) => self.add_rows(piece)?,
            Body::Fragment(fragment) => {
                self.fragments.extend(fragment.data);
                if fragment.is_last {
                    let bytes = std::mem::take(&mut self.fragments);
                    self.bytes -= bytes.len();
                    let whole = Message::decode(bytes.as_slice()).map_err(Error::internal)?;
                    return whole.body.map_or(Ok(None), |body| self.take(body));
                }
            }
            other => return Ok(Some(other)),
        }
        Ok(None)
    }

    fn add_rows(&mut self, piece: Table) -> Result<()> {
        if !piece.columns.is_empty() {
            (self.columns, self.result) = (read_columns(&piece.columns), Json::Array(Vec::new()));
        }
        for row in read_rows(&self.columns, piece.rows)? {
            let mut json = Vec::new();
            Encoder::object(&self.columns, &row, &mut json);
            let row = serde_json::from_slice(&json).map_err(Error::internal)?;
            self.result.as_array_mut().into_iter().for_each(|rows| rows.push(Json::clone(&row)));
        }
        Ok(())
    }
}

impl Session {
    /// Passes its messages on, and returns its result and exit status. Its values are taken literally.
    pub(crate) async fn call(
        &self,
        words: Words,
        idempotency_key: Option<String>,
    ) -> Result<(Json, u8)> {
        let (command, given) = self.tree.find(words, self.origin.is_remote())?;
        command.permission.check(
            &self.caller,
            self.modules.model.as_deref(),
            &command.words.join(" "),
        )?;
        let mut options: Map<String, Json> = given?;
        options.insert(LITERAL.to_owned(), true.into());
        let checked: Options = command.check_options(options.clone())?;
        if Manner::of(&checked).is_ok_and(|manner| {
            manner.is_queued == Some(true) && !manner.is_async && manner.schedule.is_none()
        }) {
            self.give_up_slot();
        }
        let called_by = self.started_job().map(|job| job.id());
        let baggage = Baggage { called_by, ..self.baggage.nested(self.output.secrets())? };
        let mut run = self.engine.start(Call {
            caller: Arc::clone(&self.caller),
            origin: self.origin.clone(),
            words: Words::Again {
                command: command.words.clone(),
                options,
                baggage: Box::new(baggage),
            },
            idempotency_key,
            uploads: Ok(Vec::new()),
        });
        let (canceller, mut gathered) = (run.canceller().clone(), Gathered::default());
        let follow = async {
            while let Some(body) = run.next().await?.and_then(|message| message.body) {
                match gathered.take(body)? {
                    Some(Body::Error(error)) => return Err(error.into()),
                    Some(Body::Status(status)) => return Ok(status.exit_status as u8),
                    Some(Body::Info(text)) => self.output.info(text).await,
                    Some(Body::Warning(text)) => self.output.warning(text).await,
                    Some(body @ (Body::Diagnostic(_) | Body::Progress(_))) => {
                        self.output.send(Event::Raw(body)).await;
                    }
                    _ => {}
                }
            }
            Err(Error::internal("a command ended with no status"))
        };
        let exit_status = self.passing_on_cancel(&canceller, follow).await?;
        Ok((gathered.result, exit_status))
    }

    /// If this command is stopped, so is the other, and `follow` sees it to its end.
    pub(crate) async fn passing_on_cancel<T>(
        &self,
        other: &crate::Canceller,
        follow: impl Future<Output = T>,
    ) -> T {
        let pass_on = async {
            self.cancellation().await;
            other.cancel();
            std::future::pending().await
        };
        tokio::select! {
            outcome = follow => outcome,
            never = pass_on => never,
        }
    }
}
