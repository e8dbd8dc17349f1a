//! `data`: makes datasets, and shows them.

use std::sync::Arc;

use gristmill_access::Surface;
use gristmill_blobs::Area;
use gristmill_ingest::dataset::{self, Dataset, Recipe};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::split_list;
use gristmill_store::{EntryKind, JobResult};
use serde_json::{Value as Json, json};

use super::entries::Shelf;
use super::{checked_name, group, moment};
use crate::engine::Parcel;
use crate::options::Options;
use crate::session::denied;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};
use crate::{Event, Report, Session};

const SHELF: Shelf = Shelf("dataset", EntryKind::Dataset);
const FIELDS: &str = "dataset_fields";
const PROVIDER: &str = "dataset_provider_name";
const GROUPS: &str = "groups_keys";
const REPLACE: &str = "replace";
const MAKERS: [&str; 1] = ["data-admin"];

pub(super) fn describe() -> Vec<Command> {
    let reading = |word, summary, handler| {
        Command::new(&["data", word], summary, Permission::SignedIn, Effect::Reads, handler)
    };
    let changing = |word, summary, effect, handler| {
        Command::new(&["data", word], summary, Permission::roles(&MAKERS), effect, handler)
    };
    let save = Command {
        details: "With only a name, it makes the dataset again from the rows as they now are.\n\n\
                  Example:\n  gristmill data save weekly --provider period index_field=date resample=W observation:fields=temp".to_owned(),
        gather: Some(|session, options| Box::pin(gather(session, options))),
        ..changing("save", "Run a dataset's queries, and store the result", Effect::Changes, handler!(save))
    };
    let save_parameters = vec![
        SHELF.key(),
        Parameter::positional(
            FIELDS,
            Shape::Assignments { names: Vec::new() },
            "KEY=VALUE",
            "an option, or QUERY:KEY=VALUE for one of its queries",
        ),
        Parameter::flag(
            PROVIDER,
            "provider",
            Shape::One,
            "NAME",
            "`collection`, or `period` for an index of times",
        ),
        Parameter::flag(
            GROUPS,
            "groups",
            Shape::Many,
            "A,B",
            "Who may read it. `public` needs no token",
        ),
        Parameter::switch(REPLACE, REPLACE, "Keep none of the stored options"),
    ];
    group(
        "Make datasets from queries, and read them",
        [
            (
                reading("list", "List the datasets that you may read", handler!(list)),
                super::listing::parameters("dataset"),
            ),
            (reading("get", "Show how a dataset is made", handler!(get)), vec![SHELF.key()]),
            (reading("rows", "Show a dataset's rows", handler!(rows)), vec![SHELF.key()]),
            (save, save_parameters),
            (
                changing("remove", "Remove one dataset", Effect::Removes, handler!(remove)),
                vec![SHELF.key(), Parameter::force()],
            ),
            (
                changing(
                    "clear",
                    "Remove every dataset that matches, of those that you may read",
                    Effect::Removes,
                    handler!(clear),
                ),
                [super::listing::searches(), vec![Parameter::force()]].concat(),
            ),
        ],
    )
}

fn described(Dataset { name, recipe, groups, maker, made, content, .. }: &Dataset) -> Json {
    let columns: Json = content.columns.iter().map(|(name, _)| name.as_str()).collect();
    let fields = Json::from_iter(recipe.fields.clone());
    json!({"name": name, "provider": recipe.provider, "rows": content.rows, "columns": columns, "fields": fields, "groups": groups, "user": maker, "updated": made})
}

async fn shown(session: &Session) -> Result<Vec<Dataset>> {
    session.keyring().await?;
    Dataset::all_for(
        session.database().await?,
        &session.modules.model.clone().unwrap_or_default(),
        &session.caller,
        Surface::Commands,
    )
    .await
}

async fn find(session: &Session, options: &Options) -> Result<Dataset> {
    session.keyring().await?;
    let model = session.modules.model.clone().unwrap_or_default();
    Dataset::find(
        session.database().await?,
        &model,
        &session.caller,
        Surface::Commands,
        SHELF.name(options)?,
    )
    .await
}

async fn list(session: &Session, options: &Options) -> Result<()> {
    let datasets = shown(session).await?.iter().map(described).collect();
    session
        .show_found(
            "dataset",
            options,
            datasets,
            &["name", "provider", "rows", "groups", "user", "updated"],
        )
        .await
}

async fn get(session: &Session, options: &Options) -> Result<()> {
    session.show_one(described(&find(session, options).await?)).await;
    Ok(())
}

