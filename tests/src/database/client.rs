//! How to call psql, mariadb and sqlite3, and how to read what each prints.

use std::fmt;
use std::path::PathBuf;
use std::process::Command;

use percent_encoding::percent_decode_str;

use super::Rows;
use crate::process::remove_variables;

// ASCII's own separators, which leave tabs and line breaks free to occur in values.
const UNIT_SEPARATOR: &str = "\x1f";
const RECORD_SEPARATOR: &str = "\x1e";

const MARIADB_SESSION: &str = "SET time_zone = '+00:00', lock_wait_timeout = 60, \
    sql_mode = 'ANSI_QUOTES,PIPES_AS_CONCAT,NO_BACKSLASH_ESCAPES,STRICT_ALL_TABLES'";

pub(super) enum Client {
    Sqlite(PathBuf),
    Psql(ServerUrl),
    Mariadb(ServerUrl),
}

impl Client {
    /// A command that runs `sql`, untouched by the user's own settings for this client.
    pub(super) fn command(&self, sql: &str) -> Command {
        match self {
            Self::Sqlite(file) => {
                let mut sqlite = Command::new("sqlite3");
                sqlite.args(["-init", "/dev/null", "-batch", "-bail", "-ascii"]);
                sqlite.args(["-nullvalue", "NULL", "-cmd", ".timeout 60000"]);
                sqlite.arg(file).arg(format!("PRAGMA foreign_keys = ON; {sql}"));
                sqlite
            }
            Self::Psql(url) => {
                let mut psql = Command::new("psql");
                remove_variables(&mut psql, &["PG"]);
                psql.env("PGTZ", "UTC").env("PGCLIENTENCODING", "UTF8");
                psql.args(["--no-psqlrc", "--no-password", "--quiet", "--tuples-only"]);
                psql.args(["--no-align", "--pset=null=NULL", "--record-separator-zero"]);
                psql.args(["--field-separator", UNIT_SEPARATOR]);
                psql.args(["--dbname", &url.to_string(), "--command", sql]);
                psql
            }
            Self::Mariadb(url) => {
                let (user, password) = url.login.split_once(':').unwrap_or((&url.login, ""));
                let decode = |text| percent_decode_str(text).decode_utf8_lossy();
                let mut mariadb = Command::new("mariadb");
                mariadb.env("MYSQL_PWD", &*decode(password));
                mariadb.args(["--no-defaults", "--batch", "--skip-column-names", "--protocol=tcp"]);
                mariadb.args(["--default-character-set=utf8mb4", "--user", &decode(user)]);
                mariadb.args(["--host", &url.host, "--port", &url.port, &url.database]);
                mariadb.args(["--init-command", MARIADB_SESSION, "--execute", sql]);
                mariadb
            }
        }
    }

    pub(super) fn rows(&self, stdout: &str) -> Rows {
        let split = |row_end, field_separator, decode: fn(&str) -> String| {
            let rows = stdout.split_terminator(row_end);
            rows.map(|row| row.split(field_separator).map(decode).collect()).collect()
        };
        match self {
            Self::Sqlite(_) => split(RECORD_SEPARATOR, UNIT_SEPARATOR, str::to_owned),
            Self::Psql(_) => split("\0", UNIT_SEPARATOR, str::to_owned),
            Self::Mariadb(_) => split("\n", "\t", unescape_mariadb),
        }
    }
}

fn unescape_mariadb(field: &str) -> String {
    let unescape = |part: &str| part.replace(r"\t", "\t").replace(r"\n", "\n").replace(r"\0", "\0");
    field.split(r"\\").map(unescape).collect::<Vec<_>>().join(r"\")
}

/// `SCHEME://LOGIN@HOST:PORT/DATABASE`, where the login is `USER` or `USER:PASSWORD`.
#[derive(Clone)]
pub(super) struct ServerUrl {
    pub(super) scheme: String,
    pub(super) login: String,
    pub(super) host: String,
    pub(super) port: String,
    pub(super) database: String,
}

impl ServerUrl {
    pub(super) fn parse(url: &str) -> Option<Self> {
        let (scheme, rest) = url.split_once("://")?;
        let (login, rest) = rest.rsplit_once('@')?;
        let (address, database) = rest.split_once('/')?;
        let (host, port) = address.rsplit_once(':')?;
        let [scheme, login, host, port, database] =
            [scheme, login, host, port, database].map(str::to_owned);
        Some(Self { scheme, login, host, port, database })
    }
}

impl fmt::Display for ServerUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { scheme, login, host, port, database } = self;
        write!(formatter, "{scheme}://{login}@{host}:{port}/{database}")
    }
}
