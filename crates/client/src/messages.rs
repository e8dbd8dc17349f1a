//! The messages of one command.

use std::time::{Duration, Instant};

use futures::stream::{BoxStream, StreamExt, TryStreamExt};
use gristmill_proto::v1::message::Body;
use gristmill_proto::v1::{ExecuteResponse, FollowRequest, Message};
use tonic::{Status, Streaming};

use crate::{Client, Error};

/// How long a job that cannot be reached is waited for.
const RESUME_LIMIT: Duration = Duration::from_secs(30);
const RESUME_GAP: Duration = Duration::from_millis(500);

pub struct Messages {
    client: Client,
    /// `None` once the last message has come.
    stream: Option<BoxStream<'static, Result<Option<Message>, Status>>>,
    job_id: Option<i64>,
    last_sequence: u64,
    fragments: Fragments,
}

impl Messages {
    pub(crate) fn of_run(client: Client, stream: Streaming<ExecuteResponse>) -> Self {
        let stream = Some(stream.map_ok(|response| response.message).boxed());
        Self { client, stream, job_id: None, last_sequence: 0, fragments: Fragments::default() }
    }

    pub(crate) async fn of_job(
        client: Client,
        job_id: i64,
        last_sequence: u64,
    ) -> Result<Self, Error> {
        let mut messages = Self {
            client,
            stream: None,
            job_id: Some(job_id),
            last_sequence,
            fragments: Fragments::default(),
        };
        messages.resume(job_id).await.map(|()| messages)
    }

    /// The job's number, once the server has recorded one.
    pub fn job_id(&self) -> Option<i64> {
        self.job_id
    }

    /// `None` after the `Status`. If a job's stream breaks, it is taken up again where it stopped.
    pub async fn next(&mut self) -> Result<Option<Message>, Error> {
        let mut broke_at = None;
        while let Some(stream) = &mut self.stream {
            let mut error = match stream.try_next().await {
                Ok(Some(message)) => {
                    match message.map(|message| self.receive(message)).transpose()?.flatten() {
                        Some(whole) => return Ok(Some(whole)),
                        None => continue,
                    }
                }
                Ok(None) => Error::broken("its messages ended early"),
                Err(status) => status.into(),
            };
            loop {
                let can_wait = error.is_transient()
                    && broke_at.get_or_insert_with(Instant::now).elapsed() < RESUME_LIMIT;
                let Some(job_id) = self.job_id.filter(|_| can_wait) else { return Err(error) };
                tokio::time::sleep(RESUME_GAP).await;
                match self.resume(job_id).await {
                    Ok(()) => break,
                    Err(again) => error = again,
                }
            }
        }
        Ok(None)
    }

    fn receive(&mut self, message: Message) -> Result<Option<Message>, Error> {
        self.last_sequence = message.sequence;
        match &message.body {
            Some(Body::Started(started)) => self.job_id = Some(started.job_id),
            Some(Body::Status(_)) => self.stream = None,
            _ => {}
        }
        self.fragments.join(message)
    }

    async fn resume(&mut self, job_id: i64) -> Result<(), Error> {
        let request =
            self.client.request(FollowRequest { job_id, after_sequence: self.last_sequence });
        self.stream = Some(
            self.client
                .service()
                .follow(request)
                .await?
                .into_inner()
                .map_ok(|response| response.message)
                .boxed(),
        );
        Ok(())
    }
}

/// Puts together the messages that were too large to send whole.
#[derive(Debug, Default)]
pub struct Fragments(Vec<u8>);

impl Fragments {
    /// `None` while a message lacks its last fragment. Any other message passes through.
    pub fn join(&mut self, message: Message) -> Result<Option<Message>, Error> {
        let Some(Body::Fragment(fragment)) = &message.body else { return Ok(Some(message)) };
        self.0.extend(&fragment.data);
        if !fragment.is_last {
            return Ok(None);
        }
        let whole: Message = prost::Message::decode(std::mem::take(&mut self.0).as_slice())
            .map_err(|error| Error::broken(&error.to_string()))?;
        Ok(Some(Message { sequence: message.sequence, ..whole }))
    }
}
