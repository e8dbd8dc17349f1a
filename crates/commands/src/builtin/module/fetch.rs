//! Gets a module's files from a folder or a git repository, and stores them.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use base64::Engine as _;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Model, Module, excerpt};
use gristmill_store::{Entry, EntryKind};
use serde::{Deserialize, Serialize};
use tempfile::{NamedTempFile, TempDir};
use tokio::sync::mpsc;

use crate::Session;
use crate::modules::{Installed, Source};
use crate::session::denied;

const GIT_LIMIT: Duration = Duration::from_secs(1800);
const MAX_KEPT_LINES: usize = 10_000;

/// Which commit, and who asks for it.
#[derive(Default, Clone, Serialize, Deserialize)]
pub(super) struct Access {
    #[serde(skip)]
    pub reference: Option<String>,
    /// The repository that the rest is for.
    pub remote: String,
    pub username: Option<String>,
    pub password: Option<String>,
    pub private_key: Option<String>,
    pub host_key: Option<String>,
}

pub(super) struct Fetched {
    pub folder: PathBuf,
    pub source: Source,
    pub access: Access,
    /// Holds the folder, unless that is the user's own.
    pub scratch: Option<TempDir>,
}

impl Access {
    pub fn with(mut self, fields: Vec<(String, String)>) -> Self {
        for (name, value) in fields {
            match name.as_str() {
                "reference" => self.reference = Some(value),
                "username" => self.username = Some(value),
                "password" => self.password = Some(value),
                "private_key" => self.private_key = Some(value),
                "host_key" => self.host_key = Some(value),
                _ => {}
            }
        }
        self
    }

    /// How git is to call ssh, from a folder in `scratch`. The keys last as long as the files returned.
    fn ssh_command(&self, scratch: &Path) -> Result<(String, Vec<NamedTempFile>)> {
        let (mut command, mut files) = ("ssh -o BatchMode=yes".to_owned(), Vec::new());
        let mut add = |options: &str, text: String| {
            let mut file = NamedTempFile::new_in(scratch).map_err(Error::internal)?;
            writeln!(file, "{text}").map_err(|error| Error::io("store a key", &error))?;
            // The whole path could hold what a shell or ssh would expand.
            let name = file.path().file_name().unwrap_or_default().display();
            command += &format!(" {options}=../{name}");
            files.push(file);
            Result::<()>::Ok(())
        };
        if let Some(key) = &self.private_key {
            add("-o IdentitiesOnly=yes -o IdentityFile", key.trim().replace('\r', ""))?;
        }
        if let Some(keys) = &self.host_key {
            let options = "-o StrictHostKeyChecking=yes -o GlobalKnownHostsFile=/dev/null";
            add(&format!("{options} -o UserKnownHostsFile"), gristmill_plugin::known_hosts(keys)?)?;
        }
        Ok((command, files))
    }
}

/// The scheme and host of a git URL, or the user and host of one for SSH. `None` for a path.
fn server(remote: &str) -> Option<&str> {
    match remote.split_once("://") {
        Some((scheme, rest)) => {
            Some(&remote[..scheme.len() + 3 + rest.find('/').unwrap_or(rest.len())])
        }
        None => remote
            .split_once(':')
            .map(|(host, _)| host)
            .filter(|host| host.contains('@') && !host.contains('/')),
    }
}

impl Fetched {
    /// Its credentials serve its dependencies on the same server, and no others.
    pub fn access_for(&self, remote: &str) -> Access {
        match server(remote).is_some() && server(remote) == server(&self.access.remote) {
            true => Access { reference: None, ..self.access.clone() },
            false => Access::default(),
        }
    }

    /// Only a module that is on this machine can name another that is.
    pub fn resolve(&self, remote: &str) -> Result<String> {
        let is_here =
            |remote: &str| server(remote).is_none_or(|server| server.starts_with("file:"));
        match server(remote) {
            _ if is_here(remote) && !self.source.remote.as_deref().is_some_and(is_here) => {
                Err(Error::new(
                    Code::ModuleFetchFailed,
                    format!(
                        "a module from elsewhere needs `{}`, which is a path on this machine",
                        excerpt(remote)
                    ),
                    "add that module first",
                ))
            }
            None => Ok(Path::new(self.source.remote.as_deref().unwrap_or_default())
                .join(remote)
                .display()
                .to_string()),
            Some(_) => Ok(remote.to_owned()),
        }
    }
}

