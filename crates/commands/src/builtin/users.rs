//! `user`: who may sign in, and with which groups.

use gristmill_access::{ADMIN, Caller};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{did_you_mean, split_list};
use gristmill_spec_compiler::{Kind, Value, excerpt};
use gristmill_store::{Database, User};
use serde_json::{Value as Json, json};

use super::{MAX_NAME_CHARS, checked_name, group, groups, not_found, tokens};
use crate::Session;
use crate::options::Options;
use crate::session::denied;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};

pub(super) const NAME: &str = "user_key";
const FIELDS: &str = "user_fields";
const GROUPS: &str = "groups_keys";
const SETTABLE: [&str; 5] = ["email", "first_name", "last_name", "is_active", "groups"];
pub(super) const MANAGERS: [&str; 1] = ["user-admin"];
pub(super) const READERS: [&str; 2] = ["user-admin", "user-auditor"];
const MAX_GROUPS: usize = 1000;

pub(super) fn describe() -> Vec<Command> {
    let command = |word, summary: &str, roles: &[&str], effect, handler| {
        Command::new(&["user", word], summary, Permission::roles(roles), effect, handler)
    };
    let name = || Parameter::positional(NAME, Shape::One, "NAME", "The user's name").required();
    let fields = Shape::Assignments { names: SETTABLE.map(str::to_owned).into() };
    let save = vec![
        name(),
        Parameter::positional(
            FIELDS,
            fields,
            "FIELD=VALUE",
            "one of email, first_name, last_name and is_active",
        ),
        Parameter::flag(
            GROUPS,
            "groups",
            Shape::Many,
            "A,B",
            "The user's roles and groups; `+A` adds one and `-A` removes one",
        ),
    ];
    group(
        "Manage who may sign in",
        [
            (
                command("list", "List users", &READERS, Effect::Reads, handler!(list)),
                super::listing::parameters("user"),
            ),
            (command("get", "Show one user", &READERS, Effect::Reads, handler!(get)), vec![name()]),
            (
                command(
                    "save",
                    "Create or change a user",
                    &MANAGERS,
                    Effect::Changes,
                    handler!(save_user),
                ),
                save,
            ),
            (
                command(
                    "remove",
                    "Remove a user, and revoke their tokens",
                    &MANAGERS,
                    Effect::Removes,
                    handler!(remove),
                ),
                vec![name(), Parameter::force()],
            ),
            tokens::describe_rotate(),
        ],
    )
}

/// The user `admin` always exists, and is stored when it is first needed.
pub(super) async fn ensure_admin(database: &Database) -> Result<()> {
    if database.user(ADMIN).await?.is_none() {
        database
            .save_user(ADMIN, &|user| Ok(User { groups: vec![ADMIN.to_owned()].into(), ..user }))
            .await?;
    }
    Ok(())
}

pub(super) async fn find(database: &Database, name: &str) -> Result<User> {
    ensure_admin(database).await?;
    database.user(checked_name(name, "user")?).await?.ok_or_else(|| not_found("user", name))
}

/// Otherwise a user-admin could make themselves an admin.
pub(super) fn check_may_manage(caller: &Caller, user: &User) -> Result<()> {
    if user.groups.to_vec().iter().any(|group| group == ADMIN) && !caller.is_admin() {
        return Err(denied("only admins may make, change or act for an admin"));
    }
    Ok(())
}

async fn list(session: &Session, options: &Options) -> Result<()> {
    let database = session.database().await?;
    ensure_admin(database).await?;
    session
        .show_found(
            "user",
            options,
            database.users().await?.iter().map(to_json).collect(),
            &["name", "groups", "is_active", "email"],
        )
        .await
}

async fn get(session: &Session, options: &Options) -> Result<()> {
    session
        .show_one(to_json(
            &find(session.database().await?, options.text(NAME).unwrap_or_default()).await?,
        ))
        .await;
    Ok(())
}

