//! Lets a provider's spread import go on from where runs that did not succeed have left it, as Zimagi's does.
//!
//! A file shows when it has changed, and a context does not. So the first run that succeeds ends this.

use gristmill_proto::Result;
use gristmill_spec_compiler::{Import, Source};
use gristmill_store::{Entry, EntryKind};
use serde_json::json;

use crate::Session;

const MAX_REMEMBERED: usize = 100;

fn state_name(import: &Import) -> Option<String> {
    matches!(import.source, Source::Provider { .. })
        .then(|| format!("import:{}:unfinished", import.name))
}

/// Notes this job as one of the unfinished runs, and returns the others.
pub(super) async fn earlier_runs(
    session: &Session,
    import: &Import,
    resets: bool,
) -> Result<Vec<i64>> {
    let Some(name) = state_name(import) else { return Ok(Vec::new()) };
    let (database, own) = (session.database().await?, session.job().await?.id());
    let stored = database.entry_json(EntryKind::State, &name).await?.filter(|_| !resets);
    let mut runs: Vec<i64> = stored
        .and_then(|mut stored| serde_json::from_value(stored["value"].take()).ok())
        .unwrap_or_default();
    runs.retain(|&run| run != own);
    runs.drain(..runs.len().saturating_sub(MAX_REMEMBERED));
    let state =
        json!({"value": ([&runs[..], &[own]].concat()), "value_type": "list", "secret": false});
    database
        .save_entry(Entry::seal(
            &**session.keyring().await?,
            EntryKind::State,
            &name,
            &state.to_string(),
        )?)
        .await?;
    Ok(runs)
}

pub(super) async fn forget(session: &Session, import: &Import) -> Result<()> {
    let Some(name) = state_name(import) else { return Ok(()) };
    session.database().await?.remove_entries(EntryKind::State, Some(&name)).await.map(drop)
}