impl Session {
    pub(super) fn scratch_folder(&self) -> Result<TempDir> {
        let folder =
            std::path::absolute(self.settings.home.join("fetched")).map_err(Error::internal)?;
        let made = std::fs::create_dir_all(&folder).and_then(|()| TempDir::new_in(&folder));
        made.map_err(|error| {
            Error::io(format_args!("make a folder in {}", folder.display()), &error)
        })
    }

    /// `name` is what the module is known as, if it is known.
    pub(super) async fn fetch_module(
        &self,
        remote: &str,
        name: Option<&str>,
        access: Access,
    ) -> Result<Fetched> {
        let server = server(remote);
        if self.origin.is_remote() && server.is_none_or(|server| server.starts_with("file:")) {
            let hint =
                "give a git URL, or a folder on the machine where the command line runs".to_owned();
            return Err(Error {
                hint,
                ..denied(format!(
                    "`{}` is no URL, and a remote caller cannot name the server's folders",
                    excerpt(remote)
                ))
            });
        }
        if server.is_some_and(|server| server.starts_with("http") && server.contains('@')) {
            return Err(Error::new(
                Code::Usage,
                "the URL holds a user or a password, which would be on record",
                "give them as `username=` and `password=`",
            ));
        }
        let real = || {
            Path::new(remote).canonicalize().map_err(|error| {
                Error::new(
                    Code::ModuleUnreadable,
                    format!("cannot read {}: {error}", excerpt(remote)),
                    "name a module's folder, or a git URL",
                )
            })
        };
        let remote =
            if server.is_some() { remote.to_owned() } else { real()?.display().to_string() };
        let mut source = Source {
            remote: Some(remote.clone()),
            reference: access.reference.clone(),
            commit: None,
        };
        let access = Access { remote: remote.clone(), ..access };
        if server.is_none() && access.reference.is_none() && !remote.ends_with(".git") {
            return Ok(Fetched { folder: remote.into(), source, access, scratch: None });
        }
        let last = remote.trim_end_matches('/').rsplit(['/', ':']).next().unwrap_or_default();
        let folder_name = name
            .unwrap_or(last.trim_end_matches(".git"))
            .replace(|next: char| !next.is_alphanumeric() && next != '-', "_");
        let scratch = self.scratch_folder()?;
        let folder =
            scratch.path().join(if folder_name.is_empty() { "module" } else { &folder_name });
        let checkout = tokio::time::timeout(
            GIT_LIMIT,
            Box::pin(self.check_out(&access, scratch.path(), &folder)),
        )
        .await;
        let too_long = || {
            Error::new(
                Code::ModuleFetchFailed,
                "git took more than 30 minutes",
                "clone it yourself, and add the folder",
            )
        };
        source.commit = Some(checkout.map_err(|_| too_long())??);
        Ok(Fetched { folder, source, access, scratch: Some(scratch) })
    }

