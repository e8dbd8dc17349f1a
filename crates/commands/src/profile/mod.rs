//! `run` and `destroy`: a profile's entries become steps, and each step a job of its own.
//!
//! `entry` reads an entry's keys, `plan` repeats and orders entries, and `action` works out what a step
//! does. `review` goes through all of that without running anything, and `stages` for real.

mod action;
mod condition;
mod entry;
mod options;
mod plan;
mod resume;
mod review;
mod runner;
mod specs;
mod stages;

use gristmill_expression::values::typed;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::{BUILT_IN_COMPONENTS, Model, Profile, excerpt};
use serde_json::{Map, Value as Json, json};

pub(crate) use self::resume::{CONTINUES, continue_from, resume_parameters};
pub(crate) use self::review::check_all;
use crate::Session;
use crate::engine::Parcel;
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Permission, Secrecy, Shape, handler};

pub(crate) const MODULE: &str = "module_key";
pub(crate) const PROFILE: &str = "profile_key";
const CONFIG: &str = "profile_config_fields";
const COMPONENTS: &str = "profile_components";
const DISPLAY_ONLY: &str = "display_only";
const IGNORE_MISSING: &str = "ignore_missing";
/// In place of a profile's name.
const LIST: &str = "list";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Operation {
    Run,
    Destroy,
}

impl Operation {
    fn word(self) -> &'static str {
        if self == Self::Run { "run" } else { "destroy" }
    }
}

/// One run of one profile.
#[derive(Clone)]
struct Order<'m> {
    model: &'m Model,
    profile: &'m Profile,
    operation: Operation,
    /// Empty means all.
    components: Vec<String>,
    given: Map<String, Json>,
}

pub(crate) fn describe(model: Option<&Model>) -> Vec<Command> {
    let line = |profile: &Profile| {
        format!(
            "\n  {} {}  {}",
            profile.module,
            profile.name,
            profile.help.as_deref().unwrap_or_default()
        )
        .trim_end()
        .to_owned()
    };
    let list: String = model.iter().flat_map(|model| &model.profiles).map(line).collect();
    let config = Parameter::positional(
        CONFIG,
        Shape::Assignments { names: Vec::new() },
        "KEY=VALUE",
        "goes over the profile's config",
    );
    let mut parameters = vec![
        Parameter::positional(MODULE, Shape::One, "MODULE", "the module that has the profile")
            .required(),
        Parameter::positional(PROFILE, Shape::One, "PROFILE", "the profile's name, or `list`")
            .required(),
        config.secret(Secrecy::Guessed(Vec::new())),
        Parameter::flag(COMPONENTS, "components", Shape::Many, "A,B", "Only these sections of it"),
        Parameter::switch(DISPLAY_ONLY, "display-only", "Show the plan, and run nothing"),
        Parameter::switch(IGNORE_MISSING, "ignore-missing", "Succeed if there is no such profile"),
    ];
    parameters.extend(resume_parameters());
    let command = |word, summary: &str, effect, handler| Command {
        details: if list.is_empty() { String::new() } else { format!("Profiles:{list}") },
        parameters: parameters.clone(),
        ..Command::new(&[word], summary, Permission::roles(&["module-admin"]), effect, handler)
    };
    let run = Command {
        gather: Some(|session, options| Box::pin(gather(session, options, Operation::Run))),
        ..command("run", "Run a profile", Effect::ChangesUnless(DISPLAY_ONLY), handler!(run))
    };
    let mut destroy = Command {
        gather: Some(|session, options| Box::pin(gather(session, options, Operation::Destroy))),
        ..command(
            "destroy",
            "Take away what a profile has made",
            Effect::RemovesUnless(DISPLAY_ONLY),
            handler!(destroy),
        )
    };
    destroy.parameters.push(Parameter::force());
    vec![run, destroy]
}

