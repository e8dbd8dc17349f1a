//! Who may run a command.

use gristmill_access::{ADMIN, Caller};
use gristmill_proto::Result;
use gristmill_spec_compiler::{Model, Work};

use crate::builtin::may_run;
use crate::session::denied;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Permission {
    /// Any user. The command itself limits them to what is their own.
    SignedIn,
    /// Admins, and members of any of these.
    Roles(Vec<String>),
    /// Whoever may run at least one import, or calculation.
    Work(Work),
}

impl Permission {
    pub fn roles(roles: &[&str]) -> Self {
        Self::Roles(roles.iter().map(|&role| role.to_owned()).collect())
    }

    pub fn check(&self, caller: &Caller, model: Option<&Model>, command: &str) -> Result<()> {
        let may_run_any = |work: Work, model: &Model| {
            work.all(model).iter().any(|import| may_run(caller, model, import))
        };
        let needed = match self {
            _ if caller.is_admin() => return Ok(()),
            Self::SignedIn if !caller.is_anonymous() => return Ok(()),
            Self::Roles(roles) if caller.has_any(roles) => return Ok(()),
            Self::Work(work) if model.is_some_and(|model| may_run_any(*work, model)) => {
                return Ok(());
            }
            Self::SignedIn => "a signed-in user".to_owned(),
            Self::Roles(roles) => {
                let others = roles.iter().map(String::as_str).filter(|role| *role != ADMIN);
                format!("the role {}", others.chain([ADMIN]).collect::<Vec<_>>().join(" or "))
            }
            Self::Work(Work::Import) => {
                "the role data-admin, or the right to edit every type of an import".to_owned()
            }
            Self::Work(Work::Calculation) => {
                "the role data-admin, or the rights to read and edit the types of a calculation"
                    .to_owned()
            }
        };
        Err(denied(format!("`{command}` needs {needed}, which {} lacks", caller.name)))
    }
}
