//! `job list` and `job get`: the record of what was run.

use gristmill_proto::Result;
use gristmill_spec_compiler::Value;
use gristmill_store::Job;
use serde_json::{Value as Json, json};

use super::Builtin;
use crate::options::Options;
use crate::tree::{Command, Handler, Parameter, Shape};
use crate::{Event, Report, Session};

pub(super) const WORD: &str = "job";
const LIMIT: &str = "log_limit";
const ID: &str = "log_key";

pub(super) fn describe() -> Vec<Command> {
    let command = |word, summary: &str, builtin, parameter| Command {
        group_summary: "Show the runs that changed something".to_owned(),
        parameters: vec![parameter],
        ..Command::new(&[WORD, word], summary, Handler::Builtin(builtin))
    };
    let limit =
        Parameter::flag(LIMIT, "limit", Shape::One, "N", "Show at most this many; 0 means all")
            .or("100");
    let id = Parameter::positional(ID, Shape::One, "ID", "The job's number").required();
    vec![
        command("list", "List jobs, the latest first", Builtin::JobList, limit),
        command("get", "Show one job, with its options and outcome", Builtin::JobGet, id),
    ]
}

pub(super) async fn list(session: &Session, options: &Options) -> Result<()> {
    let limit = Some(options.count(LIMIT, "`--limit`")?).filter(|&limit| limit > 0);
    let items: Vec<Json> =
        session.database().await?.jobs(limit).await?.iter().map(to_json).collect();
    let names =
        ["id", "state", "command", "user", "started", "finished", "exit_status", "error_code"];
    session.output.report(Report::new(items.clone().into(), &names, &items)).await;
    Ok(())
}

pub(super) async fn get(session: &Session, options: &Options) -> Result<()> {
    let id = i64::try_from(options.count(ID, "a job's id")?).unwrap_or(i64::MAX);
    let Report { columns, rows, .. } =
        Report::of_object(to_json(&session.database().await?.job(id).await?));
    session.output.send(Event::Record { columns, row: rows.concat() }).await;
    Ok(())
}

fn to_json(job: &Job) -> Json {
    let parsed = |text: &String| serde_json::from_str::<Json>(text).unwrap_or_default();
    let time = |moment| Value::DateTime(moment).to_string();
    json!({
        "id": job.id,
        "state": job.state.name(),
        "command": job.command,
        "options": parsed(&job.options),
        "user": job.user_name,
        "started": time(job.started),
        "finished": job.finished.map(time),
        "exit_status": job.exit_status,
        "result": job.result.as_ref().map(parsed),
        "error_code": job.error_code,
        "error": job.error,
    })
}
