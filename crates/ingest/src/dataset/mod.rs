//! Datasets: the results of queries, joined on an index, processed, and stored under a name.

mod frame;
mod period;
mod processors;
mod query;
mod recipe;
mod resample;
mod stored;

use std::sync::Arc;

use gristmill_access::{Caller, Surface};
use gristmill_blobs::Blobs;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::Policy;
use gristmill_spec_compiler::Model;
use serde_json::Value as Json;

use self::frame::Frame;
use self::processors::Processors;
use self::query::Query;
pub use self::recipe::Recipe;
pub use self::stored::{Content, Dataset};
use crate::Surroundings;
use crate::provider::{Owner, Providers};
use crate::workshop::Workshop;

fn invalid(cause: impl Into<String>, hint: impl Into<String>) -> Error {
    Error::new(Code::BadDataset, cause, hint)
}

impl Recipe {
    /// Checks all that needs no rows, and that `policy` shows all that it reads.
    pub fn check(&self, model: &Model, policy: &dyn Policy) -> Result<()> {
        self.queries(model, policy).map(drop)
    }

    fn queries<'r>(&'r self, model: &'r Model, policy: &'r dyn Policy) -> Result<Vec<Query<'r>>> {
        self.check_keys()?;
        for processor in self.options().list("processors") {
            processors::Call::known(model, "data_processor", &processor)?;
        }
        let queries = self
            .query_names()
            .into_iter()
            .map(|name| Query::new(model, policy, name, self.options_of(name)))
            .collect::<Result<Vec<_>>>()?;
        match queries.iter().find(|query| !query.has_index()).filter(|_| queries.len() > 1) {
            Some(query) => Err(invalid(
                format!(
                    "`{}` has no `index_field`, on which the queries could be joined",
                    query.name
                ),
                "add `index_field=FIELD`",
            )),
            None => Ok(queries),
        }
    }

    fn build(&self, workshop: &Workshop, name: &str, policy: &dyn Policy) -> Result<Frame> {
        let (model, options, spec) =
            (&*workshop.model, self.options(), Json::from_iter(self.fields.clone()));
        let mut processors = Processors {
            model,
            providers: Providers::new(workshop, Owner { name, spec: &spec, series: Vec::new() }),
        };
        let (mut frames, mut required, mut filled, mut identities) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for query in self.queries(model, policy)? {
            let (frame, own) = query.run(workshop, &mut processors)?;
            if query.options.flag("required")?
                || options.list("required_types").iter().any(|name| name == query.name)
            {
                required.extend_from_slice(frame.value_names());
            }
            if query.options.flag("forward_fill")? {
                filled.extend_from_slice(frame.value_names());
            }
            identities.push((query.name, own));
            frames.push(frame);
        }
        let mut frame = Frame::join(frames)?;
        frame.drop_nulls(&required)?;
        if let Some(rule) = options.text("resample") {
            frame = resample::resample(
                frame,
                rule,
                options.text("resample_summary").unwrap_or("last"),
            )?;
        }
        frame.fill_forward(&filled)?;
        for definition in options
            .list("period_fields")
            .iter()
            .flat_map(|definition| expansions(definition, &identities))
        {
            processors.add_field(&mut frame, &definition)?;
        }
        frame.remove(&options.list("remove_fields"));
        let frame = processors.process(frame, &options.list("processors"))?;
        processors.providers.close();
        Ok(frame)
    }
}

/// A definition for each query or identity that its placeholders can stand for.
fn expansions(definition: &str, identities: &[(&str, Vec<String>)]) -> Vec<String> {
    let mut all = Vec::new();
    let is_named = |query: &str| definition.contains(&format!("{query}_<identity>"));
    let any_is_named = identities.iter().any(|(query, _)| is_named(query));
    for (query, own) in identities.iter().filter(|(query, _)| !any_is_named || is_named(query)) {
        let text = definition.replace("<query>", query);
        let each = if text.contains("<identity>") {
            own.iter().map(|identity| text.replace("<identity>", identity)).collect()
        } else {
            vec![text]
        };
        let fresh: Vec<String> = each.into_iter().filter(|text| !all.contains(text)).collect();
        all.extend(fresh);
    }
    all
}

/// Runs the recipe with its maker's rights, and stores the rows.
pub async fn make(
    surroundings: Surroundings,
    blobs: Blobs,
    name: String,
    recipe: Recipe,
    maker: Arc<Caller>,
) -> Result<Content> {
    Workshop::run(surroundings, move |workshop| {
        let frame =
            recipe.build(workshop, &name, &maker.view(&workshop.model, Surface::Commands))?;
        stored::store(workshop, &blobs, &name, &frame)
    })
    .await
}
