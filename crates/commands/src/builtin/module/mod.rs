//! `module`: which modules are installed, and at which versions.

mod change;
mod fetch;
mod pushed;
mod renames;
mod template;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::outline;
use gristmill_store::JobResult;
use serde_json::{Value as Json, json};

pub use self::pushed::pack_module;
pub(crate) use self::template::{render_specs, write_specs};
use super::migrate::{PLAN, parameters};
use super::{group, not_found};
use crate::modules::{Installed, modules_of};
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Permission, Secrecy, Shape, handler};
use crate::{Modules, Session};

const KEY: &str = "module_key";
const KEYS: &str = "module_keys";
const REMOTE: &str = "remote";
const FIELDS: &str = "module_fields";
const VERSION: &str = "module_version";
const GIT_FIELDS: [&str; 5] = ["reference", "username", "password", "private_key", "host_key"];
/// Of a version's hash, as it is shown.
const SHORT: usize = 12;

const PROVIDER: &str = "module_provider_name";

pub(super) fn describe() -> Vec<Command> {
    let command = |word, summary: &str, effect, handler| {
        let roles: &[&str] = if effect == Effect::Reads {
            &["module-admin", "module-auditor"]
        } else {
            &["module-admin"]
        };
        Command::new(&["module", word], summary, Permission::roles(roles), effect, handler)
    };
    let key = || Parameter::positional(KEY, Shape::One, "NAME", "the module's name").required();
    let names = Shape::Assignments { names: GIT_FIELDS.map(str::to_owned).into() };
    let fields = Parameter::positional(
        FIELDS,
        names,
        "FIELD=VALUE",
        "for git: reference=BRANCH|TAG|COMMIT, username=, password=, private_key= or host_key=",
    )
    .secret(Secrecy::AllBut(["reference", "username", "host_key"].map(str::to_owned).into()));
    let migrating = |own: Vec<Parameter>| [own, parameters().into()].concat();
    let changes = Effect::ChangesUnless(PLAN);
    let add = Command {
        details: "Modules that it needs are fetched too. If it does not compile, or its migration is refused, nothing changes. \
                  Its install scripts are not run. A remote command line sends its folder."
            .to_owned(),
        ..command("add", "Install a module from a folder or a git URL", changes, handler!(change::add))
    };
    let install = Command {
        is_remote: false,
        ..command(
            "install",
            "Run a module's install scripts on this machine",
            Effect::Changes,
            handler!(install),
        )
    };
    let commands = group(
        "Install, update and write modules",
        [
            (
                command("list", "List the installed modules", Effect::Reads, handler!(list)),
                super::listing::parameters("module"),
            ),
            (
                command("get", "Show one, with its earlier versions", Effect::Reads, handler!(get)),
                vec![key()],
            ),
            (
                add,
                migrating(vec![
                    Parameter::positional(REMOTE, Shape::One, "PATH_OR_URL", "where it is")
                        .required(),
                    fields.clone(),
                    Parameter::flag(
                        PROVIDER,
                        "provider",
                        Shape::One,
                        "NAME",
                        "No effect: the place shows whether it is git",
                    ),
                ]),
            ),
            (
                command(
                    "update",
                    "Fetch modules again from where they came",
                    changes,
                    handler!(change::update),
                ),
                migrating(vec![
                    Parameter::positional(
                        KEYS,
                        Shape::Many,
                        "NAME",
                        "which [default: all that were added]",
                    ),
                    fields,
                ]),
            ),
            (
                command(
                    "rollback",
                    "Go back to an earlier version",
                    changes,
                    handler!(change::roll_back),
                ),
                migrating(vec![
                    key(),
                    Parameter::positional(
                        VERSION,
                        Shape::One,
                        "VERSION",
                        "as `module get` shows it [default: the one before]",
                    ),
                ]),
            ),
            (
                command(
                    "remove",
                    "Uninstall a module; its tables stay, unless data may be lost",
                    changes,
                    handler!(change::remove),
                ),
                migrating(vec![key()]),
            ),
            (install, vec![key()]),
            template::describe_create(),
        ],
    );
    [commands, template::describe()].concat()
}

