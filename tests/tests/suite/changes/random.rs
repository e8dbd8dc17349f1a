//! Random edits to a spec whose tables are filled, beside a model of what each row should then hold.

use std::collections::{BTreeMap, BTreeSet};

use gristmill_tests::{Backend, Project, on_every_backend};
use serde_json::{Map, Value, json};

use super::support::{assert_as_if_fresh, fails_with, json_of, run};
use crate::access::support::text;
use crate::conformance::support::{Random, items};

on_every_backend!(every_value_survives_and_the_tables_are_as_if_fresh);

const ROUNDS: usize = 14;
/// Each holds a small whole number.
const SCALARS: [&str; 6] = ["integer", "big_integer", "float", "decimal", "string", "text"];
/// The first type, which the others may extend and refer to.
const PARENT: usize = 0;

#[derive(Clone, Default)]
struct Field {
    name: String,
    was: Option<String>,
    kind: &'static str,
    is_required: bool,
    default: Option<usize>,
    flags: BTreeSet<&'static str>,
    /// By the row's name: a number, or the name of a row of the parent type.
    values: BTreeMap<String, String>,
}

#[derive(Clone, Default)]
struct Type {
    name: String,
    was: Option<String>,
    extends: bool,
    /// Whether its first field is part of its identity.
    has_long_identity: bool,
    fields: Vec<Field>,
    rows: Vec<String>,
}

#[derive(Clone, Default)]
struct World {
    types: Vec<Type>,
    names: usize,
}

impl Field {
    fn is_scalar(&self) -> bool {
        SCALARS.contains(&self.kind)
    }

    fn spec(&self, parent: &str) -> Value {
        let optional = if self.is_required || self.kind == "relations" { "" } else { "?" };
        let mut spec = json!({"type": format!("{}{optional}", self.kind)});
        let mut set =
            |key: &str, value: Option<Value>| value.into_iter().for_each(|value| spec[key] = value);
        let has = |flag: &str| self.flags.contains(flag);
        set("was", self.was.clone().map(Value::from));
        set("default", self.default.map(Value::from));
        set("relation", (!self.is_scalar()).then(|| parent.into()));
        set("related_name", (!self.is_scalar()).then(|| format!("by_{}", self.name).into()));
        set("on_delete", (self.kind == "relation" && has("cascade")).then(|| "cascade".into()));
        set("max_length", (self.kind == "string" && has("short")).then(|| 12.into()));
        for flag in ["unique", "index", "encrypted"].into_iter().filter(|flag| has(flag)) {
            set(flag, Some(true.into()));
        }
        spec
    }
}

impl World {
    fn name(&mut self, prefix: &str) -> String {
        self.names += 1;
        format!("{prefix}{}", self.names)
    }

    fn spec(&self) -> String {
        let (parent, mut types) = (&self.types[PARENT].name, Map::new());
        for Type { name, was, extends, has_long_identity, fields, .. } in &self.types {
            let mut spec = if *extends {
                json!({"extend": parent})
            } else {
                json!({"key": "name", "fields": {"name": "string"}})
            };
            fields.iter().for_each(|field| spec["fields"][&field.name] = field.spec(parent));
            was.iter().for_each(|was| spec["was"] = was.as_str().into());
            if let Some(first) = fields.first().filter(|first| {
                *has_long_identity
                    && !extends
                    && first.is_scalar()
                    && !first.flags.contains("encrypted")
            }) {
                spec["id_fields"] = json!(["name", first.name]);
            }
            types.insert(name.clone(), spec);
        }
        json!({"data": types}).to_string()
    }

    fn add_field(&mut self, at: usize, random: &mut Random) {
        let (name, kind) = (
            self.name("f"),
            random.pick(&[&SCALARS[..], &["relation", "relation", "relations"]].concat()),
        );
        let default = Some(self.names).filter(|_| SCALARS.contains(&kind) && random.below(3) == 0);
        let values = self.types[at]
            .rows
            .iter()
            .filter_map(|row| Some((row.clone(), default?.to_string())))
            .collect();
        self.types[at].fields.push(Field { name, kind, default, values, ..Field::default() });
    }

