//! Reads the list of changes, and checks all that needs no database.

use std::collections::{BTreeSet, HashSet};

use gristmill_access::View;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Entries, Policy, unknown_name};
use gristmill_runtime::ApiSettings;
use gristmill_spec_compiler::{DataType, Operation, TypeId, excerpt};
use serde_json::value::RawValue;

use super::given::{Given, Purpose, Reader};
use super::{check_allowed, within};

const MEMBERS: [&str; 5] = ["op", "type", "id", "row", "if_match"];
const OPERATIONS: [&str; 4] = ["save", "update", "merge", "remove"];

pub(super) enum Change<'m> {
    Save(Given<'m>),
    Stored(StoredChange<'m>),
}

/// A change to the row that has an address.
pub(super) struct StoredChange<'m> {
    pub data: &'m DataType,
    pub place: String,
    pub address: String,
    pub if_match: Option<String>,
    /// None removes the row.
    pub row: Option<Given<'m>>,
}

pub(super) fn malformed(place: &str, cause: impl Into<String>) -> Error {
    Error::new(Code::BadBody, cause, "the data API's `/-/docs/` shows what each write takes")
        .at_pointer(place)
}

/// An object's members, each of which comes once.
pub(super) fn members<'j>(
    json: &'j RawValue,
    place: &str,
    what: &str,
) -> Result<Vec<(String, &'j RawValue)>> {
    let Entries(entries) = serde_json::from_str(json.get())
        .map_err(|_| malformed(place, format!("{what} must be a JSON object")))?;
    let mut seen = HashSet::new();
    match entries.iter().find(|(name, _)| !seen.insert(name)) {
        Some((name, _)) => Err(malformed(
            &within(place, excerpt(name)),
            format!("`{}` is given twice", excerpt(name)),
        )
        .at_field(excerpt(name))),
        None => Ok(entries),
    }
}

pub(super) fn items<'j>(json: &'j RawValue, place: &str, what: &str) -> Result<Vec<&'j RawValue>> {
    serde_json::from_str(json.get())
        .map_err(|_| malformed(place, format!("{what} must be a JSON list")))
}

/// A string's text, or a number or boolean as it was written.
pub(super) fn scalar(json: &RawValue) -> Result<String, &'static str> {
    match json.get().as_bytes().first() {
        Some(b'"') => serde_json::from_str(json.get()).map_err(|_| "not Unicode text"),
        Some(b'{' | b'[' | b'n') => Err("not a string, number or boolean"),
        _ => Ok(json.get().to_owned()),
    }
}

impl<'m> Change<'m> {
    pub fn read_all(view: View<'m>, text: &str, limits: &ApiSettings) -> Result<Vec<Self>> {
        let json = serde_json::from_str(text)
            .map_err(|why| malformed("", format!("the changes are not JSON: {why}")))?;
        let changes = items(json, "", "the changes")?;
        limits.check_write_rows(changes.len())?;
        let mut reader = Reader { view, limits, rows: 0 };
        changes
            .into_iter()
            .enumerate()
            .map(|(index, json)| Self::read(&mut reader, json, within("", index)))
            .collect()
    }

    fn read(reader: &mut Reader<'m, '_>, json: &RawValue, place: String) -> Result<Self> {
        let mut given = members(json, &place, "a change")?;
        given.retain(|(_, value)| value.get() != "null");
        let find =
            |name: &str| given.iter().find(|(other, _)| other == name).map(|(_, value)| *value);
        let at = |error: Error, name: &str| {
            error.at_field(excerpt(name)).at_pointer(within(&place, excerpt(name)))
        };
        let needed = |name: &str| {
            find(name).ok_or_else(|| at(malformed("", format!("a change needs `{name}`")), name))
        };
        let text = |name: &str| {
            scalar(needed(name)?)
                .map_err(|why| at(malformed("", format!("`{name}` is {why}")), name))
        };

        let op = text("op")?;
        let (takes, operation): (&[&str], _) = match op.as_str() {
            "save" => (&["op", "type", "row"], Operation::Create),
            "update" | "merge" => (&MEMBERS, Operation::Update),
            "remove" => (&["op", "type", "id", "if_match"], Operation::Destroy),
            _ => {
                return Err(at(
                    unknown_name(
                        Code::BadBody,
                        format!("there is no operation `{}`", excerpt(&op)),
                        &op,
                        &OPERATIONS,
                        "operations",
                    ),
                    "op",
                ));
            }
        };
        if let Some((name, _)) = given.iter().find(|(name, _)| !takes.contains(&name.as_str())) {
            return Err(at(
                unknown_name(
                    Code::BadBody,
                    format!("`{op}` takes no `{}`", excerpt(name)),
                    name,
                    takes,
                    "members",
                ),
                name,
            ));
        }
        let data = served_type(reader.view, &text("type")?).map_err(|error| at(error, "type"))?;
        check_allowed(reader.view, data, operation).map_err(|error| error.at_pointer(&*place))?;

        let mut row = |purpose| {
            let json = find("row")
                .ok_or_else(|| malformed(&within(&place, "row"), "a row must be a JSON object"))?;
            reader.row(data, json, within(&place, "row"), purpose, 0)
        };
        let row = match op.as_str() {
            "save" => return row(Purpose::Save).map(Self::Save),
            "update" => Some(row(Purpose::Update)?),
            "merge" => Some(row(Purpose::Merge)?),
            _ => None,
        };
        let (address, if_match) =
            (text("id")?, find("if_match").map(|_| text("if_match")).transpose()?);
        Ok(Self::Stored(StoredChange { data, place, address, if_match, row }))
    }

    pub fn add_written_types(&self, types: &mut BTreeSet<TypeId>) {
        match self {
            Self::Save(row) | Self::Stored(StoredChange { row: Some(row), .. }) => {
                row.visit(&mut |row| {
                    types.insert(row.data.id);
                })
            }
            Self::Stored(change) => types.extend([change.data.id]),
        }
    }
}

fn served_type<'m>(view: View<'m>, name: &str) -> Result<&'m DataType> {
    let served = || view.model.types.iter().filter(move |data| view.shows_type(data));
    served().find(|data| data.name == name).ok_or_else(|| {
        let known: Vec<&str> = served().map(|data| data.name.as_str()).collect();
        unknown_name(
            Code::RouteNotFound,
            format!("there is no type `{}`", excerpt(name)),
            name,
            &known,
            "types",
        )
    })
}
