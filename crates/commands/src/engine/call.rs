//! A request to run a command, and the caller's end of the run.

use std::sync::Arc;

use gristmill_access::Caller;
use gristmill_proto::Result;
use gristmill_proto::v1::Message;
use gristmill_proto::v1::message::Body;
use gristmill_queue::Canceller;
use gristmill_runtime::trace::Span;
use gristmill_store::NewJob;
use serde_json::{Map, Value as Json};

use super::Baggage;
use crate::output::Outbox;

pub struct Call {
    pub caller: Arc<Caller>,
    pub origin: Origin,
    pub words: Words,
    /// A call that repeats one follows the earlier job, and runs nothing.
    pub idempotency_key: Option<String>,
    /// An error here matters only if the command runs.
    pub uploads: Result<Vec<Upload>>,
}

pub enum Words {
    /// As on a command line.
    Plain(Vec<String>),
    Typed {
        command: Vec<String>,
        options: Map<String, Json>,
    },
    /// Those of an earlier job, with what went with them.
    Again {
        command: Vec<String>,
        options: Map<String, Json>,
        baggage: Box<Baggage>,
    },
}

impl Words {
    pub(crate) fn first(&self) -> &[String] {
        match self {
            Self::Plain(words)
            | Self::Typed { command: words, .. }
            | Self::Again { command: words, .. } => words,
        }
    }

    pub(super) fn take_baggage(&mut self) -> Baggage {
        match self {
            Self::Again { baggage, .. } => std::mem::take(&mut **baggage),
            Self::Plain(_) | Self::Typed { .. } => Baggage::default(),
        }
    }
}

#[derive(Debug, Clone)]
pub enum Origin {
    Local,
    Remote { address: String, request_id: String },
}

/// A file that a remote caller sent. Dropping it removes the file.
pub struct Upload {
    pub name: String,
    pub path: tempfile::TempPath,
}

impl Call {
    pub fn local(command: Vec<String>, options: Map<String, Json>) -> Self {
        let words = Words::Typed { command, options };
        Self {
            caller: Arc::new(Caller::admin()),
            origin: Origin::Local,
            words,
            idempotency_key: None,
            uploads: Ok(Vec::new()),
        }
    }
}

impl Origin {
    pub(crate) fn is_remote(&self) -> bool {
        matches!(self, Self::Remote { .. })
    }

    pub(crate) fn new_job(&self, caller: &Caller, command: &str) -> NewJob {
        let (origin, request_id) = match self.clone() {
            Self::Local => ("local".to_owned(), None),
            Self::Remote { address, request_id } => (address, Some(request_id)),
        };
        NewJob {
            command: command.to_owned(),
            options: Map::new().into(),
            user: caller.name.clone(),
            origin,
            request_id,
            trace: Span::current().traceparent(),
            ..NewJob::default()
        }
    }
}

/// Dropping it ends a command that only reads. A job goes on.
pub struct Run {
    pub(super) outbox: Arc<Outbox>,
    pub(super) canceller: Canceller,
    pub(super) has_ended: bool,
}

impl Run {
    /// `None` after the `Status`. Nothing is lost if this is dropped unfinished.
    pub async fn next(&mut self) -> Result<Option<Message>> {
        if self.has_ended {
            return Ok(None);
        }
        let message = self.outbox.pop().await?;
        self.has_ended = matches!(message.body, Some(Body::Status(_)));
        Ok(Some(message))
    }

    pub fn canceller(&self) -> &Canceller {
        &self.canceller
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.outbox.abandon();
    }
}
