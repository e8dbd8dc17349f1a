//! Turns the keys in a batch of records into ids, with one search for each link.

use foldhash::{HashMap, HashSet};
use gristmill_proto::Result;
use gristmill_spec_compiler::{Missing, Mode, RelationRule, TypeId, Value};
use gristmill_store::{Found, Outcome, Row, SetChange, Upsert, Violation};

use super::Attempt;
use crate::Report;
use crate::convert::{Link, Purpose};
use crate::spool::Record;

/// How many keys a type's links remember between batches.
const REMEMBERED_KEYS: usize = 100_000;

pub(super) enum Unresolved {
    /// It names a row of its own type, which may yet be stored.
    Waiting,
    Rejected(Box<Violation>),
}

enum Answer {
    One(i64),
    None,
    Several,
    /// There was none, and none could be made.
    NotCreated(Box<Violation>),
}

pub(super) struct Resolver<'r, 'm> {
    links: Vec<LinkState<'r, 'm>>,
}

struct LinkState<'r, 'm> {
    link: &'r Link<'m>,
    /// Where a draft holds the relation.
    slot: usize,
    may_wait: bool,
    answers: HashMap<Row, Answer>,
    created: u64,
    /// How many keys found nothing and were left out, and the first of them.
    dropped: Option<(u64, Box<Violation>)>,
}

impl<'r, 'm> Resolver<'r, 'm> {
    /// A link to the family of `waits_for` that finds nothing makes its record wait.
    pub fn new(links: &'r [Link<'m>], upsert: &Upsert, waits_for: Option<TypeId>) -> Self {
        let state = |link: &'r Link<'m>| {
            let root = |data| link.search.model.root(data);
            LinkState {
                link,
                slot: upsert.slot(link.field).unwrap_or_default(),
                may_wait: matches!(link.purpose, Purpose::Relation(_))
                    && waits_for.map(root) == Some(root(link.search.data)),
                answers: HashMap::default(),
                created: 0,
                dropped: None,
            }
        };
        Self { links: links.iter().map(state).collect() }
    }

    /// Sets each record's relations from its first keys, one for each link.
    pub async fn resolve(
        &mut self,
        attempt: &mut Attempt<'_>,
        records: &mut [Record],
    ) -> Result<Vec<Result<(), Unresolved>>> {
        let mut outcomes: Vec<Result<(), Unresolved>> = records.iter().map(|_| Ok(())).collect();
        let share = REMEMBERED_KEYS / self.links.len().max(1);
        for (index, state) in self.links.iter_mut().enumerate() {
            if state.answers.len() > share {
                state.answers.clear();
            }
            let open = records.iter().zip(&outcomes).filter(|(_, outcome)| outcome.is_ok());
            let width = state.link.width();
            state
                .learn(attempt, open.flat_map(|(record, _)| record.keys[index].chunks(width)))
                .await?;
            for (record, outcome) in
                records.iter_mut().zip(&mut outcomes).filter(|(_, outcome)| outcome.is_ok())
            {
                *outcome = state.apply(record, index);
            }
        }
        Ok(outcomes)
    }

    pub fn finish(self, data: &str, report: &mut Report) {
        for LinkState { link, created, dropped, .. } in self.links {
            let field = &link.field.name;
            if created > 0 {
                let label = &link.search.model[link.search.data].plural_label;
                report.notices.push(format!("{data}.{field}: created the {label} that rows named and that did not exist: {created}"));
            }
            if let Some((count, first)) = dropped {
                report.warnings.push(format!("{data}.{field}: left empty where the target was not found ({count} in all); first, {}", first.reason));
            }
        }
    }
}

