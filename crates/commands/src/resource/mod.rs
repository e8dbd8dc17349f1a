//! The five commands that each data type gets: `list`, `get`, `save`, `remove` and `clear`.

mod describe;
pub(crate) mod hidden;
mod locate;
mod read;
mod remove;
mod save;

pub(crate) use describe::describe;
pub(crate) use save::check_fields;
use std::sync::Arc;

use gristmill_proto::Result;
use gristmill_query::{Filter, Plan, Request};
use gristmill_spec_compiler::{DataType, Model, TypeId, Verb};
use gristmill_store::{Database, JobResult, Transaction};

use crate::options::Options;
use crate::{Event, Session};

pub(crate) const SEARCH: &str = "instance_search_query";
pub(crate) const SEARCH_ANY: &str = "instance_search_or";
pub(crate) const COLUMNS: &str = "field_names";

/// One run of a type's command.
struct Resource<'r> {
    session: &'r Session,
    model: &'r Arc<Model>,
    data: &'r DataType,
    base_name: &'r str,
    options: &'r Options,
}

/// What a change has to say once it has committed.
struct Changed {
    result: JobResult,
    message: String,
    event: Event,
}

pub(crate) async fn run(
    session: &Session,
    options: &Options,
    data: TypeId,
    base_name: &str,
    verb: Verb,
) -> Result<()> {
    let (model, database) = session.prepared().await?;
    let with_ids = match verb {
        Verb::Save => {
            Box::pin(session.with_file_ids(&model[data], options, &format!("{base_name}_fields")))
                .await?
        }
        _ => None,
    };
    let options = with_ids.as_ref().unwrap_or(options);
    let resource = Resource { session, model, data: &model[data], base_name, options };
    // Boxed, so that a `get` does not carry the state of a write.
    match verb {
        Verb::List => Box::pin(resource.list(database)).await,
        Verb::Get => resource.get(database).await,
        Verb::Save | Verb::Remove | Verb::Clear => Box::pin(write(&resource, database, verb)).await,
    }
}

async fn write(resource: &Resource<'_>, database: &Database, verb: Verb) -> Result<()> {
    let Resource { session, model, .. } = *resource;
    let job = session.job().await?;
    let mut transaction =
        session.unless_cancelled(database.begin(model, &resource.written_types(), job)).await?;
    let Changed { result, message, event } = match resource.change(&mut transaction, verb).await {
        Ok(changed) => changed,
        Err(error) => return Err(transaction.abandon(error).await),
    };
    transaction.commit_job(job, Some(&result)).await?;
    session.output.info(message).await;
    session.output.send(event).await;
    session.conclude(result);
    Ok(())
}

impl Resource<'_> {
    async fn change(&self, transaction: &mut Transaction, verb: Verb) -> Result<Changed> {
        match verb {
            Verb::Save => self.session.unless_cancelled(self.save(transaction)).await,
            _ => self.session.unless_cancelled(self.remove(transaction, verb)).await,
        }
    }

    /// Its own type, and those whose rows come into being by being named.
    fn written_types(&self) -> Vec<TypeId> {
        let targets = self.data.fields.iter().filter_map(|field| field.field_type.target());
        targets.filter(|&target| self.model[target].auto_create).chain([self.data.id]).collect()
    }

    /// The internal name of one of this type's own options, such as `station_key`.
    fn option(&self, suffix: &str) -> String {
        format!("{}_{suffix}", self.base_name)
    }

    fn plan(&self, data: TypeId, request: &Request) -> Result<Plan<'_>> {
        Plan::new(self.model, &self.session.view(self.model), data, request)
    }

    /// The searches, within the scope that the flags give.
    fn searches(&self) -> Result<Vec<Filter>> {
        let searches: Vec<Filter> = self
            .options
            .list(SEARCH)
            .iter()
            .map(|search| Filter::from_search(search))
            .collect::<Result<_>>()?;
        let any = self.options.flag(SEARCH_ANY) && !searches.is_empty();
        Ok([
            if any { vec![Filter::Any(searches)] } else { searches },
            self.scope_filters(self.data, None),
        ]
        .concat())
    }
}
