//! What is measured, and the target of each.

use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};

use super::drain::Drain;
use super::ledger::Batch;
use super::rig::{self, NO_OP, Rig, TEXT};
use super::{Bench, CONNECTIONS, JOBS, ROUND_TRIPS, cost};
use crate::bench::collector::{Collector, MOST_LOSS};
use crate::bench::measure::{Comparison, Summary, interleave, take_turns};
use crate::bench::report::{Row, Target, Unit};
use crate::bench::usage;
use crate::grpc::messages::{self, Task};
use crate::interrupt;

pub struct Case {
    pub name: &'static str,
    pub measure: fn(&mut Bench) -> Result<()>,
}

pub static CASES: [Case; 8] = [
    Case { name: "drain", measure: drain },
    Case { name: "latency", measure: latency },
    Case { name: "profile", measure: profile },
    Case { name: "idle", measure: idle },
    Case { name: "scaling", measure: scaling },
    Case { name: "backlog", measure: backlog },
    Case { name: "cost", measure: cost },
    Case { name: "telemetry", measure: telemetry },
];

const BACKLOG: usize = 1_000_000;
/// For memory that is to stay flat while the backlog grows fiftyfold.
const FLAT: Target = Target::Ratio(1.5);
const WARM_UP_JOBS: usize = 200;
const STEPS: usize = 1000;
const IDLE_SECONDS: u64 = 20;
const SLEEP: Task =
    Task { module: "core", name: "sleep", fields: &[("number", "0.2"), ("unit", "s")] };
/// Five seconds' work, at four jobs at a time.
const SLEEPS_PER_WORKER: usize = 100;

fn drain(bench: &mut Bench) -> Result<()> {
    let (mut graphile, mut bullmq) = (Vec::new(), Vec::new());
    // The sides take turns, so that a machine that grows slower or faster favours none.
    for run in 1..=bench.runs {
        bench.drain_until(run)?;
        graphile.push(bench.peers.graphile_batched()?.rate);
        bullmq.push(bench.peers.bullmq()?.rate);
    }
    let ours: Vec<_> = bench.drains.iter().map(|drain| drain.rate).collect();
    let row = |baseline, target, theirs| Row {
        case: format!("Drain of {JOBS} no-op jobs by one worker"),
        baseline,
        unit: Unit::JobsPerSecond,
        target,
        comparison: compare(ours.clone(), theirs),
    };
    bench.table.add(row("graphile-worker, batched", Target::RatioAtLeast(2.0), graphile));
    bench.table.add(row("BullMQ, which keeps nothing on disk", Target::Reference, bullmq));
    // One run of it takes longer than all the others together.
    let celery = bench.peers.celery()?;
    bench.table.add(row("Celery, one run", Target::RatioAtLeast(10.0), vec![celery.rate]));
    if celery.jobs != JOBS {
        let note = format!("Celery drained {} jobs: {JOBS} overran its deadline.", celery.jobs);
        bench.notes.push(note);
    }
    let Summary { lowest, median, highest } =
        Summary::of(bench.drains.iter().map(|drain| drain.submit_rate).collect());
    bench.notes.push(format!(
        "Gristmill accepted {median:.0} jobs/s ({lowest:.0}–{highest:.0}), one to a call, over \
         {CONNECTIONS} connections."
    ));
    Ok(())
}

fn telemetry(bench: &mut Bench) -> Result<()> {
    let collector = Collector::start()?;
    let sides: [Vec<Drain>; 2] = take_turns(bench.runs, |side| {
        bench.variables = if side == 0 { collector.variables() } else { Vec::new() };
        super::drain::measure(bench, JOBS)
    })?;
    bench.variables.clear();
    collector.check_that_spans_came()?;
    let mut add = |case: &str, rate: fn(&Drain) -> f64| {
        let [with, without] = sides.each_ref().map(|drains| drains.iter().map(rate).collect());
        bench.table.add(Row {
            case: format!("{case} of {JOBS} no-op jobs with telemetry"),
            baseline: "without",
            unit: Unit::JobsPerSecond,
            target: Target::RatioAtLeast(1.0 - MOST_LOSS),
            comparison: compare(with, without),
        });
    };
    add("Submission", |drain| drain.submit_rate);
    add("Drain", |drain| drain.rate);
    Ok(())
}

