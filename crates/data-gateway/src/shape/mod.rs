//! The nested JSON of pages and single rows: what to select for it, and where each cell goes.

mod expand;
mod fetch;
mod kept;
mod render;

use gristmill_access::View;
use gristmill_query::{version_paths, visible_fields, visible_reverse, write_json_string};
use gristmill_spec_compiler::{DataType, Field, Operation, TypeId};

pub(crate) use self::expand::Expand;
pub(crate) use self::fetch::Fetched;
pub(crate) use self::kept::{Kept, Selections, Variant};
use crate::address::{address, list_url, reference_fields};

/// Beyond these, a related row comes by a statement of its own. MariaDB joins at most 61 tables.
const MAX_JOINED_TABLES: usize = 40;
const MAX_JOINED_COLUMNS: usize = 500;

/// What one statement selects.
pub(crate) struct Selection {
    data: TypeId,
    pub paths: Vec<String>,
    shape: Shape,
    related: Vec<Related>,
    /// The cells that make a row's version.
    version: Vec<usize>,
}

/// One object. Each number is a place in [`Selection::paths`].
struct Shape {
    id: usize,
    /// Each with what precedes its value.
    members: Vec<(Vec<u8>, Content)>,
}

enum Content {
    Cell(usize),
    /// A row or a reference whose cells are in the same statement.
    Joined(Shape),
    /// Each of its cells is a list, with an item for each reference.
    References(Shape),
    /// A place in [`Selection::related`].
    Related(usize),
    /// The origin, `before`, a cell, and `after`.
    Url {
        before: String,
        cell: usize,
        after: &'static str,
    },
}

/// Rows that one further statement brings for all of their owners.
struct Related {
    selection: Selection,
    /// The owner's cell with the id, or the ids, that the rows are sought by.
    by: usize,
    /// The rows' own cell that holds those ids.
    matching: usize,
    is_list: bool,
    /// Whether they keep their type's order, rather than that of their ids.
    is_reverse: bool,
}

impl Selection {
    /// With `is_detail`, a row by itself: its relations are expanded, and it links to the rows that point at it.
    pub fn new(view: View, data: &DataType, expand: &Expand, is_detail: bool) -> Self {
        let mut builder =
            Builder { view, paths: Vec::new(), related: Vec::new(), tables: tables(view, data) };
        let shape = builder.row(data, "", expand, is_detail);
        let version = version_paths(view.model, &view, data.id)
            .into_iter()
            .map(|path| builder.cell(path))
            .collect();
        Self { data: data.id, paths: builder.paths, shape, related: builder.related, version }
    }
}

/// How many a row of this type takes, with its references.
fn tables(view: View, data: &DataType) -> usize {
    let targets = data.fields.iter().filter_map(|field| field.field_type.target());
    targets.chain([data.id]).map(|each| view.model.chain(each).len()).sum()
}

struct Builder<'v> {
    view: View<'v>,
    paths: Vec<String>,
    related: Vec<Related>,
    tables: usize,
}

fn place(paths: &mut Vec<String>, path: String) -> usize {
    paths.iter().position(|known| *known == path).unwrap_or_else(|| {
        paths.push(path);
        paths.len() - 1
    })
}

impl Shape {
    /// A field comes before anything else of its name, since it is the user's data.
    fn add(&mut self, name: &str, content: Content) {
        let mut key = vec![if self.members.is_empty() { b'{' } else { b',' }];
        write_json_string(&mut key, name);
        key.push(b':');
        if self.members.iter().all(|(known, _)| known[1..] != key[1..]) {
            self.members.push((key, content));
        }
    }
}

impl Builder<'_> {
    fn cell(&mut self, path: String) -> usize {
        place(&mut self.paths, path)
    }

    fn row(&mut self, data: &DataType, prefix: &str, expand: &Expand, is_detail: bool) -> Shape {
        let (view, model) = (self.view, self.view.model);
        let mut shape = Shape { id: self.cell(format!("{prefix}id")), members: Vec::new() };
        let none = Expand::default();
        for field in visible_fields(model, &view, data.id) {
            let path = format!("{prefix}{}", field.name);
            let content = match field.field_type.target() {
                None => Content::Cell(self.cell(path)),
                Some(target) => self.relation(
                    field,
                    &model[target],
                    &path,
                    expand.of(&field.name).or(is_detail.then_some(&none)),
                ),
            };
            shape.add(&field.name, content);
        }
        for reverse in visible_reverse(model, &view, data.id) {
            let from = &model[reverse.from];
            if let Some(expand) = expand.of(&reverse.name) {
                let content = self.apart(from, expand, shape.id, Some(&reverse.field), true);
                shape.add(&reverse.name, content);
            } else if is_detail {
                let before = format!("{}?{}__id=", list_url("", from), reverse.field);
                shape.add(&reverse.name, Content::Url { before, cell: shape.id, after: "" });
            }
        }
        self.with_url(shape, data, prefix)
    }

    fn relation(
        &mut self,
        field: &Field,
        target: &DataType,
        path: &str,
        expand: Option<&Expand>,
    ) -> Content {
        let prefix = format!("{path}.");
        let Some(expand) = expand.filter(|_| target.allows(Operation::Retrieve)) else {
            let reference = self.reference(target, &prefix);
            return if field.is_many() {
                Content::References(reference)
            } else {
                Content::Joined(reference)
            };
        };
        let tables = self.tables + tables(self.view, target);
        if field.is_many()
            || tables > MAX_JOINED_TABLES
            || self.paths.len() + target.fields.len() > MAX_JOINED_COLUMNS
        {
            let by = self.cell(format!("{prefix}id"));
            return self.apart(target, expand, by, None, field.is_many());
        }
        self.tables = tables;
        Content::Joined(self.row(target, &prefix, expand, false))
    }

    fn reference(&mut self, data: &DataType, prefix: &str) -> Shape {
        let mut shape = Shape { id: self.cell(format!("{prefix}id")), members: Vec::new() };
        for field in reference_fields(self.view, data) {
            shape.add(&field.name, Content::Cell(self.cell(format!("{prefix}{}", field.name))));
        }
        self.with_url(shape, data, prefix)
    }

    fn with_url(&mut self, mut shape: Shape, data: &DataType, prefix: &str) -> Shape {
        if data.allows(Operation::Retrieve) {
            let cell = self.cell(format!("{prefix}{}", address(self.view, data).name));
            shape.add("api_url", Content::Url { before: list_url("", data), cell, after: "/" });
        }
        shape
    }

    /// `pointing` is the relation by which the rows point at their owner, if it is not the other way round.
    fn apart(
        &mut self,
        data: &DataType,
        expand: &Expand,
        by: usize,
        pointing: Option<&str>,
        is_list: bool,
    ) -> Content {
        let mut selection = if data.allows(Operation::Retrieve) {
            Selection::new(self.view, data, expand, false)
        } else {
            let mut builder =
                Builder { view: self.view, paths: Vec::new(), related: Vec::new(), tables: 0 };
            let shape = builder.reference(data, "");
            Selection {
                data: data.id,
                paths: builder.paths,
                shape,
                related: Vec::new(),
                version: Vec::new(),
            }
        };
        let matching = place(
            &mut selection.paths,
            pointing.map_or("id".to_owned(), |field| format!("{field}.id")),
        );
        self.related.push(Related {
            selection,
            by,
            matching,
            is_list,
            is_reverse: pointing.is_some(),
        });
        Content::Related(self.related.len() - 1)
    }
}
