//! One run of one app, in the process that holds its job.

mod harvest;
mod script;
mod trial;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use gristmill_blobs::{Offer, hash_path};
use gristmill_proto::{Code, Error, Result};
use gristmill_queue::Peers;
use gristmill_spec_compiler::{Mishap, RunKind};
use gristmill_store::{File, FileState, Level, RunEnd, RunFilter, micros_now};
use serde::{Deserialize, Serialize};

pub(crate) use self::script::emit_program;
use self::trial::{Failure, Trial};
use crate::machine::{Setup, Share};
use crate::plan::{Node, Reuse, Tool};
use crate::reuse::{Basis, Lookup};
use crate::{Datum, Machine, Plan, Report, Secrets, Values, Watch, Workspace, blocking, to_json};

/// How long a worker that is full keeps a job from the others, at least.
const PATIENCE: Duration = Duration::from_secs(1);
/// How often a run asks after another that computes the same.
pub(crate) const ASK_EVERY: Duration = Duration::from_millis(200);
const FAILED_FOLDER: &str = "/failed";

/// All that a stage's job needs. Its JSON is part of the stored format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub(crate) tool: Arc<Tool>,
    pub(crate) inputs: Values,
    pub(crate) project: i64,
    pub(crate) folder: String,
    /// Why it runs. `None` leaves it to the worker to look for a result.
    pub(crate) reason: Option<String>,
    /// Why, should the worker find none.
    pub(crate) otherwise: String,
    /// The job that was launched.
    pub(crate) run: i64,
    /// The recipe that `run` has claimed for it.
    pub(crate) claim: Option<String>,
    pub(crate) queued: i64,
}

impl Step {
    pub fn worker_type(&self) -> Option<&str> {
        self.tool.app.resources.worker_type.as_deref()
    }

    pub fn secret_names(&self) -> impl Iterator<Item = &str> {
        self.tool.app.secrets.values().map(String::as_str)
    }
}

/// What a job's process lends to a run.
pub struct Attempt<'a> {
    pub workspace: &'a Workspace,
    pub machine: &'a Arc<Machine>,
    /// 0 for a dry run.
    pub job: i64,
    pub is_server: bool,
    /// For a queued job, the other processes and its queue.
    pub cluster: Option<(&'a Peers, &'a str)>,
    pub secrets: Secrets,
    /// Texts that are masked in what a script prints.
    pub masked: Vec<String>,
    pub watch: &'a Watch,
}

