//! Runs a profile, one priority after another, and reports on its steps.

use gristmill_proto::{Code, Error, Result};
use gristmill_queue::is_outage;
use gristmill_store::JobResult;
use serde_json::{Value as Json, json};

use super::resume::History;
use super::runner::{Runner, State};
use super::{Order, plan, review};
use crate::options::Options;
use crate::output::counted;
use crate::values::{Reach, Values};
use crate::{Engine, Report, Session, builtin};

pub(super) async fn run(session: &Session, order: &Order<'_>, options: &Options) -> Result<()> {
    review::approve(session, order).await?;
    let own = session.job().await?.id();
    session.give_up_slot();
    let (history, mut report) = (History::read(session, options).await?, Vec::new());
    let outcome = run_stages(session, order, options, &history, &mut report).await;
    if outcome.is_err() && !session.is_handed_on() && !outcome.as_ref().is_err_and(is_outage) {
        session.cancel_children(own).await?;
    }
    let count = |state: &str| report.iter().filter(|step| step["state"] == state).count() as u64;
    let counts = ["succeeded", "done_earlier", "skipped", "failed", "blocked"]
        .map(|state| (state, count(state)));
    let parts: Vec<String> = counts
        .iter()
        .filter(|(_, count)| *count > 0)
        .map(|(state, count)| format!("{count} {}", state.replace('_', " ")))
        .collect();
    let text = format!(
        "{}{}{}",
        counted(report.len() as u64, "step", "steps"),
        if parts.is_empty() { "" } else { ": " },
        parts.join(", ")
    );
    let exit_status = outcome?;
    let names = ["component", "step", "state", "job", "error"];
    session
        .output
        .report(Report::new(report.clone().into(), &names, &report).with_text(text))
        .await;
    session.conclude(JobResult { exit_status, value: counts.into_iter().collect() });
    let Some(first) = report.iter().find(|step| step["state"] == "failed") else { return Ok(()) };
    let [step, error] = ["step", "error"].map(|key| first[key].as_str().unwrap_or_default());
    let others = if count("failed") > 1 {
        format!(", as did {} more", count("failed") - 1)
    } else {
        String::new()
    };
    let cause = format!("the step `{step}` of `{}` failed{others}: {error}", order.profile.name);
    Err(Error::new(
        Code::StepFailed,
        cause,
        format!(
            "put it right; `--resume` or `gristmill job rerun {own}` then does only what is left"
        ),
    ))
}

/// Returns the highest exit status. A failure stops the later priorities.
async fn run_stages(
    first: &Session,
    order: &Order<'_>,
    options: &Options,
    history: &History,
    report: &mut Vec<Json>,
) -> Result<u8> {
    let planning = if history.is_repeat { Reach::Again } else { Reach::All };
    let mut values = Values::authored(first, planning);
    values.fixed = Some(history.origin);
    first.unless_cancelled(order.configure(&mut values)).await?;
    let (mut known, mut renewed, mut exit_status) = (values.known, None::<Session>, 0);
    for (priority, stage) in order.stages() {
        let session = renewed.as_ref().unwrap_or(first);
        let (mut values, mut flaws) = (Values::authored(session, planning), Vec::new());
        (values.known, values.fixed) =
            (known, Some((history.origin.0, history.origin.1 ^ (priority as u64 + 1) << 32)));
        let steps = plan::steps(&stage, &mut values, &mut flaws).await;
        review::refuse(
            session,
            order,
            &flaws.into_iter().map(|flaw| *flaw).collect::<Vec<_>>(),
            "the rest was not run",
        )
        .await?;
        values.fixed = None;
        let mut runner = Runner::new(order, options, history, &mut values, &steps);
        runner.run().await?;
        let Runner { states, specs, .. } = runner;
        let has_failed = states.iter().any(|(state, _)| matches!(state, Some(State::Failed(_))));
        for (step, (state, job)) in steps.iter().zip(states) {
            let (word, status, error) = match state.unwrap_or(State::Blocked) {
                State::Succeeded(status) => ("succeeded", status, None),
                State::Earlier(status) => ("done_earlier", status, None),
                State::Skipped => ("skipped", 0, None),
                State::Failed(error) => ("failed", 0, Some(error.cause)),
                State::Blocked => ("blocked", 0, None),
            };
            exit_status = exit_status.max(status);
            let item = json!({"component": step.entry.component, "step": step.label, "state": word, "job": job, "error": error});
            report.push(session.output.mask_json(item));
        }
        known = std::mem::take(&mut values.known);
        drop(values);
        if has_failed {
            break;
        }
        if !specs.is_empty() {
            let modules = builtin::write_specs(session, &order.profile.module, &specs).await?;
            renewed = Some(first.on(Engine::new(first.node().clone(), modules)));
        }
    }
    Ok(exit_status)
}
