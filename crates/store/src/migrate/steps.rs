//! A migration as typed steps, in words. No I/O.

use gristmill_spec_compiler::closest;

use super::diff::{How, TableChange};
use super::feeds::Origin;
use super::pairing::Pairing;
use crate::schema::{Column, ColumnDefault, Index, IndexKind, Table};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    #[default]
    Safe,
    LosesData,
    CannotRun,
}

#[derive(Debug, Clone, Default)]
pub struct Step {
    pub description: String,
    /// Steps of a table that is copied share their statements, which stand with the first.
    pub sql: Vec<String>,
    pub rows: u64,
    pub verdict: Verdict,
    /// Why it is not safe, and the keys of some rows that make it so.
    pub reason: Option<String>,
    pub examples: Vec<String>,
    pub hint: Option<String>,
    /// Its table's place among the changes.
    pub(super) change: usize,
    pub(super) action: Action,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) enum Action {
    #[default]
    Refused,
    /// By something that Gristmill did not make.
    Obstructed,
    CreateTable,
    DropTable,
    /// Its name, what it extends, or which rows it holds.
    ChangeTable,
    AddColumn(String),
    ChangeColumn(String),
    DropColumn(String),
    AddIndex(Index),
    DropIndex,
}

impl Verdict {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Safe => "safe",
            Self::LosesData => "loses data",
            Self::CannotRun => "cannot run",
        }
    }
}

impl Step {
    pub(super) fn refused(description: String, hint: String) -> Self {
        Self { description, verdict: Verdict::CannotRun, hint: Some(hint), ..Self::default() }
    }

    /// With what stands against it.
    pub fn explained(&self) -> String {
        let reason = self.reason.as_ref().map_or(String::new(), |reason| format!(": {reason}"));
        let examples = if self.examples.is_empty() {
            String::new()
        } else {
            format!("; such as {}", self.examples.join(", "))
        };
        format!("{}{reason}{examples}", self.description)
    }

    /// The worst finding stands.
    pub(super) fn find(
        &mut self,
        verdict: Verdict,
        reason: String,
        examples: Vec<String>,
        hint: Option<String>,
    ) {
        if verdict > self.verdict {
            (self.verdict, self.reason, self.examples) = (verdict, Some(reason), examples);
            self.hint = self.hint.take().or(hint);
        }
    }
}

/// The step of a table that does one of `actions`, or else its first.
pub(super) fn place(steps: &[Step], change: usize, actions: &[Action]) -> Option<usize> {
    let own = |step: &Step| step.change == change && step.action != Action::Refused;
    steps
        .iter()
        .position(|step| own(step) && actions.contains(&step.action))
        .or_else(|| steps.iter().position(own))
}

pub(super) fn steps(pairing: &Pairing, changes: &[TableChange]) -> Vec<Step> {
    let mut steps = Vec::new();
    for (at, change) in changes.iter().enumerate().filter(|(_, change)| !change.is_idle()) {
        let mut own = Vec::new();
        let mut add = |action, description, hint| {
            own.push(Step { description, hint, change: at, action, ..Step::default() })
        };
        match (&change.old, &change.new) {
            (None, Some(new)) => {
                let bases: Vec<String> = change
                    .feeds
                    .iter()
                    .map(|feed| format!(", with rows from {}", feed.base))
                    .collect();
                add(
                    Action::CreateTable,
                    format!(
                        "create the table {} for `{}`{}",
                        new.name,
                        new.subject,
                        bases.concat()
                    ),
                    None,
                );
            }
            (Some(old), None) => {
                add(
                    Action::DropTable,
                    format!("drop the table {} of `{}`", old.name, old.subject),
                    suggest_table(changes, old),
                );
                // The rows of the types that extended it stay, and may lose these.
                let has_heirs = pairing.old.tables.iter().any(|other| {
                    pairing.old.descends(other, &old.name)
                        && pairing.successor(&other.name).is_some()
                });
                for column in
                    old.columns.iter().filter(|column| has_heirs && !column.is_automatic())
                {
                    add(
                        Action::DropColumn(column.name.clone()),
                        format!("remove the field {}", field(old, column)),
                        None,
                    );
                }
            }
            (Some(old), Some(new)) => alterations(pairing, change, old, new, &mut add),
            (None, None) => {}
        }
        if let Some(new) =
            change.new.as_ref().filter(|_| own.is_empty() && change.how == How::Rebuild)
        {
            let description = format!("make `{}` follow the types that it refers to", new.subject);
            own.push(Step {
                description,
                change: at,
                action: Action::ChangeTable,
                ..Step::default()
            });
        }
        steps.append(&mut own);
    }
    steps.extend(pairing.refusals.iter().cloned());
    steps
}

fn field(table: &Table, column: &Column) -> String {
    match table.owner() {
        Some(_) => format!("`{}`", table.subject),
        None => format!("`{}.{}`", table.subject, column.field_name()),
    }
}

