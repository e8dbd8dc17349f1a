//! `--async`, and the commands that wait for, follow, stop and repeat a job.

use gristmill_tests::{Backend, Process, on_every_backend};
use serde_json::json;

use crate::cluster::support::{Site, each, fails, members, run};

on_every_backend!(a_queued_job_is_awaited_stopped_rerun_and_read_later);

fn a_queued_job_is_awaited_stopped_rerun_and_read_later(backend: Backend) {
    let site = Site::new(backend).start();
    waiting_stopping_and_rerunning(&site);
    results_and_rejects(&site);
    idempotency(&site);
}

fn waiting_stopping_and_rerunning(site: &Site) {
    let (good, held) = (site.step("good", ""), site.hold("held", "--retries 3 --priority 2"));
    assert_eq!(site.ended(&good), "succeeded 1");
    let waiter = Process::spawn(&mut site.remote(&format!("job wait {good} {held}")));
    fails(site.run(&format!("job rerun {held}")), 1, "job.cannot_rerun");

    let aborted = site.json(&format!("job abort {good} {held}"));

    assert_eq!(each(&aborted, "was_running"), ["false", "true"]);
    let waited = fails(waiter.wait(), 1, "job.cancelled");
    assert_eq!(each(&waited.json(), "state attempt"), ["succeeded 1", "cancelled 1"]);
    site.take_trace();
    site.open("held");
    let again = &site.json(&format!("job rerun {held}"))[0];
    assert_eq!(members(again, "rerun_of priority"), format!("{held} 2"));
    assert_eq!(site.ended(&members(again, "id")), "succeeded 1");
    assert_eq!(site.job(&held, "state"), "cancelled");
    assert_eq!(site.take_trace(), ["held.1"]);
    for verb in ["wait", "abort", "rerun", "get"] {
        fails(site.run(&format!("job {verb} 999999")), 1, "job.not_found");
    }
}

fn results_and_rejects(site: &Site) {
    site.client.write("mixed.csv", "NAME,SIZE\nfits,1\nodd,enormous\n");
    let import = site.submit("import items file=mixed.csv");
    let read = site.submit(&format!("item list --fields name,size --depends-on {import}"));

    site.run(&format!("job wait {import}")).exits(3);
    site.run(&format!("job get {import} --rejects bad.csv")).exits(3);

    let rejects = site.client.read("bad.csv");
    assert!(rejects.lines().count() == 2 && rejects.contains("enormous"), "{rejects}");
    assert_eq!(
        site.json(&format!("job get {read} --output")),
        json!([{"name": "fits", "size": 1}])
    );
}

fn idempotency(site: &Site) {
    let line = "task app step name=keyed --async --idempotency-key k";
    let calls = [(); 3].map(|()| Process::spawn(&mut site.remote(line)));
    let jobs = calls.map(|call| members(&call.wait().success().json(), "id"));

    assert_eq!(jobs, [jobs[0].as_str(); 3]);
    assert_eq!(site.ended(&jobs[0]), "succeeded 1");
    assert_eq!(members(&site.json(line), "id state"), format!("{} succeeded", jobs[0]));
    fails(site.run(&line.replace("keyed", "other")), 1, "job.key_reused");
    assert_eq!(site.take_trace(), ["keyed.1"]);
}

#[test]
fn a_job_outlives_its_gateway_and_another_gives_every_message_of_every_attempt() {
    let mut site = Site::new(Backend::Postgres).start();
    let line = "task app step name=held gate=held fails=1 --retries 1 --retry-wait 0";
    let mut caller = Process::spawn(&mut site.remote(line));
    caller.wait_for("the first line", |caller| caller.stderr().find("began 1"));
    let job = members(&site.json("job list --state running")[0], "id");

    site.members[0].stop();

    drop(caller);
    let second = site.cluster.serve("command-gateway");
    site.url = second.url().to_owned();
    let mut follow = site.python("call.py");
    follow.args([
        &site.url,
        "gristmill.v1.CommandService/Follow",
        &json!({"jobId": job}).to_string(),
    ]);
    let mut follower = Process::spawn(&mut follow);
    follower.wait_for("the first line", |follower| follower.stdout().find("began 1"));
    site.open("held");
    let lines = follower.wait().success().stdout;
    let mut messages: Vec<serde_json::Value> =
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(messages.pop(), Some(json!({"end": {"code": "OK"}})));
    for (message, sequence) in messages.iter().zip(1..) {
        assert_eq!(message["sequence"], sequence.to_string(), "{lines}");
    }
    let said: Vec<_> = messages.iter().filter_map(|message| message["info"].as_str()).collect();
    assert_eq!(said.join("\n"), "began 1\nended 1\nattempt 2 starts\nbegan 2\nended 2");
    let seen =
        messages.iter().position(|message| message["info"] == "attempt 2 starts").unwrap() + 1;
    let rest = site.run(&format!("job get {job} --follow --after {seen}")).success();
    assert_eq!(rest.stderr, "began 2\nended 2\n");
}

#[test]
fn zimagis_client_queues_a_command() {
    let site = Site::new(Backend::Sqlite).start();
    let call = "client.execute('item save', item_key='a', async_exec=True, task_priority=1)";

    let values = run(site.python("zimagi_client.py").arg(format!("{call}['result']['id']")));

    let job = values.success().json()[0].to_string();
    assert_eq!(site.ended(&job), "succeeded 1");
    assert_eq!(site.job(&job, "worker_type priority"), "default 1");
    assert_eq!(site.names(), ["a"]);
}