async fn rows(session: &Session, options: &Options) -> Result<()> {
    let dataset = find(session, options).await?;
    let mut stream = dataset.rows(session.blobs()?, &session.settings.home).await?;
    let mut event = Event::Table {
        columns: dataset.columns(),
        minor: 0,
        rows: stream.next().await.transpose()?.unwrap_or_default(),
    };
    while session.output.send(event).await {
        let Some(rows) = stream.next().await.transpose()? else {
            session.output.send(Event::TableEnd { total: dataset.content.rows }).await;
            break;
        };
        event = Event::Rows(rows);
    }
    Ok(())
}

/// The dataset that it replaces, and the recipe for the new one.
async fn plan(session: &Session, options: &Options) -> Result<(Option<Dataset>, Recipe)> {
    let (model, name) = (session.model().await?, SHELF.name(options)?);
    session.keyring().await?;
    let earlier = Dataset::named(session.database().await?, name).await?;
    if earlier
        .as_ref()
        .is_some_and(|earlier| !earlier.is_shown(model, &session.caller, Surface::Commands))
    {
        return Err(denied(format!(
            "the name `{name}` belongs to a dataset that you may not read"
        )));
    }
    let mut recipe = earlier
        .as_ref()
        .filter(|_| !options.flag(REPLACE))
        .map(|earlier| earlier.recipe.clone())
        .unwrap_or_default();
    recipe.update(options.text(PROVIDER), options.assignments(FIELDS));
    recipe.check(model, &session.view(model))?;
    Ok((earlier, recipe))
}

async fn gather(session: &Session, options: &Options) -> Result<Vec<Parcel>> {
    plan(session, options).await.map(|_| Vec::new())
}

async fn save(session: &Session, options: &Options) -> Result<()> {
    let ((earlier, recipe), name, blobs) =
        (plan(session, options).await?, SHELF.name(options)?, session.blobs()?);
    let given = options
        .0
        .contains_key(GROUPS)
        .then(|| options.list(GROUPS).iter().flat_map(|list| split_list(list)).collect());
    let groups: Vec<String> = given.or(earlier.map(|earlier| earlier.groups)).unwrap_or_default();
    groups.iter().try_for_each(|group| checked_name(group, "group").map(drop))?;
    let make = |surroundings| {
        dataset::make(
            surroundings,
            blobs.clone(),
            name.to_owned(),
            recipe.clone(),
            Arc::clone(&session.caller),
        )
    };
    let content = Box::pin(session.with_surroundings(make)).await??;

    let dataset = Dataset {
        name: name.to_owned(),
        recipe,
        groups,
        maker: session.caller.name.clone(),
        made: moment(chrono::Utc::now()),
        content,
        is_stale: false,
    };
    let replaced = Dataset::named(session.database().await?, name).await?;
    SHELF.write(session, name, &serde_json::to_value(&dataset).map_err(Error::internal)?).await?;
    if let Some(replaced) = replaced {
        blobs.remove(Area::Datasets, &replaced.content.hash).await?;
    }
    let value = described(&dataset);
    let text = format!(
        "{} of {}",
        crate::output::counted(dataset.content.rows, "row", "rows"),
        dataset
            .content
            .columns
            .iter()
            .map(|(name, _)| name.as_str())
            .collect::<Vec<_>>()
            .join(", ")
    );
    session.output.report(Report::of_object(value.clone()).with_text(text)).await;
    session.conclude(JobResult { exit_status: 0, value });
    Ok(())
}

async fn remove(session: &Session, options: &Options) -> Result<()> {
    match find(session, options).await {
        Err(error) if error.code == Code::DatasetNotFound => remove_all(session, Vec::new()).await,
        found => remove_all(session, vec![found?]).await,
    }
}

async fn clear(session: &Session, options: &Options) -> Result<()> {
    let mut datasets = shown(session).await?;
    let found = super::listing::matching(datasets.iter().map(described).collect(), options)?;
    datasets.retain(|dataset| found.iter().any(|item| item["name"] == dataset.name.as_str()));
    remove_all(session, datasets).await
}

async fn remove_all(session: &Session, datasets: Vec<Dataset>) -> Result<()> {
    session.job().await?;
    for dataset in &datasets {
        session.database().await?.remove_entries(SHELF.1, Some(&dataset.name)).await?;
        session.blobs()?.remove(Area::Datasets, &dataset.content.hash).await?;
    }
    session.show_removed(datasets.len() as u64, SHELF.0).await;
    Ok(())
}
