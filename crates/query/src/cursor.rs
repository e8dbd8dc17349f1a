//! Pages that start after a row's sort values, so that the database skips nothing to reach them.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Value;
use xxhash_rust::xxh3::xxh3_64;

use crate::condition::{Condition, Test};
use crate::expression::Node;
use crate::order::SortKey;
use crate::{Column, Plan, Request};

/// The cursor of the last page. That of the first is empty.
pub const LAST_PAGE: &str = "last";

/// The ordering's fingerprint, whether it leads backwards, and the text of each sort value.
type Encoded = (u32, bool, Vec<Option<String>>);

pub struct Seek<'m> {
    /// With the sort keys as further columns, and reversed if it leads backwards.
    plan: Plan<'m>,
    width: usize,
    size: usize,
    fingerprint: u32,
    is_backwards: bool,
    origin: Option<Vec<Value>>,
}

pub struct Page {
    /// Each has its sort values after the columns that were asked for.
    pub rows: Vec<Vec<Value>>,
    pub next: Option<String>,
    pub previous: Option<String>,
}

impl<'m> Seek<'m> {
    /// `plan` was made from `request`.
    pub fn new(mut plan: Plan<'m>, request: &Request, cursor: &str, size: u64) -> Result<Self> {
        if plan.is_grouped() {
            return Err(Error::new(
                Code::BadQuery,
                "groups cannot be paged by cursor",
                "ask for an aggregate or an export",
            ));
        }
        let fingerprint =
            xxh3_64(format!("{} {:?}", plan.model[plan.root].name, request.order).as_bytes())
                as u32;
        let (is_backwards, origin) = match cursor {
            "" | LAST_PAGE => (cursor == LAST_PAGE, None),
            _ => decode(cursor, fingerprint, &plan.order).ok_or_else(|| {
                let cause = "the cursor is damaged, or belongs to another type or ordering";
                Error::new(Code::BadQueryValue, cause, "start again with an empty one")
                    .at_field("cursor")
            })?,
        };
        let width = plan.columns.len();
        for key in &mut plan.order {
            key.descending ^= is_backwards;
            plan.columns.push(Column::new("", key.expression.field_type));
            plan.expressions.push(key.expression.clone());
        }
        (plan.limit, plan.offset) = (Some(size + 1), 0);
        Ok(Self { plan, width, size: size as usize, fingerprint, is_backwards, origin })
    }

    /// Those that were asked for.
    pub fn columns(&self) -> &[Column] {
        &self.plan.columns[..self.width]
    }

    /// Their rows follow one another, and are wanted until [`Self::is_full`].
    pub fn plans(&self) -> Vec<Plan<'m>> {
        let (first, origin) = (&self.plan.order[0], self.origin.as_deref());
        if !first.nullable
            || !matches!(&first.expression.node, Node::Field(path) if path.steps.is_empty())
        {
            return vec![self.part(None, self.plan.order.clone(), origin)];
        }
        // No index serves "greater or null", so the nulls are a range of their own.
        let starts_in_nulls = origin.map_or(first.descending, |origin| origin[0].is_null());
        let mut order = self.plan.order.clone();
        order[0].nullable = false;
        let rest = order[1..].to_vec();
        let values = self.part(Some(Test::IsNotNull), order, origin.filter(|_| !starts_in_nulls));
        let nulls = self.part(
            Some(Test::IsNull),
            rest,
            origin.filter(|_| starts_in_nulls).map(|origin| &origin[1..]),
        );
        match (first.descending, starts_in_nulls) {
            (false, false) => vec![values, nulls],
            (false, true) => vec![nulls],
            (true, true) => vec![nulls, values],
            (true, false) => vec![values],
        }
    }

    fn part(
        &self,
        first: Option<Test<'m>>,
        order: Vec<SortKey<'m>>,
        origin: Option<&[Value]>,
    ) -> Plan<'m> {
        let mut plan = self.plan.clone();
        let first = first.map(|test| Condition::Test(plan.order[0].expression.clone(), test));
        let after = origin.map(|origin| {
            Condition::After(order.iter().cloned().zip(origin.iter().cloned()).collect())
        });
        plan.condition =
            Condition::All([plan.condition].into_iter().chain(first).chain(after).collect());
        plan.order = order;
        plan
    }

    pub fn is_full(&self, rows: &[Vec<Value>]) -> bool {
        rows.len() > self.size
    }

    pub fn page(&self, mut rows: Vec<Vec<Value>>) -> Page {
        let has_more = self.is_full(&rows);
        rows.truncate(self.size);
        let onward =
            rows.last().filter(|_| has_more).map(|row| self.cursor(row, self.is_backwards));
        // If nothing lies beyond the origin, the way back starts at this end.
        let this_end = if self.is_backwards { "" } else { LAST_PAGE };
        let back =
            || rows.first().map_or(this_end.to_owned(), |row| self.cursor(row, !self.is_backwards));
        let back = self.origin.is_some().then(back);
        if !self.is_backwards {
            return Page { rows, next: onward, previous: back };
        }
        rows.reverse();
        Page { rows, next: back, previous: onward }
    }

    /// The cursor of the rows after or before one of a page's.
    pub fn cursor(&self, row: &[Value], is_backwards: bool) -> String {
        let texts =
            row[self.width..].iter().map(|value| (!value.is_null()).then(|| value.to_string()));
        let encoded: Encoded = (self.fingerprint, is_backwards, texts.collect());
        URL_SAFE_NO_PAD.encode(serde_json::json!(encoded).to_string())
    }
}

fn decode(cursor: &str, fingerprint: u32, order: &[SortKey]) -> Option<(bool, Option<Vec<Value>>)> {
    let (found, is_backwards, texts): Encoded =
        serde_json::from_slice(&URL_SAFE_NO_PAD.decode(cursor).ok()?).ok()?;
    let read = |(key, text): (&SortKey, Option<String>)| match text {
        Some(text) => key.expression.kind().parse(&text).ok(),
        None => key.nullable.then_some(Value::Null),
    };
    let values = (found == fingerprint && texts.len() == order.len())
        .then(|| order.iter().zip(texts).map(read).collect());
    Some((is_backwards, Some(values.flatten()?)))
}
