//! Who may see what. Internal: no stable Rust interface.
//!
//! **Invariant:** whatever a spec does not grant is denied. Every query that a caller asks for is
//! planned under that [`Caller`], so relations, errors and documents all obey the same rules.

use gristmill_query::Policy;
use gristmill_spec_compiler::{DataType, Field, Operation};

/// The role that stands for everyone, signed in or not.
const PUBLIC: &str = "public";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    /// The local command line, which holds the database's credentials anyway.
    Admin,
    /// A request to the data API.
    Anonymous,
}

impl Caller {
    pub fn name(self) -> &'static str {
        match self {
            Self::Admin => "admin",
            Self::Anonymous => "anonymous",
        }
    }
}

impl Policy for Caller {
    fn shows_type(&self, data: &DataType) -> bool {
        match self {
            Self::Admin => true,
            Self::Anonymous => {
                data.api
                    && data.view_roles.iter().any(|role| role == PUBLIC)
                    && (data.allows(Operation::List) || data.allows(Operation::Retrieve))
            }
        }
    }

    fn lists_type(&self, data: &DataType) -> bool {
        *self == Self::Admin || self.shows_type(data) && data.allows(Operation::List)
    }

    fn shows_field(&self, field: &Field) -> bool {
        *self == Self::Admin || !field.hidden
    }
}
