//! Gathers the filter names, columns and sort keys that specs apply to types.

use std::collections::HashSet;

use crate::context::Context;
use crate::source::Span;
use crate::yaml::{Name, Node};
use crate::{QueryTerm, QueryUsage, TypeId};

pub struct Queries<'a> {
    cx: &'a Context<'a>,
    pub terms: Vec<QueryTerm>,
    /// A term in an anchor is gathered once for each type.
    seen: HashSet<(TypeId, Span)>,
}

impl<'a> Queries<'a> {
    pub fn new(cx: &'a Context<'a>) -> Self {
        Self { cx, terms: Vec::new(), seen: HashSet::new() }
    }

    /// Reads the `filters`, `order` and `limit` of `query`.
    pub fn selection(&mut self, data: TypeId, query: &Node) {
        let report = self.cx.report;
        self.filters(data, query.get("filters"));
        for key in query.names_at("order", report) {
            self.add(data, QueryUsage::Order, key);
        }
        query.integer_at("limit", 0..=u64::MAX, report);
    }

    pub fn filters(&mut self, data: TypeId, filters: Option<&Node>) {
        for entry in filters.map_or(&[][..], |filters| filters.map(self.cx.report)) {
            let word = entry.key.trim_start_matches(['-', '~']).split('_').next();
            if matches!(word, Some("AND" | "OR")) && entry.value.is_map() {
                self.filters(data, Some(&entry.value));
            } else {
                self.add(data, QueryUsage::Filter, entry.name());
            }
        }
    }

    pub fn column(&mut self, data: TypeId, column: Name) {
        let is_one_field = column.text.chars().all(|c| c.is_alphanumeric() || c == '_')
            && !column.text.contains("__")
            && !self.cx.catalog[data].reverse.iter().any(|reverse| reverse.name == column.text);
        // What can be checked here is reported in the same run as everything else.
        if !is_one_field || self.cx.catalog.field(data, column, self.cx.report).is_some() {
            self.add(data, QueryUsage::Column, column);
        }
    }

    fn add(&mut self, data: TypeId, usage: QueryUsage, name: Name) {
        if self.seen.insert((data, name.span)) {
            let location = self.cx.report.locate(name.span);
            self.terms.push(QueryTerm { data, usage, text: name.to_string(), location });
        }
    }
}
