//! `gristmill.v1.CommandService`.

use std::sync::Arc;

use futures::stream::{BoxStream, StreamExt};
use gristmill_access::Visitor;
use gristmill_commands::{Call, Words};
use gristmill_proto::v1::command_service_server::CommandService;
use gristmill_proto::v1::message::Body;
use gristmill_proto::v1::{
    CancelRequest, CancelResponse, DescribeRequest, DescribeResponse, ExecuteRequest,
    ExecuteResponse, FollowRequest, FollowResponse, Message, UploadRequest, UploadResponse,
};
use gristmill_proto::{Code, Error, struct_to_json};
use tonic::{Request, Response, Status, Streaming};

use crate::Gateway;
use crate::stream::{Source, Watched};

pub(crate) struct Service(pub Arc<Gateway>);

type Reply<T> = Result<Response<T>, Status>;
type Replies<T> = BoxStream<'static, Result<T, Status>>;

/// The command by which an attempt goes on record.
fn words<const N: usize>(words: [&str; N]) -> [String; N] {
    words.map(str::to_owned)
}

#[tonic::async_trait]
impl CommandService for Service {
    type ExecuteStream = Replies<ExecuteResponse>;
    type FollowStream = Replies<FollowResponse>;

    async fn describe(&self, request: Request<DescribeRequest>) -> Reply<DescribeResponse> {
        let (visitor, DescribeRequest { intended_command }) = Visitor::of_call(request)?;
        let (caller, _) = self.0.admit(&visitor, &intended_command).await?;
        Ok(Response::new(self.0.engine().describe(&caller)))
    }

    async fn execute(&self, request: Request<ExecuteRequest>) -> Reply<Self::ExecuteStream> {
        let (
            visitor,
            ExecuteRequest {
                arguments,
                command,
                options,
                idempotency_key,
                cancel_on_disconnect,
                uploads,
            },
        ) = Visitor::of_call(request)?;
        let (caller, origin) =
            self.0.admit(&visitor, if command.is_empty() { &arguments } else { &command }).await?;
        let options = options.map(struct_to_json).unwrap_or_default();
        let words = match (command.is_empty(), arguments.is_empty()) {
            (true, false) if options.is_empty() => Words::Plain(arguments),
            (false, true) => Words::Typed { command, options },
            _ => {
                let hint = "`Describe` lists the commands and their options";
                return Err(Error::new(
                    Code::Usage,
                    "give either `arguments`, or `command` with `options`",
                    hint,
                )
                .into());
            }
        };
        let uploads = self.0.uploads.take(&caller.name, &uploads);
        let idempotency_key = Some(idempotency_key).filter(|key| !key.is_empty());
        let run = self.0.engine().start(Call { caller, origin, words, idempotency_key, uploads });
        let mut messages =
            Watched::new(Source::Run { run, cancel_on_disconnect }, &self.0, visitor);
        messages.wait_for_first().await?;
        Ok(Response::new(replies(messages, true, |message| ExecuteResponse {
            message: Some(message),
        })))
    }

    async fn follow(&self, request: Request<FollowRequest>) -> Reply<Self::FollowStream> {
        let (visitor, FollowRequest { job_id, after_sequence }) = Visitor::of_call(request)?;
        let attempted = words(["job", "get"]);
        let (caller, origin) = self.0.admit(&visitor, &attempted).await?;
        let follower = match self.0.engine().follow(&caller, job_id, after_sequence).await {
            Ok(follower) => follower,
            Err(error) => {
                return Err(self
                    .0
                    .engine()
                    .refuse(&caller, &origin, &attempted, error)
                    .await
                    .into());
            }
        };
        let messages = Watched::new(Source::Job(Box::new(follower)), &self.0, visitor);
        Ok(Response::new(replies(messages, false, |message| FollowResponse {
            message: Some(message),
        })))
    }

    async fn cancel(&self, request: Request<CancelRequest>) -> Reply<CancelResponse> {
        let (visitor, CancelRequest { job_id }) = Visitor::of_call(request)?;
        let (caller, origin) = self.0.admit(&visitor, &words(["job", "abort"])).await?;
        Ok(Response::new(CancelResponse {
            was_running: self.0.engine().cancel(caller, origin, job_id).await?,
        }))
    }

    async fn upload(&self, request: Request<Streaming<UploadRequest>>) -> Reply<UploadResponse> {
        let ((visitor, pieces), attempted) = (Visitor::of_call(request)?, words(["import"]));
        let (caller, origin) = self.0.admit(&visitor, &attempted).await?;
        if let Err(error) = self.0.engine().check_may_upload(&caller) {
            return Err(self.0.engine().refuse(&caller, &origin, &attempted, error).await.into());
        }
        self.0.uploads.receive(&caller.name, pieces).await.map(Response::new)
    }
}

/// With `fails_with_command`, the call ends with the command's error, so that no client can miss it.
fn replies<T: Send + 'static>(
    messages: Watched,
    fails_with_command: bool,
    wrap: fn(Message) -> T,
) -> Replies<T> {
    let next = move |(mut messages, failure): (Watched, Option<Error>)| async move {
        let Some(message) = messages.next().await? else {
            return failure.map_or(Ok(None), |error| Err(Status::from(error)));
        };
        let failure = match &message.body {
            Some(Body::Error(error)) if fails_with_command => Some(error.clone().into()),
            _ => failure,
        };
        Ok(Some((wrap(message), (messages, failure))))
    };
    futures::stream::try_unfold((messages, None), next).boxed()
}
