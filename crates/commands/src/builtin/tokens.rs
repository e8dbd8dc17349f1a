//! `token` and `user rotate`: issuing, listing and revoking tokens.

use std::time::Duration;

use chrono::Utc;
use gristmill_access::{ADMIN, Grant, Tokens};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Value, excerpt};
use gristmill_store::{JobResult, Token, User};
use serde_json::{Value as Json, json};

use super::users::{self, MANAGERS, NAME, READERS, check_may_manage};
use super::{checked_name, group, not_found};
use crate::options::Options;
use crate::session::denied;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};
use crate::{Event, Session};

const ID: &str = "token_key";
const MAX_LIFETIME: Duration = Duration::from_secs(3650 * 86_400);

fn user() -> Parameter {
    Parameter::positional(
        NAME,
        Shape::One,
        "NAME",
        "The user; by default, you. Another needs the role user-admin",
    )
}

fn grant() -> Vec<Parameter> {
    vec![
        user(),
        Parameter::flag(
            "roles",
            "roles",
            Shape::Many,
            "A,B",
            "Narrow it to these of the user's roles",
        ),
        Parameter::flag(
            "expires",
            "expires",
            Shape::One,
            "TIME",
            "How long it lasts, as in 30d, 12h, 15m or 45s [default: the setting `token_days`]",
        ),
        Parameter::flag("label", "label", Shape::One, "TEXT", "What it is for"),
    ]
}

pub(super) fn describe_rotate() -> (Command, Vec<Parameter>) {
    (
        Command {
            shows_secret_once: true,
            ..Command::new(
                &["user", "rotate"],
                "Print a new token, and revoke the user's others",
                Permission::SignedIn,
                Effect::Changes,
                handler!(rotate),
            )
        },
        grant(),
    )
}

pub(super) fn describe() -> Vec<Command> {
    let command = |word, summary: &str, effect, handler| {
        let command =
            Command::new(&["token", word], summary, Permission::SignedIn, effect, handler);
        Command { shows_secret_once: word == "create", ..command }
    };
    let whose = Parameter::positional(
        NAME,
        Shape::One,
        "NAME",
        "Only this user's; by default, all that you may see",
    );
    let id =
        Parameter::positional(ID, Shape::One, "ID", "The token's id, as `token list` shows it")
            .required();
    group(
        "Issue, list and revoke tokens",
        [
            (
                command("list", "List tokens, without their text", Effect::Reads, handler!(list)),
                vec![whose],
            ),
            (
                command(
                    "create",
                    "Print a new token, and keep the user's others",
                    Effect::Changes,
                    handler!(create),
                ),
                grant(),
            ),
            (command("revoke", "Revoke one token", Effect::Changes, handler!(revoke)), vec![id]),
        ],
    )
}

async fn list(session: &Session, options: &Options) -> Result<()> {
    let (caller, named) =
        (&session.caller, options.text(NAME).map(|name| checked_name(name, "user")).transpose()?);
    let whose = match named {
        _ if caller.has_any(&READERS) => named,
        Some(name) if name != caller.name => {
            return Err(denied("another user's tokens need the role user-admin or user-auditor"));
        }
        _ => Some(caller.name.as_str()),
    };
    let tokens = session.database().await?.tokens(whose).await?;
    session
        .show_list(
            tokens.iter().map(to_json).collect(),
            &["id", "user", "state", "roles", "expires", "label"],
        )
        .await;
    Ok(())
}

async fn rotate(session: &Session, options: &Options) -> Result<()> {
    issue(session, options, true).await
}

async fn create(session: &Session, options: &Options) -> Result<()> {
    issue(session, options, false).await
}

