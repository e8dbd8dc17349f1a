//! Projects, who may do what in them, and the labels that they and their files carry.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError};

use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::excerpt;
use gristmill_store::{FileState, Labels, Level, Member, NO_PROJECT, Project, Scope, micros_now};

use crate::{Workspace, viewer};

/// As a member, everyone who is signed in.
pub(crate) const PUBLIC: &str = "public";
const MAX_NAME_CHARS: usize = 128;
const MAX_DESCRIPTION_BYTES: usize = 64 << 10;
const MAX_LABEL_BYTES: usize = 64 << 10;

/// Those that one caller can see.
pub struct Projects {
    pub all: Vec<Project>,
    levels: HashMap<i64, Level>,
    own_name: String,
}

impl Projects {
    pub fn level(&self, id: i64) -> Option<Level> {
        self.levels.get(&id).copied()
    }

    pub fn name(&self, id: i64) -> Option<&str> {
        self.all.iter().find(|project| project.id == id).map(|project| project.name.as_str())
    }

    /// What stands before a path in it. The caller's own needs nothing.
    pub fn prefix(&self, id: i64) -> String {
        self.name(id)
            .filter(|name| *name != self.own_name)
            .map(|name| format!("{}:", crate::files::escaped(name)))
            .unwrap_or_default()
    }

    pub(crate) fn require(&self, id: i64, needed: Level) -> Result<()> {
        if self.level(id) >= Some(needed) {
            return Ok(());
        }
        if id == NO_PROJECT {
            let cause = "the file was sent for a row, and is in no project";
            let hint =
                "it is deleted once no row names it; `gristmill file copy` puts it in a project";
            return Err(Error::new(Code::Denied, cause, hint));
        }
        let name = self.name(id).map_or("a project that you cannot see".to_owned(), |name| {
            format!("the project `{name}`")
        });
        let hint = "ask one of its administrators, who can run `gristmill project share`";
        Err(Error::new(
            Code::Denied,
            format!("this needs the level {} in {name}", needed.word()),
            hint,
        ))
    }
}

/// What `--tags` and `KEY=VALUE` ask for.
#[derive(Debug, Clone, Default)]
pub struct LabelChange {
    /// One that starts with `-` is taken away.
    pub tags: Vec<String>,
    /// An empty value takes the property away.
    pub properties: Vec<(String, String)>,
}

impl LabelChange {
    /// As a search, in which an empty value matches any.
    pub fn is_within(&self, labels: &Labels) -> bool {
        let has_tag = |tag: &String| {
            tag.strip_prefix('-')
                .map_or_else(|| labels.tags.contains(tag), |tag| !labels.tags.contains(tag))
        };
        let has_property = |(key, wanted): &(String, String)| {
            labels.properties.get(key).is_some_and(|value| wanted.is_empty() || value == wanted)
        };
        self.tags.iter().all(has_tag) && self.properties.iter().all(has_property)
    }

    pub(crate) fn applied(&self, labels: &Labels) -> Result<Labels> {
        let mut labels = labels.clone();
        for tag in &self.tags {
            match tag.strip_prefix('-') {
                Some(tag) => labels.tags.remove(tag),
                None => labels.tags.insert(tag.strip_prefix('+').unwrap_or(tag).to_owned()),
            };
        }
        for (key, value) in &self.properties {
            if value.is_empty() {
                labels.properties.remove(key)
            } else {
                labels.properties.insert(key.clone(), value.clone())
            };
        }
        let is_bad = |name: &String| name.is_empty() || name.contains(char::is_control);
        if labels.tags.iter().chain(labels.properties.keys()).any(is_bad)
            || crate::to_json(&labels).len() > MAX_LABEL_BYTES
        {
            let hint = format!(
                "each needs a name with no control character, and together they may take {} KiB",
                MAX_LABEL_BYTES >> 10
            );
            return Err(Error::new(
                Code::Usage,
                "these tags and properties cannot be stored",
                hint,
            ));
        }
        Ok(labels)
    }
}

