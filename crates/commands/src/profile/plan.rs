//! Makes steps of the entries of one priority: repeats them, names them, and orders them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use gristmill_access::digest;
use gristmill_expression::values::{items, may_expand, plain};
use gristmill_proto::{Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::{BUILT_IN_COMPONENTS, Diagnostic, ProfileEntry, excerpt};
use serde_json::{Map, Value as Json, json};

use super::entry::Entry;
use super::{Operation, Order};
use crate::values::{Reach, Repeat, Values};

const MAX_STEPS: usize = 100_000;
const MAX_REQUIREMENTS: usize = 1_000_000;

pub(super) type Flaw = Box<Diagnostic>;
/// The sections of one priority.
pub(super) type Stage<'m> = Vec<&'m (String, Vec<ProfileEntry>)>;

pub(super) struct Step<'m> {
    pub entry: Arc<Entry<'m>>,
    pub name: String,
    /// Its name, and what tells it from other copies that have the same.
    pub label: String,
    pub repeat: Repeat,
    /// Stays the same from one run to the next, unless its entry is edited.
    pub key: String,
    /// Positions among its stage's steps.
    pub requires: Vec<usize>,
    /// Whether its name, or what it is repeated for, is out of reach.
    is_open: bool,
}

impl<'m> Order<'m> {
    /// Those that have anything to do in this operation, the lowest priority first.
    pub(super) fn stages(&self) -> BTreeMap<i64, Stage<'m>> {
        let mut stages = BTreeMap::<_, Stage>::new();
        for section @ (name, _) in &self.profile.sections {
            let priority = match BUILT_IN_COMPONENTS.iter().find(|(own, _)| own == name) {
                Some(_) if name.ends_with("destroy") && self.operation == Operation::Run => None,
                Some(_)
                    if (name.ends_with("run")
                        || ["roles", "models", "data"].contains(&name.as_str()))
                        && self.operation == Operation::Destroy =>
                {
                    None
                }
                Some((_, priority)) => Some(*priority),
                None => {
                    let own =
                        self.model.components.iter().find(|component| component.name == *name);
                    own.filter(|own| own.commands[self.operation as usize].is_some())
                        .map(|own| own.priority)
                }
            };
            if let Some(priority) =
                priority.filter(|_| self.components.is_empty() || self.components.contains(name))
            {
                stages.entry(priority).or_default().push(section);
            }
        }
        stages
    }

    /// From top to bottom, so that each may use those before it.
    pub(super) async fn configure(&self, values: &mut Values<'_>) -> Result<()> {
        for (name, value) in &self.given {
            values.known.given.entry(name).or_insert(value.clone());
        }
        for (name, value) in &self.profile.config {
            if !values.known.given.contains_key(name) {
                let in_config = |error: Error| Error {
                    cause: format!("in the config `{name}`: {}", error.cause),
                    ..error
                };
                let sure = values.if_sure(value).await.map_err(in_config)?;
                values.known.unsure.extend(sure.is_err().then(|| name.clone()));
                values.known.defaults.insert(name.clone(), sure.unwrap_or_else(|partly| partly));
            }
        }
        Ok(())
    }
}

impl Values<'_> {
    /// The inner error holds as much as is known of a value that rests on what is out of reach.
    pub(super) async fn if_sure(&mut self, value: &Json) -> Result<Result<Json, Json>> {
        let misses = self.misses;
        let outcome = self.expand(value).await;
        match self.reach >= Reach::Again || self.misses == misses {
            true => outcome.map(Ok),
            false => Ok(Err(outcome.unwrap_or_else(|_| value.clone()))),
        }
    }
}

/// Each step comes after those that it requires.
pub(super) async fn steps<'m>(
    stage: &Stage<'m>,
    values: &mut Values<'_>,
    flaws: &mut Vec<Flaw>,
) -> Vec<Step<'m>> {
    let mut steps = Vec::new();
    for (component, entries) in stage {
        let first = steps.len();
        for source in entries {
            let outcome = async {
                repeat(Arc::new(Entry::read(component, source)?), values, &mut steps).await
            };
            flaws.extend(outcome.await.err());
        }
        if let Err(flaw) = link(&mut steps, first, entries, values, flaws).await {
            flaws.push(flaw);
        }
    }
    let mut seen = HashMap::<String, usize>::new();
    for step in &mut steps {
        let Step { entry, label, repeat, .. } = &step;
        let whole = json!([entry.component, label, entry.source.value, repeat.element]).to_string();
        let count = seen.entry(digest(&whole)).and_modify(|count| *count += 1).or_default();
        step.key = digest(&format!("{whole}{count}"))[..32].to_owned();
    }
    values.repeat = Repeat::default();
    ordered(steps, flaws)
}

