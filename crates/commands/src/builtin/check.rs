//! `check`: compiles the modules and reports every problem.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Diagnostic, Severity};
use serde_json::{Value as Json, json};

use crate::options::Options;
use crate::output::counted;
use crate::tree::{Command, Effect, Permission, handler};
use crate::{Report, Session};

pub(super) fn describe() -> Command {
    Command {
        details:
            "It touches no database. It fails if there is an error; warnings alone do not fail it."
                .to_owned(),
        ..Command::new(
            &["check"],
            "Compile the specs and report every problem",
            Permission::roles(&["module-admin", "module-auditor"]),
            Effect::Reads,
            handler!(run),
        )
    }
}

async fn run(session: &Session, _: &Options) -> Result<()> {
    let mut diagnostics = session.modules.diagnostics.clone();
    if let Some(model) = &session.modules.model {
        diagnostics.extend(Box::pin(crate::profile::check_all(session, model)).await);
    }
    session.output.diagnostics(diagnostics.iter().collect()).await;
    let items: Vec<Json> = diagnostics.iter().map(to_json).collect();
    let names =
        ["severity", "code", "file", "line", "column", "source_line", "message", "suggestion"];
    let model = session.modules.usable_model();
    // An empty list would say that all is well, where there was nothing to check.
    if model.is_ok() || !items.is_empty() {
        session
            .output
            .report(Report::new(items.clone().into(), &names, &items).with_text(""))
            .await;
    }

    let model = model?;
    // They keep only their own profiles from running, since a profile may be what writes the specs.
    let errors =
        diagnostics.iter().filter(|diagnostic| diagnostic.severity == Severity::Error).count();
    if errors > 0 {
        let cause = format!("the profiles have {}", counted(errors as u64, "error", "errors"));
        return Err(Error::new(Code::ModuleInvalid, cause, "correct what is shown above"));
    }
    let parts = [
        (model.types.len(), "type", "types"),
        (model.imports.len(), "import", "imports"),
        (diagnostics.len(), "warning", "warnings"),
    ];
    let [types, imports, warnings] =
        parts.map(|(count, one, many)| counted(count as u64, one, many));
    session.output.info(format!("the specs are valid: {types}, {imports}, {warnings}")).await;
    Ok(())
}

fn to_json(diagnostic: &Diagnostic) -> Json {
    let Diagnostic { severity, code, location, message, suggestion } = diagnostic;
    json!({
        "severity": if *severity == Severity::Error { "error" } else { "warning" },
        "code": code,
        "file": location.file,
        "line": location.line,
        "column": location.column,
        "source_line": location.source_line,
        "message": message,
        "suggestion": suggestion,
    })
}
