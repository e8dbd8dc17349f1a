//! Numbers what a command says, masks its secrets, and sends it to the caller and to the job's record.

mod event;
mod outbox;
mod stored;
mod wire;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use gristmill_ingest::Progress;
use gristmill_proto::v1::message::Body;
use gristmill_proto::v1::{self, Message};
use gristmill_proto::{Code, Error, Result};
use gristmill_queue::Held;
use gristmill_spec_compiler::Diagnostic;
use gristmill_store::StoredMessage;
use serde_json::Value as Json;

pub(crate) use self::event::{Event, Report};
pub(crate) use self::outbox::Outbox;
pub(crate) use self::stored::{Storage, is_sealed, read_stored};

/// What stands in for a secret.
pub(crate) const MASK: &str = gristmill_plugin::MASK;
/// Shorter text occurs by chance, and masking it would garble messages.
const MIN_MASKED_BYTES: usize = 4;

/// A secret as it is, and as it stands within JSON.
pub(crate) fn spellings(secret: &str) -> Vec<String> {
    let quoted = Json::from(secret).to_string();
    let mut all = vec![secret.to_owned(), quoted[1..quoted.len() - 1].to_owned()];
    all.dedup();
    all
}
const PROGRESS_GAP: Duration = Duration::from_millis(200);
/// Beyond this, the command waits for its messages to be stored.
const MAX_UNSTORED_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(crate) struct Output(Arc<Shared>);

struct Shared {
    /// `None` for a job that a worker runs, which is followed through what is stored.
    outbox: Option<Arc<Outbox>>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    sequence: u64,
    secrets: Vec<String>,
    storage: Storage,
    unstored: Vec<StoredMessage>,
    unstored_bytes: usize,
    job: Option<Arc<Held>>,
    last_progress: Option<(String, Instant)>,
    has_ended: bool,
}

impl Output {
    pub fn new(outbox: Option<Arc<Outbox>>) -> Self {
        Self(Arc::new(Shared { outbox, state: Mutex::default() }))
    }

    /// From here on, messages are kept as `storage` says, and `secrets` are masked in them.
    pub fn prepare(&self, storage: Storage, secrets: Vec<String>) {
        self.state().storage = storage;
        self.hide(&secrets);
    }

    /// Masks these too from here on.
    pub fn hide(&self, secrets: &[String]) {
        let mut state = self.state();
        for secret in secrets
            .iter()
            .filter(|secret| secret.len() >= MIN_MASKED_BYTES)
            .flat_map(|secret| spellings(secret))
        {
            if !state.secrets.contains(&secret) {
                state.secrets.push(secret);
            }
        }
    }

    /// For `--reverse-status`. The job's record keeps what really happened.
    pub async fn reversed(&self, outcome: Result<u8>) -> Result<u8> {
        let cause = reverse(outcome)?;
        self.state().has_ended = false;
        Box::pin(self.info(format!("it failed, as it was meant to: {cause}"))).await;
        Ok(0)
    }

    pub fn job_started(&self, job: Arc<Held>) {
        let job_id = job.id();
        self.state().job = Some(job);
        self.push(Body::Started(v1::Started { job_id }), None);
    }

    /// Goes on after the `last` message that a job has so far.
    pub fn resume(&self, job: Arc<Held>, last: u64) {
        let mut state = self.state();
        (state.job, state.sequence, state.storage) = (Some(job), last, Storage::Plain);
    }

    pub fn is_stored(&self) -> bool {
        !matches!(self.state().storage, Storage::None)
    }

    pub fn secrets(&self) -> Vec<String> {
        self.state().secrets.clone()
    }

    /// Passes on another run's message as it is, with its number.
    pub async fn repeat(&self, message: Message) {
        self.state().sequence = message.sequence;
        if let Some(outbox) = &self.0.outbox {
            outbox.push(message);
            outbox.wait_for_room().await;
        }
    }

    /// Completes when the caller has left.
    pub async fn abandoned(&self) {
        match &self.0.outbox {
            Some(outbox) => outbox.abandoned().await,
            None => std::future::pending().await,
        }
    }

    /// Returns false once nobody listens. A command that changes something goes on regardless.
    pub async fn send(&self, event: Event) -> bool {
        let event = match event {
            Event::Info(text) => Event::Info(self.mask(text)),
            Event::Warning(text) => Event::Warning(self.mask(text)),
            other => other,
        };
        for (body, stored) in wire::bodies(event) {
            self.push(body, stored);
        }
        if self.state().unstored_bytes > MAX_UNSTORED_BYTES {
            self.store().await;
        }
        match &self.0.outbox {
            Some(outbox) => outbox.wait_for_room().await,
            None => true,
        }
    }

    pub async fn info(&self, text: impl Into<String>) {
        self.send(Event::Info(text.into())).await;
    }

    pub async fn warning(&self, text: impl Into<String>) {
        self.send(Event::Warning(text.into())).await;
    }

    pub async fn report(&self, report: Report) {
        self.send(Event::Report(report)).await;
    }

