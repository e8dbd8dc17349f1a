//! A URL's query parameters. A route takes those that are its own, and the rest are filters.

use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Filter, Request, split_list};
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
            .flat_map(|(_, list)| split_list(&list))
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

    pub fn take_switch(&mut self, name: &str) -> Result<bool> {
        let read = |text: String| {
            Kind::Boolean.parse(&text).map_err(|_| invalid(name, &text, "true or false"))
        };
        Ok(self.take(name).map(read).transpose()? == Some(Value::Boolean(true)))
    }

    /// The ordering, and all that is left as filters.
    pub fn into_request(mut self) -> Result<Request> {
        // Zimagi's clients send it to get past a cache, and here there is none.
        self.take("refresh");
        let (order, words) = (self.take_list("ordering"), self.take("q").map(Filter::Words));
        let filters = self.0.iter().map(|(name, value)| Filter::from_parameter(name, value));
        Ok(Request {
            filters: filters.chain(words.map(Ok)).collect::<Result<_>>()?,
            order,
            ..Request::default()
        })
    }

    /// The same query, for another page.
    pub fn with_page(&self, page: u64) -> String {
        let others = self.0.iter().filter(|(name, _)| name != "page");
        form_urlencoded::Serializer::new(String::new())
            .extend_pairs(others)
            .append_pair("page", &page.to_string())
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
