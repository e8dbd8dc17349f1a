//! Works out what a step does, at the moment when its turn has come.

use gristmill_access::digest;
use gristmill_expression::values::{is_true, items, plain};
use gristmill_ingest::state_of;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;
use serde_json::{Map, Value as Json, json};

use super::options::GUESSED;
use super::plan::Step;
use super::{COMPONENTS, MODULE, Operation, Order, PROFILE};
use crate::builtin::as_option;
use crate::tree::{Command, FORCE, LOCK, NO_WORKER, REVERSE, RUN_ONCE, Shape, WORKER, is_common};
use crate::values::Values;

pub(super) enum Action {
    /// It has nothing to do in this operation.
    None,
    /// It has set a config of this run.
    Set(String, Json),
    /// Template packages, each with its variables.
    Specs(Vec<(String, Map<String, Json>)>),
    Call(Call),
}

#[derive(Default)]
pub(super) struct Call {
    pub words: Vec<String>,
    pub options: Map<String, Json>,
    /// The config of a profile that it runs.
    pub variables: Map<String, Json>,
    pub is_reversed: bool,
    /// The options whose values are out of reach. The empty name stands for the command itself.
    pub unsure: Vec<String>,
}

/// One step, being worked out.
pub(super) struct Working<'w, 's> {
    pub order: &'w Order<'w>,
    pub step: &'w Step<'w>,
    pub values: &'w mut Values<'s>,
    pub unsure: Vec<String>,
}

fn object<const N: usize>(members: [(&str, Json); N]) -> Map<String, Json> {
    members.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
}

impl<'w, 's> Working<'w, 's> {
    pub fn new(order: &'w Order<'w>, step: &'w Step<'w>, values: &'w mut Values<'s>) -> Self {
        values.repeat = step.repeat.clone();
        Self { order, step, values, unsure: Vec::new() }
    }

    /// If it is out of reach, so is the option `part`.
    pub async fn value(&mut self, written: &Json, part: &str) -> Result<Json> {
        let sure = self.values.if_sure(written).await?;
        self.unsure.extend(sure.is_err().then(|| part.to_owned()));
        Ok(sure.unwrap_or_else(|partly| partly))
    }

    pub async fn control(&mut self, key: &str, part: &str) -> Result<Json> {
        let written = self.step.entry.control(key).unwrap_or(&Json::Null);
        self.value(written, part).await.map_err(|error| error.at_field(key))
    }

    pub async fn action(mut self) -> Result<Action> {
        let (entry, name, operation) =
            (&self.step.entry, self.step.name.as_str(), self.order.operation);
        let mut call = match entry.component {
            "config_store" if operation == Operation::Destroy => self.built_in(
                "config remove",
                object([("config_key", name.into()), (FORCE, true.into())]),
            ),
            "config_store" => {
                let value =
                    self.guarded(&GUESSED, name, &entry.source.value, "config_value").await?;
                let kind = if value.is_null() {
                    "json".into()
                } else {
                    state_of(value.clone())["value_type"].take()
                };
                self.built_in(
                    "config save",
                    object([
                        ("config_key", name.into()),
                        ("config_value", plain(&value).into()),
                        ("config_value_type", kind),
                    ]),
                )
            }
            "group" => {
                let tree = json!({name: self.value(&entry.source.value, "tree").await?});
                match operation {
                    Operation::Run => self.built_in(
                        "group children",
                        object([("group_key", name.into()), ("tree", tree[name].clone())]),
                    ),
                    Operation::Destroy => self.built_in(
                        "group clear",
                        object([("group_keys", names_in(&tree).into()), (FORCE, true.into())]),
                    ),
                }
            }
            "roles" => {
                let help = self.value(&entry.source.value, "").await?;
                return Ok(Action::Specs(vec![(
                    "user/role".to_owned(),
                    object([("name", name.into()), ("help", help)]),
                )]));
            }
            "models" => {
                return super::specs::of_model(name, self.options("").await?).map(Action::Specs);
            }
            "data" => self.dataset().await?,
            _ if entry.control("config").is_some() => {
                let name = Some(self.control("name", "name").await?)
                    .filter(|name| !name.is_null())
                    .map_or(name.to_owned(), |name| plain(&name));
                let value = self.control("config", "").await?;
                self.values.known.unsure.extend((!self.unsure.is_empty()).then(|| name.clone()));
                self.values.known.given.insert(name.clone(), value.clone());
                return Ok(Action::Set(name, value));
            }
            _ if entry.control("profile").is_some() => match self.profile().await? {
                Some(call) => call,
                None => return Ok(Action::None),
            },
            _ if entry.control("task").is_some() => self.task().await?,
            _ => self.command().await?,
        };
        call.is_reversed = is_true(&self.control("reverse_status", "reverse_status").await?);
        call.is_reversed |= call.options.shift_remove(REVERSE).is_some_and(|flag| is_true(&flag));
        // A step is a job of its own, wherever that runs.
        call.options.retain(|name, value| name != WORKER || value != NO_WORKER);
        let host = self.control("host", "host_key").await?;
        if !host.is_null() {
            if !call.variables.is_empty() {
                call.options
                    .insert(super::CONFIG.to_owned(), std::mem::take(&mut call.variables).into());
            }
            let options = object([
                ("host_key", host),
                ("command", call.words.join(" ").into()),
                ("options", call.options.into()),
            ]);
            call = Call { is_reversed: call.is_reversed, ..self.built_in("host run", options) };
            self.unsure.retain(|name| name == "host_key");
        }
        Ok(Action::Call(Call { unsure: self.unsure, ..call }))
    }

