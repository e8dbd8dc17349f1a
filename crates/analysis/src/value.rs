//! The values that go into and come out of runs. Their JSON is part of the stored format.

use std::collections::BTreeMap;

use gristmill_blobs::Blob;
use gristmill_spec_compiler::{MAX_ARRAY_ITEMS, Port, excerpt};
use gristmill_store::File;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

pub type Values = BTreeMap<String, Datum>;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Datum {
    #[default]
    Null,
    Value(Json),
    File(FileRef),
    /// It holds neither lists nor nulls.
    List(Vec<Datum>),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileRef {
    /// Empty for a file that a dry run has only hashed.
    pub id: String,
    pub name: String,
    pub hash: String,
    pub size: u64,
}

impl FileRef {
    pub fn of(file: &File) -> Self {
        Self {
            id: file.id.clone(),
            name: file.name.clone(),
            hash: file.hash.clone(),
            size: file.size,
        }
    }

    pub fn blob(&self) -> Blob {
        Blob { hash: self.hash.clone(), bytes: self.size }
    }
}

impl Datum {
    /// The items of a list, or else itself unless it is null.
    pub fn items(&self) -> &[Self] {
        match self {
            Self::Null => &[],
            Self::List(items) => items,
            one => std::slice::from_ref(one),
        }
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = &FileRef> {
        self.items()
            .iter()
            .filter_map(|item| if let Self::File(file) = item { Some(file) } else { None })
    }

    pub(crate) fn files_mut(&mut self) -> impl Iterator<Item = &mut FileRef> {
        let items = if let Self::List(items) = self { items } else { std::slice::from_mut(self) };
        items
            .iter_mut()
            .filter_map(|item| if let Self::File(file) = item { Some(file) } else { None })
    }

    /// A file is its id.
    pub fn shown(&self) -> Json {
        match self {
            Self::Null => Json::Null,
            Self::Value(value) => value.clone(),
            Self::File(file) if file.id.is_empty() => Json::Null,
            Self::File(file) => file.id.as_str().into(),
            Self::List(items) => items.iter().map(Self::shown).collect(),
        }
    }

    /// As `port` takes it, or why it does not.
    pub(crate) fn fitted(self, port: &Port) -> Result<Self, String> {
        let item = |item: Self| match item {
            Self::File(_) if port.is_file() => Ok(item),
            Self::Value(value) if !port.is_file() => {
                let text = port.spell(&value);
                port.read(&text)
                    .map(Self::Value)
                    .map_err(|reason| format!("cannot be `{}`: {reason}", excerpt(&text)))
            }
            _ => Err(format!("takes {}", port.describe_type())),
        };
        match self {
            Self::Null if port.optional => Ok(Self::Null),
            Self::Null => Err("has no value".to_owned()),
            Self::List(items) if items.len() > MAX_ARRAY_ITEMS => {
                Err(format!("has more than {MAX_ARRAY_ITEMS} items"))
            }
            Self::List(items) if port.array => {
                items.into_iter().map(item).collect::<Result<_, _>>().map(Self::List)
            }
            one if port.array => Ok(Self::List(vec![item(one)?])),
            one => item(one),
        }
    }
}

pub(crate) fn files_of(values: &Values) -> impl Iterator<Item = &FileRef> {
    values.values().flat_map(Datum::files)
}

pub(crate) fn shown(values: &Values) -> Json {
    values.iter().map(|(name, datum)| (name.clone(), datum.shown())).collect()
}
