//! The routes that answer with a page of rows, or with one.

use axum::response::Response;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Column, Page, Plan, Request, Seek, Statement};
use gristmill_spec_compiler::{FieldRole, Value};
use gristmill_store::Row;
use serde_json::json;

use crate::address::{address, list_url};
use crate::parameters::Parameters;
use crate::reply;
use crate::route::Call;
use crate::scope::Scope;
use crate::shape::{Expand, Fetched, Kept, Variant};

pub(crate) const DEFAULT_PAGE_SIZE: u64 = 50;
/// A guess, which spares most replies from growing.
const BYTES_PER_CELL: usize = 48;

enum Paging {
    Numbered(u64),
    Cursor(String),
}

impl Paging {
    fn take(parameters: &mut Parameters) -> Result<Self> {
        match (parameters.take_number("page", 1)?, parameters.take("cursor")) {
            (page, None) => Ok(Self::Numbered(page.unwrap_or(1))),
            (None, Some(cursor)) => Ok(Self::Cursor(cursor)),
            (Some(_), Some(_)) => Err(Error::new(
                Code::BadQuery,
                "`page` and `cursor` each name a page",
                "give one of them",
            )
            .at_field("cursor")),
        }
    }

    fn parameter(&self) -> &'static str {
        match self {
            Self::Numbered(_) => "page",
            Self::Cursor(_) => "cursor",
        }
    }
}

impl Call<'_> {
    pub async fn list(&self, scope: Scope<'_>) -> Result<Response> {
        let (mut parameters, gateway) = (self.parameters.clone(), self.gateway);
        refuse_flat_parameters(scope, &parameters)?;
        let paging = Paging::take(&mut parameters)?;
        let size = parameters
            .take_number("count", 1)?
            .unwrap_or(DEFAULT_PAGE_SIZE)
            .min(gateway.settings.max_page_size);
        let with_count =
            parameters.take_switch("with_count")?.unwrap_or(matches!(paging, Paging::Numbered(_)));
        let expand = Expand::parse(self.view, scope.data, &parameters.take_list("expand"))?;
        let request = parameters.into_request(gateway.settings.query)?;
        let big_integers_as_text = request.big_integers_as_text;
        let kept = gateway.selections.get(
            scope,
            &expand,
            Variant { is_detail: false, big_integers_as_text },
        );
        let offset =
            if let Paging::Numbered(page) = paging { (page - 1).saturating_mul(size) } else { 0 };
        // One more row than the page holds tells whether another follows.
        let request = Request {
            fields: kept.selection.paths.clone(),
            limit: Some(size + 1),
            offset,
            ..request
        };
        let plan = scope.plan(&request)?;

        let turn = gateway.lanes.reads.turn().await?;
        let Page { rows, next, previous } = match &paging {
            Paging::Numbered(page) => numbered_page(scope, &plan, *page, size).await?,
            Paging::Cursor(cursor) => {
                scope
                    .timed(gateway.database.fetch_page(&Seek::new(
                        plan.clone(),
                        &request,
                        cursor,
                        size,
                    )?))
                    .await?
            }
        };
        let is_counted = next.is_none() && (previous.is_none() || offset > 0);
        let count = match with_count {
            true if is_counted => Some(offset + rows.len() as u64),
            true => Some(scope.timed(gateway.database.count(&plan)).await?),
            false => None,
        };
        let fetched =
            Fetched::new(scope, &kept.selection, plan.columns(), rows, big_integers_as_text)
                .await?;
        drop(turn);

        let link = |page: Option<String>| {
            json!(page.map(|page| format!(
                "{}?{}",
                list_url(&self.origin, scope.data),
                self.parameters.with(paging.parameter(), &page)
            )))
        };
        let mut body = format!(
            r#"{{"count":{},"next":{},"previous":{},"results":["#,
            json!(count),
            link(next),
            link(previous)
        )
        .into_bytes();
        body.reserve(fetched.rows.len() * plan.columns().len() * BYTES_PER_CELL);
        fetched.write(&self.origin, &mut body)?;
        body.extend_from_slice(b"]}");
        Ok(reply::tagged(body, None))
    }

    pub async fn get(&self, scope: Scope<'_>, text: &str) -> Result<Response> {
        let mut parameters = self.parameters.clone();
        let expand = Expand::parse(self.view, scope.data, &parameters.take_list("expand"))?;
        let big_integers_as_text = parameters.take_big_integers()?;
        parameters.refuse_rest(&["expand", "big_integers"])?;
        let kept = self.gateway.selections.get(
            scope,
            &expand,
            Variant { is_detail: true, big_integers_as_text },
        );
        let field = address(self.view, scope.data);
        let found = match field.kind().parse(text) {
            Ok(Value::Integer(id)) if field.role == FieldRole::Id => {
                let (statement, columns) = kept.by_id(scope, id)?;
                self.one_row(scope, &kept, &statement, columns).await?
            }
            _ => {
                let (statement, columns) = kept.one_row(scope, scope.addressed(text)?)?;
                Box::pin(self.one_row(scope, &kept, &statement, &columns)).await?
            }
        };
        found.map(|found| found.response).ok_or_else(|| scope.not_found(text))
    }

    pub async fn one_row(
        &self,
        scope: Scope<'_>,
        kept: &Kept,
        statement: &Statement,
        columns: &[Column],
    ) -> Result<Option<OneRow>> {
        let turn = self.gateway.lanes.reads.turn().await?;
        let mut rows =
            scope.timed(self.gateway.database.fetch_statement(statement, columns)).await?;
        rows.truncate(1);
        let mut fetched =
            Fetched::new(scope, &kept.selection, columns, rows, kept.variant.big_integers_as_text)
                .await?;
        drop(turn);
        let mut body = Vec::with_capacity(columns.len() * BYTES_PER_CELL);
        fetched.write(&self.origin, &mut body)?;
        Ok(fetched
            .rows
            .pop()
            .map(|row| OneRow { response: reply::tagged(body, Some(&fetched.version(&row))), row }))
    }
}

pub(crate) struct OneRow {
    pub response: Response,
    pub row: Row,
}

async fn numbered_page(scope: Scope<'_>, plan: &Plan<'_>, page: u64, size: u64) -> Result<Page> {
    let mut rows = scope.timed(scope.gateway.database.fetch(plan)).await?;
    if rows.is_empty() && page > 1 {
        return Err(Error::new(
            Code::RouteNotFound,
            format!("there is no page {page}"),
            "follow `next` until it is null",
        )
        .at_field("page"));
    }
    let next = (rows.len() as u64 > size).then(|| (page + 1).to_string());
    rows.truncate(size as usize);
    Ok(Page { rows, next, previous: (page > 1).then(|| (page - 1).to_string()) })
}

fn refuse_flat_parameters(scope: Scope, parameters: &Parameters) -> Result<()> {
    let Some(name) =
        ["fields", "limit"].into_iter().find(|name| parameters.has(name) && !scope.has_field(name))
    else {
        return Ok(());
    };
    let hint = format!(
        "a list is paged with `count` and `page`; for flat rows, use /{}/json/",
        scope.data.route
    );
    Err(Error::new(Code::BadQuery, format!("only the routes of flat rows take `{name}`"), hint)
        .at_field(name))
}
