//! The name of a filter: what it tests, and by which lookup.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Kind, TypeId, excerpt};

use crate::aggregate::Function;
use crate::expression::{Expression, Reading};
use crate::path::{Resolver, segments};
use crate::selection::Selected;
use crate::syntax::Call;
use crate::{DatePart, Lookup, unknown_name};

pub(crate) struct Subject<'m> {
    pub expression: Expression<'m>,
    /// When the name ends at a relation, how many steps it spelt out.
    pub relation_steps: Option<usize>,
    pub lookup: Option<Lookup>,
    pub is_alias: bool,
}

impl<'m> Resolver<'m, '_> {
    pub fn subject(
        &self,
        root: TypeId,
        name: &str,
        selected: &[Selected<'m>],
    ) -> Result<Subject<'m>> {
        let names = segments(name);
        let whole = |expression, rest| Reading { expression, relation_steps: None, rest };
        if let Some((path, call)) = self.split_aggregate(root, name) {
            let (call, rest) = Call::parse(call)?;
            let names = segments(rest);
            let rest = names.strip_prefix(&[""]).unwrap_or(&names);
            return self.with_lookup(name, whole(self.aggregate(root, path, &call)?, rest));
        }
        let alias = selected.iter().find(|selected| selected.column.name == names[0]);
        if let Some(alias) = alias.filter(|_| !self.has_member(root, names[0])) {
            let subject = self.with_lookup(name, whole(alias.expression.clone(), &names[1..]))?;
            return Ok(Subject { is_alias: true, ..subject });
        }
        let spare = usize::from(names.last().is_some_and(|last| Lookup::named(last).is_some()));
        self.with_lookup(name, self.read(root, &names, spare)?)
    }

    /// The path and what follows the colon. A JSON key may hold a colon too.
    pub fn split_aggregate<'t>(&self, root: TypeId, text: &'t str) -> Option<(&'t str, &'t str)> {
        let before_options = text.find('(').unwrap_or(text.len());
        let (path, call) = text.split_at(text[..before_options].rfind(':')?);
        let is_known =
            Call::parse(&call[1..]).is_ok_and(|(call, _)| Function::named(&call.name).is_some());
        let is_json_key = || self.read_whole(root, text).is_ok();
        (is_known || before_options < text.len() || !is_json_key()).then_some((path, &call[1..]))
    }

    fn with_lookup(&self, name: &str, reading: Reading<'m, '_>) -> Result<Subject<'m>> {
        let Reading { expression, relation_steps, rest } = reading;
        // What a JSON path holds may be text, which has every lookup.
        let kind = if expression.is_json_path() { Kind::Text } else { expression.kind() };
        let lookup = Lookup::for_kind(kind)
            .find(|(name, _)| rest.first() == Some(name))
            .map(|(_, lookup)| lookup);
        let Some(&extra) = rest.get(usize::from(lookup.is_some())) else {
            return Ok(Subject { expression, relation_steps, lookup, is_alias: false });
        };
        if let (Some(count), None, None) = (relation_steps, lookup, Lookup::named(extra)) {
            return Err(self.unknown(expression.steps()[count - 1].to, extra));
        }
        let parts =
            DatePart::for_kind(kind).map(|(name, _)| name).filter(|_| expression.path().is_some());
        let known: Vec<&str> = Lookup::for_kind(kind).map(|(name, _)| name).chain(parts).collect();
        let what =
            expression.path().map_or("value".to_owned(), |path| format!("`{}`", path.field.name));
        let cause = format!("`{}` is no lookup for the {} {what}", excerpt(extra), kind.name());
        let error = match lookup {
            Some(_) => Error::new(Code::UnknownLookup, cause, "a filter takes one lookup"),
            None => unknown_name(Code::UnknownLookup, cause, extra, &known, "lookups"),
        };
        Err(error.at_field(excerpt(name)))
    }
}
