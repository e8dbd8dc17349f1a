//! Sound evidence passes, and each way of spoiling it is caught as what it is.

use super::Kind::{self, *};
use super::check;
use crate::chaos::evidence::Harm::{self, *};
use crate::chaos::evidence::{
    End, Evidence, Fault, JobRun, Outcome, Schedule, Skip, Submission, Victim,
};
use crate::cluster::Role;

pub fn run(job: u64, attempt: u64, parent: u32, started: f64, ended: Option<f64>) -> JobRun {
    let (token, worker) = (format!("job-{job}"), format!("worker-{parent}"));
    let end = ended.map(|time| End { time, status: 100 + attempt as u8 });
    JobRun { token, job, attempt, worker, parent, due: None, started, end }
}

pub fn fault(harm: Harm, process: Option<u32>, began: f64, ended: f64) -> Fault {
    let victim = |process| Victim { name: String::new(), role: Role::Worker, process, term: None };
    Fault { harm, victim: process.map(victim), began, ended }
}

fn failed(attempt: u64) -> Outcome {
    let error = format!("it exited with status {}", 100 + attempt);
    Outcome { state: "failed".to_owned(), attempt, finished: String::new(), error }
}

fn fire(evidence: &mut Evidence, job: u64, due: i64) {
    let run = run(job, 1, 11, due as f64, Some(due as f64 + 0.1));
    evidence.runs.push(JobRun { token: "timer".to_owned(), due: Some(due), ..run });
    evidence.outcomes.insert(job, vec![failed(1)]);
}

/// Job 1 loses its worker, and ends at its third attempt. A schedule fires twice and skips twice.
pub fn sound() -> Evidence {
    let skips = vec![Skip { first: 204, count: 2, reason: "overlap".to_owned() }];
    let timer =
        Schedule { name: "timer", begin: 200, end: 209, interval: 2, may_skip: true, skips };
    let submission =
        Submission { token: "job-1".to_owned(), first_sent: 99.0, answers: vec![1, 1] };
    let mut evidence = Evidence {
        lease: 15.0,
        submissions: vec![submission],
        runs: vec![run(1, 1, 10, 100.0, None), run(1, 3, 11, 160.0, Some(161.0))],
        faults: vec![fault(Kill, Some(10), 101.0, 103.0)],
        workers: vec![10, 11],
        outcomes: [(1, vec![failed(3)])].into(),
        messages: [(1, vec![1, 3, 3])].into(),
        schedules: vec![timer],
        ..Evidence::default()
    };
    fire(&mut evidence, 2, 202);
    fire(&mut evidence, 3, 208);
    evidence
}

fn found(spoil: impl FnOnce(&mut Evidence)) -> Vec<Kind> {
    let mut evidence = sound();
    spoil(&mut evidence);
    check(&evidence).iter().map(|violation| violation.kind).collect()
}

/// With these faults in place of the kill, and the first attempt ending as given.
fn found_with(first_ended: Option<f64>, faults: &[Fault]) -> Vec<Kind> {
    found(|it| (it.runs[0], it.faults) = (run(1, 1, 10, 100.0, first_ended), faults.to_vec()))
}

#[test]
fn sound_evidence_passes() {
    assert_eq!(found(|_| {}), []);
    assert_eq!(found(|it| it.runs.reverse()), []);
    assert_eq!(found(|it| fire(it, 4, 200)), []);
}

#[test]
fn a_job_that_never_starts_or_never_ends_is_lost() {
    assert_eq!(found(|it| it.runs.retain(|run| run.job != 1)), [Lost]);
    assert_eq!(found(|it| it.runs[1].end = None), [Lost]);
}

#[test]
fn a_key_may_make_only_one_job() {
    assert_eq!(found(|it| it.submissions[0].answers.push(9)), [TwoJobs]);
    // The second job is one that no answer named.
    let unanswered = |it: &mut Evidence| {
        it.runs.push(JobRun { job: 9, ..run(1, 1, 11, 100.0, Some(101.0)) });
        it.outcomes.insert(9, vec![failed(1)]);
    };
    assert_eq!(found(unanswered), [TwoJobs]);
}

