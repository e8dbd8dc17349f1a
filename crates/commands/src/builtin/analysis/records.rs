//! `analysis`: the records of runs.

use gristmill_analysis::{StageReport, Values};
use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::spell_size;
use gristmill_store::{Level, RunFilter};

use super::{command, one, show};
use crate::builtin::{group, job_id};
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Shape, handler};
use crate::{Report, Session};

const ID: &str = "analysis_key";
const NAME: &str = "analysis_name";
const PROJECT: &str = "project";
const STAGES: &str = "with_stages";
const LIMIT: &str = "analysis_limit";
const MAX_LISTED: u64 = 100_000;

pub(super) fn describe() -> Vec<Command> {
    let list_parameters = vec![
        Parameter::positional(NAME, Shape::One, "NAME", "Only the runs of this app or workflow"),
        Parameter::flag(PROJECT, "project", Shape::One, "NAME", "Only those in this project"),
        Parameter::switch(STAGES, "stages", "Also the runs that are stages of a workflow"),
        Parameter::flag(LIMIT, "limit", Shape::Count, "N", "Show at most this many; 0 means all")
            .or("100"),
    ];
    group(
        "See what apps and workflows were run on, and what they gave",
        [
            (
                command(
                    ["analysis", "list"],
                    "List runs, the latest first",
                    Effect::Reads,
                    handler!(list),
                ),
                list_parameters,
            ),
            (
                command(
                    ["analysis", "get"],
                    "Show a run's inputs, outputs, stages and use of the machine",
                    Effect::Reads,
                    handler!(get),
                ),
                vec![one(ID, "ID", "Its job's number")],
            ),
        ],
    )
}

async fn list(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    let mut filter = RunFilter {
        name: options.text(NAME).map(str::to_owned),
        with_stages: options.flag(STAGES),
        ..RunFilter::default()
    };
    if let Some(name) = options.text(PROJECT) {
        filter.projects = Some(vec![workspace.project(Some(name), Level::View).await?.id]);
    }
    let (limit, mut items) =
        (Some(options.count(LIMIT, "`--limit`")?).filter(|&limit| limit > 0), Vec::new());
    for record in
        workspace.find_runs(filter, limit.unwrap_or(MAX_LISTED).min(MAX_LISTED) as usize).await?
    {
        items.push(workspace.describe_run(&record).await?);
    }
    session
        .show_list(items, &["id", "kind", "name", "version", "state", "reused_from", "user"])
        .await;
    Ok(())
}

async fn get(session: &Session, options: &Options) -> Result<()> {
    let workspace = session.workspace().await?;
    let record = workspace.run_record(job_id(options.text(ID).unwrap_or_default())?).await?;
    let (mut json, stages) =
        (workspace.describe_run(&record).await?, workspace.stages_of(&record).await?);
    let (run, result) = (&record.run, &record.result);
    let facts = [
        Some(format!(
            "job {}: the {} {}@{}, run by {}, is {}",
            run.job,
            run.kind.word(),
            run.name,
            run.version,
            record.user,
            record.state
        )),
        run.parent.map(|parent| format!("It is a stage of job {parent}.")),
        result.reused_from.map(|job| format!("It reused job {job}.")),
        result.reason.as_ref().map(|reason| format!("It ran since {reason}.")),
        result.cpu_ms.zip(result.peak_bytes).map(|(millis, bytes)| {
            format!(
                "It used {} seconds of CPU, and at most {} of memory.",
                millis as f64 / 1000.0,
                spell_size(bytes as u64)
            )
        }),
        result
            .environment
            .as_ref()
            .map(|environment| format!("Its environment was {environment}.")),
        json["error"].as_str().map(|cause| format!("Its error was: {cause}")),
        result.kept.as_ref().map(|file| format!("Its folder is kept as {file}.")),
    ];
    let mut text = facts.into_iter().flatten().map(|fact| fact + "\n").collect::<String>()
        + &show::stages(&stages);
    for (title, values) in [("Inputs", Some(&run.inputs)), ("Outputs", result.outputs.as_ref())] {
        let values: Values = values
            .map(|json| serde_json::from_str(json))
            .transpose()
            .map_err(Error::internal)?
            .unwrap_or_default();
        text += &show::values(&workspace, title, &values, &[]).await?;
    }
    json["stages"] = stages.iter().map(StageReport::to_json).collect();
    session.output.report(Report::of_object(json).with_text(text)).await;
    Ok(())
}
