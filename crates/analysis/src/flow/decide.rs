//! Gives steps their verdicts, many at a time: an earlier result, a wait for a run that computes the same, or a job.

use std::collections::HashMap;

use gristmill_proto::Result;
use gristmill_spec_compiler::RunKind;
use gristmill_store::{NewStep, Run, RunFilter, RunRecord, micros_now};

use super::cells::Void;
use super::graph::Ready;
use super::{Conductor, Crew};
use crate::plan::Reuse;
use crate::reuse::{Basis, Earlier, Environment, Lookup};
use crate::value::files_of;
use crate::{Step, Verdict, to_json};

/// A step that has no verdict yet.
struct Case {
    ready: Ready,
    basis: Basis,
    recipe: String,
    /// `None` when only its worker can tell.
    environment: Option<Environment>,
    /// Why it runs, once that is more than that there is no result.
    reason: Option<String>,
}

impl Case {
    fn may_reuse(&self) -> bool {
        self.ready.tool.reuse == Reuse::On
    }
}

impl<C: Crew> Conductor<'_, C> {
    pub(super) async fn decide(&mut self, all: Vec<Ready>) -> Result<()> {
        let mut cases = Vec::new();
        for ready in all {
            let basis = Basis::of(&ready.tool, &ready.inputs, &self.attempt.secrets)?;
            let (recipe, environment) = (basis.recipe(), self.environment(&ready).await);
            self.recipes.insert(ready.id, recipe.clone());
            if !self.adopt(&ready, &recipe) {
                cases.push(Case {
                    reason: ready.tool.reason_to_run(),
                    ready,
                    basis,
                    recipe,
                    environment,
                });
            }
        }
        let mut cases = self.reuse(cases).await?;
        for case in
            cases.extract_if(.., |case| self.graph.revive(&case.ready.inputs)).collect::<Vec<_>>()
        {
            if self.crew.is_none() {
                let reason = self.why(&case).await?;
                self.note(case.ready.id, Verdict::Run, reason, None);
            }
            self.graph.start_again(case.ready.id);
        }
        if self.crew.is_some() {
            cases = self.claim(cases).await?;
            return self.submit(cases).await;
        }
        for case in cases {
            let reason = self.why(&case).await?;
            self.note(case.ready.id, Verdict::Run, reason, None);
            self.graph.void(case.ready.id, Void::Unknown);
        }
        Ok(())
    }

    /// A machine that lacks something says so when the job runs.
    async fn environment(&mut self, ready: &Ready) -> Option<Environment> {
        let (attempt, tool) = (self.attempt, &ready.tool);
        let is_here = self.crew.as_ref().map_or(!attempt.is_server, |crew| crew.is_here());
        if !tool.has_environment() {
            return Some(Environment::new());
        }
        attempt
            .machine
            .setup(Some(&tool.app).filter(|_| is_here)?, attempt.job, false)
            .await
            .ok()
            .map(|setup| setup.environment)
    }

    /// Takes up the job that an earlier attempt made for a step.
    fn adopt(&mut self, ready: &Ready, recipe: &str) -> bool {
        let stage = self.inherited.remove(&self.graph.steps[ready.id].path);
        let Some((job, reason)) = stage
            .filter(|stage| {
                stage.verdict == Verdict::Run.word() && stage.recipe.as_deref() == Some(recipe)
            })
            .and_then(|stage| Some((stage.job?, stage.reason)))
        else {
            return false;
        };
        self.note(ready.id, Verdict::Run, reason, Some(job));
        self.running.insert(job, ready.id);
        self.twins.entry(recipe.to_owned()).or_default();
        true
    }

    /// Returns those that have no result.
    async fn reuse(&mut self, cases: Vec<Case>) -> Result<Vec<Case>> {
        let is_dry = self.crew.is_none();
        let (sought, mut left): (Vec<Case>, Vec<Case>) = cases
            .into_iter()
            .partition(|case| case.may_reuse() && (is_dry || case.environment.is_some()));
        if sought.is_empty() {
            return Ok(left);
        }
        let wanted: Vec<_> =
            sought.iter().map(|case| (case.recipe.as_str(), case.environment.as_ref())).collect();
        let (lookups, mut found) =
            (self.attempt.workspace.look_up(&wanted).await?, Vec::<(Case, Earlier)>::new());
        for (case, lookup) in sought.into_iter().zip(lookups) {
            match lookup {
                Lookup::Found(earlier)
                    if earlier.lost().is_none()
                        || !self.graph.steps[case.ready.id].must_be_whole =>
                {
                    found.push((case, earlier))
                }
                Lookup::Found(earlier) => {
                    left.push(Case { reason: Some(earlier.why_lost()), ..case })
                }
                Lookup::Missing(reason) => left.push(Case { reason, ..case }),
            }
        }
        let results: Vec<_> = found
            .iter()
            .map(|(case, earlier)| (earlier, self.graph.steps[case.ready.id].folder.as_str()))
            .collect();
        let placed = match is_dry {
            true => found.iter().map(|(_, earlier)| earlier.outputs.clone()).collect(),
            false => self.attempt.workspace.place_results(self.plan.project, &results).await?,
        };
        for ((case, earlier), outputs) in found.iter().zip(placed) {
            let remark = match (earlier.lost(), &case.environment) {
                (_, None) => "unless its worker's packages or image have changed".to_owned(),
                (Some(name), _) => format!("its output `{name}` is gone, and nothing needs it"),
                _ => String::new(),
            };
            self.note(case.ready.id, Verdict::Reuse, remark, Some(earlier.job));
            let lost = files_of(&earlier.outputs)
                .filter(|file| !earlier.files.contains_key(&file.id))
                .map(|file| file.id.clone());
            self.graph.finish(case.ready.id, outputs, lost.collect());
        }
        left.sort_by_key(|case| case.ready.id);
        Ok(left)
    }

    /// Returns those that nothing else is computing.
    async fn claim(&mut self, mut cases: Vec<Case>) -> Result<Vec<Case>> {
        cases.retain(|case| match self.twins.get_mut(&case.recipe) {
            _ if !case.may_reuse() => true,
            Some(twins) => {
                twins.push(case.ready.id);
                false
            }
            None => self.twins.insert(case.recipe.clone(), Vec::new()).is_none(),
        });
        let (workspace, job) = (self.attempt.workspace, self.attempt.job);
        let recipes: Vec<String> =
            cases.iter().filter(|case| case.may_reuse()).map(|case| case.recipe.clone()).collect();
        if recipes.is_empty() {
            return Ok(cases);
        }
        let (others, projects) = (
            workspace
                .database
                .claim_recipes(recipes.iter().map(String::as_str), job, self.plan.project)
                .await?,
            workspace.projects().await?,
        );
        let others: HashMap<String, i64> = others
            .into_iter()
            .filter(|(.., project)| projects.level(*project).is_some())
            .map(|(recipe, job, _)| (recipe, job))
            .collect();
        for case in cases
            .extract_if(.., |case| case.may_reuse() && others.contains_key(&case.recipe))
            .collect::<Vec<_>>()
        {
            let (step, reason) =
                (case.ready.id, format!("job {} computes the same", others[&case.recipe]));
            if self.reports.get(&step).is_none_or(|report| report.reason != reason) {
                self.announce(step, format!("waits, since {reason}")).await;
                self.note(step, Verdict::Wait, reason, None);
            }
            self.parked
                .0
                .extend(self.twins.remove(&case.recipe).into_iter().flatten().chain([step]));
        }
        // One may have ended between the look and the claim.
        let before: Vec<String> =
            cases.iter().filter(|case| case.may_reuse()).map(|case| case.recipe.clone()).collect();
        let cases = self.reuse(cases).await?;
        let still: std::collections::HashSet<&String> =
            cases.iter().map(|case| &case.recipe).collect();
        let unneeded: Vec<&str> =
            before.iter().filter(|recipe| !still.contains(recipe)).map(String::as_str).collect();
        for twin in unneeded
            .iter()
            .filter_map(|recipe| self.twins.remove(*recipe))
            .flatten()
            .collect::<Vec<_>>()
        {
            self.graph.start_again(twin);
        }
        if !unneeded.is_empty() {
            workspace.database.release_recipes(unneeded, job).await?;
        }
        Ok(cases)
    }

    /// The items of a scatter are too many to tell of.
    async fn announce(&self, step: usize, news: String) {
        let path = &self.graph.steps[step].path;
        if !path.contains('[') {
            self.attempt.watch.say(format!("{path} {news}")).await;
        }
    }

    async fn submit(&mut self, cases: Vec<Case>) -> Result<()> {
        let (attempt, project, mut steps, mut ids) =
            (self.attempt, self.plan.project, Vec::new(), Vec::new());
        for case in cases {
            let why = self.why(&case).await?;
            let (is_decided, claim) = (
                case.environment.is_some() || !case.may_reuse(),
                case.may_reuse().then_some(case.recipe),
            );
            let Ready { id, tool, inputs } = case.ready;
            if self.crew.as_ref().is_some_and(|crew| crew.is_here())
                && tool.app.image.is_none()
                && !std::mem::replace(&mut self.has_warned, true)
                && let Ok(crate::machine::Setup { warning: Some(warning), .. }) =
                    attempt.machine.setup(&Default::default(), attempt.job, false).await
            {
                attempt.watch.warn(warning).await;
            }
            // Its record commits with its job.
            self.note(id, Verdict::Run, why.clone(), Some(0));
            let (name, version, folder) =
                (tool.name.clone(), tool.version.clone(), self.graph.steps[id].folder.clone());
            let (shown, basis) = (attempt.recorded(&inputs), Some(to_json(&case.basis)));
            let run = Run {
                job: 0,
                parent: Some(attempt.job),
                kind: RunKind::App,
                name,
                version,
                project,
                folder: folder.clone(),
                inputs: shown,
                basis,
            };
            let step = Step {
                tool,
                inputs,
                project,
                folder,
                reason: is_decided.then(|| why.clone()),
                otherwise: why,
                run: attempt.job,
                claim,
                queued: micros_now(),
            };
            steps.push((step, NewStep { run, stage: self.stage_record(id) }));
            ids.push(id);
        }
        let Some(crew) = self.crew.as_mut().filter(|_| !ids.is_empty()) else { return Ok(()) };
        for (step, job) in ids.into_iter().zip(crew.submit(steps).await?) {
            self.running.insert(job, step);
            self.reports.entry(step).and_modify(|report| report.id = Some(job));
            self.announce(step, format!("runs as job {job}, since {}", self.reports[&step].reason))
                .await;
        }
        Ok(())
    }

    async fn why(&mut self, case: &Case) -> Result<String> {
        if let Some(reason) = &case.reason {
            return Ok(reason.clone());
        }
        if self.baseline.is_none() {
            self.baseline = Some(self.read_baseline().await?);
        }
        Ok(case.basis.explain(
            self.baseline.as_ref().and_then(|runs| runs.get(&self.graph.steps[case.ready.id].path)),
        ))
    }

    /// For a workflow, the stages of its last run. For an app, its last run.
    async fn read_baseline(&self) -> Result<HashMap<String, RunRecord>> {
        let (workspace, kind, name) =
            (self.attempt.workspace, self.plan.kind(), self.plan.name.clone());
        let before = Some(self.attempt.job).filter(|&job| job > 0);
        let filter = RunFilter {
            kind: Some(kind),
            name: Some(name.clone()),
            with_stages: kind == RunKind::App,
            before,
            projects: None,
        };
        let Some(last) = workspace.last_run(filter).await? else { return Ok(HashMap::new()) };
        if last.run.basis.is_some() {
            return Ok(HashMap::from([(name, last)]));
        }
        let (stages, runs) = workspace.stages_with_runs(last.run.job).await?;
        Ok(stages
            .into_iter()
            .filter_map(|stage| Some((stage.path, runs.get(&stage.job?)?.clone())))
            .collect())
    }
}
