//! Rejects the drafts that would break a unique rule, so that one bad row does not fail a batch.

use foldhash::{HashMap, HashMapExt};
use gristmill_proto::Result;
use gristmill_spec_compiler::{Field, Model, TypeId, Value};

use super::upsert::{Target, Upsert, position};
use crate::{Draft, Found, IdSet, Row, Search, Transaction, Violation};

pub(super) struct UniqueRule<'m> {
    /// The type among whose rows it holds.
    data: TypeId,
    pub fields: Vec<&'m Field>,
    pub nulls_are_equal: bool,
}

/// What the accepted drafts need before they can be written.
pub(super) struct WriteOrder {
    /// For each rule, the stored rows that must first give up their values.
    pub evicted: Vec<IdSet>,
    /// Drafts that take a value which an earlier one gives up.
    pub waits: Vec<usize>,
}

#[derive(Clone, Copy)]
enum Holder {
    Stored(i64),
    /// An earlier draft, or several stored rows.
    Other,
    /// Given up earlier in the batch.
    Freed,
}

/// One draft's move from one value of a rule to another. `None` is a value that cannot clash.
struct Move {
    from: Option<Row>,
    to: Option<Row>,
}

impl<'m> UniqueRule<'m> {
    /// The rules of a chain of types, less those that finding rows by `key` keeps by itself.
    pub fn all(model: &'m Model, chain: &[TypeId], key: &[&Field], key_level: usize) -> Vec<Self> {
        let mut rules = Vec::new();
        for (level, data) in chain.iter().map(|&member| &model[member]).enumerate() {
            let is_inherited =
                data.parent.is_some_and(|parent| model[parent].identity == data.identity);
            let identity =
                (!is_inherited && !data.identity.is_empty()).then_some((&data.identity, true));
            for (names, nulls_are_equal) in
                identity.into_iter().chain(data.unique.iter().map(|set| (set, false)))
            {
                let fields: Vec<&Field> = names.iter().map(|name| data.known_field(name)).collect();
                let holds_key =
                    !key.is_empty() && key.iter().all(|field| position(&fields, field).is_some());
                if !holds_key || level < key_level {
                    rules.push(Self { data: data.id, fields, nulls_are_equal });
                }
            }
        }
        rules
    }
}

impl Upsert<'_> {
    pub(super) async fn check_unique(
        &self,
        transaction: &mut Transaction,
        drafts: &[Draft],
        targets: &mut [Target],
        expendable: &IdSet,
    ) -> Result<WriteOrder> {
        let mut moves: Vec<Vec<Move>> = Vec::new();
        for rule in &self.rules {
            let slots: Vec<usize> =
                rule.fields.iter().filter_map(|field| position(&self.loaded, field)).collect();
            moves.push(
                drafts
                    .iter()
                    .zip(&*targets)
                    .map(|(draft, target)| self.movement(rule, &slots, draft, target))
                    .collect(),
            );
        }
        let mut holders: Vec<HashMap<&[Value], Holder>> = Vec::new();
        for (rule, moves) in self.rules.iter().zip(&moves) {
            let keys: Vec<&[Value]> =
                moves.iter().filter_map(|movement| movement.to.as_deref()).collect();
            let answers = transaction
                .find(
                    &Search::by_fields(self.model, rule.data, &rule.fields, Vec::new()),
                    &keys,
                    None,
                )
                .await?;
            let mut held = HashMap::with_capacity(keys.len());
            for (key, found) in keys.into_iter().zip(answers) {
                match found {
                    Found::None => None,
                    Found::One { id, .. } => held.insert(key, Holder::Stored(id)),
                    Found::Several => held.insert(key, Holder::Other),
                };
            }
            holders.push(held);
        }

        let mut order =
            WriteOrder { evicted: vec![IdSet::default(); self.rules.len()], waits: Vec::new() };
        for (at, target) in targets.iter_mut().enumerate() {
            let holder_of = |rule: usize| {
                moves[rule][at].to.as_deref().and_then(|key| Some((key, *holders[rule].get(key)?)))
            };
            let clash = (0..self.rules.len()).find_map(|rule| match holder_of(rule)? {
                (_, Holder::Freed) => None,
                (_, Holder::Stored(id)) if expendable.contains(id) => None,
                (key, _) => Some((&self.rules[rule], key)),
            });
            if let Some((rule, key)) = clash {
                let reason =
                    format!("must be unique, and another {} has it", self.model[rule.data].label);
                *target = Target::Rejected(Violation::of(&rule.fields, key, reason));
                continue;
            }
            for ((held, moves), evicted) in holders.iter_mut().zip(&moves).zip(&mut order.evicted) {
                let Move { from, to } = &moves[at];
                held.extend(from.as_deref().map(|key| (key, Holder::Freed)));
                match to.as_deref().and_then(|key| held.insert(key, Holder::Other)) {
                    Some(Holder::Stored(id)) => evicted.insert(id),
                    Some(Holder::Freed) => order.waits.push(at),
                    Some(Holder::Other) | None => {}
                }
            }
        }
        Ok(order)
    }

    fn movement(&self, rule: &UniqueRule, slots: &[usize], draft: &Draft, target: &Target) -> Move {
        let stored = |slot: usize| match target {
            Target::Stored(stored) => self.stored_value(draft, stored, slot),
            _ => None,
        };
        let future = |slot: usize| {
            draft.values.get(slot).or_else(|| stored(slot)).or(self.loaded[slot].default.as_ref())
        };
        let from: Option<Row> = slots.iter().map(|&slot| stored(slot).cloned()).collect();
        let to: Option<Row> =
            Some(slots.iter().map(|&slot| future(slot).cloned().unwrap_or_default()).collect());
        if from == to || target.is_settled() {
            return Move { from: None, to: None };
        }
        let can_clash = |key: &Row| rule.nulls_are_equal || !key.iter().any(Value::is_null);
        Move { from: from.filter(can_clash), to: to.filter(can_clash) }
    }
}
