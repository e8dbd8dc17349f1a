//! Settings: defaults, then the settings file, then `GRISTMILL_*` variables, then flags.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use figment::Figment;
use figment::providers::{Format, Serialized, Yaml};
use figment::value::Value;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::closest;
use tracing::Level;

pub const DEFAULT_HOME: &str = ".gristmill";
/// The settings file's name in the home folder, when none is named.
pub const SETTINGS_FILE: &str = "settings.yml";

/// Each setting and its default. An empty default means that it is worked out from the others.
const DEFAULTS: [(&str, &str); 6] = [
    ("home", DEFAULT_HOME),
    ("database_url", ""),
    ("database_connections", "10"),
    ("write_wait", "60"),
    ("data_addr", "127.0.0.1:5323"),
    ("log", "info"),
];

#[derive(Clone)]
pub struct Settings {
    pub home: PathBuf,
    /// The settings file, whether or not it exists.
    pub file: PathBuf,
    /// `None` means SQLite in the home folder. It may hold a password, so it is never shown.
    pub database_url: Option<String>,
    pub database_connections: u32,
    /// How long a write waits for another, such as an import, to end.
    pub write_wait: Duration,
    pub data_addr: String,
    pub log: Level,
}

impl Settings {
    /// `flags` holds settings by name, and under `settings`, the path of the settings file.
    pub fn load(flags: &BTreeMap<String, String>) -> Result<Self> {
        Self::from_layers(|name| std::env::var(name).ok(), flags)
    }

    fn from_layers(
        variable: impl Fn(&str) -> Option<String>,
        flags: &BTreeMap<String, String>,
    ) -> Result<Self> {
        // Variables stay text: figment's own reader would turn an all-digit value into a number.
        let names = DEFAULTS.iter().map(|(name, _)| *name).chain(["settings"]);
        let mut given: BTreeMap<&str, String> = names
            .filter_map(|name| {
                let value = flags
                    .get(name)
                    .cloned()
                    .or_else(|| variable(&format!("GRISTMILL_{}", name.to_uppercase())));
                Some((name, value.filter(|value| !value.is_empty())?))
            })
            .collect();
        let named_file = given.remove("settings").map(PathBuf::from);
        let home = Path::new(given.get("home").map_or(DEFAULT_HOME, String::as_str));
        let file = named_file.clone().unwrap_or_else(|| home.join(SETTINGS_FILE));

        let mut layers = Figment::from(Serialized::defaults(BTreeMap::from(DEFAULTS)));
        if named_file.is_some() || file.exists() {
            let text =
                std::fs::read_to_string(&file).map_err(|error| invalid_file(&file, &error))?;
            layers = layers.merge(Yaml::string(text.trim_start_matches('\u{feff}')));
        }
        let values: BTreeMap<String, Value> = layers
            .merge(Serialized::defaults(given))
            .extract()
            .map_err(|error| invalid_file(&file, &error.kind))?;
        if let Some(unknown) =
            values.keys().find(|name| DEFAULTS.iter().all(|(known, _)| known != name))
        {
            let known = DEFAULTS.map(|(name, _)| name);
            let hint = match closest(unknown, known).first() {
                Some(near) => format!("did you mean `{near}`?"),
                None => format!("the settings are: {}", known.join(", ")),
            };
            return Err(Error::new(
                Code::BadSetting,
                format!("{} has the unknown setting `{unknown}`", file.display()),
                hint,
            ));
        }

        Ok(Self {
            home: read(&values, "home", "a folder")?,
            database_url: Some(read::<String>(&values, "database_url", "a URL")?)
                .filter(|url| !url.is_empty()),
            database_connections: read::<std::num::NonZeroU32>(
                &values,
                "database_connections",
                "a number above 0",
            )?
            .get(),
            write_wait: Duration::from_secs(
                read::<u16>(&values, "write_wait", "a number of seconds, at most 65535")?.into(),
            ),
            data_addr: read(&values, "data_addr", "an address such as 127.0.0.1:5323")?,
            log: read(&values, "log", "one of error, warn, info, debug and trace")?,
            file,
        })
    }
}

fn read<T: std::str::FromStr>(
    values: &BTreeMap<String, Value>,
    name: &str,
    expected: &str,
) -> Result<T> {
    let value = &values[name];
    let text = value
        .as_str()
        .map(str::to_owned)
        .or_else(|| value.to_u128().map(|number| number.to_string()));
    text.and_then(|text| text.parse().ok()).ok_or_else(|| {
        let hint =
            format!("correct GRISTMILL_{}, or `{name}` in the settings file", name.to_uppercase());
        Error::new(Code::BadSetting, format!("the setting `{name}` must be {expected}"), hint)
    })
}

fn invalid_file(file: &Path, why: &dyn std::fmt::Display) -> Error {
    let cause = format!("cannot read the settings file {}: {why}", file.display());
    Error::new(Code::BadSetting, cause, "it holds one `name: value` on each line")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(file: &str, variables: &[(&str, &str)], flags: &[(&str, &str)]) -> Result<Settings> {
        let home = tempfile::tempdir().unwrap();
        std::fs::write(home.path().join(SETTINGS_FILE), file).unwrap();
        let mut flags: BTreeMap<_, _> =
            flags.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect();
        flags.insert("home".to_owned(), home.path().display().to_string());
        Settings::from_layers(
            |name| variables.iter().find(|(known, _)| *known == name).map(|(_, v)| (*v).to_owned()),
            &flags,
        )
    }

    #[test]
    fn later_layers_win() {
        let file = "write_wait: 5\ndata_addr: file:1\ndatabase_url: file\n";
        let variables =
            [("GRISTMILL_DATA_ADDR", "variable:1"), ("GRISTMILL_DATABASE_URL", "variable")];
        let settings = load(file, &variables, &[("database_url", "flag")]).unwrap();
        assert_eq!(settings.database_connections, 10);
        assert_eq!(settings.write_wait, Duration::from_secs(5));
        assert_eq!(settings.data_addr, "variable:1");
        assert_eq!(settings.database_url.as_deref(), Some("flag"));
    }

    #[test]
    fn an_empty_file_changes_nothing() {
        assert_eq!(
            load("# nothing yet\n", &[], &[]).map(|settings| settings.write_wait),
            Ok(Duration::from_secs(60))
        );
    }

    #[test]
    fn mistakes_are_named() {
        assert_eq!(
            load("databse_url: x", &[], &[]).err().unwrap().hint,
            "did you mean `database_url`?"
        );
        let error = load("", &[("GRISTMILL_WRITE_WAIT", "soon")], &[]).err().unwrap();
        assert!(error.cause.contains("`write_wait` must be a number of seconds"), "{error}");
    }

    #[test]
    fn every_setting_is_documented() {
        let docs = include_str!("../../../docs/settings.md");
        for (name, _) in DEFAULTS {
            assert!(docs.contains(&format!("| `{name}` |")), "{name}");
        }
    }
}
