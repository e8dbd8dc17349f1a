//! A provider's contexts as jobs of their own.

use gristmill_tests::{Backend, Project, eventually, on_every_backend};

use super::support::module;
use crate::imports::support::{reports, rows};
use crate::sources::support::run;

on_every_backend!(
    a_killed_command_line_repeats_only_the_unfinished_contexts,
    a_killed_worker_repeats_only_the_unfinished_contexts
);

const SPEC: &str = "data: {item: {fields: {name: string}}}
plugin: {source: {providers: {paged: }}}
import: {items: {source: paged, data: {item: {map: {name: name}}}}}";
/// It stalls in the middle of its second context, with its cursor moved, until the file `go` exists.
const PAGED: &str = "
def load_contexts(self): return ['a', 'b', 'c']
def load_items(self, context):
    cursor = f'{self.state_id}:{context}'
    for page in range(self.command.get_state(cursor, 0), 3):
        with open(os.environ['TRACE'], 'a') as trace: trace.write(f'{context}{page} ')
        yield {'name': f'{context}{page}'}
        self.command.set_state(cursor, page + 1)
        while (context, page) == ('b', 1) and not os.path.exists(os.environ['TRACE'] + '.go'): self.command.sleep(0.1)";

fn paged(backend: Backend) -> Project {
    let project = module(backend, SPEC, &[("source/paged", PAGED)])
        .with_env("GRISTMILL_LEASE", "4")
        .with_env("GRISTMILL_WORKER_CONCURRENCY", "1");
    project.write(
        "gristmill.yml",
        format!("name: app\nenv: {{TRACE: {}}}", project.home().join("trace").display()),
    );
    project
}

fn trace(project: &Project) -> String {
    std::fs::read_to_string(project.home().join("trace")).unwrap_or_default()
}

fn after_the_kill(project: &Project) {
    assert_eq!(rows(project, "SELECT name FROM app_item"), ["a0", "a1", "a2"]);
    std::fs::write(project.home().join("trace.go"), "").expect("a mark");
}

fn check_end(project: &Project) {
    let mut again: Vec<String> =
        trace(project).split_whitespace().skip(5).map(str::to_owned).collect();
    again.sort();
    assert_eq!(again, ["b0", "b1", "b2", "c0", "c1", "c2"]);
    assert_eq!(rows(project, "SELECT count(*) FROM app_item"), ["9"]);
}

fn a_killed_command_line_repeats_only_the_unfinished_contexts(backend: Backend) {
    let project = paged(backend);
    let import = project.spawn(["import", "--spread"]);
    eventually("the second context to stall", || trace(&project).ends_with("b1 "));
    import.kill();
    after_the_kill(&project);
    reports(run(&project, "import --spread"), "item 9 created")
        .stderr_contains("3 contexts, of which 1 had a job already");
    check_end(&project);
    // The next run visits every context, and each cursor says that there is nothing new.
    let next = reports(run(&project, "import --spread"), "item");
    assert!(!next.stderr.contains("already"), "{next}");
}

fn a_killed_worker_repeats_only_the_unfinished_contexts(backend: Backend) {
    let project = paged(backend);
    let server = project.serve();
    let job = run(&project, "import --spread --async").success().json()["id"].to_string();
    eventually("the second context to stall", || trace(&project).ends_with("b1 "));
    drop(server);
    after_the_kill(&project);
    let _server = project.serve();
    run(&project, &format!("job wait {job}")).success();
    check_end(&project);
}
