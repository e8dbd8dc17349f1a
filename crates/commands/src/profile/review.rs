//! Goes through a profile without running anything: for `check`, for `--display-only`, and before each run.

use std::collections::HashSet;

use futures::future::BoxFuture;
use gristmill_expression::values::plain;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Body, Diagnostic, Model, Severity};
use serde_json::{Map, Value as Json, json};

use super::action::{Action, Call, Working};
use super::entry::CONDITIONS;
use super::plan::{self, Flaw, Step};
use super::{CONFIG, Operation, Order, PROFILE};
use crate::modules::diagnostic;
use crate::options::Options;
use crate::output::counted;
use crate::tree::{Command, Handler, Manner};
use crate::values::{Reach, Values};
use crate::{Report, Session, Words, builtin, custom};

const MAX_FLAWS: usize = 100;

struct Review<'s> {
    session: &'s Session,
    reach: Reach,
    flaws: Vec<Flaw>,
    /// The profiles that lead to the one at hand, and those that have been gone through.
    path: Vec<(String, Operation)>,
    seen: HashSet<(String, Operation)>,
    /// Set once a step has written specs, after which any command may exist.
    has_new_specs: bool,
}

/// Every profile, from the specs alone.
pub(crate) async fn check_all(session: &Session, model: &Model) -> Vec<Diagnostic> {
    let mut review = Review::new(session, Reach::Specs);
    for (words, location) in
        model.components.iter().flat_map(|component| component.commands.iter().flatten())
    {
        let command = words.split_whitespace().map(str::to_owned).collect();
        let unknown = session.tree.find(Words::Typed { command, options: Map::new() }, false).err();
        review.flaws.extend(unknown.map(|error| {
            Box::new(diagnostic(Error { code: Code::BadProfile, ..error }, location))
        }));
    }
    for (profile, operation) in model
        .profiles
        .iter()
        .flat_map(|profile| [(profile, Operation::Run), (profile, Operation::Destroy)])
    {
        review.has_new_specs = false;
        review
            .profile(
                &Order { model, profile, operation, components: Vec::new(), given: Map::new() },
                Vec::new(),
            )
            .await;
    }
    review.diagnostics()
}

/// Fails if any step is sure to be refused.
pub(super) async fn approve(session: &Session, order: &Order<'_>) -> Result<()> {
    let mut review = Review::new(session, Reach::Entries);
    review.profile(order, Vec::new()).await;
    let errors: Vec<Diagnostic> =
        review.diagnostics().into_iter().filter(|each| each.severity == Severity::Error).collect();
    refuse(session, order, &errors, "nothing was run").await
}

pub(super) async fn refuse(
    session: &Session,
    order: &Order<'_>,
    diagnostics: &[Diagnostic],
    outcome: &str,
) -> Result<()> {
    session.output.diagnostics(diagnostics.iter().collect()).await;
    let mut errors = diagnostics.iter().filter(|each| each.severity == Severity::Error);
    let Some(first) = errors.next() else { return Ok(()) };
    let (name, count) =
        (&order.profile.name, counted(errors.count() as u64 + 1, "error", "errors"));
    let code = if first.code == Code::Denied.as_str() { Code::Denied } else { Code::BadProfile };
    Err(Error::new(
        code,
        format!("the profile `{name}` has {count}, so {outcome}: {}", first.message),
        first.suggestion.clone(),
    ))
}

pub(super) async fn display(session: &Session, order: &Order<'_>) -> Result<()> {
    let mut review = Review::new(session, Reach::Rows);
    let steps: Vec<Json> = review
        .profile(order, Vec::new())
        .await
        .into_iter()
        .map(|step| session.output.mask_json(step))
        .collect();
    let line = |step: &Json| {
        let requires: Vec<String> =
            step["requires"].as_array().into_iter().flatten().map(plain).collect();
        let after = if requires.is_empty() {
            String::new()
        } else {
            format!(", after {}", requires.join(", "))
        };
        let note = match step["runs"].as_bool() {
            Some(true) => "",
            Some(false) => ", skipped",
            None => ", if its condition holds",
        };
        let options = step["options"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, value)| format!("\n      {name}: {}", plain(value)));
        let [component, name, command] =
            ["component", "step", "command"].map(|key| plain(&step[key]));
        format!("{component} {name}{after}{note}\n    {command}{}", options.collect::<String>())
    };
    let text = if steps.is_empty() {
        "there is nothing to do".to_owned()
    } else {
        steps.iter().map(line).collect::<Vec<_>>().join("\n")
    };
    let names = ["priority", "component", "step", "requires", "runs", "command", "options"];
    session.output.report(Report::new(steps.clone().into(), &names, &steps).with_text(text)).await;
    refuse(session, order, &review.diagnostics(), "it cannot run").await
}

