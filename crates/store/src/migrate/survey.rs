//! Checks the steps against the stored rows. It changes nothing.

use std::hash::{Hash, Hasher};

use foldhash::HashSet;
use gristmill_proto::Result;
use gristmill_spec_compiler::{Kind, Value, excerpt};
use xxhash_rust::xxh3::Xxh3;

use super::diff::{How, TableChange};
use super::feeds::Origin;
use super::pairing::Pairing;
use super::rows::{FutureRows, NO_VALUE, OTHER_VALUE};
use super::steps::{Action, Step, Verdict, place};
use crate::driver::Connection;
use crate::schema::{ColumnType, Index, IndexKind, MAX_INDEXED_BYTES, Table};
use crate::{Database, IdSet};

const EXAMPLES: usize = 5;

pub(super) struct Survey<'s, 'm> {
    pub connection: &'s mut Connection,
    pub database: &'s Database,
    pub pairing: &'s Pairing<'m>,
    pub changes: &'s [TableChange],
}

/// Rows that stand in the way of one step for one kind of reason.
#[derive(Default)]
struct Finding {
    count: u64,
    /// That of the first.
    why: String,
    /// Each is a stored table and an id.
    examples: Vec<(String, i64)>,
}

impl Finding {
    fn add(&mut self, table: &str, id: i64, why: &str) {
        self.count += 1;
        if self.examples.is_empty() {
            why.clone_into(&mut self.why);
        }
        if self.examples.len() < EXAMPLES {
            self.examples.push((table.to_owned(), id));
        }
    }
}

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Where rows that come under one parent would share ids, moves those of the later types up by a round number.
pub(super) async fn find_shifts(
    connection: &mut Connection,
    database: &Database,
    pairing: &mut Pairing<'_>,
) -> Result<()> {
    let mut shifts = Vec::new();
    for root in pairing
        .new
        .tables
        .iter()
        .filter(|table| table.owner().is_none() && pairing.new.parent(table).is_none())
    {
        let (bases, mut families) = (pairing.bases(root), Vec::new());
        for family in bases.iter().map(|base| &pairing.old.root(base).name) {
            families.extend((!families.contains(&family)).then_some(family));
        }
        let mut taken = IdSet::default();
        for family in families.iter().filter(|_| families.len() > 1) {
            let mut own = IdSet::default();
            for base in bases.iter().filter(|base| pairing.old.root(base).name == **family) {
                let (sql, bindings) = (
                    format!("SELECT id FROM {}", database.dialect().quote(&base.name)),
                    Default::default(),
                );
                let mut rows = connection.stream_with(&sql, &bindings, &[Kind::Integer])?;
                while let Some(row) = rows.next().await? {
                    own.insert(row[0].as_integer().unwrap_or(0));
                }
            }
            let most =
                [&taken, &own].iter().filter_map(|ids| ids.iter().next_back()).max().unwrap_or(0);
            let shift = match own.iter().any(|id| taken.contains(id)) {
                true => 10_i64.saturating_pow(most.max(1).ilog10() + 1),
                false => 0,
            };
            own.iter().for_each(|id| taken.insert(id.saturating_add(shift)));
            let moves = |old: &&Table| {
                pairing.old.root(old).name == **family
                    && pairing
                        .successor(&old.name)
                        .is_some_and(|next| pairing.new.descends(next, &root.name))
            };
            shifts.extend(
                pairing.old.tables.iter().filter(moves).map(|old| (old.name.clone(), shift)),
            );
        }
    }
    pairing.shifts = shifts.into_iter().filter(|(_, shift)| *shift != 0).collect();
    Ok(())
}

