//! Sees a workflow through: gives each step that is ready its verdict, and watches the jobs of those that run.

mod cells;
mod decide;
mod graph;

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use gristmill_blobs::hash_bytes;
use gristmill_proto::v1::Progress;
use gristmill_proto::{Code, Error, Result};
use gristmill_queue::is_outage;
use gristmill_store::{NewStep, RunEnd, RunRecord, StageRecord};

use self::cells::Void;
use self::graph::{Graph, Settled, StepId};
use crate::step::ASK_EVERY;
use crate::{Attempt, Plan, Report, StageReport, Step, Verdict, from_json, to_json};

/// How many steps may be queued or running at once.
const WINDOW: usize = 2000;
const STEPS_AT_ONCE: usize = 500;
const IDLE: Duration = Duration::from_secs(1);

/// Whatever gets a workflow's jobs run.
pub trait Crew: Send {
    /// Whether they run in this process.
    fn is_here(&self) -> bool;

    /// All or none. Returns their numbers.
    fn submit(
        &mut self,
        steps: Vec<(Step, NewStep)>,
    ) -> impl Future<Output = Result<Vec<i64>>> + Send;

    /// Returns jobs that may have ended, or `None` when it is time to ask after all of them, at the latest after `limit`.
    fn wait(&mut self, limit: Duration) -> impl Future<Output = Result<Option<Vec<i64>>>> + Send;

    /// Tells it how long it took to ask after all of them, and whether any had ended.
    fn looked(&mut self, took: Duration, had_news: bool);

    /// Stops all that have not ended.
    fn cancel_all(&mut self) -> impl Future<Output = Result<()>> + Send;
}

pub struct Conductor<'a, C> {
    attempt: &'a Attempt<'a>,
    plan: &'a Plan,
    /// `None` in a dry run.
    crew: Option<&'a mut C>,
    graph: Graph,
    reports: BTreeMap<StepId, StageReport>,
    recipes: BTreeMap<StepId, String>,
    /// The stages that have no job of their own, and are not on record yet.
    unrecorded: Vec<StepId>,
    running: HashMap<i64, StepId>,
    /// By recipe, the steps that wait for one of this run's which computes the same.
    twins: HashMap<String, Vec<StepId>>,
    /// Those that wait for another run, since when they last asked.
    parked: (Vec<StepId>, Instant),
    /// By path, what an earlier attempt of this run recorded.
    inherited: HashMap<String, StageRecord>,
    /// By path, the runs that this one is compared with, once that is needed.
    baseline: Option<HashMap<String, RunRecord>>,
    failures: Vec<(StepId, Error)>,
    has_warned: bool,
}

impl<'a, C: Crew> Conductor<'a, C> {
    /// With no crew, it only says what would happen.
    pub fn new(attempt: &'a Attempt<'a>, plan: &'a Plan, crew: Option<&'a mut C>) -> Self {
        Self {
            attempt,
            plan,
            crew,
            graph: Graph::new(plan),
            reports: BTreeMap::new(),
            recipes: BTreeMap::new(),
            unrecorded: Vec::new(),
            running: HashMap::new(),
            twins: HashMap::new(),
            parked: (Vec::new(), Instant::now()),
            inherited: HashMap::new(),
            baseline: None,
            failures: Vec::new(),
            has_warned: false,
        }
    }

    /// Puts the run on record, with its plan as a later attempt is to find it. With none, this is such an attempt.
    pub async fn begin(&mut self, sealed_plan: Option<Vec<u8>>) -> Result<()> {
        let (database, job) = (&self.attempt.workspace.database, self.attempt.job);
        if sealed_plan.is_some() {
            return database
                .begin_run(
                    &self.plan.record(job, self.attempt.recorded(&self.plan.inputs()), None),
                    sealed_plan,
                )
                .await;
        }
        self.inherit().await
    }

    async fn inherit(&mut self) -> Result<()> {
        let stages = self.attempt.workspace.database.stages(self.attempt.job).await?;
        self.inherited = stages.into_iter().map(|stage| (stage.path.clone(), stage)).collect();
        Ok(())
    }

