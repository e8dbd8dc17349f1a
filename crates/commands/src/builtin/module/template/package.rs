//! Finds a template package: a folder under `templates/` with an `index.yml`, as Zimagi has them.

use std::path::{Component, Path, PathBuf};

use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::excerpt;

const MAX_FILE_BYTES: u64 = 8 << 20;

macro_rules! embedded {
    ($($path:literal),* $(,)?) => {
        [$(($path, include_str!(concat!("../../../../../../specs/templates/", $path)))),*]
    };
}

const FILES: [(&str, &str); 11] = embedded![
    "module/standard/index.yml",
    "module/standard/manifest.j2",
    "module/standard/roles.j2",
    "module/standard/readme.j2",
    "module/standard/ignore.j2",
    "user/role/index.yml",
    "user/role/role.j2",
    "data/model/index.yml",
    "data/model/model.j2",
    "field/index.yml",
    "field/field.j2",
];
/// They share one package, which is told the type. Each has Zimagi's name, and ours.
const FIELD_TYPES: [(&str, &str); 15] = [
    ("string", "string"),
    ("text", "text"),
    ("url", "url"),
    ("integer", "integer"),
    ("big_integer", "big_integer"),
    ("float", "float"),
    ("boolean", "boolean"),
    ("date", "date"),
    ("datetime", "datetime"),
    ("duration", "duration"),
    ("binary", "binary"),
    ("list", "list"),
    ("dict", "json"),
    ("foreign_key", "relation"),
    ("many_to_many", "relations"),
];

pub(super) struct Package {
    pub name: String,
    /// `None` for one that is built in.
    folder: Option<PathBuf>,
    pub field_type: Option<&'static str>,
}

pub(super) fn built_in_names() -> Vec<String> {
    let own = ["module/standard", "user/role", "data/model"].map(str::to_owned);
    own.into_iter().chain(FIELD_TYPES.map(|(name, _)| format!("field/{name}"))).collect()
}

pub(super) fn is_inside(path: &str) -> bool {
    !path.is_empty()
        && Path::new(path)
            .components()
            .all(|step| matches!(step, Component::Normal(_) | Component::CurDir))
}

impl Package {
    /// A module's goes over a built-in one, and a later module's over an earlier one's.
    pub fn find(modules: &[PathBuf], name: &str) -> Result<Self> {
        let folders = modules.iter().rev().map(|module| module.join("templates").join(name));
        let folder =
            folders.filter(|_| is_inside(name)).find(|folder| folder.join("index.yml").is_file());
        let known = built_in_names();
        if folder.is_none() && !known.iter().any(|own| own == name) {
            let hint = did_you_mean(
                name,
                &known.iter().map(String::as_str).collect::<Vec<_>>(),
                "templates",
            );
            return Err(Error::new(
                Code::Usage,
                format!("there is no template `{}`", excerpt(name)),
                hint,
            ));
        }
        let field_type = FIELD_TYPES
            .iter()
            .find(|(own, _)| name.strip_prefix("field/") == Some(own))
            .map(|(_, ours)| *ours);
        Ok(Self { name: name.to_owned(), folder, field_type })
    }

    pub fn flaw(&self, what: impl std::fmt::Display) -> Error {
        Error::new(
            Code::BadTemplate,
            format!("the template `{}` {what}", self.name),
            "correct the package",
        )
    }

    pub fn read(&self, file: &str) -> Result<Vec<u8>> {
        let found = match &self.folder {
            Some(folder) => Some(folder.join(file))
                .filter(|path| {
                    is_inside(file)
                        && path
                            .symlink_metadata()
                            .is_ok_and(|file| file.is_file() && file.len() <= MAX_FILE_BYTES)
                })
                .and_then(|path| std::fs::read(path).ok()),
            None => {
                let path = format!(
                    "{}/{file}",
                    if self.field_type.is_some() { "field" } else { &self.name }
                );
                FILES.iter().find(|(own, _)| *own == path).map(|(_, text)| text.as_bytes().to_vec())
            }
        };
        found.ok_or_else(|| {
            self.flaw(format!("has no plain file `{}` of at most 8 MiB", excerpt(file)))
        })
    }
}
