//! A job runs again only if its worker was killed, stopped or frozen for long while it held it.

use super::{Kind, Violation, story};
use crate::chaos::evidence::{Evidence, Fault, Harm, JobRun};

/// A trace shows neither the claim before its first line nor the commit after its last. This many
/// seconds are allowed for each.
const SLACK: f64 = 2.0;
/// In leases. A worker renews well before half a lease has gone, so a shorter freeze loses nothing.
const LONG_FREEZE: f64 = 0.5;

/// `runs` are one job's, in the order of their attempts.
pub fn check(evidence: &Evidence, runs: &[&JobRun]) -> Option<Violation> {
    let is_needless = |pair: &&[&JobRun]| {
        pair[0].attempt == pair[1].attempt || !is_excused(evidence, pair[0], pair[1])
    };
    let pair = runs.windows(2).find(is_needless)?;
    let detail = format!("job {} ({}): {}", pair[0].job, pair[0].token, story(evidence, pair));
    Some(Violation { kind: Kind::NeedlessRun, detail })
}

fn is_excused(evidence: &Evidence, earlier: &JobRun, next: &JobRun) -> bool {
    let held_until = held_until(evidence, earlier);
    evidence.faults.iter().any(|fault| {
        let is_grave = match fault.harm {
            Harm::Freeze => fault.ended - fault.began > LONG_FREEZE * evidence.lease,
            harm => matches!(harm, Harm::Kill | Harm::Terminate),
        };
        is_grave
            && struck_worker_of(evidence, fault, earlier)
            && fault.overlaps(earlier.started - SLACK, held_until)
            && fault.began <= next.started
    })
}

/// A worker holds a job until its outcome commits, which an outage or a freeze puts off.
fn held_until(evidence: &Evidence, run: &JobRun) -> f64 {
    let Some(end) = run.end else { return f64::INFINITY };
    // The faults are in the order of their beginnings.
    evidence.faults.iter().fold(end.time + SLACK, |until, fault| {
        let delays = fault.harm.stops_database()
            || fault.harm == Harm::Freeze && struck_worker_of(evidence, fault, run);
        // It may be waiting to retry when the fault ends.
        let resumed = fault.ended + evidence.lease / 3.0;
        if delays && fault.began <= until { until.max(resumed) } else { until }
    })
}

fn struck_worker_of(evidence: &Evidence, fault: &Fault, run: &JobRun) -> bool {
    fault.victim.as_ref().is_some_and(|victim| {
        // A script whose worker dies as it starts has been adopted before it can name its parent.
        let was_orphaned = fault.harm == Harm::Kill
            && evidence.workers.contains(&victim.process)
            && !evidence.workers.contains(&run.parent)
            && (run.started - fault.began).abs() < SLACK;
        victim.process == run.parent || was_orphaned
    })
}