    /// A stage that fails is no error here: the report says so.
    pub async fn run(mut self, end: &mut RunEnd) -> Result<Report> {
        loop {
            self.attempt.watch.meter("", 0)(0)?;
            let ready =
                self.graph.take_ready(STEPS_AT_ONCE.min(WINDOW.saturating_sub(self.running.len())));
            self.note_settled();
            if self.failures.iter().any(|(step, _)| self.graph.steps[*step].stops_all) {
                self.stop_all().await?;
                break;
            }
            Box::pin(self.decide(ready)).await?;
            self.record_stages().await?;
            if self.graph.has_ready() && self.running.len() + STEPS_AT_ONCE / 2 <= WINDOW {
                continue;
            }
            if !self.running.is_empty() || !self.parked.0.is_empty() {
                Box::pin(self.watch_jobs()).await?;
            } else if self.failures.is_empty() && self.graph.is_outdated {
                // As a new attempt, it keeps the jobs that ran on what is there now.
                self = Self { has_warned: true, ..Self::new(self.attempt, self.plan, self.crew) };
                self.inherit().await?;
            } else if !self.failures.is_empty() || !self.graph.revive(&self.graph.outputs()) {
                break;
            }
        }
        self.conclude(end).await
    }

    fn note(&mut self, step: StepId, verdict: Verdict, reason: String, job: Option<i64>) {
        let (stage, app) =
            (self.graph.steps[step].path.clone(), self.graph.steps[step].runs.clone());
        let state = (verdict == Verdict::Reuse).then(|| "succeeded".to_owned());
        self.reports.insert(
            step,
            StageReport { stage, app: Some(app), verdict, reason, id: job, state, error: None },
        );
        if verdict != Verdict::Run || job.is_none() {
            self.unrecorded.push(step);
        }
    }

    fn note_settled(&mut self) {
        for (step, settled) in std::mem::take(&mut self.graph.settled) {
            match settled {
                // It is known to run, and waits only for a lost file.
                Settled::Without(Verdict::Wait, _)
                    if self
                        .reports
                        .get(&step)
                        .is_some_and(|report| report.verdict == Verdict::Run) => {}
                Settled::Without(verdict, reason) => self.note(step, verdict, reason, None),
                Settled::Failed(error) => {
                    self.note(step, Verdict::Blocked, error.cause.clone(), None);
                    self.failures.push((step, error));
                }
            }
        }
    }

    fn stage_record(&self, step: StepId) -> StageRecord {
        let StageReport { stage, verdict, reason, id, .. } = &self.reports[&step];
        let (verdict, recipe) = (verdict.word().to_owned(), self.recipes.get(&step).cloned());
        StageRecord {
            path: stage.clone(),
            place: step as i64,
            job: *id,
            verdict,
            reason: reason.clone(),
            recipe,
        }
    }

    async fn record_stages(&mut self) -> Result<()> {
        let mut steps = std::mem::take(&mut self.unrecorded);
        steps.sort_unstable();
        steps.dedup();
        if steps.is_empty() || self.crew.is_none() {
            return Ok(());
        }
        let stages: Vec<StageRecord> =
            steps.into_iter().map(|step| self.stage_record(step)).collect();
        self.attempt.workspace.database.save_stages(self.attempt.job, &stages).await
    }

    async fn watch_jobs(&mut self) -> Result<()> {
        let Some(crew) = self.crew.as_mut() else { return Ok(()) };
        let hinted = crew.wait(if self.parked.0.is_empty() { IDLE } else { ASK_EVERY }).await?;
        if self.parked.1.elapsed() >= ASK_EVERY {
            std::mem::replace(&mut self.parked, (Vec::new(), Instant::now()))
                .0
                .into_iter()
                .for_each(|step| self.graph.start_again(step));
        }
        let (is_all, began) = (hinted.is_none(), Instant::now());
        let jobs: Vec<i64> = match hinted {
            Some(jobs) => jobs.into_iter().filter(|job| self.running.contains_key(job)).collect(),
            None => self.running.keys().copied().collect(),
        };
        let ended = match self.attempt.workspace.database.runs(&jobs, true).await {
            Err(error) if is_outage(&error) => Vec::new(),
            ended => ended?,
        };
        if is_all {
            crew.looked(began.elapsed(), !ended.is_empty());
        }
        let mut unclaimed = Vec::new();
        for record in ended {
            unclaimed.extend(self.take_in(record).await?);
        }
        if !unclaimed.is_empty() {
            self.attempt
                .workspace
                .database
                .release_recipes(unclaimed.iter().map(String::as_str), self.attempt.job)
                .await?;
        }
        let (activity, done) = (
            format!("running {}", self.plan.name),
            (self.reports.len() - self.running.len()) as u64,
        );
        (self.attempt.watch.progress)(Progress {
            activity,
            done,
            total: self.graph.steps.len() as u64,
            in_bytes: false,
        });
        Ok(())
    }

