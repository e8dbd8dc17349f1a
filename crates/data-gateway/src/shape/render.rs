//! Writes fetched rows as JSON, straight from their cells.

use gristmill_proto::{Code, Error, Result};
use gristmill_query::Column;
use gristmill_spec_compiler::Value;
use gristmill_store::Row;
use serde_json::value::RawValue;

use super::fetch::{Fetched, RelatedRows, ids};
use super::{Content, Selection, Shape};
use crate::address::push_segment;

const MAX_REPLY_BYTES: usize = 64 << 20;

impl Fetched<'_> {
    /// The rows, joined by commas. `origin` is a URL's, so it needs no escaping.
    pub fn write(&self, origin: &str, out: &mut Vec<u8>) -> Result<()> {
        let level = Level {
            origin,
            selection: self.selection,
            columns: self.columns,
            related: &self.related,
        };
        level.rows(self.rows.iter(), out)
    }
}

/// What the rows of one statement have in common.
struct Level<'l> {
    origin: &'l str,
    selection: &'l Selection,
    columns: &'l [Column],
    related: &'l [RelatedRows],
}

impl Level<'_> {
    fn rows<'r>(&self, rows: impl Iterator<Item = &'r Row>, out: &mut Vec<u8>) -> Result<()> {
        for (index, row) in rows.enumerate() {
            out.extend((index > 0).then_some(b','));
            self.object(&self.selection.shape, row, out)?;
            if out.len() > MAX_REPLY_BYTES {
                let cause = format!("the reply would have over {} MiB", MAX_REPLY_BYTES >> 20);
                return Err(Error::new(
                    Code::QueryTooLarge,
                    cause,
                    "ask for a smaller page, expand less, or export flat rows",
                ));
            }
        }
        Ok(())
    }

    fn object(&self, shape: &Shape, row: &Row, out: &mut Vec<u8>) -> Result<()> {
        if row[shape.id].is_null() {
            out.extend_from_slice(b"null");
            return Ok(());
        }
        for (key, content) in &shape.members {
            out.extend_from_slice(key);
            match content {
                Content::Cell(at) => self.columns[*at].write_json(out, &row[*at]),
                Content::Joined(shape) => self.object(shape, row, out)?,
                Content::References(shape) => self.references(shape, row, out)?,
                Content::Related(at) => self.related(*at, row, out)?,
                Content::Url { before, cell, after } => {
                    self.url(before, after, out, |out| match &row[*cell] {
                        id @ Value::Integer(_) => id.push_text(out),
                        other => push_segment(out, self.columns[*cell].text(other).as_bytes()),
                    })
                }
            }
        }
        out.push(b'}');
        Ok(())
    }

    fn url(
        &self,
        before: &str,
        after: &str,
        out: &mut Vec<u8>,
        address: impl FnOnce(&mut Vec<u8>),
    ) {
        out.push(b'"');
        out.extend_from_slice(self.origin.as_bytes());
        out.extend_from_slice(before.as_bytes());
        address(out);
        out.extend_from_slice(after.as_bytes());
        out.push(b'"');
    }

    fn references(&self, shape: &Shape, row: &Row, out: &mut Vec<u8>) -> Result<()> {
        let items = |(_, content): &(Vec<u8>, Content)| match content {
            Content::Cell(cell) | Content::Url { cell, .. } => match &row[*cell] {
                Value::Json(list) => {
                    serde_json::from_str::<Vec<&RawValue>>(list).map_err(Error::internal)
                }
                _ => Ok(Vec::new()),
            },
            _ => Ok(Vec::new()),
        };
        let lists: Vec<Vec<&RawValue>> = shape.members.iter().map(items).collect::<Result<_>>()?;
        out.push(b'[');
        for index in 0..lists.first().map_or(0, Vec::len) {
            out.extend((index > 0).then_some(b','));
            for ((key, content), list) in shape.members.iter().zip(&lists) {
                let item = list.get(index).map_or("null", |item| item.get());
                out.extend_from_slice(key);
                match content {
                    Content::Url { before, after, .. } => {
                        let text = serde_json::from_str(item).unwrap_or_else(|_| item.to_owned());
                        self.url(before, after, out, |out| push_segment(out, text.as_bytes()));
                    }
                    _ => out.extend_from_slice(item.as_bytes()),
                }
            }
            out.push(b'}');
        }
        out.push(b']');
        Ok(())
    }

    fn related(&self, at: usize, owner: &Row, out: &mut Vec<u8>) -> Result<()> {
        let (related, fetched) = (&self.selection.related[at], &self.related[at]);
        let level = Level {
            selection: &related.selection,
            columns: &fetched.columns,
            related: &fetched.related,
            ..*self
        };
        let places = ids(&owner[related.by]).filter_map(|id| fetched.by_id.get(&id)).flatten();
        let mut rows = places.map(|&at| &fetched.rows[at]).peekable();
        if related.is_list {
            out.push(b'[');
            level.rows(rows, out)?;
            out.push(b']');
        } else if rows.peek().is_some() {
            level.rows(rows, out)?;
        } else {
            out.extend_from_slice(b"null");
        }
        Ok(())
    }
}
