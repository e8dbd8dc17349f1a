//! Draws the faults from the seed: what is harmed, when, and for how long.

use super::evidence::Harm;
use super::random::Random;
use super::recovery::{LEADER, WORKER, quiet_before};
use crate::cluster::Role;

/// Whom a fault strikes. It is settled when the fault begins.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Aim {
    Leader,
    /// A worker that is running a long job, whose outcome depends on the attempt.
    Holder,
    Any(Role),
    Server,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    pub harm: Harm,
    pub aim: Aim,
    /// How long the victim stays frozen or down.
    pub length: f64,
    /// From its beginning to that of the next fault, or to the end of the run.
    pub span: f64,
    /// Chooses among the victims that fit.
    pub pick: usize,
}

/// From the first job to the first fault.
pub const LEAD_IN: f64 = 3.0;

/// The lowest and highest lengths, in leases.
type Length = (f64, f64);
const BRIEF: Length = (0.1, 0.25);
/// Longer than a long job, so that its first attempt ends while its worker is frozen.
const LONG: Length = (1.5, 1.8);
const OUTAGE: Length = (1.1, 1.4);

/// A run begins with these in order, and the first two undisturbed so that they can be timed.
const OPENING: [(Harm, Aim, Length); 3] = [
    (Harm::Kill, Aim::Holder, BRIEF),
    (Harm::Kill, Aim::Leader, BRIEF),
    (Harm::Freeze, Aim::Holder, LONG),
];
/// These come next, in any order, and complete the kinds of fault.
const OTHER_KINDS: [(Harm, Aim, Length); 6] = [
    (Harm::Freeze, Aim::Any(Role::Worker), BRIEF),
    (Harm::Terminate, Aim::Holder, BRIEF),
    (Harm::FlushRedis, Aim::Server, (0.0, 0.0)),
    (Harm::RestartRedis, Aim::Server, BRIEF),
    (Harm::RestartDatabase, Aim::Server, BRIEF),
    (Harm::CrashDatabase, Aim::Server, OUTAGE),
];
/// The rest of a run is dealt from all three lists, shuffled.
const VARIATIONS: [(Harm, Aim, Length); 17] = [
    (Harm::Kill, Aim::Leader, BRIEF),
    (Harm::Kill, Aim::Leader, BRIEF),
    (Harm::Kill, Aim::Leader, OUTAGE),
    (Harm::Kill, Aim::Any(Role::Gateway), BRIEF),
    (Harm::Kill, Aim::Any(Role::Gateway), BRIEF),
    (Harm::Kill, Aim::Any(Role::Scheduler), BRIEF),
    (Harm::Kill, Aim::Any(Role::Worker), BRIEF),
    (Harm::Freeze, Aim::Leader, BRIEF),
    (Harm::Freeze, Aim::Leader, OUTAGE),
    (Harm::Freeze, Aim::Any(Role::Gateway), BRIEF),
    (Harm::Freeze, Aim::Any(Role::Gateway), OUTAGE),
    (Harm::Terminate, Aim::Leader, BRIEF),
    (Harm::Terminate, Aim::Any(Role::Gateway), BRIEF),
    (Harm::FlushRedis, Aim::Server, (0.0, 0.0)),
    (Harm::RestartRedis, Aim::Server, OUTAGE),
    (Harm::RestartDatabase, Aim::Server, OUTAGE),
    (Harm::CrashDatabase, Aim::Server, BRIEF),
];
const TIMED_SHARE: f64 = 0.5;
const OVERLAPPING_SHARE: f64 = 0.3;

pub fn draw(random: &mut Random, faults: usize, lease: f64) -> Vec<Step> {
    let (mut kinds, mut deck) = (OPENING.to_vec(), OTHER_KINDS.to_vec());
    while kinds.len() < faults {
        random.shuffle(&mut deck);
        kinds.extend(deck);
        deck = [&OPENING[..], &OTHER_KINDS, &VARIATIONS].concat();
    }

    let mut steps: Vec<Step> = Vec::new();
    for (index, (harm, aim, (low, high))) in kinds.into_iter().take(faults).enumerate() {
        let length = lease * random.between(low, high);
        let target = match (harm, aim) {
            (Harm::Kill, Aim::Leader) => Some(LEADER),
            (Harm::Kill, Aim::Holder) => Some(WORKER),
            _ => None,
        };
        let timed = target.filter(|_| index < OPENING.len() || random.chance(TIMED_SHARE));
        let span = if let Some(target) = timed {
            let since = steps.iter().rev().scan(0.0, |elapsed, step| {
                *elapsed += step.span;
                Some(*elapsed - step.length)
            });
            // With a margin for a server that is slow to come back.
            let lacking = 1.5 * quiet_before(lease) - since.fold(f64::INFINITY, f64::min);
            if let Some(previous) = steps.last_mut() {
                previous.span += lacking.max(0.0);
            }
            target.quiet_after(lease) + 0.5
        } else if index >= OPENING.len() && random.chance(OVERLAPPING_SHARE) {
            length * random.between(0.2, 0.9)
        } else {
            length + lease * random.between(0.2, 0.4)
        };
        steps.push(Step { harm, aim, length, span, pick: random.below(1 << 16) });
    }
    if let Some(last) = steps.last_mut() {
        last.span = last.span.max(last.length + lease / 3.0);
    }
    steps
}

/// How long the steps take if none has to wait for its victim.
pub fn length(steps: &[Step]) -> f64 {
    steps.iter().map(|step| step.span).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(seed: u64, faults: usize, lease: f64) -> Vec<Step> {
        draw(&mut Random::new(seed), faults, lease)
    }

    #[test]
    fn a_seed_fixes_the_plan() {
        assert_eq!(plan(1, 50, 15.0), plan(1, 50, 15.0));
        assert_ne!(plan(1, 50, 15.0), plan(2, 50, 15.0));
        assert_eq!(plan(1, 50, 15.0).len(), 50);
    }

    #[test]
    fn nine_faults_hold_every_kind_whatever_the_seed() {
        use Harm::*;
        for seed in 0..50 {
            let steps = plan(seed, 9, 6.0);
            let has = |harm, is_long| {
                steps.iter().any(|step| step.harm == harm && (step.length > 6.0) == is_long)
            };
            for harm in [Kill, Terminate, Freeze, FlushRedis, RestartRedis, RestartDatabase] {
                assert!(has(harm, false), "seed {seed}: {harm:?}");
            }
            assert!(has(Freeze, true) && has(CrashDatabase, true), "seed {seed}");
        }
    }

    #[test]
    fn the_first_two_deaths_can_be_timed() {
        for seed in 0..50 {
            let steps = plan(seed, 3, 15.0);
            assert_eq!((steps[0].aim, steps[1].aim), (Aim::Holder, Aim::Leader));
            assert!(steps[0].span > 30.0 && steps[1].span > 10.0);
            assert!(steps[0].span - steps[0].length > quiet_before(15.0));
        }
    }
}