impl Survey<'_, '_> {
    pub async fn check(&mut self, steps: &mut [Step]) -> Result<()> {
        for (at, change) in self
            .changes
            .iter()
            .enumerate()
            .filter(|(_, change)| !change.is_idle() && change.how != How::Create)
        {
            let mut rows = 0;
            for feed in &change.feeds {
                rows += self.count(&format!("FROM {}", self.quote(&feed.base))).await?;
            }
            for step in
                steps.iter_mut().filter(|step| step.change == at && step.action != Action::Refused)
            {
                step.rows = rows;
                if let (Some(old), Action::DropTable | Action::DropColumn(_)) =
                    (&change.old, &step.action)
                {
                    self.count_losses(old, step).await?;
                }
            }
            if let Some(new) = change.new.as_ref().filter(|_| rows > 0) {
                self.check_ids(at, change, steps).await?;
                self.check_overlaps(at, change, steps).await?;
                self.check_values(at, change, new, steps).await?;
            }
        }
        self.check_hidden_rows(steps).await
    }

    /// A row that parts with the groups which hid it loses as much as if they were dropped.
    async fn check_hidden_rows(&mut self, steps: &mut [Step]) -> Result<()> {
        let (pairing, changes) = (self.pairing, self.changes);
        let place_of = |table: &Table| {
            let at = changes.iter().position(|change| change.old.as_ref() == Some(table))?;
            place(steps, at, &[Action::ChangeTable])
        };
        let mut opened = Vec::new();
        for link in pairing.old.tables.iter().filter(|link| link.hides_rows()) {
            let heirs =
                changes.iter().filter(|heir| heir.feeds.iter().any(|feed| feed.base == link.name));
            let guards = heirs.filter_map(|heir| heir.new.as_ref()).filter(|new| new.hides_rows());
            let guarded: Vec<&str> = guards.map(|new| pairing.new.family(new)).collect();
            let is_opened = |old: &&Table| {
                let is_open = |next| !guarded.contains(&pairing.new.family(next));
                old.owner().is_none()
                    && pairing.old.family(old) == pairing.old.family(link)
                    && pairing.successor(&old.name).is_some_and(is_open)
            };
            for old in pairing.old.tables.iter().filter(is_opened) {
                opened.push((link, old, place_of(link).or(place_of(old)).unwrap_or(0)));
            }
        }
        for (link, old, step) in opened {
            let [table, owner, links] =
                [&old.name, &link.primary_key[0], &link.name].map(|name| self.quote(name));
            let from = format!("FROM {table} WHERE id IN (SELECT {owner} FROM {links})");
            let finding = self.sought(old, &from).await?;
            let rows = counted(finding.count, "row");
            let reason = format!("{rows} of `{}` that groups hide would be open", old.subject);
            self.note(&mut steps[step], Verdict::LosesData, reason, finding, None).await?;
        }
        Ok(())
    }

    fn quote(&self, name: &str) -> String {
        self.database.dialect().quote(name)
    }

    async fn count(&mut self, from: &str) -> Result<u64> {
        let rows = self
            .connection
            .query(&format!("SELECT COUNT(*) {from}"), &[], &[Kind::Integer])
            .await?;
        Ok(rows.concat().first().and_then(Value::as_integer).unwrap_or(0) as u64)
    }

    /// The rows that a query finds, by their first key.
    async fn sought(&mut self, table: &Table, from: &str) -> Result<Finding> {
        let sql = format!("SELECT {} {from} LIMIT {EXAMPLES}", self.quote(&table.primary_key[0]));
        let ids = self.connection.query(&sql, &[], &[Kind::Integer]).await?.concat();
        let examples =
            ids.iter().filter_map(|id| Some((table.name.clone(), id.as_integer()?))).collect();
        Ok(Finding { count: self.count(from).await?, examples, ..Finding::default() })
    }

