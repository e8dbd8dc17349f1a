//! Puts a task's definition through the value language. What its caller gives is never read again.

use gristmill_expression::values::{expand_secret, may_expand, plain};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Ssh, Task, TaskProvider, Upload};
use serde_json::{Map, Value as Json};

use crate::Session;
use crate::values::{Reach, Values};

/// Each option that has a value, the caller's over the task's own.
pub(super) fn options_of(task: &Task, parameters: &[(String, String)]) -> Map<String, Json> {
    let defaults =
        task.options.iter().filter_map(|(name, default)| Some((name.clone(), default.clone()?)));
    defaults.chain(parameters.iter().cloned()).map(|(name, text)| (name, text.into())).collect()
}

/// A list is joined by commas, as in a task's own defaults.
pub(crate) fn as_option(value: &Json) -> Option<String> {
    match value {
        Json::Null => None,
        Json::Array(items) => Some(items.iter().map(plain).collect::<Vec<_>>().join(",")),
        other => Some(plain(other)),
    }
}

async fn fill(values: &mut Values<'_>, text: &mut String, is_secret: bool) -> Result<()> {
    let typed = Json::from(text.as_str());
    if may_expand(&typed) {
        let value = if is_secret {
            expand_secret(text, values).await?
        } else {
            values.expand(&typed).await?
        };
        *text = as_option(&value).unwrap_or_default();
    }
    Ok(())
}

pub(super) async fn worked_out(
    session: &Session,
    declared: &Task,
    parameters: &[(String, String)],
) -> Result<Task> {
    let (mut task, mut values) = (declared.clone(), Values::authored(session, Reach::All));
    let is_given = |name: &str| parameters.iter().any(|(given, _)| given == name);
    values
        .known
        .given
        .extend(parameters.iter().map(|(name, text)| (name.clone(), text.as_str().into())));
    for (name, stored) in &declared.config {
        let missing = || {
            Error::new(
                Code::ConfigMissing,
                format!("the task needs the config `{stored}`"),
                format!("store it with `gristmill config save {stored} VALUE`"),
            )
        };
        let value = session.supplied(stored).await?.ok_or_else(missing)?;
        task.options.retain(|(own, _)| own != name);
        task.options.push((name.clone(), as_option(&value)));
        values.known.given.insert(name.clone(), value);
    }
    for (name, default) in &mut task.options {
        if !is_given(name) && declared.config.iter().all(|(supplied, _)| supplied != name) {
            if let Some(text) = default {
                fill(&mut values, text, declared.secrets.contains(name)).await?;
            }
            values.known.given.insert(name.clone(), default.clone().unwrap_or_default().into());
        }
    }
    // A name in its words that is no option may be that of a config.
    for name in gristmill_plugin::option_names(declared) {
        if !is_given(name)
            && task.options.iter().all(|(own, _)| own != name)
            && let Some(value) = values.config(name).await?
        {
            task.options.push((name.to_owned(), as_option(&value)));
        }
    }
    let mut texts: Vec<&mut String> = task
        .env
        .iter_mut()
        .map(|(_, text)| text)
        .chain(&mut task.input)
        .chain(&mut task.cwd)
        .collect();
    match &mut task.provider {
        TaskProvider::Upload(Upload { remote_path, owner, group, mode, .. }) => {
            texts.extend([remote_path, mode].into_iter().chain(owner).chain(group))
        }
        TaskProvider::Declared { options, .. } => {
            for value in options.values_mut() {
                *value = values.expand(value).await?;
            }
        }
        _ => {}
    }
    if let Some(Ssh { host, user, port, timeout, password, private_key, host_key }) = &mut task.ssh
    {
        texts.extend([host, user, port, timeout, host_key].into_iter().flatten());
        for secret in [password, private_key].into_iter().flatten() {
            fill(&mut values, secret, true).await?;
        }
    }
    for text in texts {
        fill(&mut values, text, false).await?;
    }
    // An option with no value leaves the key out.
    if let Some(Ssh { user, port, timeout, password, private_key, host_key, .. }) = &mut task.ssh {
        for key in [user, port, timeout, password, private_key, host_key] {
            key.take_if(|text| text.is_empty());
        }
    }
    Ok(task)
}
