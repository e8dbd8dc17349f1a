//! A dataset as it is kept: its description in the database, and its rows in storage.

use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;

use gristmill_access::{Caller, Surface, View};
use gristmill_blobs::{Area, Blobs};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Column, Policy, Unrestricted, group_fields, unknown_name};
use gristmill_spec_compiler::{DataType, Field, FieldType, Kind, Model, Value, excerpt};
use gristmill_store::{Database, EntryKind, Row, RowStream};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Recipe;
use super::frame::Frame;
use crate::spool::scratch_error;
use crate::workshop::Workshop;

/// They read the datasets that have no groups, if they may view all that went into them.
const READERS: [&str; 2] = ["data-admin", "data-auditor"];

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Dataset {
    pub name: String,
    pub recipe: Recipe,
    /// Their members may read it, whatever it was made from.
    pub groups: Vec<String>,
    pub maker: String,
    pub made: String,
    pub content: Content,
    /// A type that it names has been renamed or removed, so the name says nothing of who may read it.
    #[serde(default)]
    pub is_stale: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Content {
    pub hash: String,
    pub rows: u64,
    /// Each with the name of its kind.
    pub columns: Vec<(String, String)>,
}

/// The first line makes the blob this dataset's alone, so that removing it harms no other. Each other is a row's texts.
pub(super) fn store(
    workshop: &Workshop,
    blobs: &Blobs,
    name: &str,
    frame: &Frame,
) -> Result<Content> {
    let file = tempfile::NamedTempFile::new_in(&workshop.scratch).map_err(scratch_error)?;
    let mut out = BufWriter::new(file.as_file());
    writeln!(
        out,
        "{}",
        json!({"dataset": name, "job": workshop.job.id(), "attempt": workshop.job.attempt()})
    )
    .map_err(scratch_error)?;
    for row in &frame.rows {
        let texts: Vec<Option<String>> =
            row.iter().map(|value| (!value.is_null()).then(|| value.to_string())).collect();
        writeln!(out, "{}", json!(texts)).map_err(scratch_error)?;
    }
    out.flush().map_err(scratch_error)?;
    let columns = frame
        .names
        .iter()
        .cloned()
        .zip(frame.kinds.iter().map(|kind| kind.name().to_owned()))
        .collect();
    Ok(Content {
        hash: workshop.wait(blobs.put_file(Area::Datasets, file.path()))?.hash,
        rows: frame.rows.len() as u64,
        columns,
    })
}

impl Dataset {
    /// The secret key must be loaded.
    pub async fn named(database: &Database, name: &str) -> Result<Option<Self>> {
        let json = if name.contains('\0') {
            None
        } else {
            database.entry_json(EntryKind::Dataset, name).await?
        };
        json.map(|json| serde_json::from_value(json).map_err(Error::internal)).transpose()
    }

    pub async fn all_for(
        database: &Database,
        model: &Model,
        caller: &Caller,
        surface: Surface,
    ) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        for name in database.entry_names(EntryKind::Dataset).await? {
            all.extend(
                Self::named(database, &name)
                    .await?
                    .filter(|dataset| dataset.is_shown(model, caller, surface)),
            );
        }
        Ok(all)
    }

    /// One that the caller may not read is answered as one that does not exist.
    pub async fn find(
        database: &Database,
        model: &Model,
        caller: &Caller,
        surface: Surface,
        name: &str,
    ) -> Result<Self> {
        if let Some(dataset) = Self::named(database, name)
            .await?
            .filter(|dataset| dataset.is_shown(model, caller, surface))
        {
            return Ok(dataset);
        }
        let shown = Self::all_for(database, model, caller, surface).await?;
        let names: Vec<&str> = shown.iter().map(|dataset| dataset.name.as_str()).collect();
        Err(unknown_name(
            Code::DatasetNotFound,
            format!("there is no dataset `{}`", excerpt(name)),
            name,
            &names,
            "datasets",
        ))
    }

    pub fn is_shown(&self, model: &Model, caller: &Caller, surface: Surface) -> bool {
        if !self.groups.is_empty() {
            return self.groups.iter().any(|group| group == "public")
                || caller.has_any(&self.groups)
                || caller.name == self.maker && caller.has_any(&READERS);
        }
        if self.is_stale {
            return caller.is_admin() || caller.name == self.maker && caller.has_any(&READERS);
        }
        // Which rows groups hid from its maker, and which they hide from this caller, is not known.
        let view = Wary {
            view: caller.view(model, surface),
            model,
            knows_rows: caller.name == self.maker,
        };
        caller.is_admin() || caller.has_any(&READERS) && self.is_within(model, &view)
    }

    /// Whether the recipe reads the same under `policy` as it does for anyone.
    fn is_within(&self, model: &Model, policy: &dyn Policy) -> bool {
        let fields = |policy| {
            self.recipe.queries(model, policy).map(|queries| {
                queries.iter().map(|query| query.fields().to_vec()).collect::<Vec<_>>()
            })
        };
        matches!((fields(policy), fields(&Unrestricted)), (Ok(own), Ok(all)) if own == all)
    }

    pub fn columns(&self) -> Vec<Column> {
        self.content
            .columns
            .iter()
            .map(|(name, kind)| Column::new(name, FieldType::widest(kind)))
            .collect()
    }

    /// The copy in `scratch` has been checked against its hash before the first row comes.
    pub async fn rows(&self, blobs: &Blobs, scratch: &Path) -> Result<RowStream> {
        std::fs::create_dir_all(scratch).map_err(scratch_error)?;
        let path =
            tempfile::NamedTempFile::new_in(scratch).map_err(scratch_error)?.into_temp_path();
        blobs.get_file(Area::Datasets, &self.content.hash, &path).await?;
        let lines = BufReader::new(std::fs::File::open(&path).map_err(scratch_error)?).lines();
        let kinds: Vec<Kind> = self.columns().iter().map(Column::kind).collect();
        Ok(RowStream::of(lines.skip(1).map(move |line| {
            let texts: Vec<Option<String>> =
                serde_json::from_str(&line.map_err(scratch_error)?).map_err(Error::internal)?;
            let value = |(text, kind): (Option<String>, &Kind)| {
                text.map_or(Value::Null, |text| kind.parse(&text).unwrap_or(Value::Text(text)))
            };
            Ok(texts.into_iter().zip(&kinds).map(value).collect::<Row>())
        })))
    }
}

/// A caller's view, less the types whose rows groups can hide.
struct Wary<'w> {
    view: View<'w>,
    model: &'w Model,
    knows_rows: bool,
}

impl Policy for Wary<'_> {
    fn shows_type(&self, data: &DataType) -> bool {
        self.view.shows_type(data)
            && (self.knows_rows || group_fields(self.model, data.id).next().is_none())
    }

    fn lists_type(&self, data: &DataType) -> bool {
        self.shows_type(data) && self.view.lists_type(data)
    }

    fn shows_field(&self, field: &Field) -> bool {
        self.view.shows_field(field)
    }

    fn row_groups(&self) -> Option<Vec<String>> {
        self.view.row_groups()
    }
}