async fn save_user(session: &Session, options: &Options) -> Result<()> {
    let (name, database) =
        (checked_name(options.text(NAME).unwrap_or_default(), "user")?, session.database().await?);
    if name.contains(char::is_whitespace) {
        return Err(Error::new(
            Code::Usage,
            "a user's name cannot hold a space",
            "put a person's name in `first_name` and `last_name`",
        ));
    }
    let fields = options.assignments(FIELDS);
    let assigned = fields
        .iter()
        .find(|(field, _)| field == "groups")
        .map(|(_, list)| serde_json::from_str(list).unwrap_or_else(|_| split_list(list)));
    let edits = assigned.or_else(|| options.0.contains_key(GROUPS).then(|| options.list(GROUPS)));
    let change = |mut user: User| {
        check_may_manage(&session.caller, &user)?;
        fields.iter().try_for_each(|(field, text)| set_field(&mut user, field, text))?;
        if let Some(edits) = &edits {
            user.groups = edited(user.groups.to_vec(), edits)?.into();
        }
        if name == ADMIN && !user.groups.to_vec().iter().any(|group| group == ADMIN) {
            return Err(Error::new(
                Code::RowInvalid,
                "the user `admin` always has the role admin",
                "add groups with `--groups +NAME`",
            ));
        }
        check_may_manage(&session.caller, &user).map(|()| user)
    };
    ensure_admin(database).await?;
    session.job().await?;
    let user = database.save_user(name, &change).await?;

    let known = groups::all(session).await?;
    let known: Vec<&str> = known.iter().map(|(group, _)| group.name.as_str()).collect();
    for new in user.groups.to_vec().into_iter().filter(|group| !known.contains(&group.as_str())) {
        session
            .output
            .warning(format!(
                "`{new}` is no role of these specs, so it is a new group; {}",
                did_you_mean(&new, &known, "groups")
            ))
            .await;
        database.save_group(&new, None, None).await?;
    }
    session.show_one(to_json(&user)).await;
    Ok(())
}

async fn remove(session: &Session, options: &Options) -> Result<()> {
    let (name, database) =
        (checked_name(options.text(NAME).unwrap_or_default(), "user")?, session.database().await?);
    if name == ADMIN {
        return Err(Error::new(
            Code::RowInUse,
            "the user `admin` cannot be removed",
            "to bar its tokens, save it with `is_active=false`",
        ));
    }
    database
        .user(name)
        .await?
        .iter()
        .try_for_each(|user| check_may_manage(&session.caller, user))?;
    session.job().await?;
    session.show_removed(database.remove_user(name).await?, "user").await;
    Ok(())
}

fn set_field(user: &mut User, field: &str, text: &str) -> Result<()> {
    let invalid = |why: String| {
        Error::new(
            Code::RowInvalid,
            format!("cannot save the user: {field} is {why}"),
            "`--help` lists the fields",
        )
        .at_field(field)
    };
    let slot = match field {
        "email" => &mut user.email,
        "first_name" => &mut user.first_name,
        "last_name" => &mut user.last_name,
        "is_active" => {
            return Kind::Boolean
                .parse(text)
                .map(|value| user.is_active = value == Value::Boolean(true))
                .map_err(invalid);
        }
        "groups" => return Ok(()),
        _ => {
            return Err(Error::new(
                Code::UnknownField,
                format!("a user has no field `{}`", excerpt(field)),
                did_you_mean(field, &SETTABLE, "fields"),
            ));
        }
    };
    if text.chars().count() > MAX_NAME_CHARS || text.contains(char::is_control) {
        return Err(invalid(format!("not one line of up to {MAX_NAME_CHARS} characters")));
    }
    text.clone_into(slot);
    Ok(())
}

/// Plain names replace the set, `+name` adds and `-name` removes. No names clear it.
fn edited(mut groups: Vec<String>, edits: &[String]) -> Result<Vec<String>> {
    if edits.is_empty() || edits.iter().any(|edit| !edit.starts_with(['+', '-', '~'])) {
        groups.clear();
    }
    for edit in edits {
        match edit.strip_prefix(['-', '~']) {
            Some(name) => groups.retain(|group| group != name),
            None => {
                groups.push(groups::checked(edit.strip_prefix('+').unwrap_or(edit))?.to_owned())
            }
        }
    }
    if groups.len() > MAX_GROUPS {
        Err(Error::new(
            Code::RowInvalid,
            format!("a user may be in {MAX_GROUPS} groups"),
            "use fewer",
        ))
    } else {
        Ok(groups)
    }
}

fn to_json(user: &User) -> Json {
    let User { name, email, first_name, last_name, is_active, groups, created } = user;
    json!({"name": name, "groups": groups.to_vec(), "is_active": is_active, "email": email, "first_name": first_name, "last_name": last_name,
        "created": Value::DateTime(*created).to_string()})
}
