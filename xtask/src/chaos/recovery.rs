//! Times the recovery from each death that had no other fault near it.

use std::collections::HashSet;

use super::evidence::{Evidence, Fault, Harm, Victim};
use super::options::DEFAULT_LEASE;
use crate::cluster::Role;

#[derive(Clone, Copy)]
pub struct Target {
    pub what: &'static str,
    /// With default settings.
    pub seconds: f64,
    /// When the cluster had recovered: infinity if never, and `None` if there was nothing to time.
    recovered: fn(&Evidence, &Fault, &Victim) -> Option<f64>,
}

pub const LEADER: Target = Target {
    what: "From the leader's death to a new leader with new jobs starting",
    seconds: 10.0,
    recovered: new_leader,
};

pub const WORKER: Target = Target {
    what: "From a worker's death to all its jobs running again",
    seconds: 30.0,
    recovered: jobs_run_again,
};

/// How long before a death there must have been no other fault.
pub fn quiet_before(lease: f64) -> f64 {
    lease * 2.0 / 3.0
}

impl Target {
    /// Likewise after it. This does not depend on the recovery, or slow ones would go uncounted.
    pub fn quiet_after(self, lease: f64) -> f64 {
        self.seconds * lease / DEFAULT_LEASE
    }

    pub fn measure(self, evidence: &Evidence) -> Vec<f64> {
        let time = |death: &Fault| {
            let from = death.began - quiet_before(evidence.lease);
            let until = death.began + self.quiet_after(evidence.lease);
            let near = evidence.faults.iter().filter(|fault| fault.overlaps(from, until));
            let victim = death.victim.as_ref().filter(|_| near.count() == 1)?;
            Some((self.recovered)(evidence, death, victim)? - death.began)
        };
        evidence.faults.iter().filter(|fault| fault.harm == Harm::Kill).filter_map(time).collect()
    }
}

/// Only a job that was submitted after the death needs the new leader.
fn new_leader(evidence: &Evidence, death: &Fault, victim: &Victim) -> Option<f64> {
    let term = victim.term?;
    let successor = evidence.leaders.iter().find(|leader| leader.term > term);
    let later = evidence.submissions.iter().filter(|sent| sent.first_sent > death.began);
    let later: HashSet<_> = later.map(|sent| &sent.token).collect();
    if later.is_empty() {
        return None;
    }
    let start = evidence.runs.iter().find(|run| later.contains(&run.token));
    let elected = successor.map_or(f64::INFINITY, |leader| leader.seen);
    Some(elected.max(start.map_or(f64::INFINITY, |run| run.started)))
}

fn jobs_run_again(evidence: &Evidence, death: &Fault, victim: &Victim) -> Option<f64> {
    let runs = &evidence.runs;
    let its_own =
        runs.iter().filter(|run| victim.role == Role::Worker && run.parent == victim.process);
    let again = its_own.filter_map(|held| {
        let next = runs.iter().find(|run| run.job == held.job && run.attempt > held.attempt);
        let next = next.map(|run| run.started).or(held.end.is_none().then_some(f64::INFINITY));
        // One that ran again before the death was lost to an earlier fault.
        next.filter(|&started| started > death.began)
    });
    again.reduce(f64::max)
}

#[cfg(test)]
mod tests {
    use super::super::check::tests::{fault, run, sound};
    use super::super::evidence::{Leader, Submission};
    use super::*;

    #[test]
    fn a_worker_has_recovered_when_the_last_of_its_jobs_runs_again() {
        let mut evidence = sound();
        evidence.faults = vec![fault(Harm::Kill, Some(10), 100.0, 102.0)];
        evidence.runs = vec![
            run(1, 1, 10, 90.0, Some(91.0)),
            run(2, 1, 10, 98.0, None),
            run(3, 1, 10, 99.0, None),
            run(2, 2, 11, 114.0, None),
            run(3, 3, 11, 117.0, None),
        ];
        assert_eq!(WORKER.measure(&evidence), [17.0]);
        assert!(LEADER.measure(&evidence).is_empty());

        evidence.runs.pop();
        assert_eq!(WORKER.measure(&evidence), [f64::INFINITY]);

        evidence.faults.push(fault(Harm::FlushRedis, None, 129.0, 129.0));
        assert!(WORKER.measure(&evidence).is_empty());
    }

    #[test]
    fn a_leader_has_recovered_when_a_job_sent_after_its_death_starts() {
        let mut evidence = sound();
        let mut death = fault(Harm::Kill, Some(20), 100.0, 102.0);
        let victim = death.victim.as_mut().unwrap();
        (victim.role, victim.term) = (Role::Scheduler, Some(3));
        evidence.faults = vec![death];
        let sent = |job, first_sent| Submission {
            token: format!("job-{job}"),
            first_sent,
            answers: vec![job],
        };
        evidence.submissions = vec![sent(1, 99.0), sent(2, 101.0)];
        evidence.runs = vec![run(1, 1, 10, 100.5, None), run(2, 1, 10, 106.0, None)];
        evidence.leaders = vec![Leader { term: 3, process: 20, seen: 0.0 }];
        assert_eq!(LEADER.measure(&evidence), [f64::INFINITY]);

        evidence.leaders.push(Leader { term: 4, process: 21, seen: 105.0 });
        assert_eq!(LEADER.measure(&evidence), [6.0]);
    }
}
