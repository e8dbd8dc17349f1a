//! A request that has been checked against the model and a policy.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Field, FieldType, Model, QueryTerm, QueryUsage, TypeId, excerpt};

use crate::condition::{Condition, ConditionBuilder};
use crate::path::{Path, Resolver, Step, visible_fields};
use crate::request::strip_negation;
use crate::{Column, Policy, Request, Sealed, Unrestricted};

/// PostgreSQL's limit is 1,664, sort keys included.
const MAX_COLUMNS: usize = 1000;
const MAX_SORT_KEYS: usize = 32;

pub struct Plan<'m> {
    pub(crate) model: &'m Model,
    pub(crate) root: TypeId,
    pub(crate) condition: Condition<'m>,
    pub(crate) columns: Vec<Column>,
    /// One for each column.
    pub(crate) paths: Vec<Path<'m>>,
    /// A total order unless it is empty, so that pages neither overlap nor skip.
    pub(crate) order: Vec<SortKey<'m>>,
    pub(crate) limit: Option<u64>,
    pub(crate) offset: u64,
    pub(crate) row_groups: Option<Vec<String>>,
}

pub(crate) struct SortKey<'m> {
    pub path: Path<'m>,
    pub descending: bool,
}

impl<'m> Plan<'m> {
    pub fn new(
        model: &'m Model,
        policy: &dyn Policy,
        root: TypeId,
        request: &Request,
    ) -> Result<Self> {
        if !policy.shows_type(&model[root]) {
            let cause = format!("you may not view {}", model[root].plural_label);
            return Err(Error::new(Code::Denied, cause, "ask for one of the type's `view` roles"));
        }
        if request.fields.len() > MAX_COLUMNS || request.order.len() > MAX_SORT_KEYS {
            let cause =
                format!("a query may select {MAX_COLUMNS} fields and sort by {MAX_SORT_KEYS}");
            return Err(Error::new(Code::QueryTooLarge, cause, "ask for fewer"));
        }
        let resolver = Resolver { model, policy };
        let condition = ConditionBuilder::new(resolver, root).all(&request.filters)?;
        let (columns, paths) = select(resolver, root, &request.fields)?.into_iter().unzip();
        let order = order(resolver, root, &request.order)?;
        Ok(Self {
            model,
            root,
            condition,
            columns,
            paths,
            order,
            limit: request.limit,
            offset: request.offset,
            row_groups: policy.row_groups(),
        })
    }

    /// For a caller to whom order is nothing, which spares the database a sort.
    pub fn unordered(self) -> Self {
        Self { order: Vec::new(), ..self }
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }
}

/// Checks query text that a spec holds.
pub fn check_term(model: &Model, term: &QueryTerm) -> Result<()> {
    let resolver = Resolver { model, policy: &Unrestricted };
    match term.usage {
        QueryUsage::Filter => ConditionBuilder::new(resolver, term.data)
            .subject(strip_negation(&term.text).1)
            .map(drop),
        QueryUsage::Column => {
            select(resolver, term.data, std::slice::from_ref(&term.text)).map(drop)
        }
        QueryUsage::Order => sort_key(resolver, term.data, &term.text).map(drop),
    }
}

fn select<'m>(
    resolver: Resolver<'m, '_>,
    root: TypeId,
    fields: &[String],
) -> Result<Vec<(Column, Path<'m>)>> {
    let own = || visible_fields(resolver.model, resolver.policy, root);
    let mut entries: Vec<&str> = Vec::new();
    for entry in fields {
        if entry == "atomic" && resolver.model[root].field(entry).is_none() {
            entries.extend(
                own()
                    .filter(|field| field.field_type.target().is_none())
                    .map(|field| field.name.as_str()),
            );
        } else {
            entries.push(entry);
        }
    }
    // A type's own plain fields need no looking up.
    let plain = |field: &'m Field| field.field_type.target().is_none().then_some(field);
    let mut entries: Vec<_> = entries.into_iter().map(|entry| (entry, None)).collect();
    if fields.is_empty() {
        entries.extend(own().map(|field| (field.name.as_str(), plain(field))));
    }

    let mut selected: Vec<(Column, Path)> = Vec::with_capacity(entries.len());
    for (entry, known) in entries {
        let (name, path_text) =
            entry.split_once('=').map_or((entry, entry), |(name, path)| (name.trim(), path.trim()));
        let path = match known {
            Some(field) => Path::to(field),
            None => resolver.resolve_whole(root, path_text)?,
        };
        let refuse = |why: &str, hint: &str| {
            Err(Error::new(Code::BadQuery, format!("the column `{}` {why}", excerpt(name)), hint)
                .at_field(excerpt(name)))
        };
        let many = path.steps.iter().filter(|step| step.is_to_many()).count();
        if many > 1 {
            return refuse(
                "passes through more than one to-many relation",
                "list the type in the middle instead",
            );
        }
        if many == 1 && path.field.encrypted {
            return refuse("cannot be gathered into a list", "list the related type instead");
        }
        if !fields.is_empty() && selected.iter().any(|(column, _)| column.name == name) {
            return refuse("is selected twice", "drop one, or rename it with `alias=field`");
        }
        selected.push((
            Column {
                many: many == 1,
                sealed: Sealed::of(resolver.model, path.field),
                ..Column::new(name, path.field.field_type)
            },
            path,
        ));
    }
    Ok(selected)
}

fn order<'m>(
    resolver: Resolver<'m, '_>,
    root: TypeId,
    requested: &[String],
) -> Result<Vec<SortKey<'m>>> {
    let data = &resolver.model[root];
    let mut keys: Vec<SortKey> =
        requested.iter().map(|text| sort_key(resolver, root, text)).collect::<Result<_>>()?;
    if keys.is_empty() {
        // A spec's own ordering takes a relation by its id, which groups rows by parent straight from an index.
        keys.extend(data.ordering.iter().map(|sort| {
            let names: Vec<String> = sort.path.split("__").map(str::to_owned).collect();
            SortKey { path: Path::known(resolver.model, root, &names), descending: sort.descending }
        }));
    }
    let sorts_by = |name: &str| {
        keys.iter().any(|key| key.path.steps.is_empty() && key.path.field.name == name)
    };
    let covers_identity =
        !data.identity.is_empty() && data.identity.iter().all(|name| sorts_by(name));
    if !covers_identity && !sorts_by("id") {
        keys.push(SortKey { path: Path::to(data.known_field("id")), descending: false });
    }
    Ok(keys)
}

fn sort_key<'m>(resolver: Resolver<'m, '_>, root: TypeId, text: &str) -> Result<SortKey<'m>> {
    let (descending, name) = strip_negation(text);
    let path = resolver.resolve_whole(root, name)?;
    let why = if path.steps.iter().any(Step::is_to_many) {
        "has many values for one row"
    } else if matches!(path.field.field_type, FieldType::Json(_)) || path.field.encrypted {
        "has no order"
    } else {
        return Ok(SortKey { path, descending });
    };
    Err(Error::new(
        Code::BadQuery,
        format!("cannot sort by `{name}`, which {why}"),
        "sort by another field",
    )
    .at_field(name))
}
