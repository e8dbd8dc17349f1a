//! `import`: runs the imports that the specs declare.

mod files;
mod rejects;
mod rights;
mod select;

use std::path::PathBuf;
use std::sync::Arc;

use gristmill_ingest::{Conclude, Places, Surroundings};
use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{Import, Model};
use gristmill_store::{Database, JobResult, RunningJob};
use serde_json::{Map, Value as Json, json};

pub use self::files::local_import_files;
use self::rejects::RejectsFile;
pub use self::rejects::create_rejects_file;
pub(crate) use self::rights::may_import;
use self::select::{Selected, select};
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Permission, Secrecy, Shape, handler};
use crate::{Report, Session};

const NAMES: &str = "import_names";
const MORE_NAMES: &str = "names";
const OVERRIDES: &str = "field_values";
const TAGS: &str = "tags";
const IGNORE_REQUIREMENTS: &str = "ignore_requirements";
const REJECTS: &str = "rejects_file";
const SHOW: &str = "show_spec";

/// Done, but rows were rejected.
const REJECTED_STATUS: u8 = 3;

pub(super) fn describe(model: Option<&Model>) -> Command {
    let line = |(model, import): (&Model, &Import)| {
        let types: Vec<&str> =
            import.targets.iter().map(|target| model[target.data].name.as_str()).collect();
        let tags = if import.tags.is_empty() {
            String::new()
        } else {
            format!(" (tags: {})", import.tags.join(", "))
        };
        format!("\n  {}: {}{tags}", import.name, types.join(", "))
    };
    let imports: String = model
        .iter()
        .flat_map(|&model| model.imports.iter().map(move |import| (model, import)))
        .map(line)
        .collect();
    let overrides = Shape::Assignments { names: Vec::new() };
    Command {
        details: format!(
            "Each import commits whole or not at all. The exit status is 3 if rows were rejected.{}{imports}",
            if imports.is_empty() { "" } else { "\n\nImports:" }
        ),
        parameters: vec![
            Parameter::positional(
                NAMES,
                Shape::Many,
                "NAME",
                "an import to run; with no names and no tags, all run",
            ),
            Parameter::positional(
                OVERRIDES,
                overrides,
                "KEY=VALUE",
                "overrides the spec, as in file=x.csv or max_rejects=0",
            )
            .secret(Secrecy::Guessed),
            Parameter::flag(MORE_NAMES, "names", Shape::Many, "A,B", "More imports to run"),
            Parameter::flag(
                TAGS,
                "tags",
                Shape::Many,
                "A,B",
                "Run only the imports that have one of these tags",
            ),
            Parameter::switch(
                IGNORE_REQUIREMENTS,
                "ignore-req",
                "Do not run the imports that these require",
            ),
            Parameter::flag(
                REJECTS,
                "rejects",
                Shape::One,
                "FILE",
                "Save every rejected row's place and reason as CSV",
            ),
            Parameter::switch(
                SHOW,
                "show",
                "Show the imports' specs, with overrides, and run nothing",
            ),
        ],
        ..Command::new(
            &["import"],
            "Load rows from files into the tables",
            Permission::Import,
            Effect::ChangesUnless(SHOW),
            handler!(run),
        )
    }
}

async fn run(session: &Session, options: &Options) -> Result<()> {
    let (model, overrides) = (session.model().await?, options.assignments(OVERRIDES));
    rights::check_overrides(&session.caller, &overrides)?;
    let selected = select(session, model, options).await?;
    for Selected { import, .. } in &selected {
        rights::check_may_run(
            &session.caller,
            model,
            import,
            !overrides.is_empty() || !session.uploads.is_empty(),
        )?;
    }
    if options.flag(SHOW) {
        return show(session, &selected).await;
    }
    let (_, database) = session.prepared().await?;
    for Selected { import, .. } in &selected {
        rights::check_no_row_is_hidden(session, model, database, import).await?;
    }
    let mut reports = Vec::new();
    let outcome = run_each(session, options, &selected, &mut reports).await;
    session.conclude(job_result(&reports));
    // What earlier imports committed is reported even when a later one failed.
    if !reports.is_empty() {
        session.output.report(summary(&reports)).await;
    }
    outcome
}

