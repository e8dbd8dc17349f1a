//! Retries, the waits between them, and time limits.

use gristmill_tests::{Backend, eventually, on_every_backend};

use crate::cluster::support::{Site, fails};

on_every_backend!(a_job_is_retried_as_asked_and_stopped_at_its_time_limit);

fn a_job_is_retried_as_asked_and_stopped_at_its_time_limit(backend: Backend) {
    let site = Site::new(backend).start();
    let mended = site.step("mended", "fails=2 --retries 5 --retry-wait 0.3");
    let hopeless = site.step("hopeless", "fails=9 --retries 1 --retry-wait 0");
    let once = site.step("once", "fails=1");
    let patient = site.step("patient", "fails=1 --retries 1 --retry-wait 1H");
    let slow = site.step("slow", "gate=shut --time-limit 0.5 --retries 1 --retry-wait 0");
    let misused = site.submit("item list colour=red --retries 3 --retry-wait 1H");

    let log = site.run(&format!("job get {mended} --follow")).success().stderr;
    let announced =
        log.split("the next follows in ").skip(1).filter_map(|rest| rest.split(' ').next());
    // A wait has up to 9% added, and is shown to a tenth.
    assert!(matches!(announced.collect::<Vec<_>>()[..], ["0.3", "0.6" | "0.7"]), "{log}");
    assert_eq!(site.ended(&mended), "succeeded 3");
    assert_eq!(site.ended(&hopeless), "failed 2 task.failed");
    assert_eq!(site.ended(&once), "failed 1 task.failed");
    assert_eq!(site.ended(&slow), "failed 2 job.timed_out");
    assert_eq!(site.ended(&misused), "failed 1 query.unknown_field");
    eventually("a wait", || site.job(&patient, "state attempt") == "waiting 1");
    site.run(&format!("job abort {patient}")).success();
    assert_eq!(site.ended(&patient), "cancelled 1 job.cancelled");
    let mut trace = site.trace();
    trace.retain(|line| !line.starts_with("slow"));
    trace.sort();
    assert_eq!(
        trace.join(" "),
        "hopeless.1 hopeless.2 mended.1 mended.2 mended.3 once.1 patient.1"
    );

    fails(
        site.run("task core sleep number=1 unit=h --time-limit 0.1 --worker none"),
        1,
        "job.timed_out",
    );
}
