//! Creates the targets of a relation from the keys that failed to find them.

use gristmill_proto::Result;
use gristmill_query::sql::Path;
use gristmill_spec_compiler::{Field, Value};

use super::upsert::position;
use crate::{Found, IdSet, Outcome, Row, Search, Transaction, Upsert, Violation};

impl Transaction {
    /// One outcome for each key, with its id. The keys are distinct. Parents are found, never created.
    pub async fn create_missing(
        &mut self,
        search: &Search<'_>,
        keys: &[&[Value]],
    ) -> Result<Vec<Outcome>> {
        let mut given: Vec<&Field> = Vec::new();
        for field in search.key.iter().map(Path::first_field) {
            given.extend(position(&given, field).is_none().then_some(field));
        }
        let mut upsert = Upsert::new(search.model, search.data, &given)?;
        upsert.return_ids();
        let mut drafts: Vec<_> = keys.iter().map(|_| Ok(upsert.draft())).collect();
        for field in given {
            let slot = upsert.slot(field).unwrap_or_default();
            for (draft, value) in drafts.iter_mut().zip(self.values_for(search, field, keys).await?)
            {
                match (draft.as_mut(), value) {
                    (Ok(draft), Ok(value)) => draft.values[slot] = value,
                    (Ok(_), Err(violation)) => *draft = Err(violation),
                    (Err(_), _) => {}
                }
            }
        }

        // Keys that differ only outside the identity would be one row, so all but the first fail.
        let (mut accepted, mut taken) = (Vec::new(), foldhash::HashSet::default());
        let mut outcomes: Vec<Option<Outcome>> = Vec::new();
        for draft in drafts {
            let checked = draft.and_then(|mut draft| {
                upsert.prepare(&mut draft)?;
                let key = upsert.key(&draft);
                if !key.is_empty() && !taken.insert(key.to_vec()) {
                    return Err(Violation::of(
                        &upsert.fields()[..key.len()],
                        key,
                        "taken by another new row".to_owned(),
                    ));
                }
                accepted.push(draft);
                Ok(())
            });
            outcomes.push(checked.err().map(Outcome::Rejected));
        }
        let mut written = upsert.write(self, &accepted, &IdSet::default()).await?.into_iter();
        Ok(outcomes.into_iter().filter_map(|outcome| outcome.or_else(|| written.next())).collect())
    }

    /// What each key gives `field`: one of its parts, or for a relation, the row that its parts name.
    async fn values_for(
        &mut self,
        search: &Search<'_>,
        field: &Field,
        keys: &[&[Value]],
    ) -> Result<Vec<Result<Value, Box<Violation>>>> {
        let parts: Vec<usize> = (0..search.key.len())
            .filter(|&part| search.key[part].first_field().name == field.name)
            .collect();
        let Some(parent) = field.field_type.target() else {
            let check = |value: &Value| {
                field
                    .check(value)
                    .map(|()| value.clone())
                    .map_err(|why| Violation::new(&field.name, value.to_string(), why))
            };
            return Ok(keys.iter().map(|key| check(&key[parts[0]])).collect());
        };
        let onward = |&part: &usize| Path {
            steps: search.key[part].steps[1..].to_vec(),
            field: search.key[part].field,
        };
        let parents = Search {
            model: search.model,
            data: parent,
            key: parts.iter().map(onward).collect(),
            wanted: Vec::new(),
        };
        let keys: Vec<Row> =
            keys.iter().map(|key| parts.iter().map(|&part| key[part].clone()).collect()).collect();
        let found =
            self.find(&parents, &keys.iter().map(Vec::as_slice).collect::<Vec<_>>(), None).await?;
        let value = |(key, found): (&Row, Found)| match found {
            _ if key.iter().all(Value::is_null) => Ok(Value::Null),
            Found::One { id, .. } => Ok(Value::Integer(id)),
            _ => Err(Violation::of(
                &[field],
                key,
                format!("names no single {}", search.model[parent].label),
            )),
        };
        Ok(keys.iter().zip(found).map(value).collect())
    }
}
