//! References: `&[name]!+-type(field=value; …):keys:fields[index]`.

use std::collections::HashSet;

use gristmill_proto::Result;
use serde_json::Value as Json;

use super::expand::Expansion;
use super::scan::{self, identifier};
use super::syntax::{Parser, Piece, Term, variable};
use super::{Question, plain};

/// The rows that a reference asks for.
#[derive(Debug, Default)]
pub struct Selection {
    pub data: String,
    /// Each is a name of the query language, and a value or a list of them.
    pub filters: Vec<(String, Json)>,
    /// A row must match one, if there are any.
    pub keys: Vec<Key>,
    pub fields: Vec<String>,
}

#[derive(Debug)]
pub enum Key {
    Is(Json),
    StartsWith(String),
    EndsWith(String),
}

pub(super) struct Reference {
    variable: Option<String>,
    operators: String,
    data: String,
    filters: Vec<(String, Vec<Term>)>,
    /// Each with whether a `*` stands before it, and after it.
    keys: Vec<(bool, Term, bool)>,
    fields: Vec<String>,
    indexes: Vec<Term>,
}

impl Parser {
    pub(super) fn reference<'t>(&mut self, text: &'t str) -> Result<Option<(Reference, &'t str)>> {
        let Some(rest) = text.strip_prefix('{') else { return self.bare_reference(text) };
        let Some((inner, rest)) = self.until(rest, '}')? else { return Ok(None) };
        let whole = self.bare_reference(inner)?.filter(|(_, left)| left.is_empty());
        Ok(whole.map(|(reference, _)| (reference, rest)))
    }

    fn bare_reference<'t>(&mut self, text: &'t str) -> Result<Option<(Reference, &'t str)>> {
        let (variable, text) = variable(text);
        let (operators, text) =
            text.split_at(text.len() - text.trim_start_matches(['!', '+', '-']).len());
        let Some((data, mut rest)) = identifier(text) else { return Ok(None) };
        let mut conditions = "";
        if let Some(after) = rest.strip_prefix('(') {
            let Some(found) = self.until(after, ')')? else { return Ok(None) };
            (conditions, rest) = found;
        }
        let Some(rest) = rest.strip_prefix(':') else { return Ok(None) };
        let Some((keys, rest)) = self.until(rest, ':')? else { return Ok(None) };
        let length = rest.find(|next: char| !next.is_ascii_alphanumeric() && !"_.,".contains(next));
        let fields = rest[..length.unwrap_or(rest.len())].trim_end_matches(['.', ',']);
        if fields.is_empty() {
            return Ok(None);
        }
        let (indexes, rest) = self.indexes(&rest[fields.len()..])?;
        let mut reference = Reference {
            variable,
            operators: operators.to_owned(),
            data: data.to_owned(),
            filters: Vec::new(),
            keys: Vec::new(),
            fields: fields.split(',').map(str::to_owned).collect(),
            indexes,
        };
        for condition in scan::split(conditions, ';').into_iter().filter(|each| !each.is_empty()) {
            let Some((name, values)) = condition.split_once('=') else { return Ok(None) };
            let values = scan::split(values, ',').into_iter().map(|value| self.operand(value));
            reference.filters.push((name.trim().to_owned(), values.collect::<Result<_>>()?));
        }
        for key in scan::split(keys, ',').into_iter().filter(|_| keys != "*") {
            let term = self.operand(key.trim_matches('*'))?;
            reference.keys.push((key.starts_with('*'), term, key.ends_with('*')));
        }
        Ok(Some((reference, rest)))
    }

    /// The query language reads it by its field's type, so `True` and `1.50` keep their spelling.
    fn operand(&mut self, text: &str) -> Result<Term> {
        Ok(match self.term(text)? {
            Term::Constant(value) if !value.is_string() && text != "null" => {
                Term::Quoted(vec![Piece::Text(text.to_owned())])
            }
            term => term,
        })
    }
}

impl Expansion<'_> {
    /// `None` if there is no such type. With no row, it is null.
    pub(super) async fn reference(&mut self, reference: &Reference) -> Result<Option<Json>> {
        let Reference { variable, operators, data, filters, keys, fields, indexes } = reference;
        let mut selection =
            Selection { data: data.clone(), fields: fields.clone(), ..Selection::default() };
        for (name, terms) in filters {
            let mut values = Vec::new();
            for term in terms {
                values.push(self.term(term).await?);
            }
            let value = if values.len() == 1 { values.remove(0) } else { values.into() };
            selection.filters.push((name.clone(), value));
        }
        for (is_ending, term, is_start) in keys {
            selection.keys.push(match self.term(term).await? {
                value if *is_start => Key::StartsWith(plain(&value)),
                value if *is_ending => Key::EndsWith(plain(&value)),
                value => Key::Is(value),
            });
        }
        let Some(Json::Array(rows)) = self.ask(Question::Rows(&selection)).await? else {
            return Ok(None);
        };
        let shaped = |mut row: Json| match &fields[..] {
            [_] => row[0].take(),
            _ => {
                fields.iter().enumerate().map(|(at, name)| (name.clone(), row[at].take())).collect()
            }
        };
        let (mut rows, mut seen): (Vec<Json>, _) =
            (rows.into_iter().map(shaped).collect(), HashSet::new());
        rows.retain(|row| !operators.contains('!') || seen.insert(row.to_string()));
        let names_one = matches!(&selection.keys[..], [Key::Is(key)] if !key.is_array());
        let unwraps = !operators.contains('+') && (names_one || operators.contains('-'));
        let value = match rows.len() {
            0 if !operators.contains('+') => Json::Null,
            1 if unwraps => rows.remove(0),
            _ => rows.into(),
        };
        let value = self.indexed(value, indexes).await?.unwrap_or_default();
        variable.iter().for_each(|name| self.world.set(name, &value));
        Ok(Some(value))
    }
}