    /// Returns the commit. No hook runs, and a link becomes a plain file.
    async fn check_out(&self, access: &Access, scratch: &Path, folder: &Path) -> Result<String> {
        let (remote, reference) = (&access.remote, access.reference.as_deref().unwrap_or("HEAD"));
        if reference.starts_with(['-', '+']) || reference.contains([':', '*', ' ']) {
            return Err(Error::new(
                Code::Usage,
                format!("`{}` is no branch, tag or commit", excerpt(reference)),
                "correct `reference`",
            ));
        }
        let protocols =
            if self.origin.is_remote() { "https:http:ssh:git" } else { "https:http:ssh:git:file" };
        let mut env = vec![
            ("GIT_TERMINAL_PROMPT", "0".to_owned()),
            ("GIT_ALLOW_PROTOCOL", protocols.to_owned()),
            ("GIT_LFS_SKIP_SMUDGE", "1".to_owned()),
        ];
        let passed = ["http_proxy", "https_proxy", "no_proxy", "HTTPS_PROXY", "NO_PROXY"]
            .into_iter()
            .chain((!self.origin.is_remote()).then_some("SSH_AUTH_SOCK"));
        env.extend(passed.filter_map(|name| Some((name, std::env::var(name).ok()?))));
        let mut secrets: Vec<String> = access.password.iter().cloned().collect();
        if let Some(password) = &access.password {
            let pair = base64::engine::general_purpose::STANDARD
                .encode(format!("{}:{password}", access.username.as_deref().unwrap_or("git")));
            let (key, header) = (
                format!("http.{}.extraHeader", server(remote).unwrap_or_default()),
                format!("Authorization: Basic {pair}"),
            );
            env.extend([
                ("GIT_CONFIG_COUNT", "1".to_owned()),
                ("GIT_CONFIG_KEY_0", key),
                ("GIT_CONFIG_VALUE_0", header),
            ]);
            secrets.push(pair);
        }
        let (ssh, _key_files) = access.ssh_command(scratch)?;
        env.push(("GIT_SSH_COMMAND", ssh));
        std::fs::create_dir(folder)
            .map_err(|error| Error::io(format_args!("make {}", folder.display()), &error))?;

        let env: Vec<(String, String)> =
            env.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
        let git = |words: &[&str]| {
            let all = [
                &[
                    "git",
                    "-c",
                    "core.hooksPath=/dev/null",
                    "-c",
                    "core.symlinks=false",
                    "-c",
                    "advice.detachedHead=false",
                ],
                words,
            ]
            .concat();
            let running = self.run_program(
                all.into_iter().map(str::to_owned).collect(),
                folder,
                env.clone(),
                &secrets,
            );
            async move {
                let (outcome, lines) = running.await;
                outcome.map_err(|error| {
                    let said = lines.iter().find(|line| line.starts_with("fatal:") || line.contains("Permission denied") || line.contains("Host key"));
                    let cause = format!("cannot fetch {reference} of {remote}: {}", said.unwrap_or(&error.cause));
                    let hint = "check the URL and `reference`, and that git is installed; a private repository needs `username` and `password`, or `private_key` and `host_key`";
                    if error.code == Code::Cancelled { error } else { Error::new(Code::ModuleFetchFailed, cause, hint) }
                })
            }
        };
        git(&["init", "--quiet"]).await?;
        match git(&["fetch", "--quiet", "--depth=1", "--", remote, reference]).await {
            // A server gives a commit by itself only if it is named in full.
            Err(_) if reference.bytes().all(|byte| byte.is_ascii_hexdigit()) => {
                git(&[
                    "fetch",
                    "--quiet",
                    "--tags",
                    "--",
                    remote,
                    "+refs/heads/*:refs/remotes/origin/*",
                ])
                .await?;
                git(&["checkout", "--quiet", &format!("{reference}^{{commit}}"), "--"]).await?;
            }
            fetched => {
                fetched?;
                git(&["checkout", "--quiet", "FETCH_HEAD", "--"]).await?;
            }
        }
        std::fs::read_to_string(folder.join(".git/HEAD"))
            .map(|commit| commit.trim().to_owned())
            .map_err(Error::internal)
    }

    /// Also returns what it printed.
    pub(super) async fn run_program(
        &self,
        words: Vec<String>,
        folder: &Path,
        env: Vec<(String, String)>,
        secrets: &[String],
    ) -> (Result<()>, Vec<String>) {
        let (lines, mut printed) = mpsc::channel(16);
        let surroundings = gristmill_plugin::Surroundings {
            folder: None,
            scratch: folder.to_owned(),
            env,
            secrets: [&self.output.secrets(), &self.settings.secrets(), secrets].concat(),
            grace: self.settings.grace,
            stop: self.canceller.subscribe(),
            lines,
        };
        let gather = async {
            let mut kept = Vec::new();
            while let Some(gristmill_plugin::Line { text, .. }) = printed.recv().await {
                kept.extend((kept.len() < MAX_KEPT_LINES).then_some(text));
            }
            kept
        };
        tokio::join!(Box::pin(gristmill_plugin::run_program(words, surroundings)), gather)
    }

    pub(super) async fn store_fetched(
        &self,
        fetched: &Fetched,
        model: &Model,
        module: &Module,
    ) -> Result<Installed> {
        let installed =
            self.store_folder(&fetched.folder, model, module, fetched.scratch.is_some()).await?;
        Ok(Installed { source: Some(fetched.source.clone()), ..installed })
    }

    pub(super) async fn stored_access(&self, name: &str, remote: &str) -> Result<Access> {
        self.keyring().await?;
        let stored = self.database().await?.entry_json(EntryKind::Module, name).await?;
        Ok(stored
            .and_then(|json| serde_json::from_value::<Access>(json).ok())
            .filter(|access| access.remote == remote)
            .unwrap_or_default())
    }

    pub(super) async fn store_access(
        &self,
        name: &str,
        Fetched { access, .. }: &Fetched,
    ) -> Result<()> {
        if access.password.is_none() && access.private_key.is_none() && access.host_key.is_none() {
            return self.forget_access(name).await;
        }
        let json = serde_json::to_string(access).map_err(Error::internal)?;
        self.database()
            .await?
            .save_entry(Entry::seal(&**self.keyring().await?, EntryKind::Module, name, &json)?)
            .await
    }

    pub(super) async fn forget_access(&self, name: &str) -> Result<()> {
        self.database().await?.remove_entries(EntryKind::Module, Some(name)).await.map(drop)
    }
}
