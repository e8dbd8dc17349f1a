//! One query of a dataset, from its options to its columns.

use foldhash::{HashMap, HashSet};
use gristmill_proto::Result;
use gristmill_query::{Filter, Plan, Policy, Request, unknown_name};
use gristmill_spec_compiler::{DataType, Kind, Model, Value, excerpt};
use gristmill_store::Row;

use super::frame::Frame;
use super::invalid;
use super::period::Period;
use super::processors::{Call, Processors, field_definition};
use super::recipe::Options;
use crate::workshop::Workshop;

pub(super) struct Query<'r> {
    pub name: &'r str,
    pub options: Options<'r>,
    model: &'r Model,
    policy: &'r dyn Policy,
    data: &'r DataType,
    /// Its fields are the index, if it has one, then those to merge on, then the rest.
    request: Request,
    merged: usize,
    /// The entries of `fields` that are a processor's.
    processed: Vec<String>,
    /// The columns to keep, in order.
    kept: Vec<String>,
    period: Option<Period>,
}

/// The name that a column gets.
fn column_name(entry: &str) -> &str {
    let inner = entry.strip_prefix('(').filter(|_| entry.contains('=')).unwrap_or(entry);
    inner
        .split_once('=')
        .filter(|(alias, _)| !alias.contains('('))
        .map_or(entry, |(alias, _)| alias)
        .trim()
}

impl<'r> Query<'r> {
    pub fn new(
        model: &'r Model,
        policy: &'r dyn Policy,
        name: &'r str,
        options: Options<'r>,
    ) -> Result<Self> {
        let type_name = options.text("data").unwrap_or(name);
        let data = model.type_named(type_name).filter(|data| policy.shows_type(data)).ok_or_else(
            || {
                let known: Vec<&str> = model
                    .types
                    .iter()
                    .filter(|data| policy.shows_type(data))
                    .map(|data| data.name.as_str())
                    .collect();
                unknown_name(
                    gristmill_proto::Code::BadDataset,
                    format!("there is no type `{}`", excerpt(type_name)),
                    type_name,
                    &known,
                    "types",
                )
            },
        )?;
        let mut entries = options.list("fields");
        if entries.is_empty() {
            let own = Plan::new(
                model,
                policy,
                data.id,
                &Request { fields: vec!["atomic".to_owned()], ..Request::default() },
            )?;
            entries = own
                .columns()
                .iter()
                .filter(|column| column.sealed.is_none())
                .map(|column| column.name.clone())
                .collect();
        }
        let (mut selected, mut processed, mut kept, mut needed) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for entry in entries {
            match field_definition(&entry) {
                Some((alias, call)) => {
                    needed.extend(Call::known(model, "field_processor", call)?.columns());
                    kept.push(alias.to_owned());
                    processed.push(entry);
                }
                None => {
                    kept.push(column_name(&entry).to_owned());
                    selected.push(entry);
                }
            }
        }
        let index = options.text("index_field").or(options.is_period().then_some("created"));
        let merge_fields = options.list("merge_fields");
        if index.is_none() && !merge_fields.is_empty() {
            return Err(invalid("`merge_fields` needs an `index_field`", "add one"));
        }
        let mut fields: Vec<String> = Vec::new();
        for name in index.into_iter().chain(merge_fields.iter().map(String::as_str)) {
            let entry = selected.iter().position(|entry| column_name(entry) == name);
            fields.push(entry.map_or_else(|| name.to_owned(), |at| selected.remove(at)));
        }
        fields.extend(selected);
        for name in needed {
            if !fields.iter().any(|entry| column_name(entry) == name)
                && !processed.iter().any(|entry| column_name(entry) == name)
            {
                fields.push(name);
            }
        }
        // A column that keeps its name goes only at the end, so that `period_fields` can use it.
        let is_renamed = options.flag("prefix_column_query")? || !merge_fields.is_empty();
        let removed = if is_renamed || options.text("period_fields").is_none() {
            options.list("remove_fields")
        } else {
            Vec::new()
        };
        kept.retain(|name| Some(name.as_str()) != index && !removed.contains(name));

        let mut filters = options
            .single_filters()
            .map(|(name, value)| Filter::from_parameter(name, value))
            .collect::<Result<Vec<_>>>()?;
        filters.extend(
            options.text("filters").map(|json| Filter::from_parameter("AND", json)).transpose()?,
        );
        let limit = options
            .value("limit", Kind::Integer)?
            .and_then(|limit| u64::try_from(limit.as_integer()?).ok())
            .filter(|&limit| limit > 0);
        let request =
            Request { filters, fields, order: options.list("order"), limit, ..Request::default() };
        let mut query = Self {
            name,
            options,
            model,
            policy,
            data,
            request,
            merged: merge_fields.len(),
            processed,
            kept,
            period: None,
        };
        let plan = query.plan(&query.request)?;
        if let Some(column) = plan.columns().iter().find(|column| column.sealed.is_some()) {
            return Err(invalid(
                format!("`{}` is encrypted, and a dataset is not", column.name),
                "leave the field out",
            ));
        }
        query.period = options
            .is_period()
            .then(|| Period::new(options, &plan.columns()[0], &query.request.fields[0]))
            .transpose()?;
        options
            .list("processors")
            .iter()
            .try_for_each(|call| Call::known(model, "data_processor", call).map(drop))?;
        Ok(query)
    }

