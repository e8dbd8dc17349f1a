//! Creates or updates rows of one type from the same set of fields.
//!
//! A batch has the effect of its rows written one by one, in order, so no outcome depends on
//! where a batch ends. Stored values are compared here, and a row that is unchanged is not written.

mod files;
mod matching;
mod storing;

use gristmill_proto::Result;
use gristmill_spec_compiler::{DataType, Field, FieldRole, FieldType, Model, TypeId, Value};

use self::matching::{KeyKind, choose_key};
use super::unique::UniqueRule;
use crate::schema::{MAX_INDEXED_BYTES, indexed_sets};
use crate::{Draft, IdSet, Outcome, Row, Transaction, Violation};

pub struct Upsert<'m> {
    pub(super) model: &'m Model,
    data: &'m DataType,
    /// The types whose tables hold a row, root first.
    chain: Vec<TypeId>,
    /// Those that find the stored row come first.
    pub(super) fields: Vec<&'m Field>,
    sets: Vec<&'m Field>,
    key_len: usize,
    key_kind: KeyKind,
    /// The position in `chain` of the type among whose rows the key is sought.
    key_level: usize,
    /// `fields`, then the other fields that unique rules read from stored rows.
    pub(super) loaded: Vec<&'m Field>,
    pub(super) rules: Vec<UniqueRule<'m>>,
    /// For each index over text, the positions in `fields` that it holds.
    indexed_text: Vec<Vec<usize>>,
    returns_ids: bool,
    sets_aside: bool,
    /// Whether the table is known to hold none of the keys to come.
    all_new: bool,
}

/// The row that a draft's key found.
pub(super) struct Stored {
    pub id: i64,
    /// For `loaded`, less the key. `None` when the database found them equal to the draft's.
    values: Option<Row>,
    /// How many tables of the chain hold it. An organization that is no school yet is in one of two.
    levels: usize,
    /// It was found by its identity, and is to gain the draft's source id.
    lacks_source_id: bool,
}

pub(super) enum Target {
    New,
    Stored(Stored),
    Rejected(Box<Violation>),
}