impl<'s> Review<'s> {
    fn new(session: &'s Session, reach: Reach) -> Self {
        Self {
            session,
            reach,
            flaws: Vec::new(),
            path: Vec::new(),
            seen: HashSet::new(),
            has_new_specs: false,
        }
    }

    /// The copies of an entry, and the profiles that share a parent, have the same ones.
    fn diagnostics(self) -> Vec<Diagnostic> {
        let mut seen = HashSet::new();
        let is_new = |flaw: &Flaw| {
            seen.insert((flaw.location.file.clone(), flaw.location.line, flaw.location.column))
        };
        self.flaws.into_iter().filter(is_new).take(MAX_FLAWS).map(|flaw| *flaw).collect()
    }

    /// Returns its steps as they are shown. `unsure` are the given names whose values are out of reach.
    fn profile<'r>(
        &'r mut self,
        order: &'r Order<'r>,
        unsure: Vec<String>,
    ) -> BoxFuture<'r, Vec<Json>> {
        Box::pin(async move {
            let (mut values, mut shown) = (Values::authored(self.session, self.reach), Vec::new());
            if !self.path.is_empty() {
                values.known.given.clear();
            }
            values.known.unsure = unsure;
            if let Err(error) = order.configure(&mut values).await {
                self.flaws.push(Box::new(diagnostic(
                    Error { code: Code::BadProfile, ..error },
                    &order.profile.location,
                )));
                return shown;
            }
            self.path.push((
                format!("{} {}", order.profile.module, order.profile.name),
                order.operation,
            ));
            for (priority, stage) in order.stages() {
                values.reach = self.reach;
                let steps = plan::steps(&stage, &mut values, &mut self.flaws).await;
                // The rows that a step asks for may be those that an earlier one is yet to make.
                values.reach = self.reach.min(Reach::Entries);
                for step in &steps {
                    match self.step(order, step, &mut values).await {
                        Err(error) => self.flaws.push(step.entry.flaw(None, error)),
                        Ok(Some((runs, command, options))) if self.reach == Reach::Rows => shown.push(json!({
                            "priority": priority, "component": step.entry.component, "step": step.label,
                            "requires": step.requires.iter().map(|&at| &steps[at].label).collect::<Vec<_>>(),
                            "runs": runs, "command": command, "options": options,
                        })),
                        Ok(_) => {}
                    }
                }
            }
            self.seen.extend(self.path.pop());
            shown
        })
    }

    /// Whether it runs, its command and its options.
    async fn step(
        &mut self,
        order: &Order<'_>,
        step: &Step<'_>,
        values: &mut Values<'_>,
    ) -> Result<Option<(Option<bool>, String, Json)>> {
        let entry = &step.entry;
        if let Some(key) = CONDITIONS.into_iter().filter(|key| entry.control(key).is_some()).nth(1)
        {
            let flaw = entry.refusal(
                Some(key),
                &format!("has an earlier condition, so `_{key}` is not looked at"),
                "join them in one `_when`, with `?>`",
            );
            self.flaws.push(Box::new(Diagnostic { severity: Severity::Warning, ..*flaw }));
        }
        let before = CONDITIONS
            .iter()
            .any(|key| entry.control(key).is_some())
            .then(|| values.known.given.clone());
        let mut working = Working::new(order, step, values);
        let runs = working.is_wanted().await?;
        let action = match working.action().await {
            Err(_) if runs == Some(false) => Action::None,
            action => action?,
        };
        if let Some(before) = before.filter(|_| runs != Some(true)) {
            let changed =
                values.known.given.iter().filter(|(name, value)| before.get(*name) != Some(value));
            values
                .known
                .unsure
                .extend(changed.filter(|_| runs.is_none()).map(|(name, _)| name.clone()));
            values.known.given = before;
        }
        Ok(Some(match action {
            Action::None => return Ok(None),
            Action::Set(name, value) => (runs, "set config".to_owned(), json!({name: value})),
            Action::Specs(packages) => {
                let rendered =
                    builtin::render_specs(self.session, &order.profile.module, &packages)?;
                self.has_new_specs = true;
                (runs, "write specs".to_owned(), json!({"files": rendered.targets()}))
            }
            Action::Call(call) => {
                if let Err(error) = self.call(order, &call, runs, &values.known.unsure).await {
                    let code =
                        if error.code == Code::Denied { error.code } else { Code::BadProfile }
                            .as_str();
                    let key = Some(entry.control("task").map_or("command", |_| "task"))
                        .filter(|_| error.field.is_none());
                    let severity =
                        if runs == Some(false) { Severity::Warning } else { Severity::Error };
                    self.flaws.push(Box::new(Diagnostic {
                        code,
                        severity,
                        ..*entry.flaw(key, error)
                    }));
                }
                let known =
                    self.session.tree.commands.iter().find(|command| command.words == call.words);
                let mut options = Options(call.options);
                options.0.retain(|_, value| !value.is_null());
                // These are masked in a job's record, and are part of the plan.
                let is_shown = |command: &&Command| {
                    entry.component != "config_store"
                        && command.words != ["host", "run"]
                        && command.words != ["send"]
                };
                let options = known
                    .filter(is_shown)
                    .map_or(options.0.clone(), |command| command.mask_secrets(&options).0);
                (runs, call.words.join(" "), options.into())
            }
        }))
    }

    async fn call(
        &mut self,
        order: &Order<'_>,
        call: &Call,
        runs: Option<bool>,
        unsure: &[String],
    ) -> Result<()> {
        let (session, model, is_unsure) =
            (self.session, order.model, |name: &str| call.unsure.iter().any(|own| own == name));
        if is_unsure("") || self.has_new_specs || call.is_reversed {
            return Ok(());
        }
        let is_live = self.reach > Reach::Specs && runs == Some(true);
        let words = Words::Typed { command: call.words.clone(), options: Map::new() };
        let (command, _) = session.tree.find(words, is_live && session.origin.is_remote())?;
        if is_live {
            command.permission.check(&session.caller, Some(model), &call.words.join(" "))?;
        }
        // What is out of reach is left out, unless it is a map, whose names are still worth checking.
        let known = |(name, value): (&String, &Json)| {
            (
                name.clone(),
                if is_unsure(name) && !value.is_object() { Json::Null } else { value.clone() },
            )
        };
        let mut given: Map<String, Json> = call.options.iter().map(known).collect();
        for parameter in command
            .parameters
            .iter()
            .filter(|parameter| parameter.required && is_unsure(&parameter.name))
        {
            given.insert(parameter.name.clone(), "".into());
        }
        let options = command.check_options(given)?;
        if command.shows_secret_once {
            return Err(Error::new(
                Code::BadProfile,
                "the command shows a secret that is stored nowhere",
                "run it by hand",
            ));
        }
        if let Handler::Resource { data, base_name, .. } = &command.handler {
            crate::resource::check_fields(
                &model[*data],
                &options.assignments(&format!("{base_name}_fields")),
            )?;
        }
        if call
            .unsure
            .iter()
            .any(|name| !call.options.get(name).is_some_and(Json::is_object) && name != CONFIG)
        {
            return Ok(());
        }
        command.check_consent(&options)?;
        session.check_worker_type(&Manner::of_command(command, &options)?.worker_type)?;
        builtin::check_names(model, command, &options)?;
        let inner = match &command.handler {
            Handler::Module(own) => {
                let given = custom::typed_options(own, &options)?;
                let Body::Profile { module, name } = &own.body else { return Ok(()) };
                model.profile(module, name).map(|profile| Order {
                    model,
                    profile,
                    operation: Operation::Run,
                    components: Vec::new(),
                    given,
                })
            }
            _ if command.has_parameter(PROFILE) => {
                let operation = if call.words.ends_with(&["run".to_owned()]) {
                    Operation::Run
                } else {
                    Operation::Destroy
                };
                Order::read(model, &options, operation)?
            }
            _ => None,
        };
        match inner.filter(|_| runs != Some(false)) {
            Some(inner) => self.descend(inner, call, runs, unsure).await,
            None => Ok(()),
        }
    }

    async fn descend(
        &mut self,
        mut inner: Order<'_>,
        call: &Call,
        runs: Option<bool>,
        unsure: &[String],
    ) -> Result<()> {
        let name = (format!("{} {}", inner.profile.module, inner.profile.name), inner.operation);
        if let Some(start) = self.path.iter().position(|outer| *outer == name) {
            // With a condition, or with other components, it may well come to an end.
            if runs.is_none() || !inner.components.is_empty() {
                return Ok(());
            }
            let names: Vec<&str> =
                self.path[start..].iter().chain([&name]).map(|(name, _)| name.as_str()).collect();
            return Err(Error::new(
                Code::BadProfile,
                format!("profiles run each other in a cycle: {}", names.join(" → ")),
                "remove one of these steps",
            ));
        }
        if !self.seen.contains(&name) && runs == Some(true) {
            inner.given.extend(call.variables.clone());
            let unsure = if call.unsure.is_empty() {
                unsure.to_vec()
            } else {
                inner.given.keys().cloned().collect()
            };
            self.profile(&inner, unsure).await;
        }
        Ok(())
    }
}