    pub fn fields(&self) -> &[String] {
        &self.request.fields
    }

    pub fn has_index(&self) -> bool {
        self.options.text("index_field").is_some() || self.options.is_period()
    }

    fn plan(&self, request: &Request) -> Result<Plan<'r>> {
        Plan::new(self.model, self.policy, self.data.id, request)
    }

    /// Adds the rows that `keeps` accepts.
    fn fetch(
        &self,
        workshop: &Workshop,
        request: &Request,
        frame: &mut Frame,
        mut keeps: impl FnMut(&Row) -> bool,
    ) -> Result<()> {
        let plan = self.plan(request)?;
        workshop.wait(async {
            let mut stream = workshop.database.stream(&plan)?;
            while let Some(rows) = stream.next().await {
                rows?.into_iter().filter(&mut keeps).try_for_each(|row| frame.push(row))?;
            }
            Ok(())
        })
    }

    /// Returns its columns, and the identities that `merge_fields` gave.
    pub fn run(
        &self,
        workshop: &Workshop,
        processors: &mut Processors,
    ) -> Result<(Frame, Vec<String>)> {
        let plan = self.plan(&self.request)?;
        let mut frame = Frame::new(
            plan.columns().iter().map(|column| (column.name.clone(), column.kind())),
            self.has_index(),
        );
        let merged = usize::from(self.has_index())..usize::from(self.has_index()) + self.merged;
        let within = self
            .period
            .as_ref()
            .map_or_else(|| self.request.clone(), |period| period.within(&self.request));
        self.fetch(workshop, &within, &mut frame, |_| true)?;
        if let Some((before, start)) =
            self.period.as_ref().and_then(|period| period.before(&self.request, self.merged > 0))
        {
            let at_start = frame.rows.iter().filter(|row| {
                gristmill_expression::compare(&row[0], start).is_some_and(|order| order.is_eq())
            });
            let mut known: HashSet<Row> =
                at_start.map(|row| row[merged.clone()].to_vec()).collect();
            self.fetch(workshop, &before, &mut frame, |row| {
                known.insert(row[merged.clone()].to_vec())
            })?;
        }
        if self.period.is_some() {
            frame.sort_by_index();
        }

        let mut groups: HashMap<Row, Vec<Row>> = HashMap::default();
        std::mem::take(&mut frame.rows)
            .into_iter()
            .for_each(|row| groups.entry(row[merged.clone()].to_vec()).or_default().push(row));
        if self.merged == 0 {
            groups.entry(Row::new()).or_default();
        }
        let mut groups: Vec<(Row, Vec<Row>)> = groups.into_iter().collect();
        groups.sort_by(|left, right| {
            left.0.partial_cmp(&right.0).unwrap_or(std::cmp::Ordering::Equal)
        });
        let (mut parts, mut identities) = (Vec::new(), Vec::new());
        for (key, rows) in groups {
            let mut part = Frame { rows, ..frame.clone() };
            self.processed
                .iter()
                .try_for_each(|definition| processors.add_field(&mut part, definition))?;
            part.keep(&self.kept)?;
            if !key.is_empty() {
                let (identity, is_prefix) =
                    (identity(&key), self.options.flag("prefix_column_identity")?);
                part.rename(|name| {
                    if is_prefix {
                        format!("{identity}_{name}")
                    } else {
                        format!("{name}_{identity}")
                    }
                });
                identities.push(identity);
            }
            parts.push(part);
        }
        if parts.is_empty() {
            frame.keep(&[])?;
            parts.push(frame);
        }
        let mut frame = Frame::join(parts)?;
        if self.options.flag("prefix_column_query")? {
            frame.rename(|name| format!("{}_{name}", self.name));
        }
        Ok((processors.process(frame, &self.options.list("processors"))?, identities))
    }
}

fn identity(key: &[Value]) -> String {
    let word = |value: &Value| {
        if value.is_null() {
            "none".to_owned()
        } else {
            value.to_string().to_lowercase().replace(|next: char| !next.is_alphanumeric(), "")
        }
    };
    key.iter().map(word).collect::<Vec<_>>().join("_")
}
