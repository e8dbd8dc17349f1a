//! Finds the stored row that each draft means.

use gristmill_proto::Result;
use gristmill_spec_compiler::{DataType, Field, FieldRole, Model, TypeId, Value};

use super::{Stored, Target, Upsert, position};
use crate::write::sift::Sifted;
use crate::{Draft, Found, IdSet, Row, Search, Transaction, Violation};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyKind {
    Id,
    SourceId,
    Identity,
    /// The key within its scope, for rows that bring only part of the identity.
    ScopedKey,
}

pub(super) fn choose_key<'m>(data: &'m DataType, given: &[&'m Field]) -> (KeyKind, Vec<&'m Field>) {
    for (role, kind) in [(FieldRole::Id, KeyKind::Id), (FieldRole::SourceId, KeyKind::SourceId)] {
        if let Some(&field) = given.iter().find(|field| field.role == role) {
            return (kind, vec![field]);
        }
    }
    let identity: Vec<&Field> = data.identity.iter().map(|name| data.known_field(name)).collect();
    let scoped_key: Vec<&Field> = data
        .scope
        .iter()
        .filter(|name| **name != data.key)
        .chain([&data.key])
        .map(|name| data.known_field(name))
        .collect();
    let are_given = |fields: &[&Field]| fields.iter().all(|field| position(given, field).is_some());
    // Otherwise, the parts of the identity that are not given count as their defaults.
    if !are_given(&identity) && are_given(&scoped_key) {
        (KeyKind::ScopedKey, scoped_key)
    } else {
        (KeyKind::Identity, identity)
    }
}

impl KeyKind {
    /// An inherited identity is sought where it was declared, so that a row there can gain the child type.
    pub fn level(self, model: &Model, chain: &[TypeId]) -> usize {
        let last = chain.len() - 1;
        match self {
            Self::SourceId => 0,
            Self::Identity => identity_level(model, chain),
            Self::Id | Self::ScopedKey => last,
        }
    }
}

fn identity_level(model: &Model, chain: &[TypeId]) -> usize {
    let last = chain.len() - 1;
    chain
        .iter()
        .position(|&member| model[member].identity == model[chain[last]].identity)
        .unwrap_or(last)
}