    fn add_type(&mut self, random: &mut Random) {
        let name = self.name("t");
        self.types.push(Type { name, ..Type::default() });
        (0..3).for_each(|_| self.add_field(self.types.len() - 1, random));
    }

    /// `before` is the world as it is stored.
    fn edit(&mut self, random: &mut Random, before: &Self) {
        let (at, fresh) = (random.below(self.types.len()), self.name("n"));
        let is_stored = |name: &str| {
            before
                .types
                .iter()
                .any(|data| data.name == name || data.fields.iter().any(|field| field.name == name))
        };
        let (count, choice) = (self.types.len(), random.below(20));
        let data = &mut self.types[at];
        match choice {
            0 | 1 => self.add_field(at, random),
            2 if count < 4 => self.add_type(random),
            2 if at != PARENT => drop(self.types.remove(at)),
            3 if is_stored(&data.name) => data.was = Some(std::mem::replace(&mut data.name, fresh)),
            4 if at != PARENT => data.has_long_identity ^= true,
            5 | 6
                if at != PARENT
                    && before
                        .types
                        .iter()
                        .any(|old| old.name == data.name && old.extends == data.extends) =>
            {
                data.extends ^= true
            }
            _ if data.fields.is_empty() => self.add_field(at, random),
            7 => drop(data.fields.remove(random.below(data.fields.len()))),
            _ => {
                let place = random.below(data.fields.len());
                let field = &mut data.fields[place];
                match choice {
                    8 | 9 if is_stored(&field.name) => {
                        field.was = Some(std::mem::replace(&mut field.name, fresh))
                    }
                    10..=12 if field.is_scalar() => field.kind = random.pick(&SCALARS),
                    10..=12 if field.flags.is_empty() && !field.is_required => {
                        field.kind = random.pick(&["relation", "relations"])
                    }
                    13 | 14 if field.kind != "relations" => field.is_required ^= true,
                    15 if field.is_scalar() && is_stored(&field.name) => {
                        field.default = field.default.xor(Some(99))
                    }
                    _ if field.kind != "relations" => {
                        let flags = if field.is_scalar() {
                            &["unique", "index", "encrypted", "short"][..]
                        } else {
                            &["cascade", "unique"]
                        };
                        let flag = random.pick(flags);
                        field.flags = if field.flags.contains(flag) {
                            BTreeSet::new()
                        } else {
                            [flag].into()
                        };
                    }
                    _ => {}
                }
            }
        }
    }

    /// Does to the rows what a migration should, and says whether they then fit.
    fn follow(&mut self, before: &Self) -> bool {
        let had_joined = |data: &Type| {
            before.types.iter().any(|old| {
                old.extends && (old.name == data.name || Some(&old.name) == data.was.as_ref())
            })
        };
        let joining: Vec<String> = self
            .types
            .iter()
            .filter(|data| data.extends && !had_joined(data))
            .flat_map(|data| data.rows.clone())
            .collect();
        let parent = &mut self.types[PARENT];
        let mut fits = joining.iter().all(|row| !parent.rows.contains(row));
        for field in &mut parent.fields {
            field.values.extend(
                joining.iter().filter_map(|row| Some((row.clone(), field.default?.to_string()))),
            );
        }
        parent.rows.extend(joining);
        for Type { fields, rows, .. } in &mut self.types {
            for field in fields {
                for row in rows.iter().filter(|_| field.is_required) {
                    field.default.iter().for_each(|default| {
                        _ = field.values.entry(row.clone()).or_insert(default.to_string())
                    });
                    fits &= field.values.contains_key(row);
                }
                fits &= !field.flags.contains("unique")
                    || field.values.values().collect::<BTreeSet<_>>().len() == field.values.len();
            }
        }
        fits
    }

