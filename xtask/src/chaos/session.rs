//! One run from start to end: the clients, the faults, the calm after them, and the evidence.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, PoisonError};
use std::thread::{self, ScopedJoinHandle};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};

use super::evidence::Evidence;
use super::faults::Injector;
use super::observe::{self, Status};
use super::options::Options;
use super::plan::{self, Aim, LEAD_IN, Step};
use super::random::Random;
use super::submit::{Client, submit};
use super::supervisor::Supervisor;
use super::trace::{self, Trace};
use super::{now, workload};
use crate::cluster::{Gateway, Role, Site};
use crate::interrupt;
use crate::servers::{Postgres, Redis};

pub const TICK: Duration = Duration::from_millis(20);
const SUBMITTERS: usize = 4;
// In seconds.
const VICTIM_LIMIT: f64 = 120.0;
const SETTLE_LIMIT: f64 = 900.0;
/// The cluster counts as done once it has had no work for this long.
const IDLE: f64 = 2.0;

/// What the threads have in common.
pub struct Shared<'a> {
    pub gateways: &'a [Gateway],
    /// Counts of jobs: those that may be submitted, that a submitter has, and that are accepted.
    pub released: AtomicUsize,
    pub taken: AtomicUsize,
    pub accepted: AtomicUsize,
    status: Mutex<Status>,
    over: AtomicBool,
}

impl Shared<'_> {
    pub fn is_over(&self) -> bool {
        self.over.load(Relaxed)
    }

    pub fn set_status(&self, status: Status) {
        *self.status.lock().unwrap_or_else(PoisonError::into_inner) = status;
    }

    fn status(&self) -> Status {
        *self.status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// One thread's failure ends them all.
    fn guard<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|_| self.over.store(true, Relaxed))
    }
}

/// Fills in `evidence`, as far as it gets.
pub fn run(
    options: &Options,
    site: &Site,
    postgres: &mut Postgres,
    redis: &mut Redis,
    evidence: &mut Evidence,
) -> Result<()> {
    let (mut random, lease, folder) = (Random::new(options.seed), options.lease(), site.folder());
    let steps = plan::draw(&mut random, options.faults, lease);
    let length = LEAD_IN + plan::length(&steps);
    let jobs = &workload::draw(&mut random, options.jobs, length, lease);
    println!("The faults will take about {length:.0} s.");

    let (supervisor, gateways) = Supervisor::start(site, &trace::create(folder)?, evidence.began)?;
    let mut injector = Injector::new(supervisor, Trace::open(folder)?, postgres, redis, lease);
    workload::prove(&gateways[0])?;
    ensure!(!injector.trace.runs()?.is_empty(), "the first job succeeded, but left no trace");
    observe::status(&mut Client::new(&gateways))?;
    let begin = (now() + LEAD_IN).ceil() as i64;
    evidence.schedules = workload::schedule(&gateways[1], begin, length - LEAD_IN)?;

    let (released, taken, accepted, status, over) = Default::default();
    let shared = &Shared { gateways: &gateways, released, taken, accepted, status, over };
    let outcome = thread::scope(|scope| {
        let submitters: Vec<_> =
            (0..SUBMITTERS).map(|_| scope.spawn(|| shared.guard(submit(shared, jobs)))).collect();
        let leaders = scope.spawn(|| Ok(observe::watch_leaders(shared)));
        let outcomes = scope.spawn(|| shared.guard(observe::sample_outcomes(shared, folder)));

        let outcome = harm(shared, &mut injector, &steps, jobs.len(), lease).and_then(|()| {
            settle(shared, &mut injector, jobs.len(), begin as f64 + length - LEAD_IN, lease)
        });
        shared.over.store(true, Relaxed);
        for submitter in submitters {
            evidence.submissions.extend(join(submitter)?);
        }
        (evidence.leaders, evidence.outcomes) = (join(leaders)?, join(outcomes)?);
        outcome
    });
    evidence.faults = injector.log.clone();
    evidence.workers = injector.supervisor.workers.clone();
    evidence.runs = injector.trace.runs()?.to_vec();
    outcome?;

    observe::last_outcomes(&gateways[0], &mut evidence.outcomes)?;
    for schedule in &mut evidence.schedules {
        schedule.skips = workload::skips(&gateways[1], schedule.name)?;
    }
    evidence.messages = observe::follow(&gateways, &evidence.runs, &evidence.outcomes)?;
    // Read last, so that it holds every run that an outcome could come from.
    evidence.runs = injector.trace.runs()?.to_vec();
    Ok(())
}

/// Goes through the steps, and releases jobs evenly over whatever time they take.
fn harm(
    shared: &Shared,
    injector: &mut Injector,
    mut steps: &[Step],
    jobs: usize,
    lease: f64,
) -> Result<()> {
    let (mut last_tick, mut next_at, mut released) = (now(), now() + LEAD_IN, 0.0);
    while !steps.is_empty() || now() < next_at {
        tick(shared, injector)?;
        let time = now();
        let left = next_at.max(time) - last_tick + plan::length(steps);
        released += (jobs as f64 - released) * (time - last_tick) / left;
        shared.released.store(released.ceil() as usize, Relaxed);
        last_tick = time;

        let Some(mut step) = steps.first().copied().filter(|_| time >= next_at) else { continue };
        if step.aim == Aim::Holder && time > next_at + 2.0 * lease {
            step.aim = Aim::Any(Role::Worker);
        }
        if injector.begin(step, shared.status())? {
            (steps, next_at) = (&steps[1..], time + step.span);
        }
        ensure!(time < next_at + VICTIM_LIMIT, "no {:?} was up for {VICTIM_LIMIT} s", step.aim);
    }
    shared.released.store(jobs, Relaxed);
    Ok(())
}

/// Waits until the cluster says that it is done, or has long started no job. Either way, it is
/// the checker that says whether anything is missing.
fn settle(
    shared: &Shared,
    injector: &mut Injector,
    jobs: usize,
    schedules_end: f64,
    lease: f64,
) -> Result<()> {
    while !injector.is_calm() || shared.accepted.load(Relaxed) < jobs || now() < schedules_end {
        tick(shared, injector)?;
    }
    injector.supervisor.announce("the faults are over, and every job is accepted")?;
    let (calm_since, mut busy_at) = (now(), now());
    loop {
        tick(shared, injector)?;
        let status = shared.status();
        if status.has_work || status.leader.is_none() || !injector.supervisor.all_are_ready() {
            busy_at = now();
        }
        if status.seen > busy_at + IDLE {
            return Ok(());
        }
        let last_start = injector.trace.runs()?.last().map_or(0.0, |run| run.started);
        if now() > last_start.max(calm_since) + 5.0 * lease || now() > calm_since + SETTLE_LIMIT {
            return injector.supervisor.announce("the cluster did not come to rest");
        }
    }
}

fn tick(shared: &Shared, injector: &mut Injector) -> Result<()> {
    thread::sleep(TICK);
    interrupt::check()?;
    ensure!(!shared.is_over(), "a client failed");
    injector.tend()
}

fn join<T>(thread: ScopedJoinHandle<Result<T>>) -> Result<T> {
    thread.join().map_err(|_| anyhow!("a client's thread panicked"))?
}
