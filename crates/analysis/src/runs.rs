//! What is told of a run, as it ends or from its record.

use std::collections::HashMap;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::RunKind;
use gristmill_store::{RunFilter, RunRecord, RunResult, StageRecord};
use serde_json::{Value as Json, json};

use crate::value::shown;
use crate::{Plan, Values, Workspace, from_json};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Run,
    Reuse,
    /// It cannot be told until another stage or run has ended.
    Wait,
    Skip,
    /// It cannot run.
    Blocked,
}

impl Verdict {
    pub const ALL: [Self; 5] = [Self::Run, Self::Reuse, Self::Wait, Self::Skip, Self::Blocked];

    pub fn word(self) -> &'static str {
        ["run", "reuse", "wait", "skip", "blocked"][self as usize]
    }
}

#[derive(Debug, Clone)]
pub struct StageReport {
    pub stage: String,
    pub app: Option<String>,
    pub verdict: Verdict,
    pub reason: String,
    /// The job that computes it, or that did earlier.
    pub id: Option<i64>,
    pub state: Option<String>,
    pub error: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Report {
    /// `None` for a dry run.
    pub id: Option<i64>,
    pub kind: RunKind,
    pub name: String,
    pub version: String,
    pub reused_from: Option<i64>,
    pub outputs: Values,
    /// An app has one.
    pub stages: Vec<StageReport>,
    pub failure: Option<Error>,
}

impl StageReport {
    pub fn to_json(&self) -> Json {
        json!({
            "stage": self.stage, "app": self.app, "verdict": self.verdict.word(), "reason": Some(&self.reason).filter(|reason| !reason.is_empty()),
            "id": self.id, "state": self.state, "reused_from": self.id.filter(|_| self.verdict == Verdict::Reuse), "error": self.error,
        })
    }
}

impl Report {
    pub(crate) fn of(plan: &Plan) -> Self {
        let (name, version) = (plan.name.clone(), plan.version.clone());
        Self {
            id: None,
            kind: plan.kind(),
            name,
            version,
            reused_from: None,
            outputs: Values::new(),
            stages: Vec::new(),
            failure: None,
        }
    }

    pub(crate) fn of_app(plan: &Plan, job: i64, outputs: Values, result: &RunResult) -> Self {
        let stage = StageReport {
            stage: plan.name.clone(),
            app: Some(plan.name.clone()),
            verdict: if result.reused_from.is_some() { Verdict::Reuse } else { Verdict::Run },
            reason: result.reason.clone().unwrap_or_default(),
            id: result.reused_from.or(Some(job)),
            state: Some("succeeded".to_owned()),
            error: None,
        };
        Self {
            id: Some(job),
            reused_from: result.reused_from,
            outputs,
            stages: vec![stage],
            ..Self::of(plan)
        }
    }

    /// Without its stages.
    pub fn to_json(&self) -> Json {
        let state = self.id.map(|_| if self.failure.is_some() { "failed" } else { "succeeded" });
        let mut json = json!({"id": self.id, "state": state, "reused_from": self.reused_from, "outputs": shown(&self.outputs), "name": self.name, "version": self.version});
        if let ([only], RunKind::App) = (&self.stages[..], self.kind) {
            let only = only.to_json();
            (json["verdict"], json["reason"]) = (only["verdict"].clone(), only["reason"].clone());
        }
        json
    }
}

impl Workspace {
    /// Those in the projects that the caller may see, the latest first.
    pub async fn find_runs(&self, filter: RunFilter, limit: usize) -> Result<Vec<RunRecord>> {
        let visible = self.projects().await?.all.iter().map(|project| project.id).collect();
        let projects = filter.projects.clone().or((!self.caller.is_admin()).then_some(visible));
        self.database.find_runs(&RunFilter { projects, ..filter }, limit).await
    }

    pub async fn run_record(&self, job: i64) -> Result<RunRecord> {
        let filter =
            RunFilter { before: job.checked_add(1), with_stages: true, ..RunFilter::default() };
        self.last_run(filter).await?.filter(|record| record.run.job == job).ok_or_else(|| {
            let hint = "`gristmill analysis list` shows them; one that has not started is only in `gristmill job list`";
            Error::new(Code::JobNotFound, format!("there is no run {job} that you may see"), hint)
        })
    }

    pub async fn describe_run(
        &self,
        RunRecord { run, result, user, state, outcome }: &RunRecord,
    ) -> Result<Json> {
        let values = |json: Option<&String>| {
            json.map(|json| from_json(json).map(|values| shown(&values))).transpose()
        };
        let projects = self.projects().await?;
        Ok(json!({
            "id": run.job, "kind": run.kind.word(), "name": run.name, "version": run.version, "state": state, "user": user, "parent": run.parent,
            "project": projects.name(run.project), "folder": run.folder, "reused_from": result.reused_from, "reason": result.reason,
            "inputs": values(Some(&run.inputs))?, "outputs": values(result.outputs.as_ref())?,
            "environment": result.environment.as_deref().map(from_json::<Json>).transpose()?,
            "cpu_seconds": result.cpu_ms.map(|millis| millis as f64 / 1000.0), "peak_memory_bytes": result.peak_bytes, "kept_folder": result.kept,
            "error": outcome.as_ref().and_then(|outcome| outcome.as_ref().err()).map(|error| &error.cause),
        }))
    }

    /// With the runs that computed them, by job.
    pub(crate) async fn stages_with_runs(
        &self,
        job: i64,
    ) -> Result<(Vec<StageRecord>, HashMap<i64, RunRecord>)> {
        let stages = self.database.stages(job).await?;
        let jobs: Vec<i64> = stages.iter().filter_map(|stage| stage.job).collect();
        let runs = self.database.runs(&jobs, false).await?;
        Ok((stages, runs.into_iter().map(|record| (record.run.job, record)).collect()))
    }

    pub async fn stages_of(&self, run: &RunRecord) -> Result<Vec<StageReport>> {
        let (stages, runs) = self.stages_with_runs(run.run.job).await?;
        let report = |stage: StageRecord| {
            let run = stage.job.and_then(|job| runs.get(&job));
            StageReport {
                stage: stage.path,
                app: run.map(|record| record.run.name.clone()),
                verdict: Verdict::ALL
                    .into_iter()
                    .find(|verdict| verdict.word() == stage.verdict)
                    .unwrap_or(Verdict::Blocked),
                reason: stage.reason,
                id: stage.job,
                state: run.map(|record| record.state.clone()),
                error: run.and_then(|record| Some(record.outcome.clone()?.err()?.cause)),
            }
        };
        Ok(stages.into_iter().map(report).collect())
    }
}
