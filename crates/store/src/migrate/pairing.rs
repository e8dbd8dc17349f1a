//! Decides which stored table each wanted table continues. No I/O.

use std::collections::HashMap;

use gristmill_spec_compiler::{DataType, Field, Model, SOURCE_ID};

use super::Step;
use crate::schema::{Column, Schema, Table};

pub(super) struct Pairing<'m> {
    pub model: &'m Model,
    pub old: Schema,
    /// What the model wants, and what modules that were not given have stored.
    pub new: Schema,
    /// For each new table's name, that of the table which it continues.
    former: HashMap<String, String>,
    /// What is added to the ids of an old table, whose rows join others that have the same.
    pub shifts: HashMap<String, i64>,
    pub refusals: Vec<Step>,
    pub notes: Vec<String>,
}

impl<'m> Pairing<'m> {
    /// Only the tables of the model's modules, and of the `removed` ones, can lose anything.
    pub fn new(model: &'m Model, old: &Schema, removed: &[String]) -> Self {
        let is_given = |name: &String| {
            removed.contains(name) || model.modules.iter().any(|module| module.name == *name)
        };
        let mut pairing = Self {
            model,
            old: old.clone(),
            new: Schema::default(),
            former: HashMap::new(),
            shifts: HashMap::new(),
            refusals: Vec::new(),
            notes: Vec::new(),
        };
        let mut kept = Vec::new();
        for mut table in Schema::of(model).tables {
            if let Some(former) = pairing.find_former(old, &table, is_given) {
                pairing.former.insert(table.name.clone(), former.name.clone());
                keep_order(&mut table, former);
                // A `was` that names the old table says that its module has a new name.
                let is_renamed =
                    |name: &&String| former.name != table.name && **name == former.module;
                let absent =
                    former.shaped_by.iter().find(|name| !is_given(name) && !is_renamed(name));
                if let Some(absent) = absent {
                    if table.columns != former.columns || table.indexes != former.indexes {
                        table = pairing.hold(former, &table, absent);
                        kept.push(pairing.new.tables.len());
                    } else if table.module == former.module {
                        table.shaped_by.clone_from(&former.shaped_by);
                    }
                }
            }
            pairing.new.tables.push(table);
        }
        for table in &old.tables {
            let may_go = is_given(&table.module) && table.shaped_by.iter().all(is_given);
            if may_go || pairing.successor(&table.name).is_some() {
                continue;
            }
            if let Some(other) = pairing.new.table(&table.name) {
                let cause = format!(
                    "`{}` would take the table {} of `{}`",
                    other.subject, table.name, table.subject
                );
                pairing.refusals.push(Step::refused(cause, give(&table.module)));
                continue;
            }
            let family = pairing.successor(old.family(table)).and_then(|root| pairing.data(root));
            if let Some(data) = family.filter(|_| table.hides_rows()) {
                let absent = table.shaped_by.iter().find(|name| !is_given(name));
                let module = absent.unwrap_or(&table.module);
                let cause = format!(
                    "without the module `{module}`, the rows of `{}` that groups hide would be open",
                    data.name
                );
                pairing.refusals.push(Step::refused(cause, give(module)));
            }
            pairing.former.insert(table.name.clone(), table.name.clone());
            kept.push(pairing.new.tables.len());
            pairing.new.tables.push(table.clone());
        }
        kept.into_iter().for_each(|at| pairing.follow_references(at));
        pairing
    }

