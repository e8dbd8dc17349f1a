//! Roles, and references to them.

use crate::Role;
use crate::code::Code;
use crate::load::Spec;
use crate::namespace::{Namespace, Referent, check_word};
use crate::report::Report;
use crate::yaml::{Name, Node};

const ROLE: Referent = Referent::new(Code::UnknownRole, "role", "roles");

/// Stands for everyone, signed in or not. Nobody is a member of it.
pub const PUBLIC: &str = "public";

pub struct Roles<'a>(Namespace<'a>);

impl<'a> Roles<'a> {
    pub fn new(spec: &'a Spec) -> Self {
        Self(Namespace::new(ROLE, spec.section("roles")))
    }

    pub fn compile(&self, report: &Report) -> Vec<Role> {
        let mut roles = Vec::new();
        for entry in self.0.entries {
            check_word("role", entry.name(), report);
            if entry.is(PUBLIC) {
                let message = "`public` stands for everyone, and is no role to define";
                report.lapse(Code::ReservedName, entry.span, message, "remove this line");
                continue;
            }
            let description = if entry.value.is_null() { None } else { entry.value.text(report) };
            let description = description.unwrap_or_default().to_owned();
            roles.push(Role { name: entry.key.to_string(), description });
        }
        roles
    }

    pub fn check(&self, name: Name, report: &Report) {
        if name.text != PUBLIC && self.0.position(name.text).is_none() {
            ROLE.lapse(name, self.0.names().chain([PUBLIC]), report);
        }
    }

    /// Reads a role or a list of them. `false` is `None`.
    pub fn read(&self, node: &Node, report: &Report) -> Option<Vec<String>> {
        if node.as_flag() == Some(false) {
            return None;
        }
        let names = node.names(report);
        names.iter().for_each(|&name| self.check(name, report));
        Some(names.iter().map(Name::to_string).collect())
    }
}