    /// Returns the recipe of a job that may have ended without giving up its claim.
    async fn take_in(
        &mut self,
        RunRecord { run, result, state, outcome, .. }: RunRecord,
    ) -> Result<Option<String>> {
        let Some(step) = self.running.remove(&run.job) else { return Ok(None) };
        let recipe = self.recipes.get(&step).cloned().unwrap_or_default();
        self.twins
            .remove(&recipe)
            .into_iter()
            .flatten()
            .for_each(|twin| self.graph.start_again(twin));
        let Some(report) = self.reports.get_mut(&step) else { return Ok(None) };
        report.state = Some(state);
        if let Some(reason) = result.reason.filter(|reason| *reason != report.reason) {
            report.reason = reason;
            self.unrecorded.push(step);
        }
        if let Some(Err(error)) = outcome {
            report.error = Some(error.cause.clone());
            self.attempt
                .watch
                .say(format!("{} failed as job {}: {}", report.stage, run.job, error.cause))
                .await;
            self.graph.void(step, Void::Failed);
            self.failures.push((step, error));
            return Ok(Some(recipe));
        }
        if result.reused_from.is_some() {
            self.note(step, Verdict::Reuse, String::new(), result.reused_from);
        }
        self.graph.finish(
            step,
            from_json(result.outputs.as_deref().unwrap_or_default())?,
            Vec::new(),
        );
        Ok(None)
    }

    async fn stop_all(&mut self) -> Result<()> {
        if let Some(crew) = self.crew.as_mut() {
            crew.cancel_all().await?;
        }
        let (first, failures) = (
            self.failures
                .first()
                .map(|(step, _)| self.graph.steps[*step].path.clone())
                .unwrap_or_default(),
            self.failures.len(),
        );
        while !self.running.is_empty() {
            Box::pin(self.watch_jobs()).await?;
        }
        let mut at = 0..;
        self.failures
            .retain(|(_, error)| at.next() < Some(failures) || error.code != Code::Cancelled);
        self.note_settled();
        for step in (0..self.graph.steps.len())
            .filter(|step| !self.reports.contains_key(step))
            .collect::<Vec<_>>()
        {
            self.note(
                step,
                Verdict::Blocked,
                format!("the failure of `{first}` stopped the workflow"),
                None,
            );
        }
        self.record_stages().await
    }

    async fn conclude(self, end: &mut RunEnd) -> Result<Report> {
        let (outputs, mut reused_from) = (self.graph.outputs(), None);
        let failure = self.failures.first().map(|(step, error)| {
            let others = if self.failures.len() > 1 {
                format!(", as did {} more", self.failures.len() - 1)
            } else {
                String::new()
            };
            let cause = format!(
                "the stage `{}` of `{}` failed{others}: {}",
                self.graph.steps[*step].path, self.plan.name, error.cause
            );
            if self.graph.steps[*step].path == self.plan.name
                && self.plan.kind() == gristmill_spec_compiler::RunKind::App
            {
                error.clone()
            } else {
                Error::new(Code::StageFailed, cause, &error.hint)
            }
        });
        let stages: Vec<StageReport> = self.reports.into_values().collect();
        if failure.is_none() {
            let mut recipes: Vec<&String> = self.recipes.values().collect();
            recipes.sort_unstable();
            let recipe = hash_bytes(
                to_json(&(&self.plan.name, Vec::from_iter(outputs.keys()), recipes)).as_bytes(),
            );
            if stages.iter().all(|stage| matches!(stage.verdict, Verdict::Reuse | Verdict::Skip)) {
                let (workspace, is_app) = (
                    self.attempt.workspace,
                    self.plan.kind() == gristmill_spec_compiler::RunKind::App,
                );
                let (earlier, projects) = (
                    workspace.database.runs_of_recipes([recipe.as_str()]).await?,
                    workspace.projects().await?,
                );
                let earlier = earlier
                    .iter()
                    .find(|each| projects.level(each.run.project).is_some())
                    .map(|each| each.run.job);
                reused_from =
                    if is_app { stages.first().and_then(|stage| stage.id) } else { earlier };
            }
            (end.result.outputs, end.result.reused_from) = (Some(to_json(&outputs)), reused_from);
            end.result.recipe = reused_from.is_none().then_some(recipe);
        }
        Ok(Report {
            id: self.crew.is_some().then_some(self.attempt.job),
            reused_from,
            outputs,
            stages,
            failure,
            ..Report::of(self.plan)
        })
    }
}