    fn find_former<'o>(
        &mut self,
        old: &'o Schema,
        table: &Table,
        is_given: impl Fn(&String) -> bool,
    ) -> Option<&'o Table> {
        if let Some(owner) = table.owner() {
            let former = self.former.get(owner)?;
            return self.field_names(table, None).iter().find_map(|name| old.link(former, name));
        }
        let types = || old.tables.iter().filter(|other| other.owner().is_none());
        let same = types().find(|other| other.name == table.name && other.subject == table.subject);
        if same.is_some() {
            return same;
        }
        let was = self.data(table).and_then(|data| data.was.as_ref());
        let is_free = |other: &&Table| {
            self.model.type_named(&other.subject).is_none_or(|data| data.table != other.name)
                && !self.former.values().any(|taken| *taken == other.name)
        };
        let found = types().filter(is_free).find(|other| {
            Some(&other.name) == was
                || is_given(&other.module)
                    && (Some(&other.subject) == was || other.subject == table.subject)
        });
        // Made afresh under its module's new name, it would look as if its rows were lost.
        let twin = types().filter(is_free).find(|other| {
            other.subject == table.subject
                && (other.name == other.subject || has_same_columns(other, table))
        });
        if let (None, Some(twin)) = (found, twin) {
            self.refusals.push(Step::refused(
                format!(
                    "`{}` is stored in the table {}, as part of the module `{}`",
                    table.subject, twin.name, twin.module
                ),
                format!("if the module has a new name, give the type `was: {}`", twin.name),
            ));
        }
        found
    }

    /// A table that an absent module helped to shape only gains columns.
    fn hold(&mut self, old: &Table, wanted: &Table, absent: &str) -> Table {
        let mut table =
            Table { name: wanted.name.clone(), subject: wanted.subject.clone(), ..old.clone() };
        for column in &wanted.columns {
            let names = self.field_names(wanted, Some(column));
            match old.columns.iter().find(|stored| names.contains(&stored.field_name())) {
                Some(stored) if stored.name == column.name && stored.holds(column) => {}
                Some(_) => self.refusals.push(Step::refused(
                    format!(
                        "`{}.{}` is stored otherwise, and the module `{absent}`, which is not given, has a say in it",
                        wanted.subject,
                        column.field_name()
                    ),
                    give(absent),
                )),
                None => {
                    table.columns.push(column.clone());
                    let own = wanted.indexes.iter().filter(|index| index.columns == [column.name.clone()]);
                    table.indexes.extend(own.cloned());
                }
            }
        }
        self.notes.push(format!(
            "`{}` keeps what the module `{absent}` gave it, and only gains fields while that is not given",
            wanted.subject
        ));
        table
    }

    /// Points the stored relations of a table that stays at where their targets will be.
    fn follow_references(&mut self, at: usize) {
        let mut table = self.new.tables[at].clone();
        let Some(former) = self.former(&table).cloned() else { return };
        for column in
            table.columns.iter_mut().filter(|column| former.column(&column.name).is_some())
        {
            let Some(reference) = &mut column.references else { continue };
            match self.successor(&reference.table) {
                Some(target) => reference.table.clone_from(&target.name),
                None => self.refusals.push(Step::refused(
                    format!(
                        "the table {} would go, and `{}` refers to it",
                        reference.table, former.subject
                    ),
                    give(former.shaped_by.last().unwrap_or(&former.module)),
                )),
            }
        }
        self.new.tables[at] = table;
    }

    pub fn former(&self, table: &Table) -> Option<&Table> {
        self.old.table(self.former.get(&table.name)?)
    }

    pub fn successor(&self, old_name: &str) -> Option<&Table> {
        let is_same = self.former.get(old_name).is_some_and(|former| former == old_name);
        let renamed = || {
            self.former
                .iter()
                .find(|(_, former)| *former == old_name)
                .map(|(name, _)| name.as_str())
        };
        self.new.table(if is_same { old_name } else { renamed()? })
    }

    pub fn shift(&self, old_name: &str) -> i64 {
        self.shifts.get(old_name).copied().unwrap_or(0)
    }

    pub fn data(&self, table: &Table) -> Option<&'m DataType> {
        let name = table.owner().unwrap_or(&table.name);
        self.model.types.iter().find(|data| data.table == name)
    }

    /// The field of a new table's column; with no column, that of a many-to-many table.
    pub fn field(&self, table: &Table, column: Option<&Column>) -> Option<&'m Field> {
        let data = self.data(table)?;
        data.field(column.map_or(table.link_name(), Column::field_name))
            .filter(|field| field.owner == data.id)
    }

    /// The names under which its values may be stored, the present one first.
    pub fn field_names<'t>(&self, table: &'t Table, column: Option<&'t Column>) -> Vec<&'t str>
    where
        'm: 't,
    {
        let was = self.field(table, column).and_then(|field| field.was.as_deref());
        [column.map_or(table.link_name(), Column::field_name)].into_iter().chain(was).collect()
    }
}

fn give(module: &str) -> String {
    format!(
        "give `{module}` too, with `--module DIR`; if it is gone for good, run `gristmill module remove {module} --allow-data-loss`"
    )
}

/// The order of fields in a spec changes no table.
fn keep_order(table: &mut Table, former: &Table) {
    if table.owner().is_some() {
        return;
    }
    // The ids that an import brought stay, even when no import maps them any more.
    if table.column(SOURCE_ID).is_none() && table.columns[0].references.is_none() {
        table.columns.extend(former.column(SOURCE_ID).cloned());
        table
            .indexes
            .extend(former.indexes.iter().filter(|index| index.columns == [SOURCE_ID]).cloned());
    }
    let place = |found: Option<usize>| found.unwrap_or(usize::MAX);
    table.columns.sort_by_cached_key(|column| {
        place(former.columns.iter().position(|old| old.name == column.name))
    });
    table
        .indexes
        .sort_by_cached_key(|index| place(former.indexes.iter().position(|old| old == index)));
}

fn has_same_columns(left: &Table, right: &Table) -> bool {
    left.columns.len() == right.columns.len()
        && left.columns.iter().all(|column| right.column(&column.name).is_some())
}
