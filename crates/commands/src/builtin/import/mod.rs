//! `import`: runs the imports that the specs declare.

mod files;
mod parcels;
mod rejects;
mod rights;
mod select;
mod spread;

use std::path::PathBuf;
use std::sync::Arc;

use gristmill_ingest::{Conclude, Places, Surroundings};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Import, Model};
use gristmill_store::{Database, JobResult, RunningJob};
use serde_json::{Map, Value as Json, json};

pub use self::files::local_import_files;
pub(crate) use self::parcels::file_patterns;
use self::rejects::RejectsFile;
pub use self::rejects::create_rejects_file;
pub(crate) use self::rights::may_import;
pub(crate) use self::select::check_names;
use self::select::{Selected, select};
use self::spread::{CONTINUES, SPREAD};
pub(crate) use self::spread::{continue_from, is_spread};
use crate::engine::Parcel;
use crate::options::Options;
use crate::tree::{
    ASYNC, Command, Effect, Parameter, Permission, SCHEDULE, Secrecy, Shape, handler,
};
use crate::{Report, Session};

const NAMES: &str = "import_names";
const MORE_NAMES: &str = "names";
const OVERRIDES: &str = "field_values";
const TAGS: &str = "tags";
const IGNORE_REQUIREMENTS: &str = "ignore_requirements";
pub(super) const REJECTS: &str = "rejects_file";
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
            .secret(Secrecy::Guessed(Vec::new())),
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
                SPREAD,
                SPREAD,
                "Make each file a job of its own, which commits by itself",
            ),
            Parameter::flag(
                CONTINUES,
                "continues",
                Shape::Many,
                "ID,ID",
                "With --spread, pass over the files that these jobs imported",
            ),
            Parameter::switch(
                SHOW,
                "show",
                "Show the imports' specs, with overrides, and run nothing",
            ),
        ],
        gather: Some(|session, options| Box::pin(gather(session, options))),
        ..Command::new(
            &["import"],
            "Load rows from files into the tables",
            Permission::Import,
            Effect::ChangesUnless(SHOW),
            handler!(run),
        )
    }
}

/// The imports to run, once it is clear that the caller may.
async fn allowed<'s>(
    session: &'s Session,
    options: &Options,
) -> Result<(&'s Model, Vec<Selected>)> {
    let (model, overrides) = (session.model().await?, options.assignments(OVERRIDES));
    rights::check_overrides(&session.caller, &overrides)?;
    let selected = select(session, model, options).await?;
    let brings_files = !session.uploads.is_empty()
        || session.baggage.part.unwrap_or(!session.baggage.parcels.is_empty());
    for Selected { import, .. } in &selected {
        rights::check_may_run(
            &session.caller,
            model,
            import,
            !overrides.is_empty() || brings_files,
        )?;
    }
    spread::check(options, &selected)?;
    Ok((model, selected))
}

/// The files that the caller named go with the job. Those of a schedule are sought at each run.
async fn gather(session: &Session, options: &Options) -> Result<Vec<Parcel>> {
    let (model, selected) = allowed(session, options).await?;
    if options.text(REJECTS).is_some() && (options.flag(ASYNC) || options.text(SCHEDULE).is_some())
    {
        let hint = "leave it out; `gristmill job get ID --rejects FILE` saves the rejects later";
        return Err(Error::new(
            Code::Usage,
            "`--rejects` needs a command that waits for the import",
            hint,
        ));
    }
    session.refresh_data().await?;
    let own = selected.iter().find(|each| each.has_own_file);
    match own.filter(|_| options.text(SCHEDULE).is_none() && !options.flag(SHOW)) {
        Some(own) => parcels::pack(session, model, own).await,
        None => Ok(Vec::new()),
    }
}

async fn run(session: &Session, options: &Options) -> Result<()> {
    let (model, selected) = allowed(session, options).await?;
    if options.flag(SHOW) {
        return show(session, &selected).await;
    }
    if session.baggage.part.is_some() {
        spread::check_parent(session).await?;
    }
    let (_, database) = session.prepared().await?;
    for Selected { import, .. } in &selected {
        rights::check_no_row_is_hidden(session, model, database, import).await?;
    }
    let mut reports = Vec::new();
    let outcome = match is_spread(options) {
        true => Box::pin(spread::run(session, options, &selected, &mut reports)).await,
        false => run_each(session, options, &selected, &mut reports).await,
    };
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
    for (index, each @ Selected { import, .. }) in selected.iter().enumerate() {
        let (mut places, _fetched) =
            session.unless_cancelled(parcels::unpack(session, model, each)).await?;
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
        crate::engine::tally::import(&report);
        announce(session, import, &report).await;
        reports.push(report);
    }
    Ok(())
}

fn surroundings(
    session: &Session,
    model: &Arc<Model>,
    database: &Database,
    job: &RunningJob,
    places: Places,
) -> Surroundings {
    Surroundings {
        model: Arc::clone(model),
        database: database.clone(),
        job: job.clone(),
        is_part: session.baggage.part.is_some(),
        is_patient: session.claim.is_some(),
        places,
        scratch: session.settings.home.clone(),
        progress: Arc::new(session.output.progress_sink()),
        cancelled: session.canceller.subscribe(),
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
