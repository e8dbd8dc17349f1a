//! What apps and workflows were run on, and what came of it. A run's number and state are its job's.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Kind::{Binary, Integer, Text};
use gristmill_spec_compiler::{Kind, RunKind, Value};

use super::files::{close_files, insert_files};
use super::{File, FileState};
use crate::system::queue::sql::{
    Cells, Desk, integers, listed, optional_integer, optional_text, text, texts,
};
use crate::{Database, Job, Row};

const CLAIM_TRIES: usize = 10;

/// The texts that hold values are JSON.
#[derive(Debug, Clone, PartialEq)]
pub struct Run {
    pub job: i64,
    /// The workflow's run, for one of its stages.
    pub parent: Option<i64>,
    pub kind: RunKind,
    pub name: String,
    pub version: String,
    pub project: i64,
    pub folder: String,
    pub inputs: String,
    /// What its recipe was made from.
    pub basis: Option<String>,
}

#[derive(Debug, Clone, Default)]
pub struct RunResult {
    pub outputs: Option<String>,
    /// Set only if the result may be reused.
    pub recipe: Option<String>,
    pub environment: Option<String>,
    pub reused_from: Option<i64>,
    /// Why it was not reused.
    pub reason: Option<String>,
    pub cpu_ms: Option<i64>,
    pub peak_bytes: Option<i64>,
    /// The file that holds the folder of a run that failed.
    pub kept: Option<String>,
}

/// What commits with the end of an attempt.
#[derive(Debug, Clone, Default)]
pub struct RunEnd {
    pub result: RunResult,
    /// Those that are open are on record already, and are closed.
    pub files: Vec<File>,
    /// The recipe that it was computing, and the job that had claimed that.
    pub claim: Option<(String, i64)>,
}

