//! The commands that exist whatever the specs say.

mod check;
mod import;
mod job;
mod migrate;

use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::Model;
use serde_json::json;

use crate::options::Options;
use crate::tree::{Command, Handler};
use crate::{Invocation, Report, Session};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Builtin {
    Check,
    Import,
    Migrate,
    JobList,
    JobGet,
    Version,
}

pub(crate) fn describe(model: Option<&Model>) -> Vec<Command> {
    let version =
        Command::new(&["version"], "Show Gristmill's version", Handler::Builtin(Builtin::Version));
    [
        vec![check::describe(), import::describe(model), migrate::describe()],
        job::describe(),
        vec![version],
    ]
    .concat()
}

impl Builtin {
    pub fn changes(self, options: &Options) -> bool {
        match self {
            Self::Import => !options.flag(import::SHOW),
            Self::Migrate => !options.flag(migrate::PLAN),
            Self::Check | Self::JobList | Self::JobGet | Self::Version => false,
        }
    }

    pub async fn run(self, session: &Session, invocation: &Invocation) -> Result<u8> {
        let options = &invocation.options;
        // Specs that do not compile may be ones that take this word for a type of their own.
        if invocation.words[0] == job::WORD && session.modules.errors().next().is_some() {
            session.model().await.map_err(|error| Error {
                hint: "correct what is shown above, or see the jobs with `gristmill core job`"
                    .to_owned(),
                ..error
            })?;
        }
        match self {
            Self::Import => return import::run(session, options).await,
            Self::Check => check::run(session).await?,
            Self::Migrate => migrate::run(session, options).await?,
            Self::JobList => job::list(session, options).await?,
            Self::JobGet => job::get(session, options).await?,
            Self::Version => {
                let version = env!("CARGO_PKG_VERSION");
                session
                    .output
                    .report(
                        Report::of_object(json!({"version": version}))
                            .with_text(format!("gristmill {version}")),
                    )
                    .await;
            }
        }
        Ok(0)
    }
}
