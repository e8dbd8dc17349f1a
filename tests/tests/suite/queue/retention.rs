//! What `job clean` removes, and what it must leave.

use gristmill_tests::{Backend, on_every_backend};

use crate::cluster::support::{Site, fails};

on_every_backend!(messages_go_first_and_a_record_stays_while_a_row_refers_to_it);

fn messages_go_first_and_a_record_stays_while_a_row_refers_to_it(backend: Backend) {
    let site = Site::new(backend).start();
    let (talker, writer) = (site.step("talker", ""), site.submit("item save a"));
    site.run(&format!("job wait {talker} {writer}")).success();
    let running = site.hold("running", "");
    let waiting = site.step("waiting", &format!("--depends-on {running}"));
    let said = |job: &str| site.run(&format!("job get {job} --follow")).success().stderr;

    assert_eq!(site.json("job clean --force")["messages_removed"], 0);
    assert_eq!(said(&talker), "began 1\nended 1\n");

    assert_eq!(site.json("job clean --message-days 0 --force")["records_removed"], 0);
    assert_eq!(said(&talker), "");

    site.run("job clean --audit-days 0 --force").success();
    fails(site.run(&format!("job get {talker}")), 1, "job.not_found");
    assert_eq!(site.job(&writer, "state command"), "succeeded item save");
    site.open("running");
    assert_eq!([said(&running), said(&waiting)], ["began 1\nended 1\n"; 2]);

    site.run("item remove a --force").success();
    site.run("job clean --audit-days 0 --force").success();
    fails(site.run(&format!("job get {writer}")), 1, "job.not_found");
}