fn alterations(
    pairing: &Pairing,
    change: &TableChange,
    old: &Table,
    new: &Table,
    add: &mut impl FnMut(Action, String, Option<String>),
) {
    let subject = &new.subject;
    if old.name != new.name {
        add(
            Action::ChangeTable,
            format!(
                "rename the table {} of `{}` to {} for `{subject}`",
                old.name, old.subject, new.name
            ),
            None,
        );
    }
    let (before, after) = (pairing.old.parent(old), pairing.new.parent(new));
    if before.map(|parent| pairing.successor(&parent.name).map(|next| &next.name))
        != after.map(|parent| Some(&parent.name))
    {
        let how =
            after.map_or("stand alone".to_owned(), |parent| format!("extend `{}`", parent.subject));
        add(Action::ChangeTable, format!("make `{subject}` {how}"), None);
    }
    for feed in change.feeds.iter().filter(|feed| feed.base != old.name) {
        add(Action::ChangeTable, format!("give `{subject}` the rows of {}", feed.base), None);
    }
    for (at, (source, column)) in change
        .columns()
        .into_iter()
        .enumerate()
        .skip(1)
        .filter(|(_, (_, column))| !column.is_automatic())
    {
        let (name, named) = (column.name.clone(), field(new, column));
        let elsewhere: Option<&Origin> =
            change.feeds.iter().flat_map(|feed| &feed.cells[at]).next();
        match (source, elsewhere) {
            (Some(source), _) => {
                let mut differences = differences(pairing, source, column);
                if new.owner().is_none() && source.field_name() != column.field_name() {
                    differences.insert(0, format!("renamed from `{}`", source.field_name()));
                }
                if !differences.is_empty() {
                    add(
                        Action::ChangeColumn(name),
                        format!("change the field {named}: {}", differences.join(", ")),
                        None,
                    );
                }
            }
            (None, Some(origin)) => {
                let (table, stored) = pairing.stored(origin);
                add(
                    Action::AddColumn(name),
                    format!("add the field {named}, with the values of {}", field(table, stored)),
                    None,
                );
            }
            (None, None) => add(Action::AddColumn(name), format!("add the field {named}"), None),
        }
    }
    for column in change.dropped_columns().into_iter().filter(|column| !column.is_automatic()) {
        add(
            Action::DropColumn(column.name.clone()),
            format!("remove the field {}", field(old, column)),
            idle_was(pairing, new, column).or_else(|| suggest_column(change, column)),
        );
    }
    let carried: Vec<Option<Index>> =
        old.indexes.iter().map(|index| change.carried(index)).collect();
    for index in carried.iter().flatten().filter(|index| !new.indexes.contains(index)) {
        add(Action::DropIndex, format!("remove the {} of `{subject}`", describe(index)), None);
    }
    for index in
        new.indexes.iter().filter(|index| !carried.iter().flatten().any(|old| old == *index))
    {
        add(
            Action::AddIndex(index.clone()),
            format!("add the {} to `{subject}`", describe(index)),
            None,
        );
    }
}

fn describe(index: &Index) -> String {
    let what = match index.kind {
        IndexKind::Plain => "index",
        IndexKind::Unique => "unique rule",
        IndexKind::Identity => "identity",
    };
    format!("{what} on {}", index.columns.join(", "))
}

fn differences(pairing: &Pairing, old: &Column, new: &Column) -> Vec<String> {
    let default = |column: &Column| match &column.default {
        Some(ColumnDefault::Value(text)) => format!("the default `{text}`"),
        _ => "no default".to_owned(),
    };
    let relation = match (&old.references, &new.references) {
        (Some(from), Some(to))
            if pairing.successor(&from.table).is_some_and(|next| next.name == to.table) =>
        {
            (from.on_delete != to.on_delete).then(|| "another `on_delete`".to_owned())
        }
        (_, Some(to)) => Some(format!("a relation to {}", to.table)),
        (Some(_), None) => Some(format!("{} in place of a relation", new.plain_type())),
        (None, None) => (old.plain_type() != new.plain_type())
            .then(|| format!("from {} to {}", old.plain_type(), new.plain_type())),
    };
    let is_sealed = new.plain.is_some();
    let others = match old.plain.is_some() == is_sealed {
        true => vec![
            (old.nullable != new.nullable)
                .then(|| if new.nullable { "optional" } else { "required" }.to_owned()),
            (old.default != new.default).then(|| default(new)),
            (old.rules != new.rules).then(|| "other allowed values".to_owned()),
        ],
        false => vec![Some(if is_sealed { "encrypted" } else { "not encrypted" }.to_owned())],
    };
    [relation].into_iter().chain(others).flatten().collect()
}

fn suggestion(old: &str, candidates: &[&str]) -> Option<String> {
    let near = closest(old, candidates.iter().copied());
    let new = near.first().or(candidates.first())?;
    Some(format!("if it is now `{new}`, give that `was: {old}`, which keeps its data"))
}

/// A field that is stored under its own name keeps those values, whatever its `was`.
fn idle_was(pairing: &Pairing, table: &Table, old: &Column) -> Option<String> {
    let names_it =
        |new: &&Column| pairing.field_names(table, Some(new)).contains(&old.field_name());
    let name = table.columns.iter().find(names_it)?.field_name();
    Some(format!("`{name}` is stored too, so its `was` does nothing; remove that `{name}` first"))
}

fn suggest_column(change: &TableChange, old: &Column) -> Option<String> {
    let added = change
        .columns()
        .into_iter()
        .filter(|(source, new)| source.is_none() && !new.is_automatic());
    let is_similar = |new: &&Column| {
        new.plain_type().kind() == old.plain_type().kind()
            || !closest(old.field_name(), [new.field_name()]).is_empty()
    };
    suggestion(
        old.field_name(),
        &added.map(|(_, new)| new).filter(is_similar).map(Column::field_name).collect::<Vec<_>>(),
    )
}

fn suggest_table(changes: &[TableChange], old: &Table) -> Option<String> {
    let created = changes.iter().filter(|change| change.old.is_none() && change.feeds.is_empty());
    let is_similar = |new: &&Table| {
        let own = || old.columns.iter().filter(|column| !column.is_automatic());
        let shared = own().filter(|column| new.column(&column.name).is_some()).count();
        new.owner() == old.owner()
            && (shared * 2 >= own().count()
                || !closest(old.link_name(), [new.link_name()]).is_empty())
    };
    let candidates: Vec<&str> = created
        .filter_map(|change| change.new.as_ref())
        .filter(is_similar)
        .map(Table::link_name)
        .collect();
    suggestion(old.link_name(), &candidates)
}