impl Session {
    pub(super) async fn installed(&self) -> Result<Vec<Installed>> {
        self.database().await?.current_release().await?.as_ref().map_or(Ok(Vec::new()), modules_of)
    }

    /// Each version of a module that has been installed, the last first, with the earliest release that had it.
    async fn versions(&self, name: &str) -> Result<Vec<(Installed, i64)>> {
        let mut versions = Vec::<(Installed, i64)>::new();
        for release in self.database().await?.installed_releases().await? {
            for own in modules_of(&release)?.into_iter().filter(|module| module.name == name) {
                match versions.iter_mut().find(|(later, _)| later.version == own.version) {
                    Some((_, first)) => *first = release.id.min(*first),
                    None => versions.push((own, release.id)),
                }
            }
        }
        Ok(versions)
    }
}

fn described(module: &Installed) -> Json {
    let (source, folder) =
        (module.source.as_ref(), module.folder.as_ref().map(|folder| folder.display().to_string()));
    json!({
        "name": module.name,
        "version": &module.version[..SHORT],
        "label": module.label,
        "remote": source.and_then(|source| source.remote.clone()).or(folder),
        "reference": source.and_then(|source| source.reference.as_ref()),
        "commit": source.and_then(|source| source.commit.as_ref()),
    })
}

const COLUMNS: [&str; 6] = ["name", "version", "label", "remote", "reference", "commit"];

async fn list(session: &Session, options: &Options) -> Result<()> {
    session
        .show_found(
            "module",
            options,
            session.installed().await?.iter().map(described).collect(),
            &COLUMNS,
        )
        .await
}

async fn get(session: &Session, options: &Options) -> Result<()> {
    let name = options.text(KEY).unwrap_or_default();
    let installed = session.installed().await?;
    let module = installed
        .iter()
        .find(|module| module.name == name)
        .ok_or_else(|| not_found("module", name))?;
    let earlier = session
        .versions(name)
        .await?
        .into_iter()
        .map(|(other, _)| other)
        .filter(|other| other.version != module.version);
    let mut shown = described(module);
    shown["earlier"] = earlier
        .map(|other| json!({"version": &other.version[..SHORT], "label": other.label}))
        .collect();
    session.show_one(shown).await;
    Ok(())
}

async fn install(session: &Session, options: &Options) -> Result<()> {
    let name = options.text(KEY).unwrap_or_default();
    let place =
        |modules: &Modules| modules.sources.iter().position(|source| outline(source).name == name);
    let fetched;
    let modules = match session.database().await?.current_release().await? {
        Some(release) if place(&session.modules).is_none() => {
            fetched = Box::pin(Modules::of_release(session, release.id)).await?;
            &fetched
        }
        _ => &session.modules,
    };
    let at = place(modules).ok_or_else(|| not_found("module", name))?;
    let (folder, scripts) = (
        std::path::absolute(&modules.folders[at]).map_err(Error::internal)?,
        outline(&modules.sources[at]).scripts,
    );
    session.job().await?;
    for script in &scripts {
        let path = folder.join(script);
        if !path.is_file() {
            return Err(Error::new(
                Code::ModuleUnreadable,
                format!("`{name}` has no script {script}"),
                "correct `scripts` in its manifest",
            ));
        }
        session.output.info(format!("running {script}")).await;
        let words = vec!["bash".to_owned(), path.display().to_string()];
        let (outcome, lines) = session
            .run_program(
                words,
                &folder,
                vec![("MODULE_DIR".to_owned(), folder.display().to_string())],
                &[],
            )
            .await;
        if !lines.is_empty() {
            session.output.info(lines.join("\n")).await;
        }
        outcome?;
    }
    session.conclude(JobResult { exit_status: 0, value: json!({"scripts": scripts}) });
    session
        .show_list(scripts.iter().map(|script| json!({"script": script})).collect(), &["script"])
        .await;
    Ok(())
}
