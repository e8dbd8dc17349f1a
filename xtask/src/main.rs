//! The project's chores, run as `cargo xtask TASK`. Internal to Gristmill.
//!
//! **Invariant:** a task leaves no server running and no temporary file behind. Each is owned by
//! a value that cleans up when dropped, and Ctrl-C becomes an ordinary error (see [`interrupt`]),
//! so success, failure and interruption all leave by the same path.
//!
//! **Invariant:** this crate depends on no product crate, so it runs when the product is broken.

mod arguments;
mod bench;
mod chaos;
mod cluster;
mod grpc;
mod interrupt;
mod lint;
mod process;
mod servers;
mod test;
mod tools;
mod workspace;

use std::env;
use std::process::ExitCode;

use anyhow::Result;

const USAGE: &str = "\
Usage: cargo xtask TASK

Tasks:
  test [ARGS]   Install and start what the tests need, then run `cargo test ARGS`
  servers       Start the test servers and print their variables, to run tests by hand
  lint          Check the formatting and lints of Rust, protobuf and Python
  chaos         Run jobs and schedules on a cluster through faults, and check their traces
      --seed N         Chooses the faults and the jobs (default: from the clock)
      --jobs N         Jobs to submit (default 10000)
      --faults N       Faults to cause, at least 3 (default 50)
      --short          About a minute: 300 jobs, 9 faults, and a lease of 6 seconds
      --release        Use the optimised binary
      --break-fencing  Use a binary without fencing, and succeed only if the checker objects
  bench import  Measure imports beside their peers, and print a Markdown table
      --runs N         Runs of each side of a case (default 3)
      --rows N         Rows in the file (default 1000000)
      --only CASE,...  Any of: empty, filled, again, sqlite, memory, start, dlt, formats,
                       detection, calculation, backup, migration
      --binary FILE    Measure this binary, and build none
  bench commands  Measure the command API beside Django REST Framework, likewise
      --runs N         Runs of each side of a case (default 3)
      --seconds N      Length of a run (default 5)
  bench api     Measure the data API beside pgbench, psql, Django REST Framework and Datasette
      --runs N         Runs of each side of a case (default 3)
      --seconds N      Length of a run under load (default 5)
      --only CASE,...  Any of: get, list, export, cursor, telemetry, sqlite, write
      --binary FILE    Measure this binary, and build none
  bench queue   Measure the queue beside Celery, graphile-worker and BullMQ, likewise
      --runs N         Runs of each side of `drain`, `latency` and `telemetry` (default 3)
      --only CASE,...  Any of: drain, latency, profile, idle, scaling, backlog, cost, telemetry
  bench workflow  Measure workflows beside xargs, cwltool and Snakemake, likewise
      --runs N         Runs of each side of a case (default 3)
      --only CASE,...  Any of: sandbox, plain, fresh, reused, scale, memory
      --binary FILE    Measure this binary, and build none
";

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    match arguments.as_slice() {
        ["test", arguments @ ..] => perform(|| test::run(arguments)),
        ["servers"] => perform(servers::run_until_interrupted),
        ["lint"] => perform(lint::run),
        ["chaos", options @ ..] => perform(|| chaos::run(options)),
        ["bench", "import", options @ ..] => perform(|| bench::import::run(options)),
        ["bench", "commands", options @ ..] => perform(|| bench::commands::run(options)),
        ["bench", "api", options @ ..] => perform(|| bench::api::run(options)),
        ["bench", "queue", options @ ..] => perform(|| bench::queue::run(options)),
        ["bench", "workflow", options @ ..] => perform(|| bench::workflow::run(options)),
        ["help" | "--help" | "-h"] => {
            print!("{USAGE}");
            ExitCode::SUCCESS
        }
        _ => {
            eprint!("{USAGE}");
            ExitCode::from(2)
        }
    }
}

fn perform(task: impl FnOnce() -> Result<()>) -> ExitCode {
    let Err(error) = interrupt::watch().and_then(|()| task()) else {
        return ExitCode::SUCCESS;
    };
    if interrupt::requested() {
        eprintln!("xtask: interrupted");
        return ExitCode::from(130);
    }
    eprintln!("xtask: error: {error:#}");
    ExitCode::FAILURE
}
