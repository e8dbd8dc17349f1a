//! The routes that answer with a page of rows, or with one.

use axum::response::Response;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Filter, Plan, Request, visible_fields, visible_reverse};
use gristmill_spec_compiler::{DataType, Operation, excerpt};
use serde_json::{Map, Value as Json, json};

use crate::reply;
use crate::route::Call;
use crate::shape::{Shape, address, list_url};

pub(crate) const DEFAULT_PAGE_SIZE: u64 = 50;
pub(crate) const MAX_PAGE_SIZE: u64 = 1000;

impl Call<'_> {
    pub async fn list(&self) -> Result<Response> {
        let mut parameters = self.parameters.clone();
        let page = parameters.take_number("page", 1)?.unwrap_or(1);
        let size =
            parameters.take_number("count", 1)?.unwrap_or(DEFAULT_PAGE_SIZE).min(MAX_PAGE_SIZE);
        let is_field = |name: &str| {
            visible_fields(self.view.model, &self.view, self.data.id)
                .any(|field| field.name == name)
        };
        if let Some(name) = ["fields", "limit"]
            .into_iter()
            .find(|name| !is_field(name) && parameters.take(name).is_some())
        {
            let hint = format!(
                "a list is paged with `count` and `page`; for flat rows, use /{}/json/",
                self.data.route
            );
            return Err(Error::new(
                Code::BadQuery,
                format!("only the `json` and `csv` routes take `{name}`"),
                hint,
            )
            .at_field(name));
        }
        let offset = (page - 1).saturating_mul(size);
        let request = Request { limit: Some(size), offset, ..parameters.into_request()? };
        let results = self.shaped_rows(self.data, request.clone()).await?;
        if results.is_empty() && page > 1 {
            return Err(Error::new(
                Code::RouteNotFound,
                format!("there is no page {page}"),
                "follow `next` until it is null",
            )
            .at_field("page"));
        }

        // A page that is not full is the last, which gives the count.
        let seen = offset + results.len() as u64;
        let count = if results.len() as u64 == size {
            self.gateway.database.count(&self.plan(&request)?).await?
        } else {
            seen
        };
        let link = |page| {
            format!("{}?{}", list_url(&self.origin, self.data), self.parameters.with_page(page))
        };
        let mut body = json!({"count": count, "next": (seen < count).then(|| link(page + 1)), "previous": (page > 1).then(|| link(page - 1))});
        body["results"] = results.into();
        Ok(reply::json(body.to_string()))
    }

    /// Forward relations are shown as list rows, and reverse ones as the URL of their list.
    pub async fn get(&self, text: &str) -> Result<Response> {
        let (view, data) = (self.view, self.data);
        let field = address(view, data);
        let filters = vec![Filter::term(format!("{}.exact", field.name), text)];
        let found = match field.kind().parse(text) {
            Ok(_) => self
                .shaped_rows(data, Request { filters, limit: Some(1), ..Request::default() })
                .await?
                .pop(),
            Err(_) => None,
        };
        let Some(mut row) = found else {
            let cause =
                format!("there is no {} with {} `{}`", data.label, field.name, excerpt(text));
            let key = visible_fields(view.model, &view, data.id).find(|key| key.name == data.key);
            let hint = match key
                .filter(|key| key.name != field.name && data.allows(Operation::List))
            {
                Some(key) => {
                    format!("to find one by its key, ask for /{}/?{}=VALUE", data.route, key.name)
                }
                None => format!("check the {}; the row may have been removed", field.name),
            };
            return Err(Error::new(Code::RowNotFound, cause, hint));
        };

        for field in visible_fields(view.model, &view, data.id) {
            if let Some(target) = field
                .field_type
                .target()
                .filter(|&target| view.model[target].allows(Operation::Retrieve))
            {
                self.expand(&view.model[target], &mut row[&field.name]).await?;
            }
        }
        for reverse in visible_reverse(view.model, &view, data.id) {
            let url = format!(
                "{}?{}__id={}",
                list_url(&self.origin, &view.model[reverse.from]),
                reverse.field,
                row["id"]
            );
            row.entry(&reverse.name).or_insert(url.into());
        }
        Ok(reply::json(Json::from(row).to_string()))
    }

    /// Replaces a reference, or each in a list, with its row.
    async fn expand(&self, target: &DataType, references: &mut Json) -> Result<()> {
        let references = match references {
            Json::Null => return Ok(()),
            Json::Array(items) => items.as_mut_slice(),
            one => std::slice::from_mut(one),
        };
        for run in references.chunks_mut(MAX_PAGE_SIZE as usize) {
            let ids: Json = run.iter().map(|reference| reference["id"].clone()).collect();
            let request = Request {
                filters: vec![Filter::term("id.in", ids.to_string())],
                order: vec!["id".to_owned()],
                ..Request::default()
            };
            for row in self.shaped_rows(target, request).await? {
                // References are in the order of their ids.
                if let Ok(at) = run
                    .binary_search_by_key(&row["id"].as_i64(), |reference| reference["id"].as_i64())
                {
                    run[at] = row.into();
                }
            }
        }
        Ok(())
    }

    async fn shaped_rows(
        &self,
        data: &DataType,
        request: Request,
    ) -> Result<Vec<Map<String, Json>>> {
        let view = self.view;
        let shape = Shape::of(view, data);
        let plan =
            Plan::new(view.model, &view, data.id, &Request { fields: shape.paths(), ..request })?;
        let rows = self.gateway.database.fetch(&plan).await?;
        rows.iter().map(|row| shape.to_json(&self.origin, plan.columns(), row)).collect()
    }
}