fn check_name(name: &str) -> Result<()> {
    let is_plain = name.starts_with(char::is_alphanumeric)
        && name.chars().all(|c| c.is_alphanumeric() || "_-. ".contains(c));
    if is_plain
        && name == name.trim()
        && name.chars().count() <= MAX_NAME_CHARS
        && !name.starts_with(Project::OWN_PREFIX)
    {
        return Ok(());
    }
    let hint = format!(
        "use up to {MAX_NAME_CHARS} letters, digits, spaces, `_`, `-` and `.`, and do not start with `{}`",
        Project::OWN_PREFIX
    );
    Err(Error::new(Code::Usage, format!("`{}` cannot name a project", excerpt(name)), hint))
}

impl Workspace {
    pub async fn projects(&self) -> Result<Arc<Projects>> {
        let known = || self.projects.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(projects) = known().clone() {
            return Ok(projects);
        }
        let mut all = self.database.projects().await?;
        let levels = match self.caller.is_admin() {
            true => all.iter().map(|project| (project.id, Level::Administer)).collect(),
            false => self.database.levels(Scope::Project, &viewer(&self.caller)).await?,
        };
        all.retain(|project| levels.contains_key(&project.id));
        let own_name = format!("{}{}", Project::OWN_PREFIX, self.caller.name);
        Ok(Arc::clone(known().insert(Arc::new(Projects { all, levels, own_name }))))
    }

    fn forget_projects(&self) {
        self.projects.lock().unwrap_or_else(PoisonError::into_inner).take();
    }

    /// With no name it is the caller's own, which is made on first use.
    pub async fn project(&self, name: Option<&str>, needed: Level) -> Result<Project> {
        let mut projects = self.projects().await?;
        let (is_own, name) = (
            name.is_none_or(|name| name == projects.own_name),
            name.unwrap_or(&projects.own_name).to_owned(),
        );
        if is_own && projects.all.iter().all(|project| project.name != name) {
            if self.caller.is_narrowed && !self.caller.is_admin() {
                let hint =
                    "name a project that one of its groups is a member of, as in `PROJECT:/folder`";
                return Err(Error::new(
                    Code::Denied,
                    "a token that is limited to some roles has no project of its own",
                    hint,
                ));
            }
            match self.add_project(Project { name: name.clone(), ..Project::default() }).await {
                Err(error) if error.code != Code::RowConflict => return Err(error),
                _ => projects = self.projects().await?,
            }
        }
        let Some(project) = projects.all.iter().find(|project| project.name == name) else {
            let known: Vec<&str> =
                projects.all.iter().map(|project| project.name.as_str()).collect();
            let cause = format!("there is no project `{}` that you may see", excerpt(&name));
            return Err(Error::new(
                Code::ProjectNotFound,
                cause,
                did_you_mean(&name, &known, "projects"),
            ));
        };
        projects.require(project.id, needed).map(|()| project.clone())
    }

    async fn add_project(&self, project: Project) -> Result<i64> {
        self.forget_projects();
        let project =
            Project { creator: self.caller.name.clone(), created: micros_now(), ..project };
        self.database.add_project(&project, &format!("user:{}", self.caller.name)).await
    }

    /// Makes it if there is none, and changes only what is given.
    pub async fn save_project(
        &self,
        name: &str,
        new_name: Option<&str>,
        description: Option<&str>,
        labels: &LabelChange,
    ) -> Result<Project> {
        let mut project = match self.project(Some(name), Level::Administer).await {
            Err(error) if error.code == Code::ProjectNotFound && new_name.is_none() => {
                if self.caller.is_narrowed {
                    let cause = "a token that is limited to some roles cannot make a project";
                    return Err(Error::new(
                        Code::Denied,
                        cause,
                        "use one that has all of your rights",
                    ));
                }
                check_name(name)
                    .map(|()| Project { name: name.to_owned(), ..Project::default() })?
            }
            found => found?,
        };
        if let Some(new_name) = new_name {
            if project.name.starts_with(Project::OWN_PREFIX) {
                return Err(Error::new(
                    Code::Usage,
                    "a user's own project keeps its name",
                    "make another, and move the files there",
                ));
            }
            project.name = check_name(new_name).map(|()| new_name.to_owned())?;
        }
        project.description = description.map_or(project.description, str::to_owned);
        if project.description.len() > MAX_DESCRIPTION_BYTES {
            return Err(Error::new(
                Code::Usage,
                format!("the description is over {} KiB", MAX_DESCRIPTION_BYTES >> 10),
                "shorten it",
            ));
        }
        project.labels = labels.applied(&project.labels)?;
        let saved = match project.id {
            NO_PROJECT => self.add_project(project.clone()).await.map(drop),
            _ => self.database.change_project(&project).await,
        };
        saved.map_err(|error| match error.code {
            Code::RowConflict => Error::new(
                error.code,
                format!("the name `{}` is another project's", project.name),
                "choose another, or ask to be a member",
            ),
            _ => error,
        })?;
        self.forget_projects();
        self.project(Some(&project.name), Level::View).await
    }

