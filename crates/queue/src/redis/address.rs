//! Reads the setting `redis_url`. Its errors repeat no part of it, which may hold a password.

use std::fmt;

use gristmill_proto::{Code, Error, Result};
use percent_encoding::percent_decode_str;

const URL_LIMIT: usize = 4096;
const HOST_LIMIT: usize = 16;

/// A name or an IP address, without brackets, and a port.
pub(super) type Host = (String, u16);

#[derive(Default)]
#[cfg_attr(test, derive(Debug, PartialEq))]
pub(super) struct Address {
    /// For the sentinels and the master alike.
    pub tls: bool,
    /// The server, or the sentinels if there is a `master`. Never empty.
    pub hosts: Vec<Host>,
    pub master: Option<String>,
    pub database: i64,
    pub user: Option<String>,
    pub password: Option<String>,
    pub sentinel_password: Option<String>,
}

impl Address {
    /// Taken apart here, since no URL parser accepts a list of hosts.
    pub fn parse(url: &str) -> Result<Self> {
        if url.len() > URL_LIMIT {
            return Err(bad(&format!("is longer than {URL_LIMIT} bytes")));
        }
        let (scheme, rest) = split(url.trim(), "://");
        let (tls, sentinel) = match &*scheme.to_ascii_lowercase() {
            "redis" => (false, false),
            "rediss" => (true, false),
            "redis+sentinel" => (false, true),
            "rediss+sentinel" => (true, true),
            _ => return Err(bad("has no scheme of Redis")),
        };
        let (rest, query) = split(rest, "?");
        let (authority, path) = split(rest, "/");
        if url.contains('#') || path.contains('@') {
            return Err(bad("has a `#` or `/` that is not percent-encoded"));
        }
        let (login, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = split(login, ":");
        let mut address =
            Self { tls, user: decoded(user)?, password: decoded(password)?, ..Self::default() };
        if address.user.is_some() && address.password.is_none() {
            return Err(bad("has a user without a password; a password alone follows a `:`"));
        }

        let port = if sentinel { 26379 } else { 6379 };
        address.hosts = (hosts.split(',').map(|text| host(text, port)).collect::<Option<_>>())
            .ok_or_else(|| bad("has a bad host or port"))?;
        if address.hosts.len() > if sentinel { HOST_LIMIT } else { 1 } {
            return Err(bad(&format!("names more than one server or {HOST_LIMIT} sentinels")));
        }

        let mut database = path.trim_end_matches('/');
        if sentinel {
            let (master, rest) = split(database, "/");
            address.master = Some(decoded(master)?.ok_or_else(|| bad("names no master"))?);
            database = rest;
        }
        if !database.is_empty() {
            let number = database.parse::<u32>();
            address.database = number.map_err(|_| bad("has a database that is no number"))?.into();
        }
        for option in query.split('&').filter(|option| !option.is_empty()) {
            match split(option, "=") {
                ("sentinel_password", value) if sentinel => {
                    address.sentinel_password = decoded(value)?;
                }
                _ => return Err(bad("has an unknown option")),
            }
        }
        Ok(address)
    }

    /// A server can quote a command that it does not know, AUTH included.
    pub fn without_passwords(&self, text: String) -> String {
        let passwords = self.password.iter().chain(&self.sentinel_password);
        passwords.fold(text, |text, password| text.replace(&format!("'{password}'"), "'***'"))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let written = |(host, port): &Host| {
            if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
        };
        f.write_str(&self.hosts.iter().map(written).collect::<Vec<_>>().join(","))?;
        self.master.iter().try_for_each(|master| write!(f, "/{master}"))
    }
}

fn split<'a>(text: &'a str, mark: &str) -> (&'a str, &'a str) {
    text.split_once(mark).unwrap_or((text, ""))
}

fn host(text: &str, usual_port: u16) -> Option<Host> {
    let (name, port) = match text.rsplit_once(':') {
        Some((name, port)) if !text.ends_with(']') => (name, port.parse().ok()?),
        _ => (text, usual_port),
    };
    let name = url::Host::parse(name).ok().filter(|_| port != 0)?.to_string();
    Some((name.trim_matches(['[', ']']).to_owned(), port))
}

fn decoded(text: &str) -> Result<Option<String>> {
    let text = percent_decode_str(text).decode_utf8().map_err(|_| bad("is not UTF-8"))?;
    Ok((!text.is_empty()).then(|| text.into_owned()))
}

fn bad(why: &str) -> Error {
    Error::new(
        Code::BadSetting,
        format!("`redis_url` {why}"),
        "write redis://[[USER]:PASSWORD@]HOST[:PORT][/DB] or \
         redis+sentinel://[[USER]:PASSWORD@]HOST:PORT[,HOST:PORT]/MASTER[/DB][?sentinel_password=..], \
         with rediss for TLS and passwords percent-encoded",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_is_read() {
        assert_eq!(
            Address::parse("redis://cache").unwrap(),
            Address { hosts: vec![("cache".into(), 6379)], ..Address::default() }
        );
        assert_eq!(
            Address::parse("rediss://:a%2Fb:c@d@[::1]:7000/3").unwrap(),
            Address {
                tls: true,
                hosts: vec![("::1".into(), 7000)],
                database: 3,
                password: Some("a/b:c@d".into()),
                ..Address::default()
            }
        );
        let url = "rediss+sentinel://ann:hush@one:5000,[::1]/main/2?sentinel_password=a+b%26";
        let address = Address::parse(url).unwrap();
        assert_eq!(
            address,
            Address {
                tls: true,
                hosts: vec![("one".into(), 5000), ("::1".into(), 26379)],
                master: Some("main".into()),
                database: 2,
                user: Some("ann".into()),
                password: Some("hush".into()),
                sentinel_password: Some("a+b&".into()),
            }
        );
        assert_eq!(address.to_string(), "one:5000,[::1]:26379/main");
        assert_eq!(address.without_passwords("with args 'hush'".into()), "with args '***'");
    }

    #[test]
    fn a_refusal_names_the_setting_and_no_password() {
        for url in [
            "",
            "redis",
            "cache:6379",
            "http://:hush@cache",
            "redis://:hush@",
            "redis://hush@cache",
            "redis://:hush@cache:0",
            "redis://:hush@cache:65536",
            "redis://:hush@one,two",
            "redis://:hush@cache/-1",
            "redis://:hush%ff@cache",
            "redis://ann:1#hush@cache",
            "redis://ann:1?hush@cache",
            "redis://cache?sentinel_password=hush",
            "redis+sentinel://:hush@one",
            "redis+sentinel://:hush@one,/main",
            "redis+sentinel://ann:1/hush@one",
            "redis+sentinel://one/main/0/1",
        ] {
            let error = Address::parse(url).unwrap_err();
            assert_eq!(error.code, Code::BadSetting, "{url}");
            assert!(error.cause.contains("redis_url") && !error.to_string().contains("hush"));
        }
    }
}
