//! Prints what a run showed, decides whether it passed, and keeps the evidence if not.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::check::{self, Kind};
use super::evidence::Evidence;
use super::options::Options;
use super::recovery::{LEADER, WORKER};
use crate::cluster::Site;
use crate::servers::Postgres;
use crate::workspace;

const SHOWN_OF_A_KIND: usize = 10;

pub fn give(options: &Options, evidence: &Evidence, site: &Site) -> Result<()> {
    summarise(evidence);
    let missed = time_recoveries(evidence, !options.short);
    let violations = check::check(evidence);
    let mut by_kind = BTreeMap::<Kind, Vec<&str>>::new();
    for violation in &violations {
        by_kind.entry(violation.kind).or_default().push(&violation.detail);
    }
    for (kind, details) in by_kind {
        println!("\n{} ({}):", kind.title(), details.len());
        details.iter().take(SHOWN_OF_A_KIND).for_each(|detail| println!("  {detail}"));
    }

    if options.break_fencing {
        ensure!(!violations.is_empty(), "the fencing was broken, but the checker found nothing");
        println!("\nThe checker caught the broken fencing. Violations: {}.", violations.len());
        return Ok(());
    }
    ensure!(violations.is_empty(), "violations with seed {}: {}", options.seed, violations.len());
    for (name, log) in site.logs() {
        let panic = log.lines().find(|line| line.contains("panicked at"));
        ensure!(panic.is_none(), "{name} panicked: {}", panic.unwrap_or_default());
    }
    ensure!(missed == 0, "targets missed with seed {}: {missed}", options.seed);
    println!("\nNo violations.");
    Ok(())
}

fn summarise(evidence: &Evidence) {
    let Evidence { submissions, runs, faults, leaders, messages, .. } = evidence;
    let jobs: BTreeSet<_> = runs.iter().map(|run| run.job).collect();
    println!(
        "\nFaults: {}. Jobs accepted: {}. Keys answered twice: {}. Runs: {}, of which {} were \
         repeats. Jobs followed: {}. Terms of leadership: {}.",
        faults.len(),
        submissions.len(),
        submissions.iter().filter(|submission| submission.answers.len() > 1).count(),
        runs.len(),
        runs.len() - jobs.len(),
        messages.len(),
        leaders.len(),
    );
    for schedule in &evidence.schedules {
        let its_own = runs.iter().filter(|run| run.token == schedule.name);
        let fired = its_own.map(|run| run.due).collect::<BTreeSet<_>>().len();
        let skipped: i64 = schedule.skips.iter().map(|skip| skip.count).sum();
        println!("Schedule `{}`: {fired} due times fired, {skipped} skipped.", schedule.name);
    }
}

/// Returns how many targets were missed. One that could not be measured is not met.
fn time_recoveries(evidence: &Evidence, has_default_settings: bool) -> usize {
    let mut missed = 0;
    for target in [LEADER, WORKER] {
        let times = target.measure(evidence);
        let is_met = !times.is_empty() && times.iter().all(|&time| time <= target.seconds);
        let result = match (has_default_settings, is_met) {
            (false, _) => "applies to default settings only",
            (true, true) => "is met",
            (true, false) => "is MISSED",
        };
        missed += usize::from(has_default_settings && !is_met);
        let times: Vec<_> = times.iter().map(|time| format!("{time:.1} s")).collect();
        let times = if times.is_empty() { "not measured".to_owned() } else { times.join(", ") };
        println!("{}: {times}. The target of {} s {result}.", target.what, target.seconds);
    }
    missed
}

/// Replaces `<target>/chaos` with the whole logs and the evidence of this run.
pub fn keep(seed: u64, evidence: &Evidence, site: &Site, postgres: &Postgres) -> Result<PathBuf> {
    let folder = workspace::target()?.join("chaos");
    if folder.exists() {
        fs::remove_dir_all(&folder)?;
    }
    fs::create_dir(&folder)?;
    for (name, log) in site.logs().into_iter().chain([("postgres".to_owned(), postgres.log())]) {
        fs::write(folder.join(format!("{name}.log")), log)?;
    }
    fs::write(folder.join("evidence.txt"), format!("seed: {seed}\n{evidence:#?}\n"))?;
    Ok(folder)
}
