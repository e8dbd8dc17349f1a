//! A URL's query parameters. A route takes those that are its own, and the rest are filters.

use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Filter, Limits, Request, split_fields, unknown_name};
use gristmill_spec_compiler::{Kind, Value, excerpt};

#[derive(Clone)]
pub(crate) struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub fn parse(query: &str) -> Self {
        Self(form_urlencoded::parse(query.as_bytes()).into_owned().collect())
    }

    /// The last value given.
    pub fn take(&mut self, name: &str) -> Option<String> {
        self.0.extract_if(.., |(other, _)| other == name).last().map(|(_, value)| value)
    }

    pub fn take_list(&mut self, name: &str) -> Vec<String> {
        self.0
            .extract_if(.., |(other, _)| other == name)
            .flat_map(|(_, list)| split_fields(&list))
            .collect()
    }

    pub fn take_number(&mut self, name: &str, least: u64) -> Result<Option<u64>> {
        let read = |text: String| {
            text.parse()
                .ok()
                .filter(|&number| number >= least)
                .ok_or_else(|| invalid(name, &text, &format!("a whole number from {least}")))
        };
        self.take(name).map(read).transpose()
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|(other, _)| other == name)
    }

    pub fn take_switch(&mut self, name: &str) -> Result<Option<bool>> {
        let read = |text: String| {
            Kind::Boolean.parse(&text).map_err(|_| invalid(name, &text, "true or false"))
        };
        Ok(self.take(name).map(read).transpose()?.map(|value| value == Value::Boolean(true)))
    }

    /// Whether JSON is to get 64-bit integers as strings.
    pub fn take_big_integers(&mut self) -> Result<bool> {
        match self.take("big_integers").as_deref() {
            None | Some("number") => Ok(false),
            Some("string") => Ok(true),
            Some(other) => Err(invalid("big_integers", other, "`string` or `number`")),
        }
    }

    /// The ordering, and all that is left as filters.
    pub fn into_request(mut self, limits: Limits) -> Result<Request> {
        let big_integers_as_text = self.take_big_integers()?;
        let (order, words) = (self.take_list("ordering"), self.take("q").map(Filter::Words));
        let filters = self.rest().map(|(name, value)| Filter::from_parameter(name, value));
        Ok(Request {
            filters: filters.chain(words.map(Ok)).collect::<Result<_>>()?,
            order,
            limits,
            big_integers_as_text,
            ..Request::default()
        })
    }

    /// For a route that takes no filters.
    pub fn refuse_rest(&self, known: &[&str]) -> Result<()> {
        let Some((name, _)) = self.rest().next() else { return Ok(()) };
        let cause = format!("this route takes no parameter `{}`", excerpt(name));
        Err(unknown_name(Code::BadQuery, cause, name, known, "parameters").at_field(excerpt(name)))
    }

    /// Zimagi's client sends `refresh` to get past a cache, and `{}` where it has nothing to say.
    fn rest(&self) -> impl Iterator<Item = &(String, String)> {
        self.0.iter().filter(|(name, _)| name != "refresh" && name != "{}")
    }

    /// The same query, with another value for one parameter.
    pub fn with(&self, name: &str, value: &str) -> String {
        let others = self.0.iter().filter(|(other, _)| other != name);
        form_urlencoded::Serializer::new(String::new())
            .extend_pairs(others)
            .append_pair(name, value)
            .finish()
    }
}

fn invalid(name: &str, text: &str, expected: &str) -> Error {
    let hint = format!("to filter on a field of that name, write `{name}__exact`");
    Error::new(
        Code::BadQueryValue,
        format!("`{name}` needs {expected}, not `{}`", excerpt(text)),
        hint,
    )
    .at_field(name)
}