fn latency(bench: &mut Bench) -> Result<()> {
    let ours = || {
        rig::with(bench, |rig| {
            warm_worker(rig)?;
            median_round_trip(rig)
        })
    };
    let theirs = || Ok(bench.peers.graphile()?.median_milliseconds);
    let comparison = interleave(bench.runs, ours, theirs)?;
    bench.table.add(Row {
        case: format!("Submit to result on an idle cluster, median of {ROUND_TRIPS}"),
        baseline: "graphile-worker, unbatched",
        unit: Unit::Milliseconds,
        target: Target::Ratio(1.5),
        comparison,
    });
    Ok(())
}

fn median_round_trip(rig: &Rig) -> Result<f64> {
    let pushes = || {
        let statistics = rig.redis.info("cmdstat_xadd")?.unwrap_or_default();
        let calls = statistics.split(',').find_map(|field| field.strip_prefix("calls="));
        anyhow::Ok(calls.map_or(Ok(0), str::parse::<usize>)?)
    };
    let (request, pushes_before) = (NO_OP.followed(), pushes()?);
    let (mut connection, mut trips, mut ids) = (rig.gateway.connect()?, Vec::new(), Vec::new());
    for _ in 0..ROUND_TRIPS {
        interrupt::check()?;
        let started = Instant::now();
        let reply = connection.ask(&request)?;
        trips.push(started.elapsed().as_secs_f64() * 1000.0);
        messages::result(reply)?;
        ids.push(messages::started_job(reply)?.context("a call made no job")?);
    }
    // No two of the jobs existed at once, so each that was queued took a push of its own.
    let pushed = pushes()? - pushes_before;
    ensure!(pushed >= ROUND_TRIPS, "of {ROUND_TRIPS} jobs, only {pushed} went through Redis");
    rig.verify_no_ops(&Batch::of(ids)?)?;
    Ok(Summary::of(trips).median)
}

fn profile(bench: &mut Bench) -> Result<()> {
    let module = tempfile::tempdir()?;
    let step = |at| format!("  step_{at}: {{_module: core, _task: echo, text: {TEXT}}}\n");
    fs::write(module.path().join("gristmill.yml"), "name: bench\n")?;
    fs::create_dir(module.path().join("profiles"))?;
    fs::write(
        module.path().join("profiles/wide.yml"),
        format!("run:\n{}", (0..STEPS).map(step).collect::<String>()),
    )?;
    let [steps, jobs] = take_turns(bench.runs, |side| {
        rig::with_module(bench, Some(module.path()), |rig| {
            warm_worker(rig)?;
            let (mut connection, started) = (rig.gateway.connect()?, Instant::now());
            let batch = if side == 0 {
                let reply = connection.ask(&messages::execute(
                    "run",
                    &[("module_key", "bench"), ("profile_key", "wide")],
                ))?;
                messages::result(reply)?;
                let parent = messages::started_job(reply)?.context("the profile made no job")?;
                Batch::of((1..=STEPS as u64).map(|at| parent + at).collect())?
            } else {
                let batch = rig.submit(&NO_OP, STEPS)?;
                rig.ledger.await_all(&batch)?;
                batch
            };
            let milliseconds = started.elapsed().as_secs_f64() * 1000.0;
            rig.verify_no_ops(&batch)?;
            Ok(milliseconds)
        })
    })?;
    bench.table.add(Row {
        case: format!("A profile of {STEPS} no-op steps, from its call to its result"),
        baseline: "as many jobs, from the first call to the last outcome",
        unit: Unit::Milliseconds,
        target: Target::Ratio(3.0),
        comparison: compare(steps, jobs),
    });
    Ok(())
}

