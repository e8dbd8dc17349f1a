//! `spec schema`: a JSON Schema for editors.

use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{compile, json_schema};
use serde_json::json;

use super::group;
use crate::options::Options;
use crate::tree::{Command, Effect, Permission, handler};
use crate::{Report, Session};

pub(super) fn describe() -> Vec<Command> {
    let schema = Command::new(
        &["spec", "schema"],
        "Print a JSON Schema of spec files, for editors",
        Permission::SignedIn,
        Effect::Reads,
        handler!(schema),
    );
    group("Get help with writing specs", [(schema, Vec::new())])
}

async fn schema(session: &Session, _: &Options) -> Result<()> {
    let schema = match &session.modules.model {
        Some(model) => json_schema(model),
        None => json_schema(&compile(&[]).model.unwrap_or_default()),
    };
    let text = serde_json::to_string_pretty(&schema).map_err(Error::internal)?;
    session
        .output
        .report(
            Report::new(schema.clone(), &["schema"], &[json!({"schema": schema})]).with_text(text),
        )
        .await;
    Ok(())
}
