//! `group`: the specs' roles, and the groups that users make to share rows.

use gristmill_proto::{Code, Error, Result};
use gristmill_store::{Group, User};
use serde_json::{Value as Json, json};

use super::users::{MANAGERS, READERS, ensure_admin};
use super::{checked_name, group, not_found};
use crate::Session;
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};

const NAME: &str = "group_key";
const DESCRIPTION: &str = "description";

pub(super) fn describe() -> Vec<Command> {
    let command = |word, summary: &str, roles: &[&str], effect, handler| {
        Command::new(&["group", word], summary, Permission::roles(roles), effect, handler)
    };
    let name = || Parameter::positional(NAME, Shape::One, "NAME", "The group's name").required();
    let description =
        Parameter::flag(DESCRIPTION, DESCRIPTION, Shape::One, "TEXT", "What it is for");
    group(
        "Manage roles and groups",
        [
            (
                command(
                    "list",
                    "List roles and groups, with their members",
                    &READERS,
                    Effect::Reads,
                    handler!(list),
                ),
                Vec::new(),
            ),
            (
                command("get", "Show one role or group", &READERS, Effect::Reads, handler!(get)),
                vec![name()],
            ),
            (
                command(
                    "save",
                    "Create or describe a group",
                    &MANAGERS,
                    Effect::Changes,
                    handler!(save),
                ),
                vec![name(), description],
            ),
            (
                command(
                    "remove",
                    "Remove a group from every user",
                    &MANAGERS,
                    Effect::Removes,
                    handler!(remove),
                ),
                vec![name(), Parameter::force()],
            ),
        ],
    )
}

/// Each with whether it is a role, in the order of their names.
pub(super) async fn all(session: &Session) -> Result<Vec<(Group, bool)>> {
    let roles = session.modules.model.iter().flat_map(|model| &model.roles);
    let roles = roles.map(|role| {
        (Group { name: role.name.clone(), description: role.description.clone() }, true)
    });
    let mut all: Vec<(Group, bool)> = roles.collect();
    all.extend(session.database().await?.groups().await?.into_iter().map(|group| (group, false)));
    all.sort_by(|(a, _), (b, _)| a.name.cmp(&b.name));
    all.dedup_by(|(later, _), (earlier, _)| later.name == earlier.name);
    Ok(all)
}

pub(super) fn checked(name: &str) -> Result<&str> {
    if name == "public" || name.contains(',') || name.starts_with(['+', '-', '~']) {
        return Err(Error::new(
            Code::Usage,
            format!("`{name}` cannot name a group"),
            "`public` stands for everyone, and `,` `+` `-` `~` have a meaning in lists",
        ));
    }
    checked_name(name, "group")
}

async fn shown(session: &Session) -> Result<Vec<Json>> {
    let database = session.database().await?;
    ensure_admin(database).await?;
    let users: Vec<(String, Vec<String>)> = database
        .users()
        .await?
        .into_iter()
        .map(|User { name, groups, .. }| (name, groups.to_vec()))
        .collect();
    let to_json = |(Group { name, description }, is_role): (Group, bool)| {
        let members: Vec<&String> = users
            .iter()
            .filter(|(_, groups)| groups.contains(&name))
            .map(|(user, _)| user)
            .collect();
        json!({"name": name, "is_role": is_role, "members": members, "description": description})
    };
    Ok(all(session).await?.into_iter().map(to_json).collect())
}

async fn list(session: &Session, _: &Options) -> Result<()> {
    session.show_list(shown(session).await?, &["name", "is_role", "members", "description"]).await;
    Ok(())
}

async fn get(session: &Session, options: &Options) -> Result<()> {
    let name = options.text(NAME).unwrap_or_default();
    session
        .show_one(
            shown(session)
                .await?
                .into_iter()
                .find(|group| group["name"] == name)
                .ok_or_else(|| not_found("group", name))?,
        )
        .await;
    Ok(())
}

/// The group as it is stored. A role belongs to the specs.
async fn changeable<'o>(
    session: &Session,
    options: &'o Options,
) -> Result<(&'o str, Option<Group>)> {
    let name = checked(options.text(NAME).unwrap_or_default())?;
    match all(session).await?.into_iter().find(|(group, _)| group.name == name) {
        Some((_, true)) => Err(Error::new(
            Code::RowInUse,
            format!("`{name}` is a role, which only the specs can change"),
            "edit `roles` in the specs",
        )),
        found => Ok((name, found.map(|(group, _)| group))),
    }
}

async fn save(session: &Session, options: &Options) -> Result<()> {
    let (name, stored) = changeable(session, options).await?;
    let description = match options.text(DESCRIPTION) {
        Some("") => String::new(),
        Some(text) => checked_name(text, "group's description")?.to_owned(),
        None => stored.map(|group| group.description).unwrap_or_default(),
    };
    session.job().await?;
    session.database().await?.save_group(Group { name: name.to_owned(), description }).await?;
    get(session, options).await
}

async fn remove(session: &Session, options: &Options) -> Result<()> {
    let (name, _) = changeable(session, options).await?;
    session.job().await?;
    session.show_removed(session.database().await?.remove_group(name).await?, "group").await;
    Ok(())
}
