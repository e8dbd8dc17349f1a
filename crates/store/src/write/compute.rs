//! Fills a column from two others with one statement, where that gives what row-by-row work would.

use gristmill_proto::Result;
use gristmill_query::{Dialect, Plan, Statement};
use gristmill_spec_compiler::{Arithmetic, DataType, Field, FieldType, Kind, Value};

use crate::Transaction;
use crate::read::check_patterns;
use crate::schema::{JOB_COLUMN, ddl};

/// Within these, no step overflows or underflows, and every whole number is an exact float.
const LARGEST: f64 = 9e15;
const SMALLEST: f64 = 1e-100;

pub struct Computation<'m> {
    data: &'m DataType,
    field: &'m Field,
    arithmetic: Arithmetic,
    operands: [Result<&'m Field, f64>; 2],
    truncates: bool,
}

impl<'m> Computation<'m> {
    /// An operand is a field or else a number. `None` if the rows need more than arithmetic in floats.
    pub fn new(
        data: &'m DataType,
        field: &'m Field,
        arithmetic: Arithmetic,
        operands: [Result<&'m Field, &Value>; 2],
        truncates: bool,
    ) -> Option<Self> {
        let is_plain = |field: &Field| {
            !field.encrypted
                && matches!(field.field_type, FieldType::Float | FieldType::Integer { .. })
        };
        let kinds = operands.map(|operand| {
            operand
                .map_or_else(|number| number.kind(), |field| is_plain(field).then(|| field.kind()))
        });
        let is_whole = kinds == [Some(Kind::Integer); 2]
            && !matches!(arithmetic, Arithmetic::Division | Arithmetic::Change);
        // A decimal stays exact unless it meets a float.
        let is_float_work = !kinds.contains(&None)
            && (!kinds.contains(&Some(Kind::Decimal)) || kinds.contains(&Some(Kind::Float)));
        let is_free = field.nullable
            && field.choices.is_empty()
            && !data.unique.iter().chain([&data.identity]).any(|set| set.contains(&field.name));
        let fits = is_plain(field) && (field.kind() == Kind::Float || truncates || is_whole);
        let operands = operands.map(|operand| {
            operand.map_err(|number| number.to_string().parse().unwrap_or(f64::INFINITY))
        });
        let is_moderate = |operand: &Result<&Field, f64>| {
            operand
                .err()
                .is_none_or(|number| number == 0.0 || (SMALLEST..LARGEST).contains(&number.abs()))
        };
        (data.parent.is_none()
            && is_free
            && is_float_work
            && fits
            && operands.iter().all(is_moderate))
        .then_some(Self { data, field, arithmetic, operands, truncates })
    }

    fn operands(&self, dialect: Dialect) -> [String; 2] {
        self.operands.map(|operand| {
            let text = operand.map_or_else(
                |number| format!("{number:e}"),
                |field| dialect.quote(&field.column()),
            );
            match dialect {
                Dialect::Postgres => format!("CAST({text} AS float8)"),
                Dialect::Sqlite | Dialect::MySql => format!("({text} * 1e0)"),
            }
        })
    }

    fn exact(&self, dialect: Dialect) -> String {
        let [a, b] = self.operands(dialect);
        match self.arithmetic {
            Arithmetic::Addition => format!("({a} + {b})"),
            Arithmetic::Subtraction => format!("({b} - {a})"),
            Arithmetic::Multiplication => format!("({a} * {b})"),
            Arithmetic::Division => format!("({a} / NULLIF({b}, 0))"),
            Arithmetic::Change => format!("(({a} - {b}) / NULLIF({b}, 0))"),
        }
    }

    fn result(&self, dialect: Dialect) -> String {
        let exact = self.exact(dialect);
        // Adding zero turns negative zero into zero.
        match dialect {
            _ if !self.truncates => format!("({exact} + 0)"),
            Dialect::Sqlite => format!("CAST({exact} AS INTEGER)"),
            Dialect::Postgres => format!("(trunc({exact}) + 0)"),
            Dialect::MySql => format!("(TRUNCATE({exact}, 0) + 0)"),
        }
    }

    /// 1 for a row whose result might be refused or inexact, else null.
    fn doubt(&self, dialect: Dialect) -> String {
        let extreme = self.operands(dialect).map(|value| {
            format!("abs({value}) NOT BETWEEN {SMALLEST:e} AND {LARGEST:e} AND {value} <> 0")
        });
        let (least, most) = match self.field.field_type {
            FieldType::Integer { bits, unsigned } => {
                let most = ((i64::MAX >> (64 - bits)) as f64).min(LARGEST);
                (if unsigned { 0.0 } else { -most }, most)
            }
            _ => (-LARGEST, LARGEST),
        };
        format!(
            "CASE WHEN {} THEN 1 WHEN {} NOT BETWEEN {least:e} AND {most:e} THEN 1 END",
            extreme.join(" OR "),
            self.exact(dialect)
        )
    }
}

impl Transaction {
    /// Visits the rows whose ids `among` selects, or all, and of those only the empty unless `resets`.
    /// Returns how many it visited, found no result for, and changed, or `None`, with nothing changed, if any row is in doubt.
    pub async fn compute(
        &mut self,
        computation: &Computation<'_>,
        among: Option<&Plan<'_>>,
        resets: bool,
    ) -> Result<Option<[u64; 3]>> {
        let (dialect, Computation { data, field, .. }) = (self.dialect, computation);
        let (table, column) = (dialect.quote(&data.table), dialect.quote(&field.column()));
        let ids = among.map(|plan| plan.rows(dialect)).transpose()?;
        // MySQL lets an UPDATE read its own table only through a derived one.
        let mut visited = ids.as_ref().map_or("1 = 1".to_owned(), |ids| {
            format!("id IN (SELECT * FROM ({}) chosen)", ids.sql)
        });
        if !resets {
            visited += &format!(" AND {column} IS NULL");
        }
        let survey = Statement {
            sql: format!(
                "SELECT COUNT(*), COUNT({}), COUNT(CASE WHEN {} IS NULL THEN {} END) FROM {table} WHERE {visited}",
                computation.doubt(dialect),
                computation.doubt(dialect),
                computation.exact(dialect)
            ),
            values: ids.map(|ids| ids.values).unwrap_or_default(),
            kinds: vec![Kind::Integer; 3],
        };
        let counts = self.connection.fetch(&survey).await?.concat();
        check_patterns(&mut self.connection, dialect, &survey).await?;
        let [Value::Integer(count), Value::Integer(0), Value::Integer(results)] = counts[..] else {
            return Ok(None);
        };

        let result = computation.result(dialect);
        let differs = match dialect {
            Dialect::Sqlite => format!("{column} IS NOT {result}"),
            Dialect::Postgres => format!("{column} IS DISTINCT FROM {result}"),
            Dialect::MySql => format!("NOT ({column} <=> {result})"),
        };
        let (moment, job) = (ddl::literal(dialect, &self.moment), ddl::literal(dialect, &self.job));
        let update = format!(
            "UPDATE {table} SET {column} = {result}, {} = {moment}, {} = {job} WHERE {visited} AND {differs}",
            dialect.quote("updated"),
            dialect.quote(JOB_COLUMN)
        );
        Ok(Some([
            count as u64,
            (count - results) as u64,
            self.connection.change(&update, &survey.values).await?,
        ]))
    }
}