impl<'m> Upsert<'m> {
    /// `given` are the fields that each row brings; all others keep their values or take defaults.
    /// With `id` among them, rows are found by it and never created.
    pub fn new(model: &'m Model, data: TypeId, given: &[&'m Field]) -> Result<Self> {
        let (chain, data) = (model.chain(data), &model[data]);
        let (sets, given): (Vec<&Field>, Vec<&Field>) =
            given.iter().partition(|field| field.is_many());
        let (key_kind, key) = choose_key(data, &given);
        let key_level = key_kind.level(model, &chain);
        let key_len = key.len();
        let others = given.iter().filter(|field| position(&key, field).is_none());
        let fields: Vec<&Field> = key.iter().chain(others).copied().collect();

        let mut rules = UniqueRule::all(model, &chain, &key, key_level);
        // An id makes no new row, so only a rule on a given field can break.
        if key_kind == KeyKind::Id {
            rules.retain(|rule| rule.fields.iter().any(|field| position(&fields, field).is_some()));
        }
        let mut loaded = fields.clone();
        for field in rules.iter().flat_map(|rule| &rule.fields) {
            if position(&loaded, field).is_none() {
                loaded.push(field);
            }
        }
        let is_text = |field: &&&Field| {
            matches!(field.field_type, FieldType::Text { .. } | FieldType::Binary)
        };
        let indexed_text = (chain.iter().flat_map(|&member| indexed_sets(&model[member])))
            .map(|(_, set)| {
                set.iter()
                    .filter(is_text)
                    .filter_map(|field| position(&fields, field))
                    .collect::<Vec<_>>()
            })
            .filter(|positions| !positions.is_empty())
            .collect();
        let returns_ids =
            chain.len() > 1 || !sets.is_empty() || model.watchers(data.id).next().is_some();
        Ok(Self {
            model,
            data,
            chain,
            fields,
            sets,
            key_len,
            key_kind,
            key_level,
            loaded,
            rules,
            indexed_text,
            returns_ids,
            sets_aside: false,
            all_new: false,
        })
    }

    pub fn fields(&self) -> &[&'m Field] {
        &self.fields
    }

    pub fn sets(&self) -> &[&'m Field] {
        &self.sets
    }

    /// Where a draft holds a field: in `sets` if it is many-to-many, else in `values`.
    pub fn slot(&self, field: &Field) -> Option<usize> {
        position(if field.is_many() { &self.sets } else { &self.fields }, field)
    }

    /// A draft of defaults.
    pub fn draft(&self) -> Draft {
        Draft {
            values: self
                .fields
                .iter()
                .map(|field| field.default.clone().unwrap_or_default())
                .collect(),
            sets: vec![Default::default(); self.sets.len()],
        }
    }

    /// What names the draft's row. It is empty when every draft is a new row.
    pub fn key<'d>(&self, draft: &'d Draft) -> &'d [Value] {
        &draft.values[..self.key_len]
    }

    /// Whether a row can clash with a stored row other than its own.
    pub fn has_unique_rules(&self) -> bool {
        !self.rules.is_empty()
    }

    pub fn return_ids(&mut self) {
        self.returns_ids = true;
    }

    /// Promises that every expendable row will be removed before the commit.
    pub fn expect_removal_of_expendable_rows(&mut self) {
        self.sets_aside = true;
    }

    /// Promises that no key will come twice from here on, which spares searching an empty table.
    pub async fn expect_distinct_keys(&mut self, transaction: &mut Transaction) -> Result<()> {
        self.all_new = transaction.is_empty(&self.model[self.chain[self.key_level]].table).await?;
        Ok(())
    }

    /// Checks what needs no database, and gives a null its default where null is not allowed.
    pub fn prepare(&self, draft: &mut Draft) -> Result<(), Box<Violation>> {
        for (field, value) in self.fields.iter().zip(&mut draft.values) {
            // A null source id would match every row that has none.
            if value.is_null() && (!field.nullable || field.role == FieldRole::SourceId) {
                *value = field.default.clone().ok_or_else(|| Violation::required(field))?;
            }
        }
        for positions in &self.indexed_text {
            if positions.iter().map(|&at| draft.values[at].variable_bytes()).sum::<usize>()
                > MAX_INDEXED_BYTES
            {
                let (field, value) = (self.fields[positions[0]], &draft.values[positions[0]]);
                let reason = format!(
                    "over {MAX_INDEXED_BYTES} bytes, the most that a key or indexed field holds"
                );
                return Err(Violation::new(&field.name, value.to_string(), reason));
            }
        }
        Ok(())
    }

    /// Writes drafts that are [prepared](Self::prepare) and have distinct keys.
    ///
    /// The `expendable` rows are about to be removed, so one that holds a unique value that a
    /// draft needs gives it up, or else is removed now.
    pub async fn write(
        &self,
        transaction: &mut Transaction,
        drafts: &[Draft],
        expendable: &IdSet,
    ) -> Result<Vec<Outcome>> {
        let mut targets = self.find_targets(transaction, drafts).await?;
        self.reject_incomplete(&mut targets);
        self.reject_unreadable_files(transaction, drafts, &mut targets).await?;
        let order = self.check_unique(transaction, drafts, &mut targets, expendable).await?;
        for (rule, ids) in self.rules.iter().zip(&order.evicted).filter(|(_, ids)| !ids.is_empty())
        {
            if !(self.sets_aside && self.set_aside(transaction, rule, ids, drafts).await?) {
                transaction.refuse_cascade(self.model, self.data.id, ids).await?;
                transaction.remove(self.model, self.data.id, ids).await?;
            }
        }
        let outcomes = self.store(transaction, drafts, targets, &order.waits).await?;
        transaction
            .changes
            .iter_mut()
            .for_each(|changes| changes.note_written(self.data.id, &outcomes));
        Ok(outcomes)
    }

    /// A row that is to be created needs every required field.
    fn reject_incomplete(&self, targets: &mut [Target]) {
        let is_missing =
            |field: &&Field| field.is_required() && position(&self.fields, field).is_none();
        let missing: Vec<&Field> = self.data.fields.iter().filter(is_missing).collect();
        for target in targets {
            let Some(levels) = target.levels() else { continue };
            if let Some(field) = missing.iter().find(|field| self.level(field) >= levels) {
                *target = Target::Rejected(Violation::new(
                    &field.name,
                    "",
                    "required for a new row, and not given",
                ));
            }
        }
    }

    fn level(&self, field: &Field) -> usize {
        self.chain.iter().position(|&member| member == field.owner).unwrap_or(0)
    }

    /// The value that `loaded[at]` has in the stored row, if its table holds the row.
    pub(super) fn stored_value<'v>(
        &self,
        draft: &'v Draft,
        stored: &'v Stored,
        at: usize,
    ) -> Option<&'v Value> {
        let value = match at.checked_sub(self.key_len) {
            Some(offset) => &stored.values.as_ref()?[offset],
            None if stored.lacks_source_id => &Value::Null,
            None => &draft.values[at],
        };
        (self.level(self.loaded[at]) < stored.levels).then_some(value)
    }
}

impl Target {
    /// Whether there is nothing to write or check, but for its many-to-many fields.
    pub fn is_settled(&self) -> bool {
        matches!(self, Self::Rejected(_) | Self::Stored(Stored { values: None, .. }))
    }

    /// How many tables hold the row already.
    fn levels(&self) -> Option<usize> {
        match self {
            Self::New => Some(0),
            Self::Stored(stored) => Some(stored.levels),
            Self::Rejected(_) => None,
        }
    }
}

pub(super) fn position(fields: &[&Field], field: &Field) -> Option<usize> {
    fields.iter().position(|other| other.name == field.name)
}