    pub async fn remove_project(&self, name: &str) -> Result<()> {
        let project = self.project(Some(name), Level::Administer).await?;
        if self.database.remove_project(project.id).await? {
            return Ok(());
        }
        let hint = format!("move them, or remove them with `gristmill folder remove '{name}:/'`");
        Err(Error::new(Code::RowInUse, format!("the project `{name}` has files"), hint))
    }

    /// How many files it has, and their bytes.
    pub async fn project_size(&self, id: i64) -> Result<(usize, u64)> {
        let files = self.files_within(id, "/", FileState::Closed).await?;
        Ok((files.len(), files.iter().map(|file| file.size).sum()))
    }

    /// As they are typed: a user's name, `group:NAME` or `public`.
    pub async fn members(&self, scope: Scope, object: i64) -> Result<Vec<Member>> {
        let typed = |(member, level): Member| {
            (member.strip_prefix("user:").unwrap_or(&member).to_owned(), level)
        };
        Ok(self.database.members(scope, object).await?.into_iter().map(typed).collect())
    }

    /// With no level, a member leaves. `roles` are the groups that specs declare.
    pub async fn share_project(
        &self,
        name: &str,
        changes: &[(String, Option<Level>)],
        roles: &[&str],
    ) -> Result<Project> {
        let project = self.project(Some(name), Level::Administer).await?;
        let mut members: HashMap<String, Option<Level>> = self
            .members(Scope::Project, project.id)
            .await?
            .into_iter()
            .map(|(name, level)| (name, Some(level)))
            .collect();
        let owner = project.name.strip_prefix(Project::OWN_PREFIX);
        let is_run = |members: &HashMap<String, Option<Level>>| {
            members.iter().any(|(name, level)| {
                *level == Some(Level::Administer) && owner.is_none_or(|owner| owner == name)
            })
        };
        let was_run = is_run(&members);
        members.extend(
            changes
                .iter()
                .map(|(name, level)| (name.trim_start_matches("user:").to_owned(), *level)),
        );
        if was_run && !is_run(&members) {
            let (cause, hint) = match owner {
                Some(owner) => (
                    format!("`{owner}` must administer their own project"),
                    "move the files to another",
                ),
                None => (
                    format!("`{name}` would have no administrator"),
                    "name another with `--administer`",
                ),
            };
            return Err(Error::new(Code::Usage, cause, hint));
        }
        self.set_members(Scope::Project, project.id, changes, roles).await.map(|()| project)
    }

    /// A misspelt name would give access to whoever takes that name later.
    pub(crate) async fn set_members(
        &self,
        scope: Scope,
        object: i64,
        changes: &[(String, Option<Level>)],
        roles: &[&str],
    ) -> Result<()> {
        let (groups, mut checked) = (self.database.groups().await?, Vec::new());
        for (typed, level) in changes {
            let user = typed.strip_prefix("user:").unwrap_or(typed);
            let (member, exists) = match typed.strip_prefix("group:") {
                Some(group) => (
                    typed.clone(),
                    roles.contains(&group) || groups.iter().any(|known| known.name == group),
                ),
                None if typed == PUBLIC => (typed.clone(), true),
                None => (
                    format!("user:{user}"),
                    user == self.caller.name || self.database.user(user).await?.is_some(),
                ),
            };
            if !exists && level.is_some() {
                let hint = "give a user's name, `group:NAME` or `public`; a user who signs in elsewhere needs `gristmill user save` first";
                return Err(Error::new(
                    Code::RowNotFound,
                    format!("there is no `{}` to be a member", excerpt(typed)),
                    hint,
                ));
            }
            checked.push((member, *level));
        }
        self.database.set_members(scope, object, &checked).await
    }
}
