//! Compiles `workers`, `schedule`, `trigger`, `channels`, `component`, and the task and profile files.

pub mod process;
pub mod profile;
pub mod schedule;
mod task;
pub mod trigger;

pub use process::variables;
pub use schedule::schedules;
pub use task::tasks;

use crate::WorkerType;
use crate::code::Code;
use crate::context::Context;
use crate::namespace::check_word;
use crate::report::suggest;
use crate::yaml::{Entry, Name};

const WORKER_TEXTS: &[&str] = &[
    "image",
    "docker_runtime",
    "kube_cpu_min",
    "kube_cpu_max",
    "kube_memory_min",
    "kube_memory_max",
];

pub fn worker_types(cx: &Context) -> Vec<WorkerType> {
    let worker_type = |worker: &Entry| {
        let (node, report) = (&worker.value, cx.report);
        check_word("worker type", worker.name(), report);
        node.check_keys("a worker type", &[WORKER_TEXTS, &["env"]], report);
        for key in WORKER_TEXTS {
            node.text_at(key, report);
            node.warn_no_effect(
                key,
                "set it for this worker type in the Helm chart's `workers`",
                report,
            );
        }
        WorkerType { name: worker.key.to_string(), env: variables(node, "env", report) }
    };
    cx.spec.section("workers").iter().map(worker_type).collect()
}

/// The position of a task or profile among `all`. With no `module`, it is in the one that names it.
pub fn find_in_module(
    all: &[Entry],
    noun: &str,
    module: Option<&str>,
    name: Name,
    cx: &Context,
) -> Option<usize> {
    let module = module.map_or_else(|| cx.module_at(name.span), str::to_owned);
    let own = || all.iter().enumerate().filter(|(_, entry)| cx.module_at(entry.span) == module);
    let found = own().find(|(_, entry)| entry.is(name.text)).map(|(at, _)| at);
    if found.is_none() && !cx.report.excuses(name.text) {
        let help = suggest(
            name.text,
            own().map(|(_, entry)| &*entry.key),
            &format!("add it under `{noun}s/`"),
        );
        cx.report.error(
            Code::UnknownName,
            name.span,
            format!("the module `{module}` has no {noun} `{name}`"),
            help,
        );
    }
    found
}