    fn built_in(&self, words: &str, options: Map<String, Json>) -> Call {
        Call { words: self.values.session.tree.built_in(words), options, ..Call::default() }
    }

    async fn module(&mut self) -> Result<Json> {
        let named = self.control("module", MODULE).await?;
        Ok(if named.is_null() || named == "self" {
            self.step.entry.source.module.as_str().into()
        } else {
            named
        })
    }

    async fn task(&mut self) -> Result<Call> {
        let (module, task) = (self.module().await?, self.control("task", "task_key").await?);
        let as_parameter = |(name, value): (String, Json)| Some((name, as_option(&value)?.into()));
        let mut fields = self.options("task_fields").await?;
        let mut options = object([(MODULE, module), ("task_key", task)]);
        options.extend(common_options(&mut fields));
        let fields: Map<String, Json> = fields.into_iter().filter_map(as_parameter).collect();
        options.insert("task_fields".to_owned(), fields.into());
        Ok(self.built_in("task", options))
    }

    async fn profile(&mut self) -> Result<Option<Call>> {
        let (operation, operations) =
            (self.order.operation, self.control("operations", "operations").await?);
        if let Some(other) = items(&operations)
            .iter()
            .find(|word| *word != "run" && *word != "destroy")
            .filter(|_| self.unsure.is_empty())
        {
            let cause = format!("there is no operation `{}`", excerpt(&plain(other)));
            return Err(Error::new(Code::BadProfile, cause, "write `run` or `destroy`")
                .at_field("operations"));
        }
        if !operations.is_null() && !items(&operations).contains(&operation.word().into()) {
            return Ok(None);
        }
        let (module, profile) = (self.module().await?, self.control("profile", PROFILE).await?);
        let once = format!(
            "profile-{}",
            &digest(
                &json!([
                    operation.word(),
                    self.order.profile.module,
                    self.order.profile.name,
                    self.step.label
                ])
                .to_string()
            )[..32]
        );
        let mut options = object([
            (MODULE, module),
            (PROFILE, profile),
            (COMPONENTS, self.control("components", COMPONENTS).await?),
        ]);
        options.extend((operation == Operation::Destroy).then(|| (FORCE.to_owned(), true.into())));
        if is_true(&self.control("once", RUN_ONCE).await?) {
            options.extend(object([(RUN_ONCE, true.into()), (LOCK, once.into())]));
        }
        let mut variables = Map::new();
        for name in self.values.known.defaults.keys().cloned().collect::<Vec<_>>() {
            variables.extend(self.values.config(&name).await?.map(|value| (name, value)));
        }
        let (given, mut own) =
            (self.values.known.given.clone(), self.options(super::CONFIG).await?);
        options.extend(common_options(&mut own));
        variables.extend(given.into_iter().chain(own));
        Ok(Some(Call { variables, ..self.built_in(operation.word(), options) }))
    }