/// A narrowed token must not lead to a wider or longer one, nor end its user's others.
async fn managed_user(session: &Session, name: &str) -> Result<User> {
    let caller = &session.caller;
    if !caller.has_any(&MANAGERS) && name != caller.name {
        return Err(denied("another user's tokens need the role user-admin"));
    }
    if caller.is_narrowed && name == caller.name && !caller.is_admin() {
        return Err(denied(
            "a narrowed token, or one from an OIDC issuer, cannot issue or revoke its user's tokens",
        ));
    }
    let user = users::find(session.database().await?, name).await?;
    check_may_manage(caller, &user).map(|()| user)
}

async fn issue(session: &Session, options: &Options, replace: bool) -> Result<()> {
    let user = managed_user(session, options.text(NAME).unwrap_or(&session.caller.name)).await?;
    let (held, roles) =
        (user.groups.to_vec(), options.0.contains_key("roles").then(|| options.list("roles")));
    if let Some(role) = roles
        .iter()
        .flatten()
        .find(|role| !held.contains(role) && !held.iter().any(|own| own == ADMIN))
    {
        let cause = format!("{} does not have the role `{}`", user.name, excerpt(role));
        return Err(Error::new(
            Code::RowInvalid,
            cause,
            "a token can only have fewer roles than its user",
        ));
    }
    let label = options
        .text("label")
        .map(|label| checked_name(label, "token"))
        .transpose()?
        .unwrap_or_default();
    let lifetime = options
        .text("expires")
        .map(lifetime)
        .transpose()?
        .unwrap_or(session.settings.token_lifetime.min(MAX_LIFETIME));
    let tokens = Tokens { keyring: session.keyring().await?, database: session.database().await? };
    session.job().await?;
    let may_be_admin = session.caller.is_admin();
    let grant = Grant { user: &user.name, roles, may_be_admin, lifetime, label };
    let (text, record) = tokens.issue(grant, replace).await?;
    session.conclude(JobResult { exit_status: 0, value: to_json(&record) });
    session
        .output
        .info(format!(
            "token {} for {} lasts until {}, and is shown only now",
            record.id,
            user.name,
            Value::DateTime(record.expires)
        ))
        .await;
    session.output.send(Event::Secret { name: "token", value: text }).await;
    Ok(())
}

async fn revoke(session: &Session, options: &Options) -> Result<()> {
    let (id, database) =
        (checked_name(options.text(ID).unwrap_or_default(), "token")?, session.database().await?);
    let token = database.token(id).await?.ok_or_else(|| not_found("token", id))?;
    // The tokens of a user who was removed are revoked already.
    if token.revoked.is_none() || !session.caller.has_any(&MANAGERS) {
        managed_user(session, &token.user_name).await?;
    }
    session.job().await?;
    database.revoke_token(id).await?;
    session.show_one(to_json(&database.token(id).await?.unwrap_or(token))).await;
    Ok(())
}

fn lifetime(text: &str) -> Result<Duration> {
    let seconds = |(suffix, unit): (char, u64)| {
        text.to_lowercase().strip_suffix(suffix)?.parse::<u64>().ok()?.checked_mul(unit)
    };
    let lifetime = [('d', 86_400), ('h', 3600), ('m', 60), ('s', 1)]
        .into_iter()
        .find_map(seconds)
        .map(Duration::from_secs);
    lifetime.filter(|lifetime| !lifetime.is_zero() && *lifetime <= MAX_LIFETIME).ok_or_else(|| {
        Error::new(
            Code::Usage,
            format!("`{}` is no time from 1s to 3650d", excerpt(text)),
            "write it as 30d, 12h, 15m or 45s",
        )
        .at_field("expires")
    })
}

fn to_json(token: &Token) -> Json {
    let state = match token.revoked {
        Some(_) => "revoked",
        None if token.expires <= Utc::now() => "expired",
        None => "active",
    };
    let time = |moment| Value::DateTime(moment).to_string();
    json!({"id": token.id, "user": token.user_name, "state": state, "roles": token.roles.as_ref().map(|roles| roles.to_vec()), "label": token.label,
        "issued": time(token.issued), "expires": time(token.expires)})
}
