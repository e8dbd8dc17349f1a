//! The relations that a caller wants as whole rows.

use std::collections::BTreeMap;

use gristmill_access::View;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{unknown_name, visible_fields, visible_reverse};
use gristmill_spec_compiler::{DataType, TypeId, excerpt};

const MAX_DEPTH: usize = 4;
const MAX_PATHS: usize = 32;

#[derive(Default)]
pub(crate) struct Expand(BTreeMap<String, Expand>);

impl Expand {
    pub fn parse(view: View, data: &DataType, paths: &[String]) -> Result<Self> {
        let too_large = || {
            let cause =
                format!("`expand` takes {MAX_PATHS} paths, each of up to {MAX_DEPTH} relations");
            Error::new(Code::QueryTooLarge, cause, "ask for the others apart").at_field("expand")
        };
        let mut root = Self::default();
        for (index, path) in paths.iter().enumerate() {
            let (mut node, mut data) = (&mut root, data.id);
            for (depth, name) in path.split('.').flat_map(|part| part.split("__")).enumerate() {
                if depth == MAX_DEPTH || index == MAX_PATHS {
                    return Err(too_large());
                }
                data = target(view, data, name)?;
                node = node.0.entry(name.to_owned()).or_default();
            }
        }
        Ok(root)
    }

    pub fn of(&self, relation: &str) -> Option<&Self> {
        self.0.get(relation)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

fn target(view: View, data: TypeId, name: &str) -> Result<TypeId> {
    let forward = visible_fields(view.model, &view, data)
        .filter_map(|field| Some((field.name.as_str(), field.field_type.target()?)));
    let reverse = visible_reverse(view.model, &view, data)
        .map(|reverse| (reverse.name.as_str(), reverse.from));
    let (names, targets): (Vec<&str>, Vec<TypeId>) = forward.chain(reverse).unzip();
    names.iter().position(|known| *known == name).map(|at| targets[at]).ok_or_else(|| {
        let cause =
            format!("`{}` has no relation `{}` to expand", view.model[data].name, excerpt(name));
        unknown_name(Code::UnknownField, cause, name, &names, "relations").at_field("expand")
    })
}
