//! A module's own commands. Their parameters come from the spec, and their body is a task, a profile or a provider.

mod parameters;

use std::sync::Arc;

use futures::future::BoxFuture;
use gristmill_expression::values::plain;
use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{self as spec, Body, Custom};

pub(crate) use self::parameters::{check_parameters, typed_options};
use crate::conversation::Conversation;
use crate::options::Options;
use crate::tree::{Command, Effect, FORCE, Handler, Parameter, Permission};
use crate::{Session, builtin, profile};

pub(crate) fn describe(declared: &spec::Command, own: &Custom, permission: Permission) -> Command {
    let summary = format!("A command of the module {}", declared.module);
    let effect = if own.confirms { Effect::Removes } else { Effect::Changes };
    let mut command = Command::new(
        &declared.words,
        summary,
        permission,
        effect,
        Handler::Module(Arc::new(own.clone())),
    );
    command.parameters = parameters::describe(own);
    let mut more = if matches!(own.body, Body::Profile { .. }) {
        profile::resume_parameters().into()
    } else {
        Vec::new()
    };
    more.extend((own.confirms && !command.has_parameter(FORCE)).then(Parameter::force));
    more.retain(|new| {
        command.parameters.iter().all(|own| own.name != new.name && own.flag != new.flag)
    });
    command.parameters.extend(more);
    command
}

/// Before it is queued.
pub(crate) async fn check(session: &Session, own: &Custom, options: &Options) -> Result<()> {
    typed_options(own, options)?;
    Box::pin(session.refresh_data()).await
}

/// Whoever may run the command may run its body, though not what that calls.
pub(crate) fn run<'r>(
    session: &'r Session,
    own: &'r Custom,
    options: &'r Options,
) -> BoxFuture<'r, Result<()>> {
    Box::pin(async move {
        let (model, given) = (session.model().await?, typed_options(own, options)?);
        // A default has not passed through the options, where the others were noted.
        let secrets = own
            .parameters
            .iter()
            .filter(|each| each.is_secret)
            .filter_map(|each| given.get(&each.name));
        session
            .output
            .hide(&secrets.filter(|value| !value.is_null()).map(plain).collect::<Vec<_>>());
        if own.agent.is_some() {
            session.give_up_slot();
        }
        match &own.body {
            Body::Task { module, name } => {
                let parameters: Vec<_> = given
                    .iter()
                    .filter_map(|(name, value)| Some((name.clone(), builtin::as_option(value)?)))
                    .collect();
                let task = model.task(module, name).cloned().map(|mut task| {
                    task.options.extend(parameters.iter().map(|(name, _)| (name.clone(), None)));
                    task
                });
                builtin::perform_task(
                    session,
                    task.as_ref().map(|task| (&**model, task)),
                    name,
                    parameters,
                )
                .await
            }
            Body::Profile { module, name } => {
                let found = model
                    .profile(module, name)
                    .ok_or_else(|| Error::internal("the model lacks a command's profile"))?;
                // What was left out keeps the profile's own value.
                let given = given.into_iter().filter(|(name, value)| {
                    !value.is_null() || found.config.iter().all(|(own, _)| own != name)
                });
                profile::run_as_body(session, found, given.collect(), options).await
            }
            Body::Program(provider) => {
                session.job().await?;
                for module in &model.modules {
                    session
                        .unless_cancelled(session.modules.fetch_data(session, module.source))
                        .await?;
                }
                let result = Conversation::open(session, provider, Default::default())
                    .await?
                    .run(given)
                    .await?;
                session.show_result(result).await;
                Ok(())
            }
        }
    })
}
