//! The right to act as a caller later, when a queued or scheduled job runs.

use gristmill_proto::{Code, Error, Result};
use gristmill_store::User;
use serde::{Deserialize, Serialize};

use crate::tokens::roles_of;
use crate::{ADMIN, Caller};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Warrant {
    pub user: String,
    /// Those that the caller had.
    roles: Vec<String>,
    is_narrowed: bool,
    /// As in [`Caller::record`]. With none, `roles` stand.
    record: Option<i64>,
}

impl Warrant {
    pub fn of(caller: &Caller) -> Self {
        Self {
            user: caller.name.clone(),
            roles: caller.roles.clone(),
            is_narrowed: caller.is_narrowed,
            record: caller.record,
        }
    }

    /// For a schedule, which outlasts any token. An issuer cannot be asked what roles its user has
    /// now, so a record here must say.
    pub fn lasting(caller: &Caller, record: Option<&User>) -> Result<Self> {
        match record {
            _ if caller.record.is_some() || caller.expires.is_none() => Ok(Self::of(caller)),
            Some(user) => Ok(Self {
                record: Some(user.created.timestamp_micros()),
                is_narrowed: true,
                ..Self::of(caller)
            }),
            None => Err(Error::new(
                Code::Denied,
                format!(
                    "a schedule runs with its owner's roles at that time, and {} has no user record that gives them",
                    caller.name
                ),
                "ask an admin to make one, with `gristmill user save NAME --groups ROLE,...`",
            )),
        }
    }

    /// The caller as they are now. `record` is that of [`Self::user`].
    pub fn caller(&self, record: Option<&User>) -> Result<Caller> {
        let was_admin = self.roles.iter().any(|role| role == ADMIN);
        let refuse = |why: &str| {
            let cause = format!("the job is to run as {}, who {why}", self.user);
            Err(Error::new(Code::Denied, cause, "submit or schedule it as another user"))
        };
        let roles = match record {
            _ if self.record.is_none() && self.user == ADMIN => self.roles.clone(),
            Some(user) if !user.is_active => return refuse("is no longer active"),
            _ if self.record.is_none() => self.roles.clone(),
            Some(user) if Some(user.created.timestamp_micros()) == self.record => {
                roles_of(user, self.is_narrowed.then(|| self.roles.clone()), was_admin)
            }
            _ => return refuse("has been removed"),
        };
        Ok(Caller {
            name: self.user.clone(),
            roles,
            is_narrowed: self.is_narrowed,
            record: self.record,
            expires: None,
        })
    }
}
