//! A command's options, from the form that Zimagi's client posts.

use gristmill_commands::common_parameters;
use gristmill_proto::v1::{Command, ParameterType};
use gristmill_proto::{Code, Error, Result};
use serde_json::{Map, Value as Json};

/// Zimagi's common flags that concern only its own display or client.
pub(super) const IGNORED: [&str; 9] = [
    "lock_interval",
    "verbosity",
    "debug",
    "no_color",
    "display_width",
    "no_parallel",
    "platform_host",
    "local",
    "force",
];

/// Those that would change what a command does. Passing over one would do the wrong thing.
pub(super) const UNSUPPORTED: [&str; 2] = ["json_options", "reverse_status"];

/// `command` is `None` when there is no such command, which the engine will say.
pub(super) fn read(form: &[u8], command: Option<&Command>) -> Result<Map<String, Json>> {
    let mut options = Map::new();
    let Some(command) = command.filter(|command| command.allowed) else { return Ok(options) };
    let common = common_parameters();
    for (name, text) in form_urlencoded::parse(form).filter(|(_, text)| !text.is_empty()) {
        let value = match command
            .parameters
            .iter()
            .chain(&common)
            .find(|parameter| parameter.name == name)
            .map(|parameter| parameter.r#type())
        {
            // The client sends an empty list for an option that it was not given.
            Some(ParameterType::List) if text == "[]" => continue,
            Some(ParameterType::List | ParameterType::Map) if text.starts_with(['[', '{']) => {
                serde_json::from_str(&text).unwrap_or(text.into())
            }
            None if IGNORED.contains(&&*name) => continue,
            None if UNSUPPORTED.contains(&&*name) && ["False", "[]", "{}"].contains(&&*text) => {
                continue;
            }
            None if UNSUPPORTED.contains(&&*name) => {
                return Err(Error::new(
                    Code::Usage,
                    format!("this version has no option `{name}`"),
                    "leave it out",
                )
                .at_field(name));
            }
            _ => text.into(),
        };
        options.insert(name.into_owned(), value);
    }
    // In this protocol it is the client that asks first.
    if command.destructive {
        options.insert("force".to_owned(), true.into());
    }
    Ok(options)
}