async fn run_each(
    session: &Session,
    options: &Options,
    selected: &[Selected],
    reports: &mut Vec<gristmill_ingest::Report>,
) -> Result<()> {
    let ((model, database), job) = (session.prepared().await?, session.job().await?);
    let mut rejects_file = RejectsFile::new(session, options.text(REJECTS), job.id())?;
    for (index, Selected { import, has_own_file }) in selected.iter().enumerate() {
        let mut places = files::places(session, model, import, *has_own_file);
        places.private.extend(
            options.text(REJECTS).filter(|_| !session.origin.is_remote()).map(PathBuf::from),
        );
        let surroundings = surroundings(session, model, database, job, places);
        let earlier = reports.clone();
        let conclude: Conclude =
            Box::new(move |last| job_result(&[earlier, vec![last.clone()]].concat()));
        let (outcome, rejects) = gristmill_ingest::run(
            surroundings,
            import.clone(),
            (index + 1 == selected.len()).then_some(conclude),
        )
        .await;
        rejects_file.report(session, &import.name, rejects).await;
        let report = outcome?;
        announce(session, import, &report).await;
        reports.push(report);
    }
    Ok(())
}

fn surroundings(
    session: &Session,
    model: &Arc<Model>,
    database: &Database,
    job: &Arc<RunningJob>,
    places: Places,
) -> Surroundings {
    Surroundings {
        model: Arc::clone(model),
        database: database.clone(),
        job: Arc::clone(job),
        places,
        scratch: session.settings.home.clone(),
        progress: Arc::new(session.output.progress_sink()),
        cancelled: session.canceller.0.subscribe(),
    }
}

async fn announce(session: &Session, import: &Import, report: &gristmill_ingest::Report) {
    for notice in &report.notices {
        session.output.info(notice).await;
    }
    for warning in &report.warnings {
        session.output.warning(warning).await;
    }
    if import.disable_save {
        session
            .output
            .info(format!("`{}` has `disable_save`, so nothing was stored", import.name))
            .await;
    }
}

fn job_result(reports: &[gristmill_ingest::Report]) -> JobResult {
    let exit_status =
        if reports.iter().any(gristmill_ingest::Report::has_rejects) { REJECTED_STATUS } else { 0 };
    JobResult {
        exit_status,
        value: reports.iter().map(gristmill_ingest::Report::to_json).collect(),
    }
}

fn summary(reports: &[gristmill_ingest::Report]) -> Report {
    let mut lines = Vec::new();
    for (report, (data, counts)) in
        reports.iter().flat_map(|report| report.data.iter().map(move |entry| (report, entry)))
    {
        let mut line = json!({"import": report.import, "type": data, "read": report.read, "removed": counts.removed});
        for (name, count) in counts.outcomes() {
            line[name] = count.into();
        }
        lines.push(line);
    }
    let mut names =
        vec!["import", "type", "read", "created", "updated", "unchanged", "repeated", "rejected"];
    names.extend(lines.iter().any(|line| !line["removed"].is_null()).then_some("removed"));
    Report::new(job_result(reports).value, &names, &lines)
}

async fn show(session: &Session, selected: &[Selected]) -> Result<()> {
    let specs: Map<String, Json> =
        selected.iter().map(|each| (each.import.name.clone(), each.import.spec.clone())).collect();
    let lines: Vec<Json> =
        specs.iter().map(|(name, spec)| json!({"import": name, "spec": spec})).collect();
    // By way of text, since exact JSON numbers are no YAML numbers.
    let yaml = serde_yaml::from_str::<serde_yaml::Value>(&Json::from(specs).to_string())
        .and_then(|value| serde_yaml::to_string(&value));
    let report = Report::new(lines.clone().into(), &["import", "spec"], &lines)
        .with_text(yaml.map_err(Error::internal)?.trim_end());
    session.output.report(report).await;
    Ok(())
}