impl Attempt<'_> {
    /// As they may be shown.
    pub(crate) fn recorded(&self, inputs: &Values) -> String {
        let mut inputs = inputs.clone();
        for datum in inputs.values_mut() {
            let is_secret = |item: &Datum| matches!(item, Datum::Value(value) if self.masked.iter().any(|secret| value.as_str().is_some_and(|text| text.contains(secret))));
            if datum.items().iter().any(is_secret) {
                *datum = Datum::Value(gristmill_plugin::MASK.into());
            }
        }
        to_json(&inputs)
    }

    /// Runs a plan of one app in this job. `on_wait` is called if it has to wait for another job.
    pub async fn run_app(
        &self,
        plan: &Plan,
        on_wait: impl Fn(),
        end: &mut RunEnd,
    ) -> Result<Report> {
        let Node::Tool(tool) = &plan.root else {
            return Err(Error::internal("a workflow was run as an app"));
        };
        let (workspace, basis) = (self.workspace, Basis::of(tool, &plan.inputs, &self.secrets)?);
        let filter = RunFilter {
            kind: Some(RunKind::App),
            name: Some(plan.name.clone()),
            with_stages: true,
            before: Some(self.job),
            projects: None,
        };
        let otherwise = basis.explain(workspace.last_run(filter).await?.as_ref());
        workspace
            .database
            .begin_run(
                &plan.record(self.job, self.recorded(&plan.inputs()), Some(to_json(&basis))),
                None,
            )
            .await?;
        let (recipe, projects, mut awaited) = (basis.recipe(), workspace.projects().await?, None);
        while tool.reuse == Reuse::On
            && let Some((_, other, project)) = workspace
                .database
                .claim_recipes([recipe.as_str()], self.job, plan.project)
                .await?
                .pop()
            && projects.level(project).is_some()
        {
            if awaited.replace(other) != Some(other) {
                self.watch.say(format!("waiting for job {other}, which computes the same")).await;
                on_wait();
            }
            self.watch.unless_stopped(tokio::time::sleep(ASK_EVERY)).await?;
        }
        let step = Step {
            tool: Arc::clone(tool),
            inputs: plan.inputs.clone(),
            project: plan.project,
            folder: plan.folder.clone(),
            reason: tool.reason_to_run(),
            otherwise,
            run: self.job,
            claim: Some(recipe),
            queued: micros_now(),
        };
        let outputs = self.run_step(&step, end).await?;
        Ok(Report::of_app(plan, self.job, outputs, &end.result))
    }

    /// Fills in `end` as far as it gets.
    pub async fn run_step(&self, step: &Step, end: &mut RunEnd) -> Result<Values> {
        let (workspace, tool) = (self.workspace, &step.tool);
        end.claim = step.claim.clone().map(|recipe| (recipe, step.run));
        if !workspace.caller.is_admin() {
            workspace.projects().await?.require(step.project, Level::Upload)?;
        }
        let setup = self.machine.setup(&tool.app, step.run, self.is_server).await?;
        let recipe = Basis::of(tool, &step.inputs, &self.secrets)?.recipe();
        end.result.environment = tool.has_environment().then(|| to_json(&setup.environment));
        let reason = match &step.reason {
            Some(reason) => reason.clone(),
            None => match workspace.look_up(&[(&recipe, Some(&setup.environment))]).await?.pop() {
                Some(Lookup::Found(earlier)) if earlier.lost().is_none() => {
                    let outputs = workspace
                        .place_results(step.project, &[(&earlier, &step.folder)])
                        .await?
                        .pop()
                        .unwrap_or_default();
                    (end.result.reused_from, end.result.outputs) =
                        (Some(earlier.job), Some(to_json(&outputs)));
                    return Ok(outputs);
                }
                Some(Lookup::Found(earlier)) => earlier.why_lost(),
                Some(Lookup::Missing(Some(reason))) => reason,
                _ => step.otherwise.clone(),
            },
        };
        end.result.reason = Some(reason);
        if let Some(warning) =
            setup.warning.clone().filter(|_| step.run == self.job || self.is_server)
        {
            self.watch.warn(warning).await;
        }
        let outputs = self.compute(step, setup, end).await?;
        end.result.outputs = Some(to_json(&outputs));
        end.result.recipe = (!matches!(tool.reuse, Reuse::Off(_))).then_some(recipe);
        Ok(outputs)
    }

    /// A worker that is full or too small leaves the job to another. The longer a job has waited, the longer it keeps its
    /// place in line, so that small jobs cannot pass a large one for ever.
    async fn admit(&self, step: &Step, memory_bytes: u64, may_leave: bool) -> Result<Share<'_>> {
        let cores = step.tool.app.resources.cores.unwrap_or(1);
        let (fits, mut fits_elsewhere) =
            (self.machine.check_fits(&step.tool.name, cores, memory_bytes), false);
        if let Some((peers, queue)) = self.cluster.filter(|_| may_leave) {
            // No job fails for want of a worker that has only just started.
            let roster =
                if fits.is_ok() { peers.roster().await? } else { peers.fresh_roster().await? };
            fits_elsewhere = roster.processes.iter().any(|each| {
                each.name != peers.own_name()
                    && each.worker_url.is_some()
                    && each.worker_types.iter().any(|served| served == queue)
                    && each.cores >= cores
                    && each.memory_bytes >= memory_bytes
            });
        }
        let busy = || {
            Error::new(Code::WorkerBusy, "the worker has no room for the job", "another takes it")
        };
        fits.map_err(|error| if fits_elsewhere { busy() } else { error })?;
        let share = self.watch.unless_stopped(self.machine.share(cores, memory_bytes));
        if !fits_elsewhere {
            return share.await?;
        }
        let waited = Duration::from_micros((micros_now() - step.queued).max(0) as u64);
        let is_large =
            cores > 1 || memory_bytes > self.machine.memory_bytes / u64::from(self.machine.cores);
        tokio::time::timeout(if is_large { PATIENCE.max(waited / 2) } else { PATIENCE }, share)
            .await
            .map_err(|_| busy())??
    }

    async fn compute(&self, step: &Step, setup: Setup, end: &mut RunEnd) -> Result<Values> {
        let (app, mut failures) = (&step.tool.app, Vec::<Mishap>::new());
        let secrets = app.secrets.iter().filter_map(|(variable, config)| {
            Some((variable.clone(), self.secrets.get(config)?.0.clone()))
        });
        let mut trial = Trial {
            workspace: self.workspace.clone(),
            machine: Arc::clone(self.machine),
            step: step.clone(),
            isolation: setup.isolation,
            memory_bytes: app.resources.memory_bytes,
            masked: self
                .masked
                .iter()
                .cloned()
                .chain(secrets.clone().map(|(_, value)| value))
                .collect(),
            secrets: secrets.collect(),
            job: self.job,
            watch: self.watch.clone(),
        };
        loop {
            let share =
                self.admit(step, trial.memory_bytes.unwrap_or(0), failures.is_empty()).await?;
            let tried;
            (trial, tried) = blocking(move || trial.run().map(|tried| (trial, tried))).await?;
            drop(share);
            end.result.cpu_ms =
                Some(end.result.cpu_ms.unwrap_or(0) + tried.usage.cpu.as_millis() as i64);
            end.result.peak_bytes = end.result.peak_bytes.max(Some(tried.usage.peak_bytes as i64));
            let folder = tried.folder;
            let outcome = match tried.outcome {
                Ok((outputs, offers)) => {
                    self.keep_outputs(step, outputs, offers, end).await.map(Some)
                }
                Err(Failure { mishap: Some(mishap), error })
                    if failures.iter().filter(|&&each| each == mishap).count()
                        < app.retries.get(&mishap).copied().unwrap_or(0).into() =>
                {
                    failures.push(mishap);
                    if mishap == Mishap::Memory {
                        trial.memory_bytes = trial
                            .memory_bytes
                            .map(|bytes| self.machine.memory_bytes.min(bytes * 2));
                    }
                    self.watch
                        .warn(format!(
                            "try {} failed, and another follows: {}",
                            failures.len(),
                            error.cause
                        ))
                        .await;
                    Ok(None)
                }
                Err(Failure { error, .. })
                    if step.tool.keep_failed && error.code != Code::Cancelled =>
                {
                    Err(self
                        .keep_folder(folder.as_ref().map(|folder| folder.path.clone()), error, end)
                        .await)
                }
                Err(Failure { error, .. }) => Err(error),
            };
            if let Some(folder) = folder {
                tokio::task::spawn_blocking(move || drop(folder)).await.map_err(Error::internal)?;
            }
            if let Some(outputs) = outcome? {
                return Ok(outputs);
            }
        }
    }

    /// Content that the run does not already hold as an input goes on record, and is stored. All is closed with the outcome.
    async fn keep_outputs(
        &self,
        step: &Step,
        mut outputs: Values,
        offers: Vec<Offer>,
        end: &mut RunEnd,
    ) -> Result<Values> {
        let (mut files, new) = (
            Vec::new(),
            offers.iter().map(|offer| offer.blob.hash.clone()).collect::<HashSet<_>>(),
        );
        for output in outputs.values_mut().flat_map(Datum::files_mut) {
            let file = self.workspace.new_file(
                step.project,
                step.folder.clone(),
                output.name.clone(),
                output.blob(),
            )?;
            let is_new = new.contains(&file.hash);
            output.id.clone_from(&file.id);
            files.push(File {
                job: Some(self.job),
                state: if is_new { FileState::Open } else { FileState::Closed },
                ..file
            });
        }
        self.store(files, offers, end).await.map(|()| outputs)
    }

    async fn store(&self, files: Vec<File>, offers: Vec<Offer>, end: &mut RunEnd) -> Result<()> {
        let open: Vec<File> =
            files.iter().filter(|file| file.state == FileState::Open).cloned().collect();
        self.workspace.database.write_files(&open, &[]).await?;
        self.workspace.store_content(offers, self.watch).await?;
        end.files = files;
        Ok(())
    }

    /// It goes to the caller's own project, since it may hold what a private asset does.
    async fn keep_folder(
        &self,
        folder: Option<std::path::PathBuf>,
        error: Error,
        end: &mut RunEnd,
    ) -> Error {
        let Some(folder) = folder else { return error };
        let name = format!("job-{}.tar.gz", self.job);
        let keep = async {
            let project = self.workspace.project(None, Level::Upload).await?.id;
            let (archive, blob) = blocking(move || {
                let work = folder.join(gristmill_plugin::sandbox::WORK);
                let archive = crate::pack_asset(
                    &work,
                    &[work.join(gristmill_plugin::sandbox::INPUTS)],
                    &folder,
                )?
                .into_temp_path();
                hash_path(&archive, &|_| Ok(())).map(|blob| (archive, blob))
            })
            .await?;
            let file = File {
                job: Some(self.job),
                ..self.workspace.new_file(
                    project,
                    FAILED_FOLDER.to_owned(),
                    name.clone(),
                    blob.clone(),
                )?
            };
            let id = file.id.clone();
            self.store(
                vec![file],
                vec![Offer { path: archive.to_path_buf(), blob, is_spent: true }],
                end,
            )
            .await
            .map(|()| id)
        };
        let hint = match keep.await {
            Ok(id) => {
                end.result.kept = Some(id);
                format!("`gristmill file download {FAILED_FOLDER}/{name}` gives its folder")
            }
            Err(lost) => format!("{}; its folder could not be kept: {}", error.hint, lost.cause),
        };
        Error { hint, ..error }
    }
}