#[test]
fn a_job_has_one_outcome_and_it_is_the_last_attempts() {
    let with = |seen: &[Outcome]| found(|it| drop(it.outcomes.insert(1, seen.to_vec())));
    assert_eq!(with(&[]), [NoOutcome]);
    assert_eq!(with(&[failed(1), failed(3)]), [ChangedOutcome]);
    assert_eq!(with(&[Outcome { attempt: 1, ..failed(3) }]), [WrongOutcome]);
    assert_eq!(with(&[Outcome { attempt: 3, ..failed(1) }]), [WrongOutcome]);
    assert_eq!(with(&[Outcome { state: "succeeded".to_owned(), ..failed(3) }]), [WrongOutcome]);
    assert_eq!(found(|it| it.runs[1].end = Some(End { time: 161.0, status: 0 })), [WrongOutcome]);
}

#[test]
fn messages_end_with_all_those_of_the_last_attempt() {
    let with = |speakers: &[u64]| found(|it| drop(it.messages.insert(1, speakers.to_vec())));
    assert_eq!(with(&[3, 3]), []);
    for wrong in [&[][..], &[1, 1], &[1, 3], &[1, 3, 1, 3], &[3, 3, 1], &[3, 3, 3]] {
        assert_eq!(with(wrong), [WrongMessages], "{wrong:?}");
    }
}

#[test]
fn only_a_grave_fault_of_its_own_worker_excuses_a_second_run() {
    for harm in [Kill, Terminate, Freeze] {
        assert_eq!(found_with(None, &[fault(harm, Some(10), 101.0, 125.0)]), []);
        assert_eq!(found_with(None, &[fault(harm, Some(11), 101.0, 125.0)]), [NeedlessRun]);
    }
    for harm in [FlushRedis, RestartRedis, RestartDatabase, CrashDatabase] {
        assert_eq!(found_with(None, &[fault(harm, None, 101.0, 125.0)]), [NeedlessRun]);
    }
    assert_eq!(found_with(None, &[]), [NeedlessRun]);
    assert_eq!(found_with(None, &[fault(Freeze, Some(10), 101.0, 104.0)]), [NeedlessRun]);
}

#[test]
fn the_fault_must_come_while_the_worker_holds_the_job() {
    let kill = |time| fault(Kill, Some(10), time, time + 1.0);
    assert_eq!(found_with(None, &[fault(Freeze, Some(10), 60.0, 90.0)]), [NeedlessRun]);
    assert_eq!(found_with(None, &[kill(170.0)]), [NeedlessRun]);
    assert_eq!(found_with(Some(101.0), &[kill(101.5)]), []);
    assert_eq!(found_with(Some(101.0), &[kill(115.0)]), [NeedlessRun]);

    // The outcome could not commit before the kill.
    let outage = |began| fault(CrashDatabase, None, began, 120.0);
    assert_eq!(found_with(Some(101.0), &[outage(100.5), kill(115.0)]), []);
    assert_eq!(found_with(Some(101.0), &[outage(110.0), kill(115.0)]), [NeedlessRun]);
}

#[test]
fn an_orphan_belongs_to_the_worker_that_died_as_it_started() {
    assert_eq!(found(|it| it.runs[0].parent = 1), []);
    assert_eq!(found(|it| it.runs[0] = run(1, 1, 1, 90.0, None)), [NeedlessRun]);
}

#[test]
fn no_fault_excuses_one_attempt_running_twice() {
    assert_eq!(found(|it| it.runs[0].attempt = 3), [NeedlessRun]);
}

#[test]
fn a_due_time_is_dealt_with_once() {
    assert_eq!(found(|it| fire(it, 4, 202)), [FiredTwice]);
    assert_eq!(found(|it| fire(it, 4, 204)), [FiredTwice]);
    assert_eq!(found(|it| fire(it, 4, 203)), [NotDue]);
    assert_eq!(found(|it| fire(it, 4, 210)), [NotDue]);
}

#[test]
fn a_due_time_is_skipped_only_with_leave_and_a_reason() {
    assert_eq!(found(|it| drop(it.runs.pop())), [Skipped]);
    assert_eq!(found(|it| it.schedules[0].skips[0].count = 1), [Skipped]);
    assert_eq!(found(|it| it.schedules[0].skips[0].reason.clear()), [Skipped; 2]);
    assert_eq!(found(|it| it.schedules[0].may_skip = false), [Skipped; 2]);
}
