//! What REST and gRPC share when a caller reads one type.

use gristmill_access::{Caller, View};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Filter, Plan, Request, visible_fields};
use gristmill_spec_compiler::{DataType, Operation, closest, excerpt};

use crate::Gateway;
use crate::address::address;
use crate::lanes::timed;

#[derive(Clone, Copy)]
pub(crate) struct Scope<'s> {
    pub gateway: &'s Gateway,
    pub caller: &'s Caller,
    pub view: View<'s>,
    pub data: &'s DataType,
}

impl<'s> Scope<'s> {
    pub fn plan(&self, request: &Request) -> Result<Plan<'s>> {
        Plan::new(self.view.model, &self.view, self.data.id, request)
    }

    /// Runs one statement, for a caller who has a turn.
    pub async fn timed<T>(&self, read: impl Future<Output = Result<T>>) -> Result<T> {
        timed(self.gateway.settings.statement_timeout, read).await
    }

    pub fn has_field(&self, name: &str) -> bool {
        visible_fields(self.view.model, &self.view, self.data.id).any(|field| field.name == name)
    }

    /// Selects the row that has this address.
    pub fn addressed(&self, text: &str) -> Result<Filter> {
        let field = address(self.view, self.data);
        field.kind().parse(text).map_err(|_| self.not_found(text))?;
        Ok(Filter::term(format!("{}.exact", field.name), text))
    }

    pub fn not_found(&self, text: &str) -> Error {
        let Self { data, view, .. } = *self;
        let field = &address(view, data).name;
        let cause = format!("there is no {} with {field} `{}`", data.label, excerpt(text));
        let hint =
            if data.key != *field && self.has_field(&data.key) && data.allows(Operation::List) {
                format!("to find one by its key, ask for /{}/?{}=VALUE", data.route, data.key)
            } else {
                format!("check the {field}; the row may have been removed")
            };
        Error::new(Code::RowNotFound, cause, hint)
    }
}

/// For a type that is misspelt or hidden, alike. `known` are the words that the caller could have used.
pub(crate) fn unknown_type<'k>(
    caller: &Caller,
    cause: String,
    word: &str,
    known: impl Iterator<Item = &'k str>,
) -> Error {
    let near = closest(word, known);
    let (code, advice) = match caller.is_anonymous() {
        true => (
            Code::SignInNeeded,
            "send a token; without one, a type is served only if it has `roles: {view: public}`",
        ),
        false => (Code::RouteNotFound, "`/openapi.json` lists the types that you may view"),
    };
    let hint = near
        .first()
        .map_or(advice.to_owned(), |near| format!("did you mean `{near}`? If not, {advice}"));
    Error::new(code, cause, hint).with_similar(near)
}