async fn repeat<'m>(
    entry: Arc<Entry<'m>>,
    values: &mut Values<'_>,
    steps: &mut Vec<Step<'m>>,
) -> Result<(), Flaw> {
    values.repeat = Repeat::default();
    let (elements, is_open) = elements(&entry, values).await?;
    for element in elements {
        values.repeat = Repeat { element, scopes: Map::new() };
        let scopes = scopes(&entry, values).await?;
        let name = values
            .if_sure(&entry.source.name.as_str().into())
            .await
            .map_err(|error| entry.flaw(None, error))?;
        let (is_open, names) = (is_open || name.is_err(), name.unwrap_or_else(|partly| partly));
        for (name, scopes) in items(&names)
            .iter()
            .flat_map(|name| scopes.iter().map(move |scopes| (plain(name), scopes)))
        {
            let element = values.repeat.element.clone();
            let own = element
                .as_ref()
                .filter(|_| !entry.source.name.contains("<<"))
                .map(|(key, value)| key.clone().unwrap_or_else(|| plain(value)));
            let marks: Vec<String> = own
                .into_iter()
                .chain(scopes.values().map(plain))
                .map(|mark| excerpt(&mark))
                .collect();
            let label = if marks.is_empty() {
                name.clone()
            } else {
                format!("{name}[{}]", marks.join(","))
            };
            let repeat = Repeat { element, scopes: scopes.clone() };
            steps.push(Step {
                entry: Arc::clone(&entry),
                name,
                label,
                repeat,
                key: String::new(),
                requires: Vec::new(),
                is_open,
            });
            if steps.len() > MAX_STEPS {
                return Err(too_many(&entry));
            }
        }
    }
    Ok(())
}

fn too_many(entry: &Entry) -> Flaw {
    entry.refusal(
        None,
        &format!("makes more than {MAX_STEPS} steps of one priority"),
        "let each step do more",
    )
}

/// What it is repeated for, and whether that is out of reach.
async fn elements(
    entry: &Entry<'_>,
    values: &mut Values<'_>,
) -> Result<(Vec<Option<(Option<String>, Json)>>, bool), Flaw> {
    let Some(written) = entry.control("foreach") else { return Ok((vec![None], false)) };
    Ok(match values.if_sure(written).await.map_err(|error| entry.flaw(Some("foreach"), error))? {
        Ok(Json::Object(members)) | Err(Json::Object(members)) => {
            (members.into_iter().map(|(key, value)| Some((Some(key), value))).collect(), false)
        }
        Ok(same) if same == *written && !same.is_array() => {
            let why = format!(
                "is repeated for `{}`, which is no list and no map",
                excerpt(&plain(&same))
            );
            return Err(entry.refusal(
                Some("foreach"),
                &why,
                "check the name, and that you may read it",
            ));
        }
        Ok(list) => (items(&list).iter().map(|item| Some((None, item.clone()))).collect(), false),
        Err(_) => (vec![None], true),
    })
}

/// Every combination.
async fn scopes(
    entry: &Entry<'_>,
    values: &mut Values<'_>,
) -> Result<Vec<Map<String, Json>>, Flaw> {
    let mut all = vec![Map::new()];
    let Some(written) = entry.control("scopes") else { return Ok(all) };
    let lists =
        match values.if_sure(written).await.map_err(|error| entry.flaw(Some("scopes"), error))? {
            Ok(Json::Object(lists)) => lists,
            Ok(_) => {
                return Err(entry.refusal(
                    Some("scopes"),
                    "has `_scopes` that are no map",
                    "write `{NAME: [a, b]}`",
                ));
            }
            Err(_) => return Ok(all),
        };
    for (name, list) in &lists {
        if all.len().saturating_mul(items(list).len()) > MAX_STEPS {
            return Err(too_many(entry));
        }
        let with = |earlier: &Map<String, Json>, item: &Json| {
            earlier.clone().into_iter().chain([(name.clone(), item.clone())]).collect()
        };
        all = all
            .iter()
            .flat_map(|earlier| items(list).iter().map(move |item| with(earlier, item)))
            .collect();
    }
    Ok(all)
}

