//! The tree of commands, as Zimagi's client reads it.

use gristmill_proto::v1::{Command, DescribeResponse, Parameter, ParameterType};
use serde_json::{Value as Json, json};

use super::options::ITS_OWN;

pub(super) fn root(described: &DescribeResponse) -> Json {
    let mut root = json!({"_type": "root", "_meta": {"url": "/", "title": "Gristmill", "description": "Gristmill's commands"}});
    for (priority, command) in
        described.commands.iter().filter(|command| command.allowed).enumerate()
    {
        let Some((last, groups)) = command.words.split_last() else { continue };
        let mut node = &mut root;
        for word in groups {
            node = &mut node[word];
            if node.is_null() {
                *node = json!({"_type": "router", "_meta": {"name": word, "overview": command.group_summary, "priority": priority}});
            }
        }
        node[last] = action(command, &described.common_parameters, priority);
    }
    root
}

fn action(command: &Command, shared: &[Parameter], priority: usize) -> Json {
    // The client refuses to send an option that is not listed.
    let is_free =
        |name: &&&str| command.parameters.iter().all(|parameter| parameter.name != **name);
    let common = ITS_OWN
        .iter()
        .filter(is_free)
        .map(|name| json!({"name": name, "required": false, "method": "variable", "system": true}));
    json!({
        "_type": "action",
        "url": format!("/{}", command.words.join("/")),
        "name": command.words.join(" "),
        "overview": command.summary,
        "description": command.summary,
        "epilog": command.details,
        "priority": priority,
        "confirm": command.destructive,
        "fields": command.parameters.iter().chain(shared).map(field).chain(common).collect::<Vec<_>>(),
    })
}

fn field(parameter: &Parameter) -> Json {
    let (method, kind) = match parameter.r#type() {
        ParameterType::Boolean => ("flag", "bool"),
        ParameterType::Integer => ("variable", "int"),
        ParameterType::List => ("variables", "list"),
        ParameterType::Map => ("fields", "dict"),
        ParameterType::String | ParameterType::Unspecified => ("variable", "str"),
    };
    json!({
        "name": parameter.name,
        "required": parameter.required,
        "method": method,
        "type": kind,
        "argument": if parameter.flag.is_empty() { parameter.name.clone() } else { format!("--{}", parameter.flag.replace('_', "-")) },
        "description": parameter.help,
        "value_label": parameter.label,
        "default": parameter.default_value,
    })
}