    async fn dataset(&mut self) -> Result<Call> {
        let mut fields = self.options("dataset_fields").await?;
        for (name, query) in
            fields.shift_remove("queries").as_ref().and_then(Json::as_object).into_iter().flatten()
        {
            fields.insert(format!("{name}:data"), name.as_str().into());
            fields.extend(
                query
                    .as_object()
                    .into_iter()
                    .flatten()
                    .map(|(key, value)| (format!("{name}:{key}"), value.clone())),
            );
        }
        let options = object([
            ("dataset_key", self.step.name.as_str().into()),
            ("dataset_provider_name", self.control("type", "dataset_provider_name").await?),
            ("groups_keys", self.control("groups", "groups_keys").await?),
            ("dataset_fields", fields.into()),
            ("replace", true.into()),
        ]);
        Ok(self.built_in("data save", options))
    }

    /// For `_command`, and for a module's component, whose command is given the entry's name first.
    async fn command(&mut self) -> Result<Call> {
        let own =
            self.order.model.components.iter().find(|each| each.name == self.step.entry.component);
        let words = match own.and_then(|own| own.commands[self.order.operation as usize].as_ref()) {
            Some((words, _)) => words.clone(),
            None => plain(&self.control("command", "").await?),
        };
        let words: Vec<String> = words.split_whitespace().map(str::to_owned).collect();
        let Some(command) =
            self.values.session.tree.commands.iter().find(|command| command.words == words)
        else {
            return Ok(Call { words, options: self.options("").await?, ..Call::default() });
        };
        let mut options = self.options_of(command).await?;
        if own.is_some() {
            name_and_fit(command, &self.step.name, self.order.operation, &mut options);
        }
        Ok(Call { words, options, ..Call::default() })
    }
}

fn names_in(tree: &Json) -> Vec<String> {
    match tree {
        Json::Object(branches) => branches
            .iter()
            .flat_map(|(name, below)| [vec![name.clone()], names_in(below)].concat())
            .collect(),
        Json::Array(branches) => branches.iter().flat_map(names_in).collect(),
        leaf => items(leaf).iter().map(plain).collect(),
    }
}

/// Takes out those that say how a job runs, which no task or profile can have as its own.
fn common_options(fields: &mut Map<String, Json>) -> Map<String, Json> {
    let (common, own) = std::mem::take(fields)
        .into_iter()
        .partition(|(name, _)| is_common(name) && name.contains('_'));
    *fields = own;
    common
}

fn name_and_fit(
    command: &Command,
    name: &str,
    operation: Operation,
    options: &mut Map<String, Json>,
) {
    let positional = |shape: fn(&Shape) -> bool| {
        command
            .parameters
            .iter()
            .find(|parameter| parameter.flag.is_none() && shape(&parameter.shape))
    };
    let is_known = |name: &str| command.has_parameter(name) || is_common(name);
    let (known, others): (Map<_, _>, Map<_, _>) =
        std::mem::take(options).into_iter().partition(|(name, _)| is_known(name));
    *options = known;
    match positional(|shape| matches!(shape, Shape::Assignments { .. })) {
        Some(fields) if !options.contains_key(&fields.name) => {
            drop(options.insert(fields.name.clone(), others.into()))
        }
        // What made it need not all be said to take it away.
        _ if operation == Operation::Destroy => {}
        _ => options.extend(others),
    }
    if let Some(first) = positional(|shape| *shape == Shape::One) {
        options.entry(&first.name).or_insert(name.into());
    }
    if operation == Operation::Destroy && command.has_parameter(FORCE) {
        options.insert(FORCE.to_owned(), true.into());
    }
}
