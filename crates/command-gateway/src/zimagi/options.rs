//! A command's options, from the form that Zimagi's client posts.

use gristmill_commands::common_parameters;
use gristmill_proto::v1::{Command, ParameterType};
use serde_json::{Map, Value as Json};

/// The client sends these with any command, and has acted on them itself.
pub(super) const ITS_OWN: [&str; 2] = ["platform_host", "force"];

/// `command` is `None` when there is no such command, which the engine will say.
pub(super) fn read(form: &[u8], command: Option<&Command>) -> Map<String, Json> {
    let mut options = Map::new();
    let Some(command) = command.filter(|command| command.allowed) else { return options };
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
            None if ITS_OWN.contains(&&*name) => continue,
            _ => text.into(),
        };
        options.insert(name.into_owned(), value);
    }
    // In this protocol it is the client that asks first.
    if command.destructive {
        options.insert("force".to_owned(), true.into());
    }
    options
}
