//! `group`: the specs' roles, and the groups that users make to share rows.

use std::collections::HashMap;
use std::iter::successors;

use gristmill_access::ADMIN;
use gristmill_expression::values::plain;
use gristmill_proto::{Code, Error, Result};
use gristmill_store::{Group, User};
use serde_json::{Value as Json, json};

use super::users::{MANAGERS, READERS, ensure_admin};
use super::{checked_name, group, not_found};
use crate::Session;
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};

const NAME: &str = "group_key";
const NAMES: &str = "group_keys";
const PROVIDER: &str = "group_provider_name";
const PARENT: &str = "parent_key";
const CHILDREN: &str = "group_child_keys";
const TREE: &str = "tree";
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
                super::listing::parameters("group"),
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
                vec![
                    name(),
                    description,
                    Parameter::flag(
                        PROVIDER,
                        "provider",
                        Shape::One,
                        "NAME",
                        "No effect: there is one kind of group",
                    ),
                    Parameter::flag(
                        PARENT,
                        "parent",
                        Shape::One,
                        "NAME",
                        "The group above it, which grants nothing; empty for none",
                    ),
                ],
            ),
            (
                command(
                    "children",
                    "Put groups under one, and create those that are missing",
                    &MANAGERS,
                    Effect::Changes,
                    handler!(adopt),
                ),
                vec![
                    name(),
                    Parameter::positional(
                        CHILDREN,
                        Shape::Many,
                        "CHILD",
                        "The groups to put under it",
                    ),
                    Parameter::flag(
                        TREE,
                        TREE,
                        Shape::One,
                        "JSON",
                        "More of them, as an object of groups and what is under each",
                    ),
                ],
            ),
            (
                command(
                    "clear",
                    "Remove groups, and no role",
                    &MANAGERS,
                    Effect::Removes,
                    handler!(clear),
                ),
                vec![
                    Parameter::positional(NAMES, Shape::Many, "NAME", "Which [default: all]"),
                    Parameter::force(),
                ],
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
    let stored = session.database().await?.groups().await?;
    let roles = roles.map(|role| {
        let parent = stored
            .iter()
            .find(|group| group.name == role.name)
            .and_then(|group| group.parent.clone());
        (Group { name: role.name.clone(), description: role.description.clone(), parent }, true)
    });
    let mut all: Vec<(Group, bool)> = roles.collect();
    all.extend(stored.into_iter().map(|group| (group, false)));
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
    let to_json = |(Group { name, description, parent }, is_role): (Group, bool)| {
        let members: Vec<&String> = users
            .iter()
            .filter(|(_, groups)| groups.contains(&name))
            .map(|(user, _)| user)
            .collect();
        json!({"name": name, "is_role": is_role, "members": members, "parent": parent, "description": description})
    };
    Ok(all(session).await?.into_iter().map(to_json).collect())
}

async fn list(session: &Session, options: &Options) -> Result<()> {
    session
        .show_found(
            "group",
            options,
            shown(session).await?,
            &["name", "is_role", "members", "parent", "description"],
        )
        .await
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

/// A role belongs to the specs.
async fn changeable<'o>(session: &Session, options: &'o Options) -> Result<&'o str> {
    let name = checked(options.text(NAME).unwrap_or_default())?;
    match all(session).await?.into_iter().find(|(group, _)| group.name == name) {
        Some((_, true)) => Err(Error::new(
            Code::RowInUse,
            format!("`{name}` is a role, which only the specs can change"),
            "edit `roles` in the specs",
        )),
        _ => Ok(name),
    }
}

async fn save(session: &Session, options: &Options) -> Result<()> {
    let name = changeable(session, options).await?;
    if options.text(PROVIDER).is_some() {
        session
            .output
            .warning("`--provider` has no effect here; declare a role under `roles` in a spec")
            .await;
    }
    let description = options.text(DESCRIPTION);
    description
        .filter(|text| !text.is_empty())
        .map(|text| checked_name(text, "group's description"))
        .transpose()?;
    let parent =
        options.text(PARENT).map(|parent| Some(parent).filter(|parent| !parent.is_empty()));
    if let Some(parent) = parent.flatten() {
        if all(session).await?.iter().all(|(group, _)| group.name != parent) {
            return Err(not_found("group", parent));
        }
        check_no_cycle(session, &[(parent.to_owned(), name.to_owned())]).await?;
    }
    session.job().await?;
    session.database().await?.save_group(name, description, parent).await?;
    get(session, options).await
}

/// Adds each parent and child of `below`, which is a name, a list or a map.
fn branches(parent: &str, below: &Json, pairs: &mut Vec<(String, String)>) {
    match below {
        Json::Null => {}
        Json::Array(items) => items.iter().for_each(|item| branches(parent, item, pairs)),
        Json::Object(children) => {
            for (child, further) in children {
                pairs.push((parent.to_owned(), child.clone()));
                branches(child, further, pairs);
            }
        }
        child => pairs.push((parent.to_owned(), plain(child))),
    }
}

async fn check_no_cycle(session: &Session, pairs: &[(String, String)]) -> Result<()> {
    let stored = session
        .database()
        .await?
        .groups()
        .await?
        .into_iter()
        .filter_map(|group| Some((group.name, group.parent?)));
    let parents: HashMap<String, String> =
        stored.chain(pairs.iter().map(|(parent, child)| (child.clone(), parent.clone()))).collect();
    let is_own_ancestor = |name: &String| {
        successors(parents.get(name), |above| parents.get(*above))
            .take(parents.len())
            .any(|above| above == name)
    };
    match pairs.iter().find(|(_, child)| is_own_ancestor(child)) {
        Some((_, name)) => Err(Error::new(
            Code::RowInvalid,
            format!("the group `{name}` would be under itself"),
            "choose another parent",
        )),
        None => Ok(()),
    }
}

async fn adopt(session: &Session, options: &Options) -> Result<()> {
    let (name, mut pairs) = (checked(options.text(NAME).unwrap_or_default())?, Vec::new());
    let tree = options
        .text(TREE)
        .map(|text| serde_json::from_str(text).unwrap_or_else(|_| Json::from(text)));
    branches(name, &json!([options.list(CHILDREN), tree]), &mut pairs);
    pairs.iter().try_for_each(|(_, child)| checked(child).map(drop))?;
    check_no_cycle(session, &pairs).await?;
    session.job().await?;
    session.database().await?.save_group(name, None, None).await?;
    for (parent, child) in &pairs {
        session.database().await?.save_group(child, None, Some(Some(parent))).await?;
    }
    get(session, options).await
}

async fn clear(session: &Session, options: &Options) -> Result<()> {
    let (names, mut count) = (options.list(NAMES), 0);
    session.job().await?;
    for (group, is_role) in all(session).await? {
        if !is_role && group.name != ADMIN && (names.is_empty() || names.contains(&group.name)) {
            count += session.database().await?.remove_group(&group.name).await?;
        }
    }
    session.show_removed(count, "group").await;
    Ok(())
}

async fn remove(session: &Session, options: &Options) -> Result<()> {
    let name = changeable(session, options).await?;
    session.job().await?;
    session.show_removed(session.database().await?.remove_group(name).await?, "group").await;
    Ok(())
}
