//! Settings: defaults, then the settings file, then `GRISTMILL_*` variables, then flags.

mod api;
mod apps;
mod cluster;
mod layers;

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::closest;
use tracing::Level;

pub use self::api::ApiSettings;
pub use self::apps::{AppSettings, SandboxRule};
pub use self::cluster::ClusterSettings;
use self::layers::Layers;

pub const DEFAULT_HOME: &str = ".gristmill";
/// The settings file's name in the home folder, when none is named.
pub const SETTINGS_FILE: &str = "settings.yml";

const MIN_PASSPHRASE_CHARS: usize = 12;

/// Each setting and its default. An empty default means that it is not set.
const DEFAULTS: [(&str, &str); 64] = [
    ("home", DEFAULT_HOME),
    ("database_url", ""),
    ("database_connections", "10"),
    ("write_wait", "60"),
    ("log", "info"),
    ("log_format", "text"),
    ("metrics_addr", ""),
    ("secret_key", ""),
    ("other_secret_keys", ""),
    ("backup_url", ""),
    ("backup_passphrase", ""),
    ("url", ""),
    ("token", ""),
    ("command_addr", "127.0.0.1:5123"),
    ("data_addr", "127.0.0.1:5323"),
    ("grace", "10"),
    ("redis_url", ""),
    ("storage_url", ""),
    ("scheduler_addr", "127.0.0.1:0"),
    ("worker_addr", "127.0.0.1:0"),
    ("advertise_host", ""),
    ("worker_types", "default"),
    ("worker_concurrency", "4"),
    ("worker_cores", ""),
    ("worker_memory", ""),
    ("instance_types", ""),
    ("sandbox", "auto"),
    ("sandbox_paths", ""),
    ("container_runtime", "auto"),
    ("removed_file_days", "7"),
    ("max_file_gb", "1000"),
    ("lease", "15"),
    ("message_days", "14"),
    ("audit_days", "365"),
    ("smtp_url", ""),
    ("mail_from", ""),
    ("import_folders", ""),
    ("python", "python3"),
    ("python_installs", "true"),
    ("max_upload_mb", "20000"),
    ("rate_limit", "0"),
    ("max_body_mb", "16"),
    ("max_write_rows", "10000"),
    ("max_page_size", "1000"),
    ("max_filters", "500"),
    ("max_filter_values", "10000"),
    ("max_filter_depth", "16"),
    ("statement_timeout", "30"),
    ("max_waiting", "256"),
    ("cors_origins", ""),
    ("admin_token", ""),
    ("token_days", "90"),
    ("allow_plaintext", "false"),
    ("tls_cert", ""),
    ("tls_key", ""),
    ("tls_ca", ""),
    ("tls_client_ca", ""),
    ("oidc_issuer", ""),
    ("oidc_audience", ""),
    ("oidc_jwks_url", ""),
    ("oidc_algorithms", "RS256,ES256"),
    ("oidc_user_claim", "sub"),
    ("oidc_groups_claim", "groups"),
    ("oidc_refresh", "300"),
];

/// It holds secrets, so it has no `Debug`.
#[derive(Clone)]
pub struct Settings {
    pub home: PathBuf,
    /// The settings file, whether or not it exists.
    pub file: PathBuf,
    /// `None` means SQLite in the home folder.
    pub database_url: Option<String>,
    pub database_connections: u32,
    /// How long a write waits for another, such as an import, to end.
    pub write_wait: Duration,
    pub log: Level,
    /// Whether a server writes its log as JSON.
    pub logs_json: bool,
    pub metrics_addr: Option<String>,
    /// `None` means the key in the home folder.
    pub secret_key: Option<String>,
    /// Keys that only decrypt, for the time of a rotation.
    pub other_secret_keys: Vec<String>,
    /// `None` means beside the storage.
    pub backup_url: Option<String>,
    /// `None` means the database's recovery key.
    pub backup_passphrase: Option<String>,
    /// The server to which the command line sends its commands.
    pub url: Option<String>,
    pub token: Option<String>,
    pub command_addr: String,
    pub data_addr: String,
    /// How long running work may go on once a server is told to stop.
    pub grace: Duration,
    /// Beside the modules, the folders whose files a remote caller may import.
    pub import_folders: Vec<PathBuf>,
    /// The interpreter for Python providers.
    pub python: String,
    /// Whether each module gets a Python environment of its own.
    pub python_installs: bool,
    pub max_upload_bytes: u64,
    /// Requests a second for each caller.
    pub rate_limit: Option<NonZeroU32>,
    pub admin_token: Option<String>,
    pub token_lifetime: Duration,
    pub allow_plaintext: bool,
    pub smtp_url: Option<String>,
    pub mail_from: Option<String>,
    pub api: ApiSettings,
    pub apps: Arc<AppSettings>,
    pub cluster: ClusterSettings,
    pub tls: TlsSettings,
    pub oidc: Option<OidcSettings>,
}

#[derive(Debug, Clone)]
pub struct TlsSettings {
    /// What this process presents, as a server or as a client.
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// Who signs the servers that it calls, beside the system's authorities.
    pub authority: Option<PathBuf>,
    /// Who must have signed its clients.
    pub client_authority: Option<PathBuf>,
}

#[derive(Debug, Clone)]
pub struct OidcSettings {
    pub issuer: String,
    pub audience: String,
    /// `None` means that the issuer is asked.
    pub jwks_url: Option<String>,
    pub algorithms: Vec<String>,
    pub user_claim: String,
    pub groups_claim: String,
    /// How long the issuer's keys are trusted before they are fetched again.
    pub refresh: Duration,
}

