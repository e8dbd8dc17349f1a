//! What the sections that refer to data types and providers are compiled against.

use std::cell::RefCell;
use std::collections::HashMap;

use regex::Regex;

use crate::data::Catalog;
use crate::load::Spec;
use crate::plugins::Plugins;
use crate::report::Report;
use crate::roles::Roles;
use crate::source::Span;

pub struct Context<'a> {
    pub spec: &'a Spec,
    pub roles: &'a Roles<'a>,
    pub catalog: &'a Catalog,
    pub plugins: &'a Plugins<'a>,
    pub report: &'a Report,
    /// Compiling one is slow, and an anchor can repeat it many times.
    pub patterns: RefCell<HashMap<String, Result<Regex, regex::Error>>>,
}

impl Context<'_> {
    /// The name of the module that holds `span`.
    pub fn module_at(&self, span: Span) -> String {
        self.spec.module_name(self.report.origin(span)).to_owned()
    }
}