/// Resolves `_requires` among the steps from `first` on. An entry's name as it is written means all its copies.
async fn link(
    steps: &mut [Step<'_>],
    first: usize,
    entries: &[ProfileEntry],
    values: &mut Values<'_>,
    flaws: &mut Vec<Flaw>,
) -> Result<(), Flaw> {
    let mut named: HashMap<String, Vec<usize>> =
        entries.iter().map(|entry| (entry.name.clone(), Vec::new())).collect();
    for (at, step) in steps.iter().enumerate().skip(first) {
        named.entry(step.name.clone()).or_default().push(at);
        named
            .entry(step.entry.source.name.clone())
            .and_modify(|all| all.extend((step.name != step.entry.source.name).then_some(at)));
    }
    let open: Vec<String> = steps[first..]
        .iter()
        .filter(|step| step.is_open)
        .map(|step| {
            step.name.split(['<', '@', '$', '#', '&']).next().unwrap_or_default().to_owned()
        })
        .collect();
    let mut count = 0;
    for step in &mut steps[first..] {
        let (entry, Some(written)) = (&step.entry, step.entry.control("requires")) else {
            continue;
        };
        values.repeat = step.repeat.clone();
        for item in items(written) {
            let is_as_written = named.contains_key(&plain(item))
                && (step.repeat.element.is_none() || !may_expand(item));
            let names = if is_as_written {
                Ok(item.clone())
            } else {
                values.if_sure(item).await.map_err(|error| entry.flaw(Some("requires"), error))?
            };
            for name in names.iter().flat_map(items).map(plain) {
                match named.get(&name) {
                    Some(found) => step.requires.extend(found),
                    None if open.iter().any(|start| name.starts_with(start)) => {}
                    None => {
                        let mut known: Vec<&str> = named.keys().map(String::as_str).collect();
                        known.sort_unstable();
                        let why = format!(
                            "requires `{}`, which is not in `{}`",
                            excerpt(&name),
                            entry.component
                        );
                        flaws.push(entry.refusal(
                            Some("requires"),
                            &why,
                            &did_you_mean(&name, &known, "entries"),
                        ));
                        return Ok(());
                    }
                }
            }
        }
        step.requires.sort_unstable();
        step.requires.dedup();
        count += step.requires.len();
        if count > MAX_REQUIREMENTS {
            return Err(entry.refusal(
                Some("requires"),
                &format!("makes more than {MAX_REQUIREMENTS} requirements"),
                "put one step between the two groups",
            ));
        }
    }
    Ok(())
}

/// With a cycle, it gives none.
fn ordered<'m>(steps: Vec<Step<'m>>, flaws: &mut Vec<Flaw>) -> Vec<Step<'m>> {
    const ACTIVE: usize = usize::MAX;
    let (mut places, mut order) = (vec![None; steps.len()], Vec::new());
    // Each step on the path, with how many of its requirements have been followed.
    let mut path: Vec<(usize, usize)> = Vec::new();
    for start in 0..steps.len() {
        path.extend(places[start].is_none().then_some((start, 0)));
        while let Some((at, followed)) = path.pop() {
            places[at] = Some(ACTIVE);
            let Some(&needed) = steps[at].requires.get(followed) else {
                places[at] = Some(order.len());
                order.push(at);
                continue;
            };
            path.push((at, followed + 1));
            match places[needed] {
                None => path.push((needed, 0)),
                Some(ACTIVE) => {
                    let cycle = path
                        .iter()
                        .map(|(at, _)| *at)
                        .skip_while(|at| *at != needed)
                        .take(8)
                        .chain([needed]);
                    let names: Vec<String> =
                        cycle.map(|at| format!("`{}`", excerpt(&steps[at].label))).collect();
                    let why = format!("is in a cycle: {}", names.join(" → "));
                    flaws.push(steps[at].entry.refusal(
                        Some("requires"),
                        &why,
                        "remove one from `_requires`",
                    ));
                    return Vec::new();
                }
                Some(_) => {}
            }
        }
    }
    let mut placed: Vec<(Option<usize>, Step)> = places.iter().copied().zip(steps).collect();
    placed.sort_by_key(|(place, _)| *place);
    let renumbered = |(_, step): (_, Step<'m>)| Step {
        requires: step.requires.iter().filter_map(|&at| places[at]).collect(),
        ..step
    };
    placed.into_iter().map(renumbered).collect()
}
