//! `Get`, `List` and `Aggregate`.

use std::iter::Peekable;

use gristmill_proto::v1::{
    self, AggregateRequest, AggregateResponse, GetRequest, GetResponse, ListRequest, ListResponse,
};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::wire::{MAX_MESSAGE_BYTES, write_columns, write_row};
use gristmill_query::{Request, Seek, row_version, version_paths, visible_fields};
use gristmill_spec_compiler::Operation;
use prost::Message;

use super::Reader;
use crate::rows::DEFAULT_PAGE_SIZE;

/// As many of the rows as one message holds, and at least one.
pub(super) fn message_full(rows: &mut Peekable<impl Iterator<Item = v1::Row>>) -> Vec<v1::Row> {
    let mut bytes = 0;
    let mut fits = |row: &v1::Row| {
        let is_first = bytes == 0;
        bytes += row.encoded_len() + 4;
        is_first || bytes <= MAX_MESSAGE_BYTES
    };
    std::iter::from_fn(|| rows.next_if(&mut fits)).collect()
}

fn refuse_groups(is_grouped: bool) -> Result<()> {
    match is_grouped {
        true => Err(Error::new(
            Code::BadQuery,
            "the fields hold an aggregate",
            "call `Aggregate` or `Export`",
        )
        .at_field("fields")),
        false => Ok(()),
    }
}

impl Reader<'_> {
    pub async fn get(
        &self,
        GetRequest { r#type, id, mut fields }: GetRequest,
    ) -> Result<GetResponse> {
        let scope = self.scope(&r#type, Operation::Retrieve)?;
        let (model, data) = (scope.view.model, scope.data.id);
        if fields.is_empty() {
            fields =
                visible_fields(model, &scope.view, data).map(|field| field.name.clone()).collect();
        }
        // One statement reads both, so that the version is that of these values.
        let versioned = version_paths(model, &scope.view, data);
        fields.extend(versioned.iter().map(|path| format!("version of {path}={path}")));
        let request = Request {
            filters: vec![scope.addressed(&id)?],
            fields,
            limit: Some(1),
            ..Request::default()
        };
        let plan = scope.plan(&request)?.unordered();
        refuse_groups(plan.is_grouped())?;

        let _turn = self.gateway.lanes.reads.turn().await?;
        let mut row = scope
            .timed(self.gateway.database.fetch(&plan))
            .await?
            .pop()
            .ok_or_else(|| scope.not_found(&id))?;
        let (columns, version_columns) =
            plan.columns().split_at(plan.columns().len() - versioned.len());
        let version = row_version(version_columns.iter().zip(&row.split_off(columns.len())));
        Ok(GetResponse { columns: write_columns(columns, 0), row: Some(write_row(row)), version })
    }

    pub async fn list(
        &self,
        ListRequest { query, page_size, page_token, with_count }: ListRequest,
    ) -> Result<ListResponse> {
        let ((scope, request), database) = (self.query(query)?, &self.gateway.database);
        let size = if page_size == 0 { DEFAULT_PAGE_SIZE } else { page_size.into() };
        let plan = scope.plan(&request)?;
        refuse_groups(plan.is_grouped())?;
        let seek = Seek::new(
            plan.clone(),
            &request,
            &page_token,
            size.min(self.gateway.settings.max_page_size),
        )?;

        let _turn = self.gateway.lanes.reads.turn().await?;
        let page = scope.timed(database.fetch_page(&seek)).await?;
        let count = if with_count { Some(scope.timed(database.count(&plan)).await?) } else { None };
        let rows = message_full(
            &mut page
                .rows
                .iter()
                .map(|row| write_row(row[..seek.columns().len()].to_vec()))
                .peekable(),
        );
        let next = if rows.len() < page.rows.len() {
            Some(seek.cursor(&page.rows[rows.len() - 1], false))
        } else {
            page.next
        };
        Ok(ListResponse {
            columns: write_columns(seek.columns(), 0),
            rows,
            next_page_token: next.unwrap_or_default(),
            count,
        })
    }

    pub async fn aggregate(
        &self,
        AggregateRequest { query, limit, offset }: AggregateRequest,
    ) -> Result<AggregateResponse> {
        let ((scope, request), most) = (self.query(query)?, self.gateway.settings.max_page_size);
        let size = if limit == 0 { most } else { most.min(limit.into()) };
        let plan = scope.plan(&Request { limit: Some(size + 1), offset, ..request })?;
        if !plan.is_grouped() {
            let hint = "add one, such as `id:COUNT`, or call `List`";
            return Err(
                Error::new(Code::BadQuery, "the fields hold no aggregate", hint).at_field("fields")
            );
        }
        let _turn = self.gateway.lanes.reads.turn().await?;
        let found = scope.timed(self.gateway.database.fetch(&plan)).await?;
        let total = found.len();
        let rows =
            message_full(&mut found.into_iter().take(size as usize).map(write_row).peekable());
        Ok(AggregateResponse {
            columns: write_columns(plan.columns(), 0),
            has_more: total > rows.len(),
            rows,
        })
    }
}
