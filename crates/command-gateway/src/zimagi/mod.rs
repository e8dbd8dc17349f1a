//! Zimagi's HTTP command protocol, as its Python client speaks it.

mod messages;
mod options;
mod schema;

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{Method, header};
use axum::response::{IntoResponse, Response};
use gristmill_access::{Visitor, body_too_large, problem};
use gristmill_commands::{Call, Words};
use gristmill_proto::{Code, Error, Result};
use serde_json::json;

use self::messages::Translator;
use crate::Gateway;
use crate::stream::{Source, Watched};

const JSON: &str = "application/json";

pub(crate) fn routes(gateway: Arc<Gateway>) -> Router {
    Router::new().fallback(answer).with_state(gateway)
}

async fn answer(State(gateway): State<Arc<Gateway>>, request: Request) -> Response {
    dispatch(&gateway, request).await.unwrap_or_else(|error| problem(&error))
}

async fn dispatch(gateway: &Arc<Gateway>, mut request: Request) -> Result<Response> {
    let visitor: Visitor = request
        .extensions_mut()
        .remove()
        .ok_or_else(|| Error::internal("a request passed no guard"))?;
    let path = request.uri().path().trim_matches('/').to_owned();
    let is_grpc = request
        .headers()
        .get(header::CONTENT_TYPE)
        .is_some_and(|value| value.as_bytes().starts_with(b"application/grpc"));
    match (request.method().clone(), path.as_str()) {
        _ if is_grpc => Ok(tonic::Status::unimplemented("there is no such service").into_http()),
        (Method::GET, "status") => Ok(reply(
            JSON,
            json!({"message": "System check successful", "encryption": false}).to_string(),
        )),
        (Method::GET, "") => {
            let (caller, _) = gateway.admit(&visitor, &[]).await?;
            Ok(reply(
                "application/vnd.zimagi+json",
                schema::root(&gateway.engine().describe(&caller)).to_string(),
            ))
        }
        (Method::POST, _) => {
            execute(
                gateway,
                visitor,
                path.split('/').map(str::to_owned).collect(),
                request.into_body(),
            )
            .await
        }
        _ => Err(Error::new(
            Code::RouteNotFound,
            "there is nothing to get here",
            "this is the command port; rows are served on the data port",
        )),
    }
}

async fn execute(
    gateway: &Arc<Gateway>,
    visitor: Visitor,
    command: Vec<String>,
    body: Body,
) -> Result<Response> {
    let (caller, origin) = gateway.admit(&visitor, &command).await?;
    let limit = gateway.engine().node().settings().api.max_body_bytes;
    let form = axum::body::to_bytes(body, limit).await.map_err(|_| body_too_large(limit))?;
    let options = options::read(&form, gateway.engine().describe_one(&caller, &command).as_ref());
    let translator = Translator::new(&caller.name);
    let run = gateway.engine().start(Call {
        caller,
        origin,
        words: Words::Typed { command, options },
        idempotency_key: None,
        uploads: Ok(Vec::new()),
    });

    let messages = Watched::new(Source::Run { run, cancel_on_disconnect: false }, gateway, visitor);
    let lines = futures::stream::unfold(Some((messages, translator)), |state| async {
        let (mut messages, mut translator) = state?;
        match messages.next().await.transpose()?.and_then(|message| translator.translate(message)) {
            Ok(text) => Some((Ok::<_, Error>(text), Some((messages, translator)))),
            Err(error) => Some((translator.abort(error), None)),
        }
    });
    Ok(reply(JSON, Body::from_stream(lines)))
}

fn reply(content_type: &'static str, body: impl Into<Body>) -> Response {
    (
        [(header::CONTENT_TYPE, content_type), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")],
        body.into(),
    )
        .into_response()
}
