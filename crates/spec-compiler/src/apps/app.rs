//! Compiles one app.

use std::collections::{BTreeMap, HashMap};

use super::{RUNNABLE_KEYS, port};
use crate::checks::Queries;
use crate::code::Code;
use crate::context::Context;
use crate::namespace::{Namespace, Referent, check_identifier};
use crate::report::Report;
use crate::yaml::{Entry, Name, Node};
use crate::{App, MAX_RETRIES, Mishap, Port, Procedure, Resources, Retries, Runnable};

const WORKER: Referent = Referent::new(Code::UnknownName, "worker type", "workers");

pub const APP_KEYS: &[&str] =
    &["script", "network", "image", "packages", "assets", "secrets", "resources", "retries"];

/// Bash or the system would act on these.
const SHELL_VARIABLES: &str = "CDPATH DIRSTACK ENV EPOCHREALTIME EPOCHSECONDS EUID EXECIGNORE FUNCNAME FUNCNEST GLOBIGNORE \
    GROUPS HISTCMD HOME IFS LANG LINENO OLDPWD OPTIND PATH PIPESTATUS POSIXLY_CORRECT PPID PS4 PWD RANDOM SECONDS SHELLOPTS \
    SHLVL SRANDOM TMOUT TMPDIR UID";
const SHELL_PREFIXES: [&str; 4] = ["BASH", "GRISTMILL_", "LC_", "LD_"];
/// A container runtime would read these as a path on the worker.
const TRANSPORTS: [&str; 8] = [
    "containers-storage",
    "dir",
    "docker-archive",
    "docker-daemon",
    "oci",
    "oci-archive",
    "sif",
    "tarball",
];

pub fn compile(entry: &Entry, cx: &Context, queries: &mut Queries) -> Runnable {
    let (node, report) = (&entry.value, cx.report);
    node.check_keys("an app", &[RUNNABLE_KEYS, APP_KEYS], report);
    entry.require("app", &["script"], report);
    let inputs = port::inputs(entry, cx, queries);
    check_variables(node, &inputs, report);
    let app = App {
        script: node.string_at("script", report).unwrap_or_default(),
        network: node.flag_at("network", report).unwrap_or(false),
        image: node.name_at("image", report).map(|image| checked_image(image, report)),
        packages: node
            .names_at("packages", report)
            .into_iter()
            .map(|name| checked_package(name, report))
            .collect(),
        assets: node.strings_at("assets", report),
        secrets: secrets(node, report),
        resources: resources(node, cx),
        retries: retries(node, report),
    };
    super::runnable(entry, [inputs, port::outputs(node, report)], Procedure::App(app), cx)
}

/// Inputs and secrets become variables, of which no two may have one name.
fn check_variables(node: &Node, inputs: &[Port], report: &Report) {
    let of_inputs = node.map_at("inputs", report).iter().zip(inputs.iter().map(Port::variables));
    let of_secrets =
        node.map_at("secrets", report).iter().map(|entry| (entry, vec![entry.key.to_string()]));
    let mut owners = HashMap::new();
    for (entry, variables) in of_inputs.chain(of_secrets) {
        for variable in variables {
            let is_reserved = SHELL_VARIABLES.split(' ').any(|name| name == variable)
                || SHELL_PREFIXES.iter().any(|prefix| variable.starts_with(prefix));
            let message = match owners.insert(variable.clone(), &entry.key) {
                Some(other) => format!(
                    "`{other}` and `{}` would both set the variable `{variable}`",
                    entry.key
                ),
                None if is_reserved => {
                    format!("the variable `{variable}` has a meaning in the shell")
                }
                None => continue,
            };
            report.error(Code::ReservedName, entry.span, message, "rename this one");
            break;
        }
    }
}

fn checked_image(image: Name, report: &Report) -> String {
    let text = image.text;
    let is_plain =
        text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-/:@".contains(&byte));
    let is_file = text.starts_with('/') && text.ends_with(".sif");
    let is_name = text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && !text.contains("://")
        && text.split_once(':').is_none_or(|(first, _)| !TRANSPORTS.contains(&first));
    if !is_plain || !(is_file || is_name) {
        let help = "write a name such as `docker.io/library/debian:12`, or the whole path of a `.sif` file";
        report.error(Code::InvalidValue, image.span, format!("`{image}` names no image"), help);
    }
    text.to_owned()
}

fn checked_package(package: Name, report: &Report) -> String {
    let is_word = |word: &str| {
        word.starts_with(|c: char| c.is_ascii_alphanumeric())
            && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._+-:~".contains(&byte))
    };
    if !package.text.splitn(2, '=').all(is_word) {
        report.error(
            Code::InvalidValue,
            package.span,
            format!("`{package}` names no package"),
            "write `NAME` or `NAME=VERSION`",
        );
    }
    package.text.to_owned()
}

fn secrets(node: &Node, report: &Report) -> BTreeMap<String, String> {
    let secret = |entry: &Entry| {
        check_identifier("variable", entry.name(), report);
        Some((entry.key.to_string(), entry.value.name(report)?.text.to_owned()))
    };
    node.map_at("secrets", report).iter().filter_map(secret).collect()
}

/// Of an app or a stage.
pub fn resources(owner: &Node, cx: &Context) -> Resources {
    let (mut resources, report) = (Resources::default(), cx.report);
    let Some(node) = owner.get("resources") else { return resources };
    node.check_keys("the resources", &[Resources::KEYS], report);
    for key in Resources::KEYS {
        if let Some(given) = node.name_at(key, report)
            && let Err(expected) = resources.set(key, given.text)
        {
            report.error(
                Code::InvalidValue,
                given.span,
                format!("`{given}` does not fit `{key}`"),
                format!("write {expected}"),
            );
        }
    }
    if let Some(worker) = node.name_at("worker_type", report) {
        Namespace::new(WORKER, cx.spec.section("workers")).expect(worker, report);
    }
    resources
}

/// One number stands for every reason.
pub fn retries(owner: &Node, report: &Report) -> Retries {
    let Some(node) = owner.get("retries") else { return Retries::new() };
    if node.is_map() {
        node.check_keys("the retries", &[&Mishap::WORDS.map(|(word, _)| word)], report);
    }
    let count = |(word, mishap): (&str, Mishap)| {
        let given = if node.is_map() { node.get(word)? } else { node };
        Some((mishap, given.integer(0..=MAX_RETRIES, report)?))
    };
    Mishap::WORDS.into_iter().filter_map(count).collect()
}
