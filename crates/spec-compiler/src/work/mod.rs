//! Compiles `workers`, `schedule` and the task files.

mod process;
pub mod schedule;
mod task;

pub use process::variables;
pub use schedule::schedules;
pub use task::tasks;

use crate::WorkerType;
use crate::context::Context;
use crate::namespace::check_word;
use crate::yaml::Entry;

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
        }
        WorkerType { name: worker.key.to_string(), env: variables(node, "env", report) }
    };
    cx.spec.section("workers").iter().map(worker_type).collect()
}