#[derive(Debug, Clone)]
pub struct RunRecord {
    pub run: Run,
    pub result: RunResult,
    pub user: String,
    pub state: String,
    /// `None` until it has ended.
    pub outcome: Option<Result<u8>>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct StageRecord {
    pub path: String,
    pub place: i64,
    /// The job that computes it, or that did earlier.
    pub job: Option<i64>,
    pub verdict: String,
    pub reason: String,
    pub recipe: Option<String>,
}

/// What commits with a stage's job.
#[derive(Debug, Clone, PartialEq)]
pub struct NewStep {
    pub run: Run,
    pub stage: StageRecord,
}

#[derive(Debug, Clone, Default)]
pub struct RunFilter {
    pub kind: Option<RunKind>,
    pub name: Option<String>,
    /// `None` means any.
    pub projects: Option<Vec<i64>>,
    pub with_stages: bool,
    pub before: Option<i64>,
}

const RUN_COLUMNS: &str = "job, parent, kind, name, version, project, folder, inputs, basis";
const RESULT_COLUMNS: &str =
    "outputs, recipe, environment, reused_from, reason, cpu_ms, peak_bytes, kept";
const RECORDS: &str = "SELECT job, r.parent, kind, name, version, project, folder, inputs, basis, \
    outputs, recipe, environment, reused_from, reason, cpu_ms, peak_bytes, kept, \
    user_name, state, exit_status, error_code, error, error_hint, error_field FROM gristmill_run r JOIN gristmill_job j ON j.id = r.job";
const RECORD_KINDS: [Kind; 24] = [
    Integer, Integer, Text, Text, Text, Integer, Text, Text, Text, Text, Text, Text, Integer, Text,
    Integer, Integer, Text, Text, Text, Integer, Text, Text, Text, Text,
];

fn records(rows: Vec<Row>) -> Vec<RunRecord> {
    let record = |mut cells: Cells| RunRecord {
        run: Run {
            job: cells.integer(),
            parent: cells.optional_integer(),
            kind: if cells.text() == RunKind::App.word() {
                RunKind::App
            } else {
                RunKind::Workflow
            },
            name: cells.text(),
            version: cells.text(),
            project: cells.integer(),
            folder: cells.text(),
            inputs: cells.text(),
            basis: cells.optional_text(),
        },
        result: RunResult {
            outputs: cells.optional_text(),
            recipe: cells.optional_text(),
            environment: cells.optional_text(),
            reused_from: cells.optional_integer(),
            reason: cells.optional_text(),
            cpu_ms: cells.optional_integer(),
            peak_bytes: cells.optional_integer(),
            kept: cells.optional_text(),
        },
        user: cells.text(),
        state: cells.text(),
        outcome: Job::read_outcome(
            cells.optional_integer(),
            [(); 4].map(|()| cells.optional_text()),
        ),
    };
    rows.into_iter().map(Cells::of).map(record).collect()
}

impl Run {
    fn row(&self, job: i64) -> Row {
        vec![
            Value::Integer(job),
            optional_integer(self.parent),
            text(self.kind.word()),
            text(&self.name),
            text(&self.version),
            Value::Integer(self.project),
            text(&self.folder),
            text(&self.inputs),
            optional_text(&self.basis),
        ]
    }
}

/// A stage that is on record already is replaced.
async fn save_stages(
    desk: &mut Desk,
    run: i64,
    stages: impl Iterator<Item = (&StageRecord, Option<i64>)>,
) -> Result<()> {
    let row = |(stage, job): (&StageRecord, _)| {
        let StageRecord { path, place, verdict, reason, recipe, .. } = stage;
        vec![
            Value::Integer(run),
            text(path),
            Value::Integer(*place),
            optional_integer(job),
            text(verdict),
            text(reason),
            optional_text(recipe),
        ]
    };
    let rows: Vec<Row> = stages.map(row).collect();
    let paths: Row = rows.iter().map(|row| row[1].clone()).collect();
    desk.change_among(
        "DELETE FROM gristmill_stage WHERE run = ? AND path IN (*)",
        &[Value::Integer(run)],
        &paths,
    )
    .await?;
    desk.insert_rows("gristmill_stage (run, path, place, job, verdict, reason, recipe)", &rows, "")
        .await
}

/// Each with its job. All are of one workflow's run.
pub(in crate::system) async fn insert_steps(
    desk: &mut Desk,
    steps: &[(i64, &NewStep)],
) -> Result<()> {
    let Some(parent) = steps.first().and_then(|(_, step)| step.run.parent) else { return Ok(()) };
    let rows: Vec<Row> = steps.iter().map(|(job, step)| step.run.row(*job)).collect();
    desk.insert_rows(&format!("gristmill_run ({RUN_COLUMNS})"), &rows, "").await?;
    save_stages(desk, parent, steps.iter().map(|(job, step)| (&step.stage, Some(*job)))).await
}

/// Each with its job, whose attempt has passed the fence in this transaction.
pub(in crate::system) async fn end_runs(desk: &mut Desk, ends: &[(i64, &RunEnd)]) -> Result<()> {
    let sql = format!(
        "UPDATE gristmill_run SET {} = ?, plan = NULL WHERE job = ?",
        RESULT_COLUMNS.replace(',', " = ?,")
    );
    for (job, RunEnd { result, .. }) in ends {
        let RunResult {
            outputs,
            recipe,
            environment,
            reused_from,
            reason,
            cpu_ms,
            peak_bytes,
            kept,
        } = result;
        let values = [
            optional_text(outputs),
            optional_text(recipe),
            optional_text(environment),
            optional_integer(*reused_from),
            optional_text(reason),
            optional_integer(*cpu_ms),
            optional_integer(*peak_bytes),
            optional_text(kept),
            Value::Integer(*job),
        ];
        desk.change(&sql, &values).await?;
    }
    let (open, new): (Vec<&File>, Vec<&File>) =
        ends.iter().flat_map(|(_, end)| &end.files).partition(|file| file.state == FileState::Open);
    close_files(desk, &texts(open.iter().map(|file| file.id.as_str()))).await?;
    insert_files(desk, new.into_iter()).await?;
    let claims: Vec<&(String, i64)> =
        ends.iter().filter_map(|(_, end)| end.claim.as_ref()).collect();
    for some in claims.chunk_by(|left, right| left.1 == right.1) {
        release(desk, some[0].1, &texts(some.iter().map(|(recipe, _)| recipe.as_str()))).await?;
    }
    Ok(())
}

async fn release(desk: &mut Desk, owner: i64, recipes: &[Value]) -> Result<()> {
    desk.change_among(
        "DELETE FROM gristmill_computing WHERE owner = ? AND recipe IN (*)",
        &[Value::Integer(owner)],
        recipes,
    )
    .await
    .map(drop)
}

impl Database {
    /// `plan` is for a later attempt, and is kept until the run ends. An earlier attempt's record is replaced.
    pub async fn begin_run(&self, run: &Run, plan: Option<Vec<u8>>) -> Result<()> {
        let (mut desk, mut row) = (self.desk_transaction().await?, run.row(run.job));
        desk.change("DELETE FROM gristmill_run WHERE job = ?", &row[..1]).await?;
        row.push(plan.map_or(Value::Null, Value::Binary));
        desk.insert_rows(&format!("gristmill_run ({RUN_COLUMNS}, plan)"), &[row], "").await?;
        desk.commit().await
    }

