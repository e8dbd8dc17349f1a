//! Checks the fields that a request selects.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{FieldType, TypeId, excerpt};

use crate::aggregate::Function;
use crate::expression::{Expression, Node};
use crate::path::{Path, Resolver, visible_fields};
use crate::syntax::{Call, split_outside, unwrapped};
use crate::{Column, Request, Sealed};

#[derive(Debug, Clone)]
pub(crate) struct Selected<'m> {
    pub column: Column,
    pub expression: Expression<'m>,
}

pub(crate) fn is_grouped(selected: &[Selected]) -> bool {
    selected.iter().any(|selected| selected.expression.has_aggregate())
}

impl<'m> Resolver<'m, '_> {
    pub fn select(&self, root: TypeId, request: &Request) -> Result<Vec<Selected<'m>>> {
        let mut named: Vec<(&str, Expression)> = Vec::new();
        if request.fields.is_empty() {
            self.add_own_fields(root, true, &mut named)?;
        }
        for entry in &request.fields {
            if entry == "atomic" && !self.has_member(root, entry) {
                self.add_own_fields(root, false, &mut named)?;
            } else {
                named.push(self.named_value(root, entry)?);
            }
        }

        let is_grouped = named.iter().any(|(_, expression)| expression.has_aggregate());
        let mut selected: Vec<Selected> = Vec::with_capacity(named.len());
        for (name, expression) in named {
            let lists =
                expression.steps().iter().filter(|step| step.is_to_many() && !is_grouped).count();
            let fault = match lists {
                _ if name.is_empty() => Some(("has no name", "write `alias=field`")),
                _ if selected.iter().any(|other| other.column.name == name) => {
                    Some(("is selected twice", "drop one, or rename it with `alias=field`"))
                }
                _ if is_grouped && expression.is_encrypted() => {
                    Some(("is encrypted, so rows cannot be grouped by it", "leave it out"))
                }
                1 if expression.is_encrypted() => {
                    Some(("cannot be gathered into a list", "list the related type instead"))
                }
                0 | 1 => None,
                _ => Some((
                    "passes through more than one to-many relation",
                    "list the type in the middle instead",
                )),
            };
            if let Some((why, hint)) = fault {
                let cause = format!("the column `{}` {why}", excerpt(name));
                return Err(Error::new(Code::BadQuery, cause, hint).at_field(excerpt(name)));
            }
            let is_count = matches!(&expression.node, Node::Aggregate(aggregate) if aggregate.function.is_count());
            let is_big =
                matches!(expression.field_type, FieldType::Integer { bits: 64, .. }) && !is_count;
            let column = Column {
                many: lists == 1,
                sealed: expression.path().and_then(|path| Sealed::of(self.model, path.field)),
                integers_as_text: request.big_integers_as_text && is_big,
                ..Column::new(name, expression.field_type)
            };
            selected.push(Selected { column, expression });
        }
        Ok(selected)
    }

    fn add_own_fields<'n>(
        &self,
        root: TypeId,
        with_relations: bool,
        named: &mut Vec<(&'n str, Expression<'m>)>,
    ) -> Result<()>
    where
        'm: 'n,
    {
        for field in visible_fields(self.model, self.policy, root) {
            match field.field_type.target() {
                None => named.push((&field.name, Expression::field(Path::to(field)))),
                Some(_) if with_relations => {
                    named.push((&field.name, self.read_whole(root, &field.name)?))
                }
                Some(_) => {}
            }
        }
        Ok(())
    }

    fn named_value<'t>(&self, root: TypeId, entry: &'t str) -> Result<(&'t str, Expression<'m>)> {
        if let Some(older) = self.older_aggregate(root, entry) {
            return older;
        }
        let inner = unwrapped(entry);
        let has_alias = |(alias, _): &(&str, &str)| !alias.contains(['\'', '"']);
        match (split_outside(inner.unwrap_or(entry), '=').filter(has_alias), inner) {
            (Some((alias, text)), Some(_)) => Ok((alias.trim(), self.expression(root, text)?)),
            (Some((alias, text)), None) => Ok((alias.trim(), self.value(root, text.trim())?)),
            (None, _) => Ok((entry, self.value(root, entry)?)),
        }
    }

    /// `alias:NAME:path:option=value`.
    fn older_aggregate<'t>(
        &self,
        root: TypeId,
        entry: &'t str,
    ) -> Option<Result<(&'t str, Expression<'m>)>> {
        let mut parts = entry.split(':');
        let (alias, name, path) = (parts.next()?, parts.next()?, parts.next()?);
        Function::named(name).filter(|_| !alias.contains(['(', '=']))?;
        let option = |text: &str| {
            let (name, value) = text.split_once('=').unwrap_or((text, ""));
            (name.to_owned(), value.replace('\0', ""))
        };
        let call = Call { name: name.to_owned(), options: parts.map(option).collect() };
        Some(self.aggregate(root, path, &call).map(|expression| (alias, expression)))
    }

    /// A path, an aggregate or an expression. A JSON key may look like arithmetic, so a path comes first.
    pub fn value(&self, root: TypeId, text: &str) -> Result<Expression<'m>> {
        let plain = match self.split_aggregate(root, text) {
            _ if text.starts_with('(') => return self.expression(root, text),
            None => self.read_whole(root, text),
            Some((path, call)) => match Call::parse(call) {
                Ok((call, "")) => self.aggregate(root, path, &call),
                _ => return self.expression(root, text),
            },
        };
        match plain {
            Err(error)
                if error.code == Code::UnknownField
                    && text.contains(['+', '-', '*', '/', '%', '^', '\'', '"']) =>
            {
                self.expression(root, text)
            }
            plain => plain,
        }
    }
}