impl Upsert<'_> {
    /// For each draft, the id of the stored row that it means.
    pub async fn stored_ids(
        &self,
        transaction: &mut Transaction,
        drafts: &[Draft],
    ) -> Result<Vec<Option<i64>>> {
        let id = |target| if let Target::Stored(stored) = target { Some(stored.id) } else { None };
        Ok(self.find_targets(transaction, drafts).await?.into_iter().map(id).collect())
    }

    pub(super) async fn find_targets(
        &self,
        transaction: &mut Transaction,
        drafts: &[Draft],
    ) -> Result<Vec<Target>> {
        if self.key_len == 0 || self.all_new {
            return Ok(drafts.iter().map(|_| Target::New).collect());
        }
        let sifted = match (self.key_kind, self.chain.len()) {
            (KeyKind::Identity, 1) => {
                transaction.sift(&self.data.table, &self.fields, self.key_len, drafts).await?
            }
            _ => vec![Sifted::Unsure; drafts.len()],
        };
        let unsure = drafts.iter().zip(&sifted).filter(|(_, sifted)| **sifted == Sifted::Unsure);
        let unsure: Vec<&Draft> = unsure.map(|(draft, _)| draft).collect();
        let mut fetched = self.fetch_targets(transaction, &unsure).await?.into_iter();
        let target = |sifted| match sifted {
            Sifted::Absent => Some(Target::New),
            Sifted::Same(id) => {
                Some(Target::Stored(Stored { id, values: None, levels: 1, lacks_source_id: false }))
            }
            Sifted::Unsure => fetched.next(),
        };
        Ok(sifted.into_iter().filter_map(target).collect())
    }

    async fn fetch_targets(
        &self,
        transaction: &mut Transaction,
        drafts: &[&Draft],
    ) -> Result<Vec<Target>> {
        let key_fields = &self.fields[..self.key_len];
        let offsets = self.offsets(|level| level <= self.key_level);
        let search = Search::by_fields(
            self.model,
            self.chain[self.key_level],
            key_fields,
            self.fields_at(&offsets),
        );
        let keys: Vec<&[Value]> = drafts.iter().map(|draft| self.key(draft)).collect();
        let answers = transaction.find(&search, &keys, None).await?;
        let reject = |key, reason: &str| {
            Target::Rejected(Violation::of(
                key_fields,
                key,
                format!("names {reason} {}", self.data.label),
            ))
        };
        let mut targets: Vec<Target> = (answers.into_iter().zip(keys))
            .map(|(found, key)| match found {
                Found::None if self.key_kind == KeyKind::Id => reject(key, "no"),
                Found::None => Target::New,
                Found::One { id, values } => Target::Stored(self.stored(id, &offsets, values)),
                Found::Several => reject(key, "more than one"),
            })
            .collect();
        if self.key_kind == KeyKind::SourceId {
            self.adopt_by_identity(transaction, drafts, &mut targets).await?;
        }
        for level in self.key_level + 1..self.chain.len() {
            self.load_level(transaction, level, &mut targets).await?;
        }
        Ok(targets)
    }

    /// The positions in [`Stored::values`] of the fields at some levels of the chain.
    fn offsets(&self, is_wanted: impl Fn(usize) -> bool) -> Vec<usize> {
        let others = self.loaded[self.key_len..].iter().enumerate();
        others.filter(|(_, field)| is_wanted(self.level(field))).map(|(offset, _)| offset).collect()
    }

    fn fields_at(&self, offsets: &[usize]) -> Vec<&Field> {
        offsets.iter().map(|offset| self.loaded[self.key_len + offset]).collect()
    }

    fn stored(&self, id: i64, offsets: &[usize], found: Row) -> Stored {
        let width = self.loaded.len() - self.key_len;
        let mut values = found;
        if offsets.len() < width {
            let found = std::mem::replace(&mut values, vec![Value::Null; width]);
            offsets.iter().zip(found).for_each(|(&offset, value)| values[offset] = value);
        }
        Stored { id, values: Some(values), levels: self.key_level + 1, lacks_source_id: false }
    }

    /// A row that was saved by hand has no source id. A draft with its identity means that row.
    async fn adopt_by_identity(
        &self,
        transaction: &mut Transaction,
        drafts: &[&Draft],
        targets: &mut [Target],
    ) -> Result<()> {
        let identity: Vec<&Field> =
            self.data.identity.iter().map(|name| self.data.known_field(name)).collect();
        let slots: Option<Vec<usize>> =
            identity.iter().map(|field| position(&self.fields, field)).collect();
        let Some(slots) = slots.filter(|slots| !slots.is_empty()) else { return Ok(()) };
        let unmatched: Vec<usize> =
            (0..drafts.len()).filter(|&at| matches!(targets[at], Target::New)).collect();
        let keys: Vec<Row> = unmatched
            .iter()
            .map(|&at| slots.iter().map(|&slot| drafts[at].values[slot].clone()).collect())
            .collect();
        let offsets = self.offsets(|level| level == 0);
        let wanted = [self.fields_at(&offsets), vec![self.fields[0]]].concat();
        let search = Search::by_fields(
            self.model,
            self.chain[identity_level(self.model, &self.chain)],
            &identity,
            wanted,
        );
        let answers = transaction
            .find(&search, &keys.iter().map(Vec::as_slice).collect::<Vec<_>>(), None)
            .await?;
        let mut adopted = IdSet::default();
        for (at, found) in unmatched.into_iter().zip(answers) {
            if let Found::One { id, mut values } = found
                && values.pop() == Some(Value::Null)
                && !adopted.contains(id)
            {
                adopted.insert(id);
                targets[at] = Target::Stored(Stored {
                    lacks_source_id: true,
                    ..self.stored(id, &offsets, values)
                });
            }
        }
        Ok(())
    }

    /// Reads the table of a type below the one where the key was found.
    async fn load_level(
        &self,
        transaction: &mut Transaction,
        level: usize,
        targets: &mut [Target],
    ) -> Result<()> {
        let mut rows: Vec<&mut Stored> = Vec::new();
        for target in targets {
            if let Target::Stored(stored) = target
                && stored.levels == level
            {
                rows.push(stored);
            }
        }
        let offsets = self.offsets(|other| other == level);
        let search = Search::by_fields(
            self.model,
            self.chain[level],
            &[self.data.known_field("id")],
            self.fields_at(&offsets),
        );
        let ids: Row = rows.iter().map(|stored| Value::Integer(stored.id)).collect();
        let answers = transaction.find(&search, &ids.chunks(1).collect::<Vec<_>>(), None).await?;
        for (stored, found) in rows.into_iter().zip(answers) {
            if let (Found::One { values, .. }, Some(slots)) = (found, &mut stored.values) {
                stored.levels += 1;
                offsets.iter().zip(values).for_each(|(&offset, value)| slots[offset] = value);
            }
        }
        Ok(())
    }
}