    pub async fn plan_of_run(&self, job: i64) -> Result<Option<Vec<u8>>> {
        let rows = self
            .ask("SELECT plan FROM gristmill_run WHERE job = ?", &[Value::Integer(job)], &[Binary])
            .await?;
        Ok(Cells::of(rows.concat()).bytes())
    }

    /// With `only_ended`, those that have not are left out.
    pub async fn runs(&self, jobs: &[i64], only_ended: bool) -> Result<Vec<RunRecord>> {
        let sql = format!(
            "{RECORDS} WHERE job IN (*){}",
            if only_ended { " AND finished IS NOT NULL" } else { "" }
        );
        self.ask_among(
            &sql,
            &[],
            &jobs.iter().copied().map(Value::Integer).collect::<Row>(),
            &RECORD_KINDS,
        )
        .await
        .map(records)
    }

    /// Those whose results may be reused, the latest of each recipe first.
    pub async fn runs_of_recipes(
        &self,
        recipes: impl IntoIterator<Item = &str>,
    ) -> Result<Vec<RunRecord>> {
        let sql =
            format!("{RECORDS} WHERE recipe IN (*) AND STATE_IS 'succeeded' ORDER BY job DESC");
        self.ask_among(&sql, &[], &texts(recipes), &RECORD_KINDS).await.map(records)
    }

    /// The latest first.
    pub async fn find_runs(&self, filter: &RunFilter, limit: usize) -> Result<Vec<RunRecord>> {
        self.settle_abandoned_jobs().await?;
        let (mut sql, mut values) = (
            format!("{RECORDS} WHERE job < ?"),
            vec![Value::Integer(filter.before.unwrap_or(i64::MAX))],
        );
        for (column, value) in
            [("kind", filter.kind.map(RunKind::word)), ("name", filter.name.as_deref())]
        {
            sql.extend(value.map(|_| format!(" AND {column} = ?")));
            values.extend(value.map(text));
        }
        sql.extend(
            filter
                .projects
                .as_ref()
                .map(|ids| format!(" AND project IN {}", listed(ids.iter().copied()))),
        );
        sql.extend((!filter.with_stages).then_some(" AND r.parent IS NULL"));
        self.ask(&format!("{sql} ORDER BY job DESC LIMIT {limit}"), &values, &RECORD_KINDS)
            .await
            .map(records)
    }

    /// In order.
    pub async fn stages(&self, run: i64) -> Result<Vec<StageRecord>> {
        let sql = "SELECT path, place, job, verdict, reason, recipe FROM gristmill_stage WHERE run = ? ORDER BY place";
        let stage = |mut cells: Cells| StageRecord {
            path: cells.text(),
            place: cells.integer(),
            job: cells.optional_integer(),
            verdict: cells.text(),
            reason: cells.text(),
            recipe: cells.optional_text(),
        };
        let rows = self
            .ask(sql, &[Value::Integer(run)], &[Text, Integer, Integer, Text, Text, Text])
            .await?;
        Ok(rows.into_iter().map(Cells::of).map(stage).collect())
    }

