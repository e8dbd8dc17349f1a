//! Compiles `app` and `workflow`.

pub mod app;
mod links;
pub mod port;
pub mod workflow;

use serde_json::Value as Json;

use crate::checks::Queries;
use crate::code::Code;
use crate::context::Context;
use crate::namespace::is_word;
use crate::report::Report;
use crate::yaml::{Entry, Node};
use crate::{DEFAULT_VERSION, DRAFT, Port, Procedure, Runnable};

/// Those of apps and workflows alike.
pub const RUNNABLE_KEYS: &[&str] =
    &["version", "title", "help", "target", "inputs", "outputs", "reuse", "open_source", "folder"];
const FIRST_VERSION: &str = "0.0.0";
const MAX_NAME_BYTES: usize = 64;

pub fn is_runnable_name(name: &str) -> bool {
    is_word(name) && name.len() <= MAX_NAME_BYTES
}

/// The apps, and then the workflows.
pub fn compile(cx: &Context, queries: &mut Queries) -> Vec<Runnable> {
    let mut apps: Vec<Runnable> =
        cx.spec.section("app").iter().map(|entry| app::compile(entry, cx, queries)).collect();
    apps.extend(workflow::compile_all(&apps, cx, queries));
    apps
}

fn runnable(
    entry: &Entry,
    [inputs, outputs]: [Vec<Port>; 2],
    procedure: Procedure,
    cx: &Context,
) -> Runnable {
    let (node, report) = (&entry.value, cx.report);
    let target = node.name_at("target", report).and_then(|name| cx.catalog.resolve(name, report));
    let runnable = Runnable {
        name: entry.key.to_string(),
        version: version(node, &[DRAFT, DEFAULT_VERSION], report)
            .unwrap_or_else(|| FIRST_VERSION.to_owned()),
        title: node.string_at("title", report),
        help: node.string_at("help", report),
        target: target.map(|data| cx.catalog[data].name.clone()),
        inputs,
        outputs,
        reuse: node.flag_at("reuse", report).unwrap_or(true),
        open_source: node.flag_at("open_source", report).unwrap_or(true),
        folder: folder(node, report),
        procedure,
        written: as_written(node),
    };
    if !is_runnable_name(&entry.key) {
        let message = format!(
            "the {} name `{}` is not one word of up to {MAX_NAME_BYTES} bytes",
            runnable.kind().word(),
            entry.key
        );
        report.error(
            Code::InvalidName,
            entry.span,
            message,
            "start with a letter or digit, and go on with those, `_`, `-` or `.`",
        );
    }
    runnable
}

fn version(node: &Node, reserved: &[&str], report: &Report) -> Option<String> {
    let version = node.name_at("version", report)?;
    let is_plain =
        version.text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._+-".contains(&byte));
    if !is_plain || version.text.len() > MAX_NAME_BYTES || reserved.contains(&version.text) {
        report.error(
            Code::InvalidValue,
            version.span,
            format!("`{version}` cannot be a version"),
            "write one such as `1.2.0`",
        );
    }
    Some(version.text.to_owned())
}

fn folder(node: &Node, report: &Report) -> Option<String> {
    let folder = node.name_at("folder", report)?;
    if folder.text.split('/').any(|step| step == "..") || folder.text.contains(char::is_control) {
        report.error(
            Code::InvalidValue,
            folder.span,
            format!("`{folder}` cannot be a folder"),
            "write one such as `/results`, with no `..`",
        );
    }
    Some(folder.text.to_owned())
}

/// A scalar that JSON would respell, such as `1.10` or `007`, stays text.
fn as_written(node: &Node) -> Json {
    match (node.scalar(), node.items()) {
        (Some(text), _) => match node.to_json() {
            Json::Number(number)
                if number.as_i64().is_none_or(|whole| whole.to_string() != text) =>
            {
                text.into()
            }
            json => json,
        },
        (_, Some(items)) => items.iter().map(as_written).collect(),
        _ if node.is_map() => node
            .entries()
            .iter()
            .map(|entry| (entry.key.to_string(), as_written(&entry.value)))
            .collect(),
        _ => Json::Null,
    }
}
