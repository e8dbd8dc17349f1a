//! Agents, kept at their count.

use gristmill_tests::Backend;

use super::support::{ITEMS, Mill, each, eventually, heard, mill, prepare, text, trace};
use crate::providers::support::with_python;

fn running(mill: &Mill) -> Vec<String> {
    let jobs = mill.list("job list --state running");
    jobs.iter()
        .filter(|job| text(&job["command"]).starts_with("agent "))
        .map(|job| text(&job["id"]))
        .collect()
}

#[test]
fn the_wanted_count_is_kept_and_takes_no_slot() {
    let agent = "command: {agent: {idle: {base: agent, task: note, count: 2, parameters: {name: {default: idle}, gate: {default: never}}}}}";
    let mill = mill(Backend::Sqlite, &format!("{ITEMS}{agent}"), &[])
        .with("WORKER_CONCURRENCY", "1")
        .started();
    eventually("two agents", || trace(&mill).len() == 2);
    assert_eq!(mill.ended(&mill.submit("task core echo"))["state"], "succeeded");

    let stopped = running(&mill).remove(0);
    mill.run(&format!("job abort {stopped}")).success();
    eventually("another in its place", || trace(&mill).len() == 3);
    assert!(running(&mill).len() == 2 && !running(&mill).contains(&stopped));

    for count in [3, 0] {
        mill.run(&format!("scale idle --count {count}")).success();
        eventually("the new count", || running(&mill).len() == count);
    }
    assert_eq!(each(&mill.list("scaling list"), "name wanted running"), ["idle 0 0"]);
}

#[test]
fn an_agent_in_python_misses_nothing_across_a_crash() {
    let spec = format!(
        "{ITEMS}channels: {{inbox: {{}}, outbox: {{}}}}\ncommand: {{agent: {{relay: {{base: agent, count: 1}}}}}}"
    );
    let mut mill = mill(Backend::Sqlite, &spec, &[]).with("LEASE", "3");
    mill.project = with_python(mill.project);
    mill.project.write(
        "commands/agent/relay.py",
        "
from systems.commands.index import Agent
class Relay(Agent('agent.relay')):
    def exec(self):
        for heard in self.listen('inbox', state_key='relay'):
            self.send('outbox', heard.message.upper())
",
    );
    mill.start();
    eventually("it to listen", || !mill.list("state list").is_empty());
    prepare(&mill, "send inbox one\nlisten outbox --after 0 --limit 1");
    mill.crash();
    prepare(&mill, "send inbox two");
    mill.start();
    eventually("the second", || heard(&mill, "outbox").last().is_some_and(|last| last == "TWO"));
}