    pub async fn diagnostics(&self, diagnostics: Vec<&Diagnostic>) {
        for diagnostic in diagnostics {
            let is_error = diagnostic.severity == gristmill_spec_compiler::Severity::Error;
            let text = self.mask(diagnostic.to_string());
            self.send(Event::Raw(Body::Diagnostic(v1::Diagnostic {
                is_error,
                code: diagnostic.code.to_owned(),
                text,
            })))
            .await;
        }
    }

    /// Passes on each new activity, and a few updates a second.
    pub fn progress_sink(&self) -> impl Fn(Progress) + use<> {
        let output = self.clone();
        move |Progress { activity, done, total, in_bytes }| {
            let mut state = output.state();
            if state
                .last_progress
                .as_ref()
                .is_some_and(|(last, when)| *last == activity && when.elapsed() < PROGRESS_GAP)
            {
                return;
            }
            state.last_progress = Some((activity.clone(), Instant::now()));
            drop(state);
            output.push(Body::Progress(v1::Progress { activity, done, total, in_bytes }), None);
        }
    }

    /// They stay here until they are stored, so none is lost if this is dropped unfinished.
    pub async fn store(&self) {
        let (job, batch) = {
            let state = self.state();
            (state.job.clone(), state.unstored.clone())
        };
        let (Some(job), Some(&(last, _))) = (job, batch.last()) else { return };
        job.record(batch, None).await;
        let mut state = self.state();
        state.unstored.retain(|(sequence, _)| *sequence > last);
        state.unstored_bytes = state.unstored.iter().map(|(_, bytes)| bytes.len()).sum();
    }

    /// Takes no more messages, and gives up those that are not stored.
    pub fn seal(&self) -> Vec<StoredMessage> {
        let mut state = self.state();
        (state.has_ended, state.job) = (true, None);
        std::mem::take(&mut state.unstored)
    }

    pub fn end(&self, outcome: &Result<u8>) {
        let (closing, Some(outbox)) =
            (closing_messages(self.state().sequence, outcome), &self.0.outbox)
        else {
            return;
        };
        closing.into_iter().for_each(|message| outbox.push(message));
    }

    pub fn mask_error(&self, error: Error) -> Error {
        Error { cause: self.mask(error.cause), hint: self.mask(error.hint), ..error }
    }

    pub fn mask_json(&self, json: Json) -> Json {
        match json {
            Json::String(text) => self.mask(text).into(),
            Json::Array(items) => items.into_iter().map(|item| self.mask_json(item)).collect(),
            Json::Object(members) => {
                members.into_iter().map(|(key, value)| (key, self.mask_json(value))).collect()
            }
            other => other,
        }
    }

    fn mask(&self, text: String) -> String {
        // A message may quote only the start of a long value.
        let forms = |secret: &String| [secret.clone(), gristmill_spec_compiler::excerpt(secret)];
        self.state()
            .secrets
            .iter()
            .flat_map(forms)
            .fold(text, |text, secret| text.replace(&secret, MASK))
    }

    /// `stored` takes the place of a body that only the caller may see.
    fn push(&self, body: Body, stored: Option<Body>) {
        let mut state = self.state();
        if state.has_ended {
            return;
        }
        state.sequence += 1;
        let (sequence, message) =
            (state.sequence, Message { sequence: state.sequence, body: Some(body) });
        let stored = stored.map(|body| Message { sequence, body: Some(body) });
        if let Some(bytes) = state.storage.encode(stored.as_ref().unwrap_or(&message)) {
            state.unstored_bytes += bytes.len();
            state.unstored.push((sequence, bytes));
        }
        if let Some(outbox) = &self.0.outbox {
            outbox.push(message);
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The messages that follow number `last`. They come from the outcome alone, so that a job whose
/// process died ends for its followers as any other does.
pub(crate) fn closing_messages(last: u64, outcome: &Result<u8>) -> Vec<Message> {
    let (state, exit_status) = match outcome {
        Ok(status) => (v1::State::Succeeded, *status),
        Err(error) if error.code == Code::Cancelled => {
            (v1::State::Cancelled, error.code.kind().exit_status())
        }
        Err(error) => (v1::State::Failed, error.code.kind().exit_status()),
    };
    let error = outcome.as_ref().err().map(|error| Body::Error(wire::shortened(error)));
    let status = Body::Status(v1::Status { state: state.into(), exit_status: exit_status.into() });
    error
        .into_iter()
        .chain([status])
        .zip(last + 1..)
        .map(|(body, sequence)| Message { sequence, body: Some(body) })
        .collect()
}

/// The cause of a failure that was expected. Being stopped is no such failure.
pub(crate) fn reverse(outcome: Result<u8>) -> Result<String> {
    match outcome {
        Ok(_) => Err(Error::new(
            Code::UnexpectedSuccess,
            "it succeeded, and was meant to fail",
            "what it did stands",
        )),
        Err(error) if error.code == Code::Cancelled => Err(error),
        Err(error) => Ok(error.cause),
    }
}

pub(crate) fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