    /// Gives rows to the types that have none, and values to some rows of the fields that have none.
    fn fill(&mut self, project: &Project, random: &mut Random) {
        for at in 0..self.types.len() {
            let (targets, is_new) =
                (self.types[PARENT].rows.clone(), self.types[at].rows.is_empty());
            let rows = if is_new {
                (0..3).map(|_| self.name("r")).collect()
            } else {
                self.types[at].rows.clone()
            };
            let Type { name, fields, rows: stored, .. } = &mut self.types[at];
            let mut empty: Vec<&mut Field> =
                fields.iter_mut().filter(|field| field.values.is_empty()).collect();
            for (place, row) in rows
                .iter()
                .enumerate()
                .take(3)
                .filter(|_| is_new || !empty.is_empty())
                .collect::<Vec<_>>()
            {
                let mut line = format!("{name} save {row}");
                for field in &mut empty {
                    let value = if field.is_scalar() {
                        Some((place + 1).to_string())
                    } else {
                        targets.get(place).cloned()
                    };
                    match value.filter(|_| field.is_required || is_new || random.below(4) > 0) {
                        Some(value) => {
                            line += &format!(
                                " {}={}",
                                field.name,
                                field.values.entry(row.clone()).or_insert(value)
                            )
                        }
                        None if field.is_required => return,
                        None => {}
                    }
                }
                run(project, &line).success();
                stored.extend(is_new.then(|| row.clone()));
            }
        }
    }

    #[track_caller]
    fn assert_stored(&self, project: &Project, story: &str) {
        for Type { name, fields, rows, .. } in &self.types {
            let names: String = fields.iter().map(|field| format!(",{}", field.name)).collect();
            let shown = |value: &Value| {
                let value =
                    text(value.as_array().map_or(value, |set| set.first().unwrap_or(&Value::Null)));
                value.parse::<f64>().map_or(value, |number| number.to_string())
            };
            let line = |row: &Value| {
                row.as_object()
                    .into_iter()
                    .flat_map(Map::values)
                    .map(shown)
                    .collect::<Vec<_>>()
                    .join(" ")
            };
            let stored: BTreeSet<String> =
                items(&json_of(project, &format!("{name} list --fields name{names}")))
                    .iter()
                    .map(line)
                    .collect();
            let expected = |row: &String| {
                fields.iter().fold(row.clone(), |line, field| {
                    format!("{line} {}", field.values.get(row).map_or("null", String::as_str))
                })
            };
            assert_eq!(stored, rows.iter().map(expected).collect(), "{name}{names}, after:{story}");
        }
    }
}

fn every_value_survives_and_the_tables_are_as_if_fresh(backend: Backend) {
    let seed =
        std::env::var("TEST_SEED").map_or(backend as u64, |seed| seed.parse().expect("a number"));
    let (project, mut random, mut world) = (Project::new(backend), Random(seed), World::default());
    (0..3).for_each(|_| world.add_type(&mut random));
    project.write_spec(world.spec());
    let (mut story, mut applied) = (world.spec(), 0);
    for _ in 0..ROUNDS {
        project.write_spec(world.spec());
        world.fill(&project, &mut random);
        let mut next = world.clone();
        (0..3).for_each(|_| next.edit(&mut random, &world));
        project.write_spec(next.spec());
        println!("{}\n", next.spec());
        let outcome = run(&project, "migrate --allow-data-loss");
        if !next.follow(&world) {
            fails_with(outcome, 1, "schema.change_refused");
            continue;
        }
        outcome.success();
        (story, applied) = (format!("{story}\n{}", next.spec()), applied + 1);
        next.assert_stored(&project, &story);
        assert_as_if_fresh(&project, backend);
        for data in &mut next.types {
            data.was = None;
            data.fields.iter_mut().for_each(|field| field.was = None);
        }
        world = next;
    }
    assert!(applied > ROUNDS / 3, "only {applied} rounds were applied");
}
