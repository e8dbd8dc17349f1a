//! Tells the caller what imports or calculations did.

use gristmill_ingest::{Detection, Paged};
use gristmill_proto::Result;
use gristmill_spec_compiler::{Import, Work};
use gristmill_store::JobResult;
use serde_json::{Map, Value as Json, json};

use super::select::Selected;
use crate::output::counted;
use crate::{Report, Session};

/// Done, but rows were rejected.
const REJECTED_STATUS: u8 = 3;

pub(super) async fn announce(
    session: &Session,
    import: &Import,
    report: &gristmill_ingest::Report,
) {
    let output = &session.output;
    for Detection { option, value, column, file, files } in &report.detected {
        let column = column.as_ref().map(|column| format!(" for `{column}`")).unwrap_or_default();
        let others = if *files > 1 { format!(" and {} more", files - 1) } else { String::new() };
        output.info(format!("{file}{others}: detected `{option}: {value}`{column}")).await;
    }
    if let Some(Paged { pages, stopped }) = &report.paged {
        output
            .info(format!(
                "`{}` read {}, and stopped since {stopped}",
                import.name,
                counted(*pages, "page", "pages")
            ))
            .await;
    }
    for notice in &report.notices {
        output.info(notice).await;
    }
    for warning in &report.warnings {
        output.warning(warning).await;
    }
    if import.disable_save {
        output.info(format!("`{}` has `disable_save`, so nothing was stored", import.name)).await;
    }
}

pub(super) fn job_result(work: Work, reports: &[gristmill_ingest::Report]) -> JobResult {
    let exit_status =
        if reports.iter().any(gristmill_ingest::Report::has_rejects) { REJECTED_STATUS } else { 0 };
    JobResult {
        exit_status,
        value: reports.iter().map(|report| report.to_json(work.noun())).collect(),
    }
}

pub(super) fn summary(work: Work, reports: &[gristmill_ingest::Report]) -> Report {
    let mut lines = Vec::new();
    for (report, (data, counts)) in
        reports.iter().flat_map(|report| report.data.iter().map(move |entry| (report, entry)))
    {
        let mut line = json!({work.noun(): report.import, "type": data, "read": counts.read(), "removed": counts.removed});
        for (name, count) in counts.outcomes() {
            line[name] = count.into();
        }
        lines.push(line);
    }
    let mut names = vec![
        work.noun(),
        "type",
        "read",
        "created",
        "updated",
        "unchanged",
        "repeated",
        "rejected",
    ];
    names.extend(lines.iter().any(|line| !line["removed"].is_null()).then_some("removed"));
    Report::new(job_result(work, reports).value, &names, &lines)
}

pub(super) async fn show(work: Work, session: &Session, selected: &[Selected]) -> Result<()> {
    let specs: Map<String, Json> =
        selected.iter().map(|each| (each.import.name.clone(), each.import.spec.clone())).collect();
    let lines: Vec<Json> =
        specs.iter().map(|(name, spec)| json!({work.noun(): name, "spec": spec})).collect();
    let report = Report::new(lines.clone().into(), &[work.noun(), "spec"], &lines)
        .with_text(crate::builtin::as_yaml(&specs.into())?);
    session.output.report(report).await;
    Ok(())
}