    /// For those that get no job of their own.
    pub async fn save_stages(&self, run: i64, stages: &[StageRecord]) -> Result<()> {
        let mut desk = self.desk_transaction().await?;
        save_stages(&mut desk, run, stages.iter().map(|stage| (stage, stage.job))).await?;
        desk.commit().await
    }

    /// Notes that the job `owner` computes these recipes. Returns those that another is computing, with its job and project.
    pub async fn claim_recipes(
        &self,
        recipes: impl IntoIterator<Item = &str>,
        owner: i64,
        project: i64,
    ) -> Result<Vec<(String, i64, i64)>> {
        let recipes = texts(recipes);
        self.settle_abandoned_jobs().await?;
        // On MariaDB, two that claim a recipe as its owner lets go can deadlock, and one is undone.
        let mut tries = 1..CLAIM_TRIES;
        let abandoned = loop {
            match self.write_claims(&recipes, owner, project).await {
                Err(error) if error.code == Code::DatabaseBusy && tries.next().is_some() => {}
                written => break written?,
            }
        };
        if abandoned > 0 {
            self.end_orphaned_stages().await?;
        }
        let sql = "SELECT recipe, owner, project FROM gristmill_computing WHERE owner <> ? AND recipe IN (*)";
        let rows = self
            .ask_among(sql, &[Value::Integer(owner)], &recipes, &[Text, Integer, Integer])
            .await?;
        Ok(rows
            .into_iter()
            .map(Cells::of)
            .map(|mut cells| (cells.text(), cells.integer(), cells.integer()))
            .collect())
    }

    /// Returns how many claims of jobs that have ended it took over.
    async fn write_claims(&self, recipes: &[Value], owner: i64, project: i64) -> Result<u64> {
        let mut desk = self.desk_transaction().await?;
        let sql = "DELETE FROM gristmill_computing WHERE recipe IN (*) \
            AND NOT EXISTS (SELECT 1 FROM gristmill_job j WHERE j.id = owner AND j.finished IS NULL)";
        let abandoned = desk.change_among(sql, &[], recipes).await?;
        let rows: Vec<Row> = recipes
            .iter()
            .map(|recipe| vec![recipe.clone(), Value::Integer(owner), Value::Integer(project)])
            .collect();
        desk.insert_rows(
            "gristmill_computing (recipe, owner, project)",
            &rows,
            &desk.unless_present("owner"),
        )
        .await?;
        desk.commit().await.map(|()| abandoned)
    }

    pub async fn release_recipes(
        &self,
        recipes: impl IntoIterator<Item = &str>,
        owner: i64,
    ) -> Result<()> {
        let (recipes, mut desk) = (texts(recipes), self.desk_transaction().await?);
        release(&mut desk, owner, &recipes).await?;
        desk.commit().await
    }

    /// A command line that is killed leaves its stages' jobs, and there may be no scheduler to end them.
    pub async fn end_orphaned_stages(&self) -> Result<()> {
        let sql = "SELECT id FROM gristmill_job j WHERE (state = 'queued' OR state = 'running' AND deadline < NOW_MS) \
            AND EXISTS (SELECT 1 FROM gristmill_run r JOIN gristmill_job p ON p.id = r.parent WHERE r.job = j.id AND p.finished IS NOT NULL)";
        let orphans = integers(self.ask(sql, &[], &[Integer]).await?);
        let error = Error::new(
            Code::Cancelled,
            "its workflow ended before it did",
            "run the workflow again",
        );
        self.end_jobs(&orphans, &["queued", "running"], error).await
    }

    /// For jobs whose records are pruned.
    pub(in crate::system) async fn forget_runs(&self, jobs: &str) -> Result<()> {
        for rest in ["run WHERE job", "stage WHERE run", "computing WHERE owner"] {
            self.tell(&format!("DELETE FROM gristmill_{rest} IN {jobs}"), &[]).await?;
        }
        Ok(())
    }
}
