//! The paths that read and write rows, and which of them a caller has.

use gristmill_access::View;
use gristmill_spec_compiler::{DataType, Kind, Operation};
use serde_json::{Map, Value as Json};

use super::components::Describer;
use crate::address::{address, list_url};
use crate::served_types;

#[derive(Clone, Copy)]
pub(super) enum Route<'m> {
    Of(&'m DataType, Part),
    Batch,
}

/// What follows a type's name.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Part {
    List,
    Row,
    Flat(Flat),
    Values,
    CountValues,
    CountRows,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Flat {
    Json,
    JsonLines,
    Csv,
    Parquet,
}

const FLAT: [Flat; 4] = [Flat::Json, Flat::JsonLines, Flat::Csv, Flat::Parquet];

impl Flat {
    pub fn word(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::JsonLines => "jsonl",
            Self::Csv => "csv",
            Self::Parquet => "parquet",
        }
    }
}

/// Whether the type has that operation, and the caller the right to it.
pub(super) fn permits(view: View, data: &DataType, operation: Operation) -> bool {
    let is_read = matches!(operation, Operation::List | Operation::Retrieve);
    data.allows(operation) && (is_read || view.may_write(data))
}

/// Whether `/WORD` leads to a type, and so not to what the API itself has there.
pub(super) fn is_taken(view: View, word: &str) -> bool {
    served_types(view).any(|data| data.route == word)
}

impl<'m> Route<'m> {
    pub fn all(view: View<'m>) -> impl Iterator<Item = Self> {
        let of_type = |data| {
            let parts = [Part::List, Part::Row].into_iter().chain(FLAT.map(Part::Flat));
            let parts = parts.chain([Part::Values, Part::CountValues, Part::CountRows]);
            parts.map(move |part| Self::Of(data, part))
        };
        let routes = served_types(view).flat_map(of_type).chain([Self::Batch]);
        routes.filter(move |route| route.is_open(view))
    }

    /// The route of a path that has been percent-decoded.
    pub fn at(view: View<'m>, path: &str) -> Option<Self> {
        let segments: Vec<&str> = path.trim_matches('/').split('/').collect();
        if segments == ["-", "batch"] {
            return Some(Self::Batch).filter(|route| route.is_open(view));
        }
        let data = served_types(view).find(|data| data.route == segments[0])?;
        let part = match segments[1..] {
            [] => Part::List,
            ["values"] | ["values", _] => Part::Values,
            ["count"] => Part::CountRows,
            ["count", _] => Part::CountValues,
            [word] => {
                FLAT.into_iter().find(|flat| flat.word() == word).map_or(Part::Row, Part::Flat)
            }
            // The address may hold slashes.
            _ if address(view, data).kind() == Kind::Text => Part::Row,
            _ => return None,
        };
        Some(Self::Of(data, part)).filter(|route| route.is_open(view))
    }

    pub fn template(self, view: View) -> String {
        let Self::Of(data, part) = self else { return "/-/batch/".to_owned() };
        let base = list_url("", data);
        match part {
            Part::List => base,
            Part::Row => format!("{base}{{{}}}/", address(view, data).name),
            Part::Flat(flat) => format!("{base}{}/", flat.word()),
            Part::Values => format!("{base}values/{{field}}/"),
            Part::CountValues => format!("{base}count/{{field}}/"),
            Part::CountRows => format!("{base}count/"),
        }
    }

    fn is_open(self, view: View) -> bool {
        match self {
            Self::Of(data, part) => part.methods(view, data).next().is_some(),
            Self::Batch => served_types(view).any(|data| {
                permits(view, data, Operation::Update) || permits(view, data, Operation::Destroy)
            }),
        }
    }
}

impl Part {
    fn methods(self, view: View, data: &DataType) -> impl Iterator<Item = &'static str> {
        let methods: &[(&str, Operation)] = match self {
            Self::List => &[("get", Operation::List), ("post", Operation::Create)],
            Self::Row => &[
                ("get", Operation::Retrieve),
                ("put", Operation::Update),
                ("patch", Operation::Update),
                ("delete", Operation::Destroy),
            ],
            _ => &[("get", Operation::List)],
        };
        let permitted = methods.iter().filter(move |(_, needed)| permits(view, data, *needed));
        permitted.map(|(method, _)| *method)
    }
}

impl Describer<'_> {
    pub fn path_item(&self, route: Route) -> Json {
        let Route::Of(data, part) = route else { return self.batch().into_path_item("post") };
        let describe = |method: &str| {
            let operation = match (method, part) {
                ("post", _) => self.save(data),
                ("put", _) => self.update(data),
                ("patch", _) => self.patch(data),
                ("delete", _) => self.remove(data),
                (_, Part::List) => self.list(data),
                (_, Part::Row) => self.get(data),
                (_, Part::Flat(flat)) => self.export(data, flat),
                (_, Part::Values) => self.values(data),
                (_, Part::CountValues) => self.count_values(data),
                (_, Part::CountRows) => self.count_rows(data),
            };
            (method.to_owned(), operation.into_json())
        };
        part.methods(self.view, data).map(describe).collect::<Map<_, _>>().into()
    }
}
