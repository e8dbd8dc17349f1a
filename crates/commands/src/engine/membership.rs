//! A serving process's place among the others: refusing a setup that cannot work, and being listed.

use gristmill_blobs::Area;
use gristmill_notices::Mailer;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::Dialect;
use gristmill_queue::{Trouble, within_limit};
use gristmill_runtime::host_name;
use gristmill_store::Presence;

use super::Node;

/// So several announcements in a row may fail.
const ANNOUNCEMENTS_IN_A_LEASE: u32 = 5;

fn unworkable(cause: impl Into<String>, hint: &str) -> Error {
    Error::new(Code::BadSetting, cause, hint)
}

impl Node {
    /// What can be checked before the process's modules are installed.
    pub async fn check_setup(&self, schedules: bool, works: bool) -> Result<()> {
        let settings = &self.settings;
        if !self.is_cluster() && schedules != works {
            let (role, other) =
                if works { ("worker", "scheduler") } else { ("scheduler", "worker") };
            let hint =
                "set GRISTMILL_REDIS_URL, or run both in one process, as `gristmill serve` does";
            return Err(unworkable(
                format!("without Redis, a {role} cannot reach a {other} in another process"),
                hint,
            ));
        }
        if works && settings.cluster.worker_types.is_empty() {
            return Err(unworkable(
                "the setting `worker_types` names none",
                "leave it out for `default`",
            ));
        }
        self.check_own_settings()?;
        self.check_fit(works).await?;
        self.keyring().await.map(drop)
    }

    /// What is wrong with the settings whatever the role.
    pub(super) fn check_own_settings(&self) -> Result<()> {
        let settings = &self.settings;
        match (&settings.smtp_url, &settings.mail_from) {
            (Some(url), Some(from)) => {
                drop(Mailer::new(url, from, settings.tls.read_authority()?.as_deref())?)
            }
            (Some(_), None) => {
                return Err(unworkable(
                    "`smtp_url` is set, and `mail_from` is not",
                    "set the address that mail comes from",
                ));
            }
            (None, _) => {}
        }
        Ok(())
    }

    /// Refuses settings with which this process's modules and files would not reach the others, or theirs not reach it.
    pub(crate) async fn check_fit(&self, works: bool) -> Result<()> {
        let (database, blobs) = (self.database().await?, self.blobs()?);
        if self.is_cluster() && database.dialect() == Dialect::Sqlite {
            let hint =
                "set GRISTMILL_DATABASE_URL to PostgreSQL or MariaDB, or leave `redis_url` out";
            return Err(unworkable(
                "`redis_url` is for several machines, and SQLite is for one",
                hint,
            ));
        }
        let others = database.processes().await?;
        if let Some(other) = others.iter().find(|other| other.uses_redis != self.is_cluster()) {
            let (with, without) = if other.uses_redis {
                (other.name.as_str(), "this process")
            } else {
                ("this process", other.name.as_str())
            };
            let hint = "give every process of a database the same `redis_url` and `storage_url`; or use GRISTMILL_URL to go through a gateway";
            return Err(unworkable(
                format!("{with} has a `redis_url`, and {without} has none"),
                hint,
            ));
        }
        let shares_jobs =
            |other: &&Presence| self.is_cluster() || works || other.worker_url.is_some();
        if let Some(other) = others.iter().find(shares_jobs)
            && let Some(mark) = &other.storage_mark
            && !blobs.has(Area::Marks, mark).await?
        {
            let cause = format!(
                "{} uses other storage than {}, so modules and files would not reach workers",
                other.name,
                blobs.describe()
            );
            return Err(unworkable(
                cause,
                "give every process the same `storage_url`: S3, or a folder that they share",
            ));
        }
        Ok(())
    }

    /// Lists the process, with its roles and URLs. The future that it returns keeps it listed for ever.
    pub async fn join(&self, roles: Presence) -> Result<impl Future<Output = ()> + use<>> {
        let mark = self.blobs()?.put_bytes(Area::Marks, self.name().into()).await?;
        self.serves.get_or_init(|| ());
        let mut taken_up = self.taken_up.subscribe();
        let mut presence = Presence {
            name: self.name().to_owned(),
            host: host_name(),
            pid: std::process::id(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            started: chrono::Utc::now().to_rfc3339_opts(chrono::SecondsFormat::Secs, true),
            storage_mark: Some(mark.hash),
            uses_redis: self.is_cluster(),
            cores: self.machine().cores,
            memory_bytes: self.machine().memory_bytes,
            ..roles
        };
        let (database, lease) = (self.database().await?.clone(), self.settings.cluster.lease);
        database.announce(&presence, lease).await?;
        self.peers().await?.wake(Vec::new());
        Ok(async move {
            let mut trouble = Trouble::with("list this process in the database");
            loop {
                let news = async {
                    if taken_up.changed().await.is_err() {
                        std::future::pending().await
                    }
                };
                let _ = tokio::time::timeout(lease / ANNOUNCEMENTS_IN_A_LEASE, news).await;
                presence.release = *taken_up.borrow();
                trouble.note(within_limit(database.announce(&presence, lease)).await);
            }
        })
    }

    /// If this fails, its lease lapses.
    pub async fn leave(&self) {
        let withdraw = async { self.database().await?.withdraw(self.name()).await };
        let _ = tokio::time::timeout(std::time::Duration::from_secs(2), withdraw).await;
    }

    /// The probes of any role.
    pub async fn probes(&self) -> Result<axum::Router> {
        let database = self.database().await?.clone();
        Ok(gristmill_runtime::health_routes(move || {
            let database = database.clone();
            async move { database.is_reachable().await }
        }))
    }
}