    async fn count_losses(&mut self, old: &Table, step: &mut Step) -> Result<()> {
        let pairing = self.pairing;
        let column = match &step.action {
            Action::DropColumn(name) => Some(name),
            _ => old.owner().and(old.primary_key.get(1)),
        };
        // The tables for whose rows it lives on.
        let mut heirs = Vec::new();
        if let Some(origin) =
            column.map(|column| Origin { table: old.name.clone(), column: column.clone() })
        {
            let feeds = self.changes.iter().flat_map(|change| &change.feeds);
            for feed in
                feeds.filter(|feed| feed.cells.iter().flatten().any(|other| *other == origin))
            {
                heirs.push(feed.among.as_ref().unwrap_or(&feed.base));
            }
        } else {
            let stays = |other: &&Table| {
                pairing.old.descends(other, &old.name) && pairing.successor(&other.name).is_some()
            };
            heirs.extend(pairing.old.tables.iter().filter(stays).map(|other| &other.name));
        }
        let key = self.quote(&old.primary_key[0]);
        let mut from = format!(
            "FROM {} o WHERE o.{} IS NOT NULL",
            self.quote(&old.name),
            self.quote(column.unwrap_or(&old.primary_key[0]))
        );
        for heir in heirs.iter().filter_map(|name| pairing.old.table(name)) {
            from += &format!(
                " AND NOT EXISTS (SELECT 1 FROM {} h WHERE h.{} = o.{key})",
                self.quote(&heir.name),
                self.quote(&heir.primary_key[0])
            );
        }
        let finding = self.sought(old, &from).await?;
        step.rows = finding.count;
        if column.is_some() && !heirs.is_empty() && finding.count == 0 {
            step.description += ", whose values move";
        }
        let reason = format!(
            "{} would be lost",
            counted(finding.count, if column.is_some() { "value" } else { "row" })
        );
        self.note(step, Verdict::LosesData, reason, finding, None).await
    }

    async fn check_ids(
        &mut self,
        at: usize,
        change: &TableChange,
        steps: &mut [Step],
    ) -> Result<()> {
        let Some(step) = place(steps, at, &[Action::ChangeTable]) else { return Ok(()) };
        if let Some(old) = change.old.as_ref().filter(|old| self.pairing.shift(&old.name) != 0) {
            let finding = self.sought(old, &format!("FROM {}", self.quote(&old.name))).await?;
            let reason = format!(
                "the ids of {} would grow by {}, since the type that they join has the same; relations follow them",
                counted(finding.count, "row"),
                self.pairing.shift(&old.name)
            );
            self.note(&mut steps[step], Verdict::LosesData, reason, finding, None).await?;
        }
        // A set can become one value only where it has no more.
        let Some(new) = change.new.as_ref().filter(|new| new.owner().is_none()) else {
            return Ok(());
        };
        for (origins, column) in
            change.feeds.iter().flat_map(|feed| feed.cells.iter().zip(&new.columns))
        {
            for link in origins
                .iter()
                .map(|origin| self.pairing.stored(origin).0)
                .filter(|table| table.owner().is_some())
            {
                let (name, owner) = (self.quote(&link.name), self.quote(&link.primary_key[0]));
                let finding = self.sought(link, &format!("FROM (SELECT {owner} FROM {name} GROUP BY {owner} HAVING COUNT(*) > 1) several")).await?;
                let step =
                    place(steps, at, &[Action::AddColumn(column.name.clone())]).unwrap_or(step);
                let reason = format!("{} with more than one value", counted(finding.count, "row"));
                self.note(
                    &mut steps[step],
                    Verdict::CannotRun,
                    reason,
                    finding,
                    Some("leave one in each first".to_owned()),
                )
                .await?;
            }
        }
        Ok(())
    }

