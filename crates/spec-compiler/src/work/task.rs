//! Compiles the task files.

use super::process;
use crate::code::Code;
use crate::context::Context;
use crate::namespace::{Referent, check_word};
use crate::report::{Report, suggest};
use crate::yaml::{Entry, Name, Node};
use crate::{Ssh, Task, TaskProvider, Upload};

const OPTION: Referent = Referent::new(Code::UnknownName, "option", "options");

const KEYS: &[&str] =
    &["provider", "help", "roles", "module", "env", "options", "secrets", "config", "lock"];
const PROCESS_KEYS: &[&str] = &["input", "cwd", "display", "sudo"];
const SSH_KEYS: &[&str] =
    &["host", "user", "port", "timeout", "password", "private_key", "host_key"];
const UPLOAD_KEYS: &[&str] = &["file", "remote_path", "owner", "group", "mode"];

pub fn tasks(cx: &Context) -> Vec<Task> {
    cx.spec.tasks.iter().filter_map(|entry| task(entry, cx)).collect()
}

fn task(entry: &Entry, cx: &Context) -> Option<Task> {
    let (node, report) = (&entry.value, cx.report);
    check_word("task", entry.name(), report);
    let provider = provider(entry, cx);
    let module = cx.module_at(entry.span);
    let options: Vec<_> =
        node.map_at("options", report).iter().map(|entry| option(entry, report)).collect();

    // A misspelt name here would leave a secret in the open.
    let secrets = node.names_at("secrets", report);
    let names = || options.iter().map(|(name, _)| name.as_str());
    for &secret in secrets.iter().filter(|secret| !names().any(|name| name == secret.text)) {
        OPTION.unknown(secret, names(), report);
    }

    let roles = node.get("roles").and_then(|roles| cx.roles.read(roles, report));
    Some(Task {
        name: entry.key.to_string(),
        help: node.string_at("help", report),
        roles: roles.filter(|roles| !roles.is_empty()),
        files_module: files_module(node, cx).unwrap_or_else(|| module.clone()),
        module,
        env: process::variables(node, "env", report),
        options,
        secrets: secrets.iter().map(Name::to_string).collect(),
        config: process::variables(node, "config", report),
        ssh: ssh(entry, report),
        lock: node.flag_at("lock", report).unwrap_or(false),
        input: node.string_at("input", report),
        cwd: node.get("cwd").and_then(|cwd| process::text(cwd, report)),
        display: node.flag_at("display", report).unwrap_or(true),
        sudo: node.flag_at("sudo", report).unwrap_or(false),
        provider: provider?,
    })
}

fn ssh(entry: &Entry, report: &Report) -> Option<Ssh> {
    let provider = entry.value.get("provider")?.scalar()?;
    if !["remote_command", "remote_script", "upload"].contains(&provider) {
        return None;
    }
    entry.require("task", &["host"], report);
    let text = |key| process::text(entry.value.get(key)?, report);
    Some(Ssh {
        host: text("host"),
        user: text("user"),
        port: text("port"),
        timeout: text("timeout"),
        password: text("password"),
        private_key: text("private_key"),
        host_key: text("host_key"),
    })
}

/// Which keys a task may have depends on its provider, so this checks them all.
fn provider(entry: &Entry, cx: &Context) -> Option<TaskProvider> {
    let (node, report) = (&entry.value, cx.report);
    let name = match node.get("provider") {
        Some(name) => name.name(report)?,
        None if node.get("script").is_some() && node.get("command").is_none() => {
            Name { text: "script", span: entry.span }
        }
        None => Name { text: "command", span: entry.span },
    };
    let declared = cx.plugins.resolve("task", name, report)?;
    let keys: &[&[&str]] = match name.text {
        "command" => &[&["command"], KEYS, PROCESS_KEYS],
        "script" => &[&["script", "args"], KEYS, PROCESS_KEYS],
        "remote_command" => &[&["command"], KEYS, PROCESS_KEYS, SSH_KEYS],
        "remote_script" => &[&["script", "args"], KEYS, PROCESS_KEYS, SSH_KEYS],
        "upload" => &[UPLOAD_KEYS, KEYS, PROCESS_KEYS, SSH_KEYS],
        _ => &[KEYS, PROCESS_KEYS],
    };
    let options = declared.options(node, "a task", &keys.concat(), name.span, report);
    match name.text {
        "command" | "remote_command" => {
            entry.require("task", &["command"], report);
            Some(TaskProvider::Command { words: process::command(node.get("command")?, report)? })
        }
        "script" | "remote_script" => {
            entry.require("task", &["script"], report);
            let args = node.get("args").and_then(|args| process::words(args, report));
            let path = script_path(node.get("script")?, report)?;
            Some(TaskProvider::Script { path, args: args.unwrap_or_default() })
        }
        "upload" => {
            entry.require("task", &["file", "remote_path"], report);
            let text = |key| process::text(node.get(key)?, report);
            Some(TaskProvider::Upload(Upload {
                file: script_path(node.get("file")?, report)?,
                remote_path: text("remote_path")?,
                owner: text("owner"),
                group: text("group"),
                mode: text("mode").unwrap_or_else(|| "644".to_owned()),
            }))
        }
        other => Some(TaskProvider::Declared { name: other.to_owned(), options: options.json }),
    }
}

fn script_path(node: &Node, report: &Report) -> Option<String> {
    let path = process::text(node, report)?;
    if path.is_empty() || path.starts_with('/') || path.split('/').any(|step| step == "..") {
        let message = format!("`{path}` is not a path inside the module");
        let help = "write it from the module's folder, as in `scripts/backup.sh`";
        report.error(Code::InvalidValue, node.span, message, help);
    }
    Some(path)
}

/// A default is text: a list of single values is joined by commas, and anything deeper is JSON.
fn option(entry: &Entry, report: &Report) -> (String, Option<String>) {
    let is_name = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
    if entry.key.is_empty() || !entry.key.chars().all(is_name) {
        let message = format!("`{}` cannot name an option", entry.key);
        let help = "use letters from A to Z, digits, `_` and `-`";
        report.lapse(Code::InvalidName, entry.span, message, help);
    }
    let value = &entry.value;
    let flat = value.items().and_then(|items| items.iter().map(Node::scalar).collect());
    let default = match flat {
        _ if value.is_null() => None,
        _ if value.scalar().is_some() => process::text(value, report),
        Some::<Vec<&str>>(items) => Some(items.join(",")),
        None => Some(value.to_json().to_string()),
    };
    (entry.key.to_string(), default)
}

fn files_module(node: &Node, cx: &Context) -> Option<String> {
    let name = node.name_at("module", cx.report)?;
    if !cx.spec.module_names().any(|known| known == name.text) && !cx.report.excuses(name.text) {
        let message = format!("the task uses the files of `{name}`, which was not given");
        let help = suggest(name.text, cx.spec.module_names(), "give it with `--module DIR`");
        cx.report.lapse(Code::MissingModule, name.span, message, help);
    }
    Some(name.to_string())
}