impl<'m> Order<'m> {
    /// `None` if there is no such profile, and that is no error.
    fn read(model: &'m Model, options: &Options, operation: Operation) -> Result<Option<Self>> {
        let [module, name] = [MODULE, PROFILE].map(|key| options.text(key).unwrap_or_default());
        let Some(profile) = model.profile(module, name) else {
            if options.flag(IGNORE_MISSING)
                || name == LIST && model.modules.iter().any(|each| each.name == module)
            {
                return Ok(None);
            }
            let known: Vec<String> = model
                .profiles
                .iter()
                .map(|each| format!("{} {}", each.module, each.name))
                .collect();
            let hint = did_you_mean(
                &format!("{module} {name}"),
                &known.iter().map(String::as_str).collect::<Vec<_>>(),
                "profiles",
            );
            let cause = match model.modules.iter().any(|each| each.name == module) {
                true => format!("there is no profile `{}` in the module `{module}`", excerpt(name)),
                false => format!("there is no module `{}`", excerpt(module)),
            };
            return Err(Error::new(Code::UnknownProfile, cause, hint));
        };
        let (components, own) =
            (options.list(COMPONENTS), model.components.iter().map(|each| each.name.as_str()));
        let known: Vec<&str> =
            BUILT_IN_COMPONENTS.iter().map(|(name, _)| *name).chain(own).collect();
        if let Some(unknown) = components.iter().find(|name| !known.contains(&name.as_str())) {
            let cause = format!("there is no component `{}`", excerpt(unknown));
            return Err(Error::new(
                Code::Usage,
                cause,
                did_you_mean(unknown, &known, "components"),
            ));
        }
        let value = |(name, text): (String, String)| {
            let is_list =
                profile.config.iter().any(|(own, default)| *own == name && default.is_array());
            let value =
                match serde_json::from_str(&text).ok().filter(|_| text.starts_with(['[', '{'])) {
                    Some(json) => json,
                    None if is_list => {
                        text.split(',').filter(|item| !item.is_empty()).map(typed).collect()
                    }
                    None => typed(&text),
                };
            (name, value)
        };
        let given = options.assignments(CONFIG).into_iter().map(value).collect();
        Ok(Some(Self { model, profile, operation, components, given }))
    }

    /// The given names that it does not mention. Another profile that it runs might use any.
    fn unused(&self) -> Vec<&String> {
        if self.given.is_empty() {
            return Vec::new();
        }
        let entries = self
            .profile
            .sections
            .iter()
            .flat_map(|(_, entries)| entries)
            .map(|entry| (&entry.name, &entry.value));
        let config = self.profile.config.iter().map(|(name, value)| (name, value));
        let text: String =
            entries.chain(config).map(|(name, value)| format!("{name} {value} ")).collect();
        self.given
            .keys()
            .filter(|name| !text.contains(*name) && !text.contains("profile\":"))
            .collect()
    }
}

/// Refuses a profile that the model lacks, with no need of a caller or a database.
pub(crate) fn check_names(model: &Model, options: &Options) -> Result<()> {
    Order::read(model, options, Operation::Run).map(drop)
}

async fn gather(session: &Session, options: &Options, operation: Operation) -> Result<Vec<Parcel>> {
    if let Some(order) = Order::read(session.model().await?, options, operation)?
        .filter(|_| !options.flag(DISPLAY_ONLY))
    {
        Box::pin(review::approve(session, &order)).await?;
        Box::pin(session.refresh_data()).await?;
    }
    Ok(Vec::new())
}

async fn run(session: &Session, options: &Options) -> Result<()> {
    perform(session, options, Operation::Run).await
}

async fn destroy(session: &Session, options: &Options) -> Result<()> {
    perform(session, options, Operation::Destroy).await
}

async fn perform(session: &Session, options: &Options, operation: Operation) -> Result<()> {
    let model = session.model().await?;
    let order = Order::read(model, options, operation)?;
    for name in order.iter().flat_map(Order::unused) {
        session.output.warning(format!("the profile makes no use of `{}`", excerpt(name))).await;
    }
    match order {
        Some(order) if options.flag(DISPLAY_ONLY) => {
            Box::pin(review::display(session, &order)).await
        }
        Some(order) => Box::pin(stages::run(session, &order, options)).await,
        None => {
            let own = model.profiles.iter().filter(|each| {
                options.text(PROFILE) == Some(LIST) && options.text(MODULE) == Some(&each.module)
            });
            let item = |profile: &Profile| json!({"module": profile.module, "profile": profile.name, "help": profile.help});
            session.show_list(own.map(item).collect(), &["module", "profile", "help"]).await;
            Ok(())
        }
    }
}

/// For a module's command. `options` say how it runs.
pub(crate) async fn run_as_body(
    session: &Session,
    profile: &Profile,
    given: Map<String, Json>,
    options: &Options,
) -> Result<()> {
    let order = Order {
        model: session.model().await?,
        profile,
        operation: Operation::Run,
        components: Vec::new(),
        given,
    };
    Box::pin(stages::run(session, &order, options)).await
}
