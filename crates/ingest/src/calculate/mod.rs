//! A calculation as a source: a row for each stored row that it visits.
//!
//! The visited rows are read in one statement, and the lists that they need in one more for each
//! batch. All is read before anything is written, so no result depends on another of the same run.

mod calculator;
mod lists;
mod plan;
mod shortcut;
mod templates;

use gristmill_proto::Result;
use gristmill_spec_compiler::{FieldType, Formula, Kind, Value};
use gristmill_store::{Draft, Row};

use self::calculator::Argument;
pub use self::plan::check_formula;
use self::plan::{Input, Visit};
pub(crate) use self::shortcut::Shortcut;
use self::templates::Evaluator;
use crate::provider::{Owner, Providers};
use crate::source::{BatchBuilder, CellKind, Deliver, Origin, Reader};
use crate::spool::{Record, Spool, SpoolWriter};
use crate::workshop::Workshop;

/// The keys of so many rows fit one statement.
const ROWS_AT_ONCE: usize = 4096;

/// A value, or why one row has none.
type Outcome<T = Value> = Result<T, String>;

enum Column {
    Result,
    Template(usize),
    Field(usize),
    Absent,
}

pub(crate) fn read(reader: &Reader, formula: &Formula, deliver: Deliver) -> Result<()> {
    let (workshop, model) = (reader.workshop, &*reader.workshop.model);
    let mut visit = Visit::new(model, formula)?;
    let mut column =
        |name: &str| match formula.templates.iter().position(|(column, _)| column == name) {
            Some(at) => Column::Template(at),
            None if name == Formula::RESULT => Column::Result,
            None => visit.column_if_known(name).map_or(Column::Absent, Column::Field),
        };
    let columns: Vec<Column> =
        reader.wanted.all.iter().map(|wanted| column(&wanted.name)).collect();
    let mut evaluator = Evaluator::new(model, Providers::new(workshop, Owner::of(reader.import)));
    let plan = visit.plan(&mut evaluator, workshop.resets)?;
    let kinds: Vec<Kind> = plan.columns().iter().map(|column| column.field_type.kind()).collect();
    let is_list: Vec<bool> = plan.columns().iter().map(|column| column.many).collect();
    let rows = spooled(workshop, &plan)?;

    let Visit { inputs, templates, names, .. } = &mut visit;
    let (written, label) =
        (model[formula.written.0].known_field(&formula.written.1), &model[formula.data].name);
    let (mut builder, mut empty) =
        (BatchBuilder::new(Origin::named(label), vec![true; columns.len()]), 0);
    let is_rounded = reader
        .import
        .targets
        .iter()
        .flat_map(|target| &target.map)
        .all(|mapping| mapping.rule.formatters.is_empty());
    for batch in rows.batches() {
        let batch: Vec<Row> = batch?.into_iter().map(|record| record.draft.values).collect();
        for rows in batch.chunks(ROWS_AT_ONCE) {
            let mut arguments = Vec::new();
            for (name, input) in inputs.iter_mut() {
                let (kind, each) = match input {
                    Input::Number(number) => {
                        (number.kind(), vec![Ok(Argument::One(number.clone())); rows.len()])
                    }
                    Input::Column(at) => (
                        Some(kinds[*at]),
                        rows.iter()
                            .map(|row| Argument::of(&row[*at], kinds[*at], is_list[*at]))
                            .collect(),
                    ),
                    Input::Lists(lists) => {
                        (Some(lists.kind), lists.for_rows(workshop, &mut evaluator, names, rows)?)
                    }
                };
                arguments.push(calculator::Arguments { name, kind, each });
            }
            let results = calculator::results(
                &formula.calculator,
                &arguments,
                rows.len(),
                &mut evaluator.providers,
            )?;
            let values = templates
                .iter()
                .map(|template| evaluator.each(template, names, rows))
                .collect::<Result<Vec<_>>>()?;
            for (at, (row, result)) in rows.iter().zip(results).enumerate() {
                let id = row[0].as_integer().unwrap_or(0) as u64;
                let flaw = result
                    .as_ref()
                    .err()
                    .or_else(|| values.iter().find_map(|each| each[at].as_ref().err()));
                match (flaw, &result) {
                    (Some(why), _) => builder.push_flawed_row(id, why.clone()),
                    (_, Ok(Value::Null)) if formula.has_record => empty += 1,
                    _ => {
                        empty += u64::from(result == Ok(Value::Null));
                        let result = result.map(|result| {
                            if is_rounded { rounded(result, written.field_type) } else { result }
                        });
                        for column in &columns {
                            match column {
                                Column::Result => {
                                    builder.push_value(result.as_ref().unwrap_or(&Value::Null))
                                }
                                Column::Template(template) => builder.push_value(
                                    values[*template][at].as_ref().unwrap_or(&Value::Null),
                                ),
                                Column::Field(field) => builder.push_value(&row[*field]),
                                Column::Absent => builder.end_cell(CellKind::Absent),
                            }
                        }
                        builder.end_row(id, None);
                    }
                }
            }
            builder.flush(deliver)?;
        }
    }
    no_results(empty, formula).into_iter().for_each(|text| reader.findings.notice(text));
    evaluator.providers.close();
    Ok(())
}

fn no_results(count: u64, formula: &Formula) -> Option<String> {
    let outcome = if formula.has_record { "made no record" } else { "are null" };
    (count > 0).then(|| format!("{count} of the rows had no result, and {outcome}"))
}

/// Keeps no statement open while others run.
fn spooled(workshop: &Workshop, plan: &gristmill_query::Plan) -> Result<Spool> {
    let mut spool = SpoolWriter::new(&workshop.scratch)?;
    workshop.wait(async {
        let mut stream = workshop.database.stream(plan)?;
        while let Some(rows) = stream.next().await {
            for values in rows? {
                spool.push(&Record {
                    draft: Draft { values, sets: Vec::new() },
                    ..Record::default()
                })?;
            }
        }
        spool.spool()
    })
}

/// A result has as many places as it comes to, and a decimal field takes only its own.
fn rounded(result: Value, field_type: FieldType) -> Value {
    let FieldType::Decimal { places, .. } = field_type else { return result };
    match Kind::Decimal.parse(&result.to_string()) {
        Ok(Value::Decimal(number)) => Value::decimal(
            &number.with_scale_round(places.into(), bigdecimal::RoundingMode::HalfUp),
        ),
        _ => result,
    }
}
