//! Turns a plan into `SELECT` statements.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Kind;

use super::writer::{ROOT, Scope, Writer};
use super::{Dialect, Statement};
use crate::expression::Expression;
use crate::path::Step;
use crate::{Column, Plan};

impl<'m> Plan<'m> {
    /// The rows. A to-many column arrives as text for [`Column::gather`](crate::Column::gather).
    pub fn rows(&self, dialect: Dialect) -> Result<Statement> {
        let mut writer = Writer::new(self, dialect);
        let scope = if self.is_grouped() { Scope::Group } else { ROOT };
        let selected = self.columns.iter().zip(&self.expressions);
        let selected: Vec<String> =
            selected
                .map(|(column, value)| {
                    if column.many {
                        writer.gathered(value)
                    } else {
                        writer.expression(value, scope)
                    }
                })
                .collect::<Result<_>>()?;
        let order = writer.order_by(&self.order, scope)?;
        let from =
            if self.is_grouped() { writer.matching_groups()? } else { writer.matching_rows()? };
        let sql = ["SELECT ", &selected.join(", "), " ", &from, &order, &writer.page()].concat();
        let stored = |column: &Column| match column {
            Column { many: true, .. } => Kind::Text,
            Column { sealed: Some(_), .. } => Kind::Binary,
            _ => column.kind(),
        };
        writer.finish(&sql, self.columns.iter().map(stored).collect())
    }

    /// How many rows or groups match, whatever the page.
    pub fn count(&self, dialect: Dialect) -> Result<Statement> {
        let mut writer = Writer::new(self, dialect);
        let sql = match self.is_grouped() {
            true => format!(
                "SELECT COUNT(*) FROM (SELECT COUNT(*) AS n {}) c",
                writer.matching_groups()?
            ),
            false => format!("SELECT COUNT(*) {}", writer.matching_rows()?),
        };
        writer.finish(&sql, vec![Kind::Integer])
    }

    /// The distinct values of the first column, sorted and without null.
    pub fn distinct_values(&self, dialect: Dialect) -> Result<Statement> {
        let (mut writer, kind) = (Writer::new(self, dialect), self.expressions[0].kind());
        let values = self.distinct(&mut writer)?;
        let key = |kind| {
            let value = writer.json_at("v".to_owned(), &[], kind);
            dialect.sort_key(&dialect.ordered(value, kind), false, true)
        };
        let order = match kind {
            Kind::Json => [Kind::Decimal, Kind::Text].map(key).join(", ") + ", v",
            _ => dialect.ordered("v".to_owned(), kind),
        };
        writer.finish(&format!("SELECT v FROM ({values}) d ORDER BY {order}"), vec![kind])
    }

    pub fn distinct_count(&self, dialect: Dialect) -> Result<Statement> {
        let mut writer = Writer::new(self, dialect);
        let values = self.distinct(&mut writer)?;
        writer.finish(&format!("SELECT COUNT(*) FROM ({values}) d"), vec![Kind::Integer])
    }

    /// A to-many path gives the values of all the related rows.
    fn distinct(&self, writer: &mut Writer<'_, 'm>) -> Result<String> {
        let (name, value) = (&self.columns[0].name, &self.expressions[0]);
        if self.is_grouped()
            || value.is_encrypted()
            || value.kind() == Kind::Json && !value.is_json_path()
        {
            let cause = format!("`{name}` has no values that can be sorted");
            return Err(Error::new(
                Code::BadQuery,
                cause,
                "choose a field that is neither JSON nor encrypted, or a path into JSON",
            )
            .at_field(name));
        }
        let selected = writer.expression(value, ROOT)?;
        Ok(format!(
            "SELECT DISTINCT {selected} AS v {} AND {selected} IS NOT NULL",
            writer.matching_rows()?
        ))
    }
}

impl<'m> Writer<'_, 'm> {
    fn gathered(&mut self, value: &Expression<'m>) -> Result<String> {
        let taken = value.steps().iter().position(Step::is_to_many).map_or(0, |at| at + 1);
        self.subquery(0, &value.steps()[..taken], |writer, scope| {
            let item = writer.expression(&value.clone().after_steps(taken), scope)?;
            Ok((
                writer.dialect.gather_pairs(&writer.sources[1].root_id(), &item, value.kind()),
                None,
            ))
        })
    }
}
