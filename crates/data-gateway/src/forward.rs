//! Passes changes to a command gateway over gRPC, as their caller's own command.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::Router;
use axum::body::{Bytes, HttpBody};
use axum::http::Extensions;
use gristmill_access::{Visitor, random_id};
use gristmill_client::Fragments;
use gristmill_proto::v1::command_service_client::CommandServiceClient;
use gristmill_proto::v1::message::Body;
use gristmill_proto::v1::{self, ExecuteRequest};
use gristmill_proto::{Code, Error, Result, json_to_struct};
use gristmill_queue::{Peers, Roster};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tonic::Status;
use tonic::client::GrpcService;
use tonic::codegen::StdError;
use tonic::metadata::MetadataMap;

use crate::Gateway;

pub enum CommandGateways {
    /// The routes of the one in this process.
    Own(Router),
    /// Those that the database lists.
    Listed(Arc<Peers>),
}

/// One item of what the command `write` takes.
#[derive(Serialize)]
pub(crate) struct Change<'c> {
    pub op: &'c str,
    pub r#type: &'c str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<&'c str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub row: Option<&'c RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub if_match: Option<&'c str>,
}

#[derive(Deserialize)]
pub(crate) struct Report {
    pub job: i64,
    pub results: Vec<Written>,
}

#[derive(Deserialize)]
pub(crate) struct Written {
    pub id: i64,
    pub outcome: String,
}

pub(crate) fn read_json<'t, T: Deserialize<'t>>(text: &'t [u8], what: &str) -> Result<T> {
    serde_json::from_slice(text).map_err(|why| {
        Error::new(
            Code::BadBody,
            format!("{what} is not JSON: {why}"),
            "send UTF-8, with double quotes around names and text",
        )
    })
}

impl Gateway {
    /// Refuses a write that has no valid token, and has the attempt put on record if that can be done.
    pub(crate) async fn admit_writer(&self, visitor: &Visitor) -> Result<()> {
        let Err(refusal) = visitor.signed_in() else { return Ok(()) };
        let _ = self.forward(visitor, "[]".to_owned(), None).await;
        Err(refusal)
    }

    pub(crate) async fn forward_changes(
        &self,
        visitor: &Visitor,
        changes: &[Change<'_>],
        key: Option<String>,
    ) -> Result<Report> {
        self.settings.check_write_rows(changes.len())?;
        self.forward(visitor, serde_json::to_string(changes).map_err(Error::internal)?, key).await
    }

    /// `key` makes the write idempotent.
    pub(crate) async fn forward(
        &self,
        visitor: &Visitor,
        changes: String,
        key: Option<String>,
    ) -> Result<Report> {
        let _turn = self.lanes.writes.turn().await?;
        let metadata = MetadataMap::from_headers(self.guard.passing_on(visitor));
        let mut message = ExecuteRequest {
            command: vec!["core".to_owned(), "write".to_owned()],
            options: Some(json_to_struct(
                &[("changes".to_owned(), changes.into())].into_iter().collect(),
            )),
            idempotency_key: key.unwrap_or_default(),
            ..ExecuteRequest::default()
        };
        let request =
            |message| tonic::Request::from_parts(metadata.clone(), Extensions::new(), message);
        let peers = match &self.commands {
            CommandGateways::Own(routes) => {
                return execute(routes.clone(), request(message))
                    .await
                    .map_err(|_| unreachable(true))?;
            }
            CommandGateways::Listed(peers) => peers,
        };

        // With a key, a call that broke off can be repeated elsewhere.
        if message.idempotency_key.is_empty() {
            message.idempotency_key = format!("data-gateway-{}", random_id(16)?);
        }
        let (mut tried, mut may_have_run) = (Vec::new(), false);
        let (mut roster, mut is_fresh) = (peers.roster().await?, false);
        loop {
            let Some(url) = in_turn(&roster).into_iter().find(|url| !tried.contains(url)) else {
                if is_fresh {
                    return Err(unreachable(may_have_run));
                }
                (roster, is_fresh) = (peers.fresh_roster().await?, true);
                continue;
            };
            match peers.channel(&url) {
                Ok(channel) => match execute(channel, request(message.clone())).await {
                    // It finishes the write, and another tells how that went.
                    Ok(Err(error)) if error.code == Code::Stopping => may_have_run = true,
                    Ok(answer) => return answer,
                    Err(status) => {
                        tracing::warn!(url, cause = status.message(), "cannot pass on a write");
                        may_have_run |= !failed_to_connect(&status);
                    }
                },
                Err(error) => tracing::warn!(cause = error.cause, "cannot pass on a write"),
            }
            // Its successor may have started during the call.
            is_fresh = false;
            tried.push(url);
        }
    }
}

/// Each call starts with another gateway.
fn in_turn(roster: &Roster) -> Vec<String> {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let mut urls: Vec<String> =
        roster.processes.iter().filter_map(|process| process.command_url.clone()).collect();
    let first = CALLS.fetch_add(1, Ordering::Relaxed).checked_rem(urls.len());
    urls.rotate_left(first.unwrap_or(0));
    urls
}

/// The outer error is that of a call which got no answer.
async fn execute<T>(
    transport: T,
    request: tonic::Request<ExecuteRequest>,
) -> Result<Result<Report>, Status>
where
    T: GrpcService<tonic::body::Body>,
    T::ResponseBody: HttpBody<Data = Bytes, Error: Into<StdError> + Send> + Send + 'static,
{
    let answered = |status: Status| {
        v1::Error::from_status(&status).map(|error| Err(error.into())).ok_or(status)
    };
    let mut replies = match CommandServiceClient::new(transport).execute(request).await {
        Ok(replies) => replies.into_inner(),
        Err(status) => return answered(status),
    };
    let (mut fragments, mut report) = (Fragments::default(), None);
    loop {
        let message = match replies.message().await {
            Ok(Some(reply)) => reply.message.unwrap_or_default(),
            Ok(None) => return Err(Status::unavailable("the call ended early")),
            Err(status) => return answered(status),
        };
        let whole =
            fragments.join(message).map_err(|error| Status::data_loss(error.to_string()))?;
        match whole.and_then(|message| message.body) {
            Some(Body::Data(data)) => report = serde_json::from_str(&data.json).ok(),
            Some(Body::Error(error)) => return Ok(Err(error.into())),
            Some(Body::Status(_)) => {
                return Ok(report.ok_or_else(|| {
                    Error::new(
                        Code::Unreachable,
                        "the changes were made, but their report is lost",
                        "read the rows",
                    )
                }));
            }
            _ => {}
        }
    }
}

fn failed_to_connect(status: &Status) -> bool {
    let mut causes =
        std::iter::successors(Some::<&(dyn std::error::Error + 'static)>(status), |cause| {
            cause.source()
        });
    causes.any(|cause| cause.is::<tonic::ConnectError>())
}

fn unreachable(may_have_run: bool) -> Error {
    let (cause, hint) = match may_have_run {
        true => (
            "the command gateway broke off, and may have made the changes",
            "read the rows; with an `Idempotency-Key`, a write is safe to repeat",
        ),
        false => (
            "no command gateway answers, so nothing was written",
            "try again shortly; `gristmill cluster status` lists the processes",
        ),
    };
    Error::new(Code::Unreachable, cause, hint)
}
