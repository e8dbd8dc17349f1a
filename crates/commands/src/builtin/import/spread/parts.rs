//! Makes the jobs of a spread import.
//!
//! A part is known by its import, and its file's name and content or else its context. So another attempt, or a
//! rerun, finds the parts that are done or under way, and makes only the others.

use std::collections::HashMap;

use gristmill_access::{Warrant, digest};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Import, Model, Source, Work, excerpt};
use gristmill_store::{JobState, NewJob, Queued};
use serde_json::{Map, Value as Json, json};

use super::{CONTINUES, JOBS_AT_ONCE, counted_parts, resume, unit};
use crate::Session;
use crate::builtin::import::select::Selected;
use crate::builtin::import::{IGNORE_REQUIREMENTS, OVERRIDES, RESET, names_option, parcels};
use crate::builtin::{job_id, visible_job};
use crate::engine::{Baggage, Order, Parcel, Place};
use crate::options::Options;
use crate::tree::{Manner, QUEUE_OPTIONS};

/// Among a part's recorded options.
const PART: &str = "part";
const MAX_PARTS: usize = 100_000;

fn key(import: &Import, parcel: &Parcel) -> String {
    let content = match &parcel.place {
        Place::Sent(hash) | Place::Module(hash) => hash.clone(),
        Place::Url(url) => url.clone(),
        Place::Context(context) => json!([context, import.spec]).to_string(),
        Place::Path(path) => {
            format!("{:?}", path.metadata().map(|file| (file.len(), file.modified().ok())).ok())
        }
    };
    digest(&json!([import.name, parcel.name, content]).to_string())[..32].to_owned()
}

async fn parcels_of(session: &Session, model: &Model, selected: &Selected) -> Result<Vec<Parcel>> {
    let import = &selected.import;
    if matches!(import.source, Source::Files { .. }) {
        return parcels::pack(session, model, selected).await;
    }
    let contexts = session
        .with_surroundings(|surroundings| gristmill_ingest::contexts(surroundings, import.clone()))
        .await??;
    let parcel = |context: Json| Parcel {
        name: excerpt(&context.as_str().map_or_else(|| context.to_string(), str::to_owned)),
        place: Place::Context(Some([context])),
    };
    let whole = || vec![Parcel { name: import.name.clone(), place: Place::Context(None) }];
    Ok(contexts.map_or_else(whole, |contexts| contexts.into_iter().map(parcel).collect()))
}

/// Returns each part's name and job.
pub(super) async fn make_parts(
    session: &Session,
    options: &Options,
    model: &Model,
    selected: &Selected,
) -> Result<Vec<(String, i64)>> {
    let (own, import, manner) =
        (session.job().await?.id(), &selected.import.name, Manner::of(options)?);
    let (parcels, unit) =
        (Box::pin(parcels_of(session, model, selected)).await?, unit(&selected.import));
    if parcels.len() > MAX_PARTS {
        let cause =
            format!("`{import}` has more than {MAX_PARTS} {unit}s, which is too many to spread");
        return Err(Error::new(Code::TooLarge, cause, "import them in several runs"));
    }
    let (mut known, mut parents) = (HashMap::new(), vec![own]);
    parents.extend(resume::earlier_runs(session, &selected.import, options.flag(RESET)).await?);
    for earlier in options.list(CONTINUES) {
        parents.push(visible_job(session, job_id(&earlier)?).await?.id);
    }
    for parent in parents {
        for part in session.children_of(parent).await? {
            let key = serde_json::from_str::<Json>(&part.options)
                .ok()
                .and_then(|options| Some(options[PART].as_str()?.to_owned()));
            let counts =
                part.state == JobState::Succeeded || parent == own && part.finished.is_none();
            known.extend(key.filter(|_| counts).map(|key| (key, part.id)));
        }
    }

    // Overrides are for the imports that were asked for, not for what those require.
    let is_passed_on = |name: &String| {
        name == OVERRIDES && selected.is_asked
            || name == RESET
            || QUEUE_OPTIONS.contains(&name.as_str())
    };
    let options_from = |all: &Map<String, Json>| {
        let own = [
            (names_option(Work::Import).to_owned(), json!([import])),
            (IGNORE_REQUIREMENTS.to_owned(), true.into()),
        ];
        all.clone()
            .into_iter()
            .filter(|(name, _)| is_passed_on(name))
            .chain(own)
            .collect::<Map<_, _>>()
    };
    let (keyring, release) = (session.keyring().await?, session.release().await?);
    let (mut parts, mut missing) = (Vec::new(), Vec::new());
    for parcel in parcels {
        let (key, name) = (key(&selected.import, &parcel), parcel.name.clone());
        if let Some(&id) = known.get(&key) {
            parts.push((name, id));
            continue;
        }
        let order = Order {
            command: ["core", "import"].map(str::to_owned).into(),
            options: options_from(&options.0),
            warrant: Warrant::of(&session.caller),
            is_remote: session.origin.is_remote(),
            baggage: Baggage {
                parcels: vec![parcel],
                part: Some(selected.has_own_file),
                secrets: session.baggage.secrets.clone(),
                ..Baggage::default()
            },
        };
        let mut recorded = options_from(session.record.options.as_object().unwrap_or(&Map::new()));
        recorded.extend([(unit.to_owned(), name.as_str().into()), (PART.to_owned(), key.into())]);
        let queued = Queued {
            payload: Some(order.seal(keyring)?),
            release,
            parcels: order.baggage.hashes(),
            ..manner.queued()
        };
        let job = NewJob {
            command: "import".to_owned(),
            options: recorded.into(),
            retry: None,
            parent: Some(own),
            queued: Some(queued),
            ..session.record.clone()
        };
        missing.push((name, job));
    }
    let earlier = if parts.is_empty() {
        String::new()
    } else {
        format!(", of which {} had a job already", parts.len())
    };
    let total = counted_parts(&selected.import, parts.len() + missing.len());
    session.output.info(format!("`{import}` has {total}{earlier}")).await;
    let (names, jobs): (Vec<_>, Vec<_>) = missing.into_iter().unzip();
    for (names, jobs) in names.chunks(JOBS_AT_ONCE).zip(jobs.chunks(JOBS_AT_ONCE)) {
        parts.extend(
            names.iter().cloned().zip(session.submitter().await?.submit_together(jobs).await?),
        );
    }
    Ok(parts)
}