impl TlsSettings {
    /// The PEM text of `authority`.
    pub fn read_authority(&self) -> Result<Option<Vec<u8>>> {
        self.authority.as_deref().map(read_file).transpose()
    }

    /// The PEM text of the certificate and key that this process presents as a client.
    pub fn read_identity(&self) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        match (&self.certificate, &self.key) {
            (Some(certificate), Some(key)) => Ok(Some((read_file(certificate)?, read_file(key)?))),
            (None, None) => Ok(None),
            _ => Err(Error::new(
                Code::BadSetting,
                "a client's certificate needs both `tls_cert` and `tls_key`",
                "set both, or neither",
            )),
        }
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).map_err(|error| Error::io(format_args!("read {}", path.display()), &error))
}

impl Settings {
    /// Every setting's value that must not be shown.
    pub fn secrets(&self) -> Vec<String> {
        let urls = [&self.database_url, &self.cluster.redis_url, &self.smtp_url];
        let password = |url: &String| {
            let (credentials, _) = url.split_once("://")?.1.rsplit_once('@')?;
            Some(credentials.split_once(':')?.1.to_owned())
        };
        let plain = [&self.secret_key, &self.token, &self.admin_token, &self.backup_passphrase]
            .into_iter()
            .flatten();
        let plain = plain.chain(&self.other_secret_keys).cloned();
        plain.chain(urls.into_iter().flatten().filter_map(password)).collect()
    }

    /// `flags` holds settings by name, and under `settings`, the path of the settings file.
    pub fn load(flags: &BTreeMap<String, String>) -> Result<Self> {
        Self::from_layers(|name| std::env::var(name).ok(), flags)
    }

    /// The `GRISTMILL_*` variables that name no setting, each with the one that it is nearest to.
    pub fn misspelt_variables() -> Vec<(String, String)> {
        let known = DEFAULTS.map(|(name, _)| name);
        let misspelt = |variable: String| {
            let name = variable.strip_prefix("GRISTMILL_")?.to_lowercase();
            let near = closest(&name, known)
                .first()
                .filter(|_| !known.contains(&name.as_str()))?
                .to_uppercase();
            Some((variable, format!("GRISTMILL_{near}")))
        };
        std::env::vars_os().filter_map(|(name, _)| misspelt(name.into_string().ok()?)).collect()
    }

    fn from_layers(
        variable: impl Fn(&str) -> Option<String>,
        flags: &BTreeMap<String, String>,
    ) -> Result<Self> {
        let layers = Layers::merge(variable, flags)?;
        let seconds = |name| {
            layers
                .get::<u16>(name, "a number of seconds, at most 65535")
                .map(|count| Duration::from_secs(count.into()))
        };
        let path = |name| layers.optional(name).map(PathBuf::from);
        let positive =
            |name| layers.get::<NonZeroU32>(name, "a number above 0").map(NonZeroU32::get);
        let oidc = |issuer| -> Result<OidcSettings> {
            Ok(OidcSettings {
                issuer,
                audience: layers.get("oidc_audience", "set, since `oidc_issuer` is")?,
                jwks_url: layers.optional("oidc_jwks_url"),
                algorithms: layers.list("oidc_algorithms"),
                user_claim: layers.get("oidc_user_claim", "the name of a claim")?,
                groups_claim: layers.get("oidc_groups_claim", "the name of a claim")?,
                refresh: seconds("oidc_refresh")?,
            })
        };
        Ok(Self {
            home: layers.get("home", "a folder")?,
            database_url: layers.optional("database_url"),
            database_connections: positive("database_connections")?,
            write_wait: seconds("write_wait")?,
            log: layers.get("log", "one of error, warn, info, debug and trace")?,
            logs_json: layers.choice("log_format", ["text", "json"])? == "json",
            metrics_addr: layers.optional("metrics_addr"),
            secret_key: layers.secret("secret_key")?,
            other_secret_keys: layers.list("other_secret_keys"),
            backup_url: layers.optional("backup_url"),
            backup_passphrase: layers.text_of_length("backup_passphrase", MIN_PASSPHRASE_CHARS)?,
            url: layers.optional("url"),
            token: layers.optional("token"),
            command_addr: layers.get("command_addr", "an address such as 127.0.0.1:5123")?,
            data_addr: layers.get("data_addr", "an address such as 127.0.0.1:5323")?,
            grace: seconds("grace")?,
            import_folders: layers.list("import_folders").into_iter().map(PathBuf::from).collect(),
            python: layers.get("python", "a program")?,
            python_installs: layers.switch("python_installs")?,
            max_upload_bytes: u64::from(positive("max_upload_mb")?) * 1_000_000,
            rate_limit: NonZeroU32::new(
                layers.get("rate_limit", "a number of requests, or 0 for no limit")?,
            ),
            admin_token: layers.secret("admin_token")?,
            token_lifetime: Duration::from_secs(u64::from(positive("token_days")?) * 86_400),
            allow_plaintext: layers.switch("allow_plaintext")?,
            smtp_url: layers.optional("smtp_url"),
            mail_from: layers.optional("mail_from"),
            api: ApiSettings::read(&layers)?,
            apps: Arc::new(AppSettings::read(&layers)?),
            cluster: ClusterSettings::read(&layers)?,
            tls: TlsSettings {
                certificate: path("tls_cert"),
                key: path("tls_key"),
                authority: path("tls_ca"),
                client_authority: path("tls_client_ca"),
            },
            oidc: layers.optional("oidc_issuer").map(oidc).transpose()?,
            file: layers.file,
        })
    }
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
        let docs = include_str!("../../../../docs/settings.md");
        for (name, _) in DEFAULTS {
            assert!(docs.contains(&format!("| `{name}` |")), "{name}");
        }
    }
}
