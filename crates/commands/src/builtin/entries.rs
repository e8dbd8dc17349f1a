//! `config` and `state`: named values, stored encrypted.

use gristmill_expression::values::plain;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Kind, Value};
use gristmill_store::{Entry, EntryKind};
use serde_json::{Value as Json, json};

use super::{checked_name, group, not_found};
use crate::Session;
use crate::options::Options;
use crate::output::MASK;
use crate::session::denied;
use crate::tree::{Command, Effect, Parameter, Permission, Secrecy, Shape, handler};

pub(crate) const MANAGERS: [&str; 1] = ["config-admin"];
pub(crate) const READERS: [&str; 2] = ["config-admin", "config-auditor"];
pub(crate) const MAX_VALUE_BYTES: usize = 1 << 20;

/// One kind of entry, under its command word. What is sealed is a JSON object.
#[derive(Clone, Copy)]
pub(super) struct Shelf(pub &'static str, pub EntryKind);

const SHELVES: [Shelf; 2] = [Shelf("config", EntryKind::Config), Shelf("state", EntryKind::State)];

pub(super) fn describe() -> Vec<Command> {
    [
        commands::<0>("Store configuration, encrypted"),
        commands::<1>("Store what modules remember between runs, encrypted"),
    ]
    .concat()
}

fn commands<const SHELF: usize>(summary: &str) -> Vec<Command> {
    let shelf = SHELVES[SHELF];
    let command = |word, summary: &str, roles: &[&str], effect, handler| {
        Command::new(&[shelf.0, word], summary, Permission::roles(roles), effect, handler)
    };
    let get_parameters = vec![
        shelf.key(),
        Parameter::switch(
            "reveal",
            "reveal",
            "Show a secret's value, which needs the role config-admin",
        ),
    ];
    let save_parameters = vec![
        shelf.key(),
        Parameter::positional(&shelf.option("value"), Shape::One, "VALUE", "The value")
            .required()
            .secret(Secrecy::Whole),
        Parameter::flag(
            &shelf.option("value_type"),
            "type",
            Shape::One,
            "TYPE",
            "One of str, int, float, bool, list, dict and json",
        )
        .or("str"),
        Parameter::switch(
            "secret",
            "secret",
            "Mask the value wherever it is shown, until it is removed",
        ),
    ];
    group(
        summary,
        [
            (
                command(
                    "list",
                    "List the values",
                    &READERS,
                    Effect::Reads,
                    handler!(list::<SHELF>),
                ),
                super::listing::parameters(shelf.0),
            ),
            (
                command("get", "Show one value", &READERS, Effect::Reads, handler!(get::<SHELF>)),
                get_parameters,
            ),
            (
                command(
                    "save",
                    "Store a value",
                    &MANAGERS,
                    Effect::Changes,
                    handler!(save::<SHELF>),
                ),
                save_parameters,
            ),
            (
                command(
                    "remove",
                    "Remove one value",
                    &MANAGERS,
                    Effect::Removes,
                    handler!(remove::<SHELF>),
                ),
                vec![shelf.key(), Parameter::force()],
            ),
            (
                command(
                    "clear",
                    "Remove every value that matches",
                    &MANAGERS,
                    Effect::Removes,
                    handler!(clear::<SHELF>),
                ),
                [super::listing::searches(), vec![Parameter::force()]].concat(),
            ),
        ],
    )
}

impl Shelf {
    pub fn option(self, suffix: &str) -> String {
        format!("{}_{suffix}", self.0)
    }

    pub fn key(self) -> Parameter {
        Parameter::positional(&self.option("key"), Shape::One, "NAME", "Its name").required()
    }

    pub fn name(self, options: &Options) -> Result<&str> {
        checked_name(options.text(&self.option("key")).unwrap_or_default(), self.0)
    }

    /// The stored object, with `name` and `updated`.
    pub async fn read(self, node: &crate::Node, name: &str) -> Result<Option<Json>> {
        let (keyring, Some(entry)) =
            (node.keyring().await?, node.database().await?.entry(self.1, name).await?)
        else {
            return Ok(None);
        };
        let stored: serde_json::Map<String, Json> =
            serde_json::from_str(&entry.open(&**keyring)?).map_err(Error::internal)?;
        let (name, updated) = (
            ("name".to_owned(), name.into()),
            ("updated".to_owned(), Value::DateTime(entry.updated).to_string().into()),
        );
        Ok(Some([name].into_iter().chain(stored).chain([updated]).collect()))
    }

    pub async fn read_all(self, session: &Session) -> Result<Vec<Json>> {
        session.keyring().await?;
        let mut all = Vec::new();
        for name in session.database().await?.entry_names(self.1).await? {
            all.extend(self.read(session, &name).await?);
        }
        Ok(all)
    }

    pub async fn write(self, session: &Session, name: &str, object: &Json) -> Result<()> {
        let entry = Entry::seal(&**session.keyring().await?, self.1, name, &object.to_string())?;
        session.job().await?;
        session.database().await?.save_entry(entry).await?;
        session.config_names.forget();
        session.output.info(format!("{} `{name}` saved", self.0)).await;
        Ok(())
    }

    /// Searches see each as it is `shown`. With none, even those that cannot be read are removed.
    pub async fn clear(
        self,
        session: &Session,
        options: &Options,
        shown: fn(Json) -> Json,
    ) -> Result<()> {
        if options.list(crate::resource::SEARCH).is_empty() {
            return self.remove(session, None).await;
        }
        let (all, mut count) = (self.read_all(session).await?.into_iter().map(shown).collect(), 0);
        let found = super::listing::matching(all, options)?;
        session.job().await?;
        for name in found.iter().filter_map(|entry| entry["name"].as_str()) {
            count += session.database().await?.remove_entries(self.1, Some(name)).await?;
        }
        session.show_removed(count, self.0).await;
        Ok(())
    }

    /// With no name, all.
    pub async fn remove(self, session: &Session, name: Option<&str>) -> Result<()> {
        session.job().await?;
        session
            .show_removed(session.database().await?.remove_entries(self.1, name).await?, self.0)
            .await;
        Ok(())
    }
}

/// A value of `config` or `state`.
pub(crate) struct Stored {
    pub value: Json,
    pub is_secret: bool,
}

impl crate::Node {
    /// It asks for no role.
    pub(crate) async fn stored(&self, kind: EntryKind, name: &str) -> Result<Option<Stored>> {
        let Some(entry) = self.database().await?.entry(kind, name).await? else { return Ok(None) };
        let mut json: Json = serde_json::from_str(&entry.open(&**self.keyring().await?)?)
            .map_err(Error::internal)?;
        Ok(Some(Stored { is_secret: json["secret"] == true, value: json["value"].take() }))
    }
}

impl Session {
    /// Configuration that a module's spec names, and so may use whoever runs it.
    pub(crate) async fn supplied(&self, name: &str) -> Result<Option<Json>> {
        let stored = self.stored(EntryKind::Config, name).await?;
        let secret =
            stored.iter().filter(|stored| stored.is_secret).map(|stored| plain(&stored.value));
        self.output.hide(&secret.collect::<Vec<_>>());
        Ok(stored.map(|stored| stored.value))
    }
}

fn masked(mut entry: Json) -> Json {
    if entry["secret"] == true {
        entry["value"] = MASK.into();
    }
    entry
}

async fn list<const SHELF: usize>(session: &Session, options: &Options) -> Result<()> {
    let entries = SHELVES[SHELF].read_all(session).await?;
    session
        .show_found(
            SHELVES[SHELF].0,
            options,
            entries.into_iter().map(masked).collect(),
            &["name", "value", "value_type", "updated"],
        )
        .await
}

async fn get<const SHELF: usize>(session: &Session, options: &Options) -> Result<()> {
    let (shelf, reveals) = (SHELVES[SHELF], options.flag("reveal"));
    if reveals && !session.caller.has_any(&MANAGERS) {
        return Err(denied("`--reveal` needs the role config-admin"));
    }
    let name = shelf.name(options)?;
    let entry = shelf.read(session, name).await?.ok_or_else(|| not_found(shelf.0, name))?;
    if reveals {
        // It changes nothing, but who has seen a secret belongs on record.
        session.job().await?;
    }
    session.show_one(if reveals { entry } else { masked(entry) }).await;
    Ok(())
}

async fn save<const SHELF: usize>(session: &Session, options: &Options) -> Result<()> {
    let shelf = SHELVES[SHELF];
    let (name, text) =
        (shelf.name(options)?, options.text(&shelf.option("value")).unwrap_or_default());
    let value_type = options.text(&shelf.option("value_type")).unwrap_or_default();
    let value = typed(text, value_type)?;
    // Forgetting `--secret` on a later save must not expose the new value. A damaged one can be saved over.
    let was_secret = match shelf.read(session, name).await {
        Err(error) if error.code == Code::SecretDamaged => true,
        stored => stored?.is_some_and(|stored| stored["secret"] == true),
    };
    // Nor must a copy expose the secret that it was made from.
    let is_copy =
        session.baggage.secrets.iter().any(|secret| !secret.is_empty() && text.contains(secret));
    let secret = options.flag("secret") || was_secret || is_copy;
    if shelf.1 == EntryKind::Config && name.starts_with("option_") {
        session.output.warning("a config changes no option's default here; give the option as `@NAME` where it is wanted").await;
    }
    shelf
        .write(session, name, &json!({"value": value, "value_type": value_type, "secret": secret}))
        .await?;
    session
        .output
        .report(
            crate::Report::of_object(
                json!({"name": name, "value_type": value_type, "secret": secret}),
            )
            .with_text(""),
        )
        .await;
    Ok(())
}

async fn remove<const SHELF: usize>(session: &Session, options: &Options) -> Result<()> {
    SHELVES[SHELF].remove(session, Some(SHELVES[SHELF].name(options)?)).await
}

async fn clear<const SHELF: usize>(session: &Session, options: &Options) -> Result<()> {
    SHELVES[SHELF].clear(session, options, masked).await
}

/// The value is never repeated in an error.
fn typed(text: &str, value_type: &str) -> Result<Json> {
    let invalid = |why: String| {
        Error::new(
            Code::RowInvalid,
            format!("the value is {why}"),
            "correct it, or name another `--type`",
        )
    };
    let (kind, opening) = match value_type {
        _ if text.len() > MAX_VALUE_BYTES => {
            return Err(invalid(format!("longer than {} MiB", MAX_VALUE_BYTES >> 20)));
        }
        "str" => return Ok(text.into()),
        "int" => (Kind::Integer, ""),
        "float" => (Kind::Float, ""),
        "bool" => (Kind::Boolean, ""),
        "list" => (Kind::Json, "["),
        "dict" => (Kind::Json, "{"),
        "json" if text.trim() == "null" => return Ok(Json::Null),
        "json" => (Kind::Json, ""),
        _ => {
            return Err(Error::new(
                Code::Usage,
                "`--type` names no type",
                "the types are: str, int, float, bool, list, dict, json",
            ));
        }
    };
    let canonical = kind.parse(text).map_err(invalid)?.to_string();
    serde_json::from_str(&canonical)
        .ok()
        .filter(|_| canonical.starts_with(opening))
        .ok_or_else(|| invalid(format!("no {value_type}")))
}