impl LinkState<'_, '_> {
    async fn learn<'k>(
        &mut self,
        attempt: &mut Attempt<'_>,
        keys: impl Iterator<Item = &'k [Value]>,
    ) -> Result<()> {
        let mut seen = HashSet::default();
        let unknown: Vec<&[Value]> =
            keys.filter(|key| !self.answers.contains_key(*key) && seen.insert(*key)).collect();
        let (search, model) = (&self.link.search, attempt.model);
        // A row that `replace` is about to remove is no target.
        let is_replaced = attempt.import.targets.iter().any(|target| {
            target.mode == Mode::Replace && model.chain(search.data).contains(&target.data)
        });
        let among = attempt.kept.get(&model.root(search.data)).filter(|_| is_replaced);
        let found = attempt.transaction.find(search, &unknown, among).await?;

        let creates = !self.may_wait
            && matches!(self.link.purpose, Purpose::Relation(rule) if rule.missing == Missing::Create);
        let mut absent = Vec::new();
        for (key, found) in unknown.into_iter().zip(found) {
            let answer = match found {
                Found::None if creates => {
                    absent.push(key);
                    continue;
                }
                Found::None => Answer::None,
                Found::One { id, .. } => Answer::One(id),
                Found::Several => Answer::Several,
            };
            self.answers.insert(key.to_vec(), answer);
        }
        if absent.is_empty() {
            return Ok(());
        }
        let outcomes = attempt.transaction.create_missing(search, &absent).await?;
        attempt.keep(search.data, outcomes.iter().filter_map(Outcome::id));
        for (key, outcome) in absent.into_iter().zip(outcomes) {
            self.created += u64::from(matches!(outcome, Outcome::Created(_)));
            let answer = match outcome {
                Outcome::Rejected(why) => Answer::NotCreated(why),
                stored => stored.id().map_or(Answer::None, Answer::One),
            };
            self.answers.insert(key.to_vec(), answer);
        }
        Ok(())
    }

    fn apply(&mut self, record: &mut Record, index: usize) -> Result<(), Unresolved> {
        let (link, keys) = (self.link, &record.keys[index]);
        match link.purpose {
            Purpose::Check { exists } => match (&self.answers[keys], exists) {
                (Answer::None, true) => Err(Unresolved::Rejected(link.violation(keys, "no"))),
                (Answer::One(_) | Answer::Several, false) => {
                    Err(Unresolved::Rejected(link.violation(keys, "already one")))
                }
                _ => Ok(()),
            },
            Purpose::Relation(rule) if link.field.is_many() => {
                let add: Vec<i64> = keys
                    .chunks(link.width())
                    .filter_map(|key| self.id(rule, key).transpose())
                    .collect::<Result<_, _>>()?;
                if add.is_empty() && rule.required {
                    return Err(Unresolved::Rejected(link.violation(&keys[..link.width()], "no")));
                }
                // An empty cell clears the set. One whose targets are all unknown leaves it.
                record.draft.sets[self.slot] = SetChange {
                    replace: keys.is_empty() || !add.is_empty(),
                    add,
                    remove: Vec::new(),
                };
                Ok(())
            }
            Purpose::Relation(rule) => {
                let id = if keys.is_empty() { None } else { self.id(rule, keys)? };
                record.draft.values[self.slot] = id.map_or(Value::Null, Value::Integer);
                Ok(())
            }
        }
    }

    fn id(&mut self, rule: &RelationRule, key: &[Value]) -> Result<Option<i64>, Unresolved> {
        let link = self.link;
        let violation = match &self.answers[key] {
            Answer::One(id) => return Ok(Some(*id)),
            Answer::None if self.may_wait => return Err(Unresolved::Waiting),
            Answer::None
                if rule.missing == Missing::Null && (link.field.is_many() || !rule.required) =>
            {
                if rule.warn {
                    self.dropped.get_or_insert_with(|| (0, link.violation(key, "no"))).0 += 1;
                }
                return Ok(None);
            }
            Answer::None => link.violation(key, "no"),
            Answer::Several => link.violation(key, "more than one"),
            Answer::NotCreated(why) => {
                let mut violation = link.violation(key, "no");
                violation.reason += &format!(", and it cannot be created ({why})");
                violation
            }
        };
        Err(Unresolved::Rejected(violation))
    }
}