    /// A row that two feeds have comes from the first, so it loses what only the second has.
    async fn check_overlaps(
        &mut self,
        at: usize,
        change: &TableChange,
        steps: &mut [Step],
    ) -> Result<()> {
        let (old, feeds) = (&self.pairing.old, &change.feeds);
        let family = |name: &str| old.table(name).map(|table| &old.root(table).name);
        let is_type = change.new.as_ref().is_some_and(|new| new.owner().is_none());
        let Some(step) = place(steps, at, &[]).filter(|_| is_type) else { return Ok(()) };
        let pairs =
            (0..feeds.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
        for (first, second) in pairs.collect::<Vec<_>>() {
            let (first, second) = (&feeds[first], &feeds[second]);
            if family(&first.base) != family(&second.base) {
                continue;
            }
            for (own, other) in second.cells.iter().zip(&first.cells).skip(1) {
                for origin in own.iter().filter(|origin| !other.contains(origin)) {
                    let (table, column) = self.pairing.stored(origin);
                    let [name, key, value, earlier] =
                        [&table.name, &table.primary_key[0], &column.name, &first.base]
                            .map(|name| self.quote(name));
                    let from = format!(
                        "FROM {name} WHERE {value} IS NOT NULL AND {key} IN (SELECT id FROM {earlier})"
                    );
                    let finding = self.sought(table, &from).await?;
                    let (field, rows) = (column.field_name(), counted(finding.count, "row"));
                    let reason = format!("`{field}` would lose {OTHER_VALUE} in {rows}");
                    self.note(&mut steps[step], Verdict::LosesData, reason, finding, None).await?;
                }
            }
        }
        Ok(())
    }

    async fn check_values(
        &mut self,
        at: usize,
        change: &TableChange,
        new: &Table,
        steps: &mut [Step],
    ) -> Result<()> {
        let pairing = self.pairing;
        let is_changed = |place: usize| {
            let column = &new.columns[place];
            let is_required = !column.nullable || column.plain.is_some();
            change.feeds.iter().any(|feed| {
                let is_own = |origin: &Origin| origin.table == feed.base;
                is_required && column.default.is_none() && !feed.cells[place].iter().any(is_own)
                    || feed.cells[place].len() > 1
                    || feed.cells[place]
                        .iter()
                        .any(|origin| pairing.must_check(origin, new, column))
            })
        };
        let places = |index: &Index| -> Vec<usize> {
            index
                .columns
                .iter()
                .filter_map(|name| new.columns.iter().position(|column| column.name == *name))
                .collect()
        };
        let is_open = |index: &&Index| {
            let is_old = change
                .old
                .iter()
                .flat_map(|old| &old.indexes)
                .any(|old| change.carried(old).as_ref() == Some(*index));
            let may_be_long = new.columns_of(index).any(|column| {
                column.column_type.is_text() || column.column_type == ColumnType::Binary
            });
            (index.kind != IndexKind::Plain || may_be_long)
                && (!is_old || change.feeds.len() > 1 || places(index).into_iter().any(is_changed))
        };
        let indexes: Vec<&Index> = new.indexes.iter().filter(is_open).collect();
        let is_wanted = |place: &usize| {
            *place > 0
                && (is_changed(*place) || indexes.iter().any(|index| places(index).contains(place)))
        };
        let wanted: Vec<usize> = (0..new.columns.len()).filter(is_wanted).collect();
        if wanted.is_empty() {
            return Ok(());
        }

        let findings = |count: usize| (0..count).map(|_| Finding::default()).collect::<Vec<_>>();
        let (mut misfits, mut losses, mut clashes) =
            (findings(wanted.len()), findings(wanted.len()), findings(indexes.len()));
        let slots = |index: &&Index| {
            places(index)
                .iter()
                .filter_map(|place| wanted.iter().position(|other| other == place))
                .collect()
        };
        let slots: Vec<Vec<usize>> = indexes.iter().map(slots).collect();
        let (mut keys, mut seen) =
            (vec![HashSet::<u128>::default(); indexes.len()], IdSet::default());
        for feed in &change.feeds {
            let mut rows =
                FutureRows::new(self.connection, self.database, pairing, (new, feed), &wanted)
                    .await?;
            while let Some(page) = rows.next(self.connection, &mut seen).await? {
                for row in page {
                    for (fit, finding) in row.values.iter().zip(&mut misfits) {
                        fit.as_ref()
                            .err()
                            .into_iter()
                            .for_each(|why| finding.add(&feed.base, row.stored_id, why));
                    }
                    for (slot, what) in &row.losses {
                        losses[*slot].add(&feed.base, row.stored_id, what);
                    }
                    for (((index, slots), keys), finding) in
                        indexes.iter().zip(&slots).zip(&mut keys).zip(&mut clashes)
                    {
                        let values: Option<Vec<&Value>> =
                            slots.iter().map(|&slot| row.values[slot].as_ref().ok()).collect();
                        if let Some(why) =
                            values.and_then(|values| clash(index.kind, &values, keys))
                        {
                            finding.add(&feed.base, row.stored_id, why);
                        }
                    }
                }
            }
        }

        for ((misfit, loss), column) in
            misfits.into_iter().zip(losses).zip(wanted.iter().map(|&place| &new.columns[place]))
        {
            let actions =
                [Action::AddColumn(column.name.clone()), Action::ChangeColumn(column.name.clone())];
            let Some(step) = place(steps, at, &actions) else { continue };
            let (name, rows) = (column.field_name(), counted(misfit.count, "row"));
            let (reason, hint) = match misfit.why.as_str() {
                NO_VALUE => (
                    format!("`{name}` is required, and has no value in {rows}"),
                    "give the field a `default`; or let it be optional, fill it in, and then require it",
                ),
                why => (
                    format!("`{name}` does not fit in {rows}: the first is {why}"),
                    "correct those rows first, or choose a type that holds them",
                ),
            };
            self.note(&mut steps[step], Verdict::CannotRun, reason, misfit, Some(hint.to_owned()))
                .await?;
            let reason =
                format!("`{name}` would lose {} in {}", loss.why, counted(loss.count, "row"));
            self.note(&mut steps[step], Verdict::LosesData, reason, loss, None).await?;
        }
        for (clash, index) in clashes.into_iter().zip(indexes) {
            let Some(step) = place(steps, at, &[Action::AddIndex(index.clone())]) else { continue };
            let reason = format!(
                "{} would be {} in {}",
                index.columns.join(", "),
                clash.why,
                counted(clash.count, "row")
            );
            self.note(
                &mut steps[step],
                Verdict::CannotRun,
                reason,
                clash,
                Some("correct or remove those rows first".to_owned()),
            )
            .await?;
        }
        Ok(())
    }

    async fn note(
        &mut self,
        step: &mut Step,
        verdict: Verdict,
        reason: String,
        finding: Finding,
        hint: Option<String>,
    ) -> Result<()> {
        if finding.count > 0 {
            let mut examples = Vec::new();
            for (table, id) in &finding.examples {
                examples.push(self.label(table, *id).await?);
            }
            examples.dedup();
            step.find(verdict, reason, examples, hint);
        }
        Ok(())
    }

    /// A row's key, as people know it.
    async fn label(&mut self, table: &str, id: i64) -> Result<String> {
        let old = &self.pairing.old;
        let table = old
            .table(table)
            .and_then(|table| table.owner().map_or(Some(table), |owner| old.table(owner)));
        let key = table.and_then(|table| {
            let text = table.columns.iter().find(|column| column.column_type.is_text());
            self.pairing.key_of(table).or(text
                .map(|column| Origin { table: table.name.clone(), column: column.name.clone() }))
        });
        let Some(key) = key else { return Ok(format!("id {id}")) };
        let sql = format!(
            "SELECT {} FROM {} WHERE id = {id}",
            self.quote(&key.column),
            self.quote(&key.table)
        );
        let found = self
            .connection
            .query(&sql, &[], &[self.pairing.stored(&key).1.column_type.kind()])
            .await?
            .concat();
        Ok(match found.first().filter(|key| !key.is_null()) {
            Some(key) => format!("{} (id {id})", excerpt(&key.to_string())),
            None => format!("id {id}"),
        })
    }
}

/// Why an index could not take a row, given the hashes of those before it.
fn clash(kind: IndexKind, values: &[&Value], earlier: &mut HashSet<u128>) -> Option<&'static str> {
    if values.iter().map(|value| value.variable_bytes()).sum::<usize>() > MAX_INDEXED_BYTES {
        return Some("too long for an index");
    }
    if kind == IndexKind::Plain
        || kind == IndexKind::Unique && values.iter().any(|value| value.is_null())
    {
        return None;
    }
    let mut hasher = Xxh3::new();
    for value in values {
        hasher.write_u8(u8::from(value.is_null()));
        value.hash(&mut hasher);
    }
    (!earlier.insert(hasher.digest128())).then_some("the same as in another row")
}