fn idle(bench: &mut Bench) -> Result<()> {
    let (megabytes, percent) = rig::with(bench, |rig| {
        let worker = warm_worker(rig)?;
        let (started, before) = (Instant::now(), usage::cpu_seconds(worker)?);
        let mut megabytes = 0.0_f64;
        for _ in 0..IDLE_SECONDS {
            interrupt::check()?;
            thread::sleep(Duration::from_secs(1));
            megabytes = megabytes.max(usage::memory(worker)?);
        }
        let share = (usage::cpu_seconds(worker)? - before) / started.elapsed().as_secs_f64();
        // A worker that had stopped listening would be cheap too.
        run_no_ops(rig)?;
        Ok((megabytes, share * 100.0))
    })?;
    let case = |what| format!("{what} of a worker, idle for {IDLE_SECONDS} s after some jobs");
    bench.table.add_alone(
        &case("Memory"),
        &format!("{megabytes:.0} MB"),
        "≤ 40 MB",
        megabytes <= 40.0,
    );
    bench.table.add_alone(&case("CPU"), &format!("{percent:.2}% of a core"), "< 1%", percent < 1.0);
    Ok(())
}

fn scaling(bench: &mut Bench) -> Result<()> {
    let rates = rig::with(bench, |rig| {
        warm_worker(rig)?;
        let rate = |workers: usize| {
            while rig.workers.len() < workers {
                rig.add_worker()?;
            }
            let started = Instant::now();
            let batch = rig.submit(&SLEEP, workers * SLEEPS_PER_WORKER)?;
            rig.ledger.await_all(&batch)?;
            let rate = batch.count as f64 / started.elapsed().as_secs_f64();
            rig.verify(&batch)?;
            Ok((workers, rate))
        };
        [1, 2, 4, 8, 16].into_iter().map(rate).collect::<Result<Vec<_>>>()
    })?;
    let (_, alone) = rates[0];
    for (workers, rate) in rates {
        bench.table.add(Row {
            case: format!("Jobs that sleep 0.2 s, one run; workers: {workers}"),
            baseline: "one worker's rate, times the workers",
            unit: Unit::JobsPerSecond,
            target: if workers == 1 { Target::Reference } else { Target::RatioAtLeast(0.9) },
            comparison: compare(vec![rate], vec![alone * workers as f64]),
        });
    }
    Ok(())
}

fn backlog(bench: &mut Bench) -> Result<()> {
    bench.drain_until(bench.runs)?;
    eprintln!("xtask: submitting and draining {BACKLOG} jobs");
    let large = super::drain::measure(bench, BACKLOG)?;
    let row = |what: &str, unit, target, figure: fn(&Drain) -> f64| Row {
        case: format!("{what} with a backlog of {BACKLOG}, one run"),
        baseline: "the same with 20000",
        unit,
        target,
        comparison: compare(vec![figure(&large)], bench.drains.iter().map(figure).collect()),
    };
    let rows = [
        row("Drain", Unit::JobsPerSecond, Target::RatioAtLeast(0.8), |drain| drain.rate),
        row("Redis's peak memory", Unit::Kilobytes, FLAT, |drain| drain.redis_peak_kilobytes),
        row("The scheduler's peak memory", Unit::Megabytes, FLAT, |drain| {
            drain.scheduler_peak_megabytes
        }),
    ];
    rows.into_iter().for_each(|row| bench.table.add(row));
    Ok(())
}

fn cost(bench: &mut Bench) -> Result<()> {
    bench.drain_until(bench.runs)?;
    bench.notes.push(format!(
        "Processor time and disk, over {JOBS} no-op jobs. The drain's figures include the \
         worker's start, and the queries that watch its progress.\n\n{}",
        cost::table(&bench.drains)
    ));
    Ok(())
}

/// Starts a worker, proves the cluster with some jobs, and returns the id of its process.
fn warm_worker(rig: &mut Rig) -> Result<u32> {
    let worker = rig.add_worker()?;
    run_no_ops(rig)?;
    Ok(worker)
}

fn run_no_ops(rig: &mut Rig) -> Result<()> {
    let batch = rig.submit(&NO_OP, WARM_UP_JOBS)?;
    rig.ledger.await_all(&batch)?;
    rig.verify_no_ops(&batch)
}

fn compare(ours: Vec<f64>, theirs: Vec<f64>) -> Comparison {
    Comparison { subject: Summary::of(ours), baseline: Summary::of(theirs) }
}
