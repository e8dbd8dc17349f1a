//! `gristmill.v1.DataService`.

mod export;
mod read;
mod write;

use std::sync::Arc;

use futures::TryStreamExt;
use futures::stream::{BoxStream, StreamExt};
use gristmill_access::{Caller, Surface, Visitor, presentable};
use gristmill_proto::v1::data_service_server::DataService;
use gristmill_proto::v1::filter::Kind;
use gristmill_proto::v1::{
    self, AggregateRequest, AggregateResponse, ExportRequest, ExportResponse, GetRequest,
    GetResponse, ListRequest, ListResponse, WriteRequest, WriteResponse,
};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Filter, Operand, Request};
use gristmill_spec_compiler::{Model, Operation, excerpt};
use tonic::{Response, Status};

use crate::scope::{Scope, unknown_type};
use crate::{Gateway, served_types};

pub(crate) struct Service(pub Arc<Gateway>);

type Reply<T> = Result<Response<T>, Status>;

fn reply<T>(outcome: Result<T>) -> Reply<T> {
    outcome.map(Response::new).map_err(|error| presentable(error).into())
}

/// One caller's read, under one model.
struct Reader<'r> {
    gateway: &'r Gateway,
    caller: Arc<Caller>,
    model: Arc<Model>,
}

impl Service {
    fn reader<T>(&self, request: tonic::Request<T>) -> Result<(Reader<'_>, T), Status> {
        let (visitor, message) = Visitor::of_call(request)?;
        let caller = visitor.caller.map_err(presentable)?;
        Ok((Reader { gateway: &self.0, caller, model: (self.0.model)() }, message))
    }
}

#[tonic::async_trait]
impl DataService for Service {
    type ExportStream = BoxStream<'static, Result<ExportResponse, Status>>;

    async fn get(&self, request: tonic::Request<GetRequest>) -> Reply<GetResponse> {
        let (reader, request) = self.reader(request)?;
        reply(reader.get(request).await)
    }

    async fn list(&self, request: tonic::Request<ListRequest>) -> Reply<ListResponse> {
        let (reader, request) = self.reader(request)?;
        reply(reader.list(request).await)
    }

    async fn export(&self, request: tonic::Request<ExportRequest>) -> Reply<Self::ExportStream> {
        let (reader, request) = self.reader(request)?;
        reply(reader.export(request).await.map(|pieces| pieces.map_err(Status::from).boxed()))
    }

    async fn aggregate(
        &self,
        request: tonic::Request<AggregateRequest>,
    ) -> Reply<AggregateResponse> {
        let (reader, request) = self.reader(request)?;
        reply(reader.aggregate(request).await)
    }

    async fn write(&self, request: tonic::Request<WriteRequest>) -> Reply<WriteResponse> {
        let (visitor, request) = Visitor::of_call(request)?;
        reply(write::write(&self.0, &visitor, request).await)
    }
}

impl Reader<'_> {
    fn scope(&self, name: &str, operation: Operation) -> Result<Scope<'_>> {
        let (caller, view) = (&*self.caller, self.caller.view(&self.model, Surface::DataApi));
        let Some(data) = served_types(view).find(|data| data.name == name) else {
            let cause = format!("there is no type `{}`", excerpt(name));
            return Err(unknown_type(
                caller,
                cause,
                name,
                served_types(view).map(|data| data.name.as_str()),
            ));
        };
        if !data.allows(operation) {
            let cause = format!("{} cannot be read that way", data.plural_label);
            return Err(Error::new(
                Code::RouteNotFound,
                cause,
                "the type's `disable_ops` forbids it",
            ));
        }
        Ok(Scope { gateway: self.gateway, caller, view, data })
    }

    fn query(&self, query: Option<v1::Query>) -> Result<(Scope<'_>, Request)> {
        let v1::Query { r#type, filters, fields, order } = query.unwrap_or_default();
        let (scope, limits) = (self.scope(&r#type, Operation::List)?, self.gateway.settings.query);
        Ok((
            scope,
            Request {
                filters: read_filters(filters)?,
                fields,
                order,
                limits,
                ..Request::default()
            },
        ))
    }
}

/// The decoder has bounded their depth.
fn read_filters(filters: Vec<v1::Filter>) -> Result<Vec<Filter>> {
    filters.into_iter().map(read_filter).collect()
}

fn read_filter(filter: v1::Filter) -> Result<Filter> {
    let empty = || {
        Error::new(
            Code::BadQuery,
            "a filter is empty",
            "set one of `term`, `all`, `any`, `not` and `words`",
        )
    };
    Ok(match filter.kind.ok_or_else(empty)? {
        Kind::Term(v1::Term { name, value }) => {
            Filter::Term { name, operand: value.map_or(Operand::Null, Operand::Text) }
        }
        Kind::All(group) => Filter::All(read_filters(group.filters)?),
        Kind::Any(group) => Filter::Any(read_filters(group.filters)?),
        Kind::Not(inner) => Filter::Not(Box::new(read_filter(*inner)?)),
        Kind::Words(words) => Filter::Words(words),
    })
}
