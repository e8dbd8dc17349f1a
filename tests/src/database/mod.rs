//! A database that lasts for one test, reached through its own command-line client.

mod client;

use std::env;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;

use self::client::{Client, ServerUrl};
use crate::{Backend, Outcome, Process};

/// Rows of values as the client prints them, with `NULL` for a null.
pub type Rows = Vec<Vec<String>>;

pub(crate) struct Database {
    client: Client,
    /// For a database on a server: who can drop it, and how.
    removal: Option<(Client, String)>,
}

impl Database {
    #[track_caller]
    pub(crate) fn create(backend: Backend, home: &Path) -> Self {
        match backend {
            Backend::Sqlite => Self { client: Client::Sqlite(home.join("data.db")), removal: None },
            // A killed process may still have a session open.
            Backend::Postgres => Self::on_server("TEST_POSTGRES_URL", Client::Psql, "WITH (FORCE)"),
            Backend::Mariadb => Self::on_server("TEST_MARIADB_URL", Client::Mariadb, ""),
        }
    }

    #[track_caller]
    fn on_server(variable: &str, connect: fn(ServerUrl) -> Client, drop_options: &str) -> Self {
        const ADVICE: &str = "run `cargo xtask test`, or export what `cargo xtask servers` prints";
        let Some(url) = env::var(variable).ok().as_deref().and_then(ServerUrl::parse) else {
            panic!("{variable} does not name a server: {ADVICE}");
        };
        let name = format!("test_{:016x}", RandomState::new().hash_one(()));
        let client = connect(ServerUrl { database: name.clone(), ..url.clone() });
        let admin = connect(url);

        let created = Process::spawn(&mut admin.command(&format!("CREATE DATABASE {name}"))).wait();
        assert!(created.status.success(), "cannot use {variable}: {ADVICE}\n{created}");
        Self { client, removal: Some((admin, format!("DROP DATABASE {name} {drop_options}"))) }
    }

    /// `None` for SQLite, which the product uses when it is given no URL.
    pub(crate) fn url(&self) -> Option<String> {
        match &self.client {
            Client::Sqlite(_) => None,
            Client::Psql(url) | Client::Mariadb(url) => Some(url.to_string()),
        }
    }

    #[track_caller]
    pub(crate) fn try_query(&self, sql: &str) -> Result<Rows, Outcome> {
        let outcome = Process::spawn(&mut self.client.command(sql)).wait();
        if outcome.status.success() { Ok(self.client.rows(&outcome.stdout)) } else { Err(outcome) }
    }

    #[track_caller]
    pub(crate) fn query(&self, sql: &str) -> Rows {
        match self.try_query(sql) {
            Ok(rows) => rows,
            Err(outcome) => panic!("the SQL failed\n{outcome}"),
        }
    }

    #[track_caller]
    pub(crate) fn tables(&self) -> Vec<String> {
        let sql = match self.client {
            Client::Sqlite(_) => {
                "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB 'sqlite_*'"
            }
            Client::Psql(_) => "SELECT tablename FROM pg_tables WHERE schemaname = 'public'",
            Client::Mariadb(_) => "SHOW TABLES",
        };
        let mut names = self.query(sql).concat();
        names.sort();
        names
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if let Some((admin, sql)) = &self.removal {
            // A panic here would abort a failing test before it reports.
            let _ = admin.command(sql).output();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Project, on_every_backend};

    on_every_backend!(
        awkward_text_comes_back_unchanged,
        projects_share_no_tables,
        a_broken_foreign_key_is_refused,
    );

    fn awkward_text_comes_back_unchanged(backend: Backend) {
        let project = Project::new(backend);
        let text = " tab\t line\n slash\\n é 🌾 ";

        let rows = project.sql(&format!("SELECT '{text}', NULL UNION ALL SELECT '', 'a' || 'b'"));

        assert_eq!(rows, [[text, "NULL"], ["", "ab"]]);
        assert_eq!(project.sql("SELECT ''"), [[""]]);
        assert_eq!(project.sql("SELECT 1 WHERE 1 = 0"), Rows::new());
    }

    fn projects_share_no_tables(backend: Backend) {
        let (first, second) = (Project::new(backend), Project::new(backend));

        first.sql(r#"CREATE TABLE "order" (id integer); CREATE TABLE book (id integer)"#);

        assert_eq!(first.tables(), ["book", "order"]);
        assert_eq!(second.tables(), [""; 0]);
    }

    fn a_broken_foreign_key_is_refused(backend: Backend) {
        let project = Project::new(backend);
        project.sql(
            "CREATE TABLE shelf (id integer PRIMARY KEY);
             CREATE TABLE book (shelf integer, FOREIGN KEY (shelf) REFERENCES shelf (id))",
        );

        let refusal = project.try_sql("INSERT INTO book VALUES (1)").unwrap_err();

        assert!(refusal.to_lowercase().contains("foreign key"), "{refusal}");
    }

    #[test]
    fn a_database_on_a_server_goes_with_its_test() {
        for backend in [Backend::Postgres, Backend::Mariadb] {
            let database = Database::create(backend, Path::new("unused"));
            let mut probe = database.client.command("SELECT 1");
            Process::spawn(&mut probe).wait().success();

            drop(database);

            let refusal = Process::spawn(&mut probe).wait();
            assert!(!refusal.status.success(), "{refusal}");
        }
    }
}
