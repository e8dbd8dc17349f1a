//! `wait`, `wait-http` and `wait-https`.

use std::net::Ipv6Addr;
use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use reqwest::{Client, Url};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::{Printer, duration};
use crate::parameters::{invalid, value};

const DEFAULT_TIMEOUT: &str = "60";
const MAX_HOSTS: usize = 100;
const ATTEMPT_LIMIT: Duration = Duration::from_secs(10);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

pub struct Wait {
    targets: Vec<Target>,
    /// For all of them together.
    limit: Duration,
}

enum Target {
    /// As `host:port`.
    Port(String),
    Page(Url),
}

impl Wait {
    pub fn for_ports(given: &[(String, String)]) -> Result<Self> {
        let port = port(given)?;
        let target = |host: String| {
            let url = Url::parse(&format!("tcp://{host}")).ok();
            let url = url.filter(|url| url.path().is_empty() && url.username().is_empty());
            let name = url.as_ref().and_then(Url::host_str).ok_or_else(bad_hosts)?;
            let port = url.as_ref().and_then(Url::port).or(port).ok_or_else(bad_port)?;
            Ok(Target::Port(format!("{name}:{port}")))
        };
        let hosts = hosts(given)?;
        Self::new(hosts.into_iter().map(target).collect::<Result<_>>()?, given)
    }

    pub fn for_pages(scheme: &str, given: &[(String, String)]) -> Result<Self> {
        let port = port(given)?;
        let page = |text: &str| {
            let has_scheme = text.split_once("://").is_some_and(|(start, _)| !start.contains('/'));
            let whole = if has_scheme { text.to_owned() } else { format!("{scheme}://{text}") };
            let mut url = Url::parse(&whole).ok()?;
            if port.is_some() && url.port().is_none() {
                url.set_port(port).ok()?;
            }
            // `wait-http` takes either, but `wait-https` promises TLS.
            [scheme, "https"].contains(&url.scheme()).then_some(Target::Page(url))
        };
        let mut targets = Vec::new();
        if let Some(url) = value(given, "url") {
            let hint = format!("write one such as `url={scheme}://localhost:8080/ready`");
            let bad_url = || invalid("url", &format!("an {scheme} URL"), &hint);
            targets.push(page(url).ok_or_else(bad_url)?);
        }
        if targets.is_empty() || value(given, "hosts").is_some() {
            for host in hosts(given)? {
                targets.push(page(&host).ok_or_else(bad_hosts)?);
            }
        }
        Self::new(targets, given)
    }

    fn new(targets: Vec<Target>, given: &[(String, String)]) -> Result<Self> {
        let limit = duration("timeout", value(given, "timeout").unwrap_or(DEFAULT_TIMEOUT), 1.0)?;
        if limit.is_zero() {
            return Err(invalid("timeout", "more than 0", "write it in seconds, as `timeout=30`"));
        }
        Ok(Self { targets, limit })
    }

    pub async fn run(self, printer: &Printer<'_>) -> Result<()> {
        let deadline = Instant::now() + self.limit;
        for target in &self.targets {
            let mut fault = "no answer".to_owned();
            match timeout_at(deadline, target.until_ready(&mut fault)).await {
                Ok(outcome) => outcome?,
                Err(_) => {
                    let (name, seconds) = (target.name(), self.limit.as_secs_f64());
                    let cause = format!("{name} was not ready after {seconds} seconds: {fault}");
                    let hint = "check the address and the service, or raise `timeout`";
                    return Err(Error::new(Code::TaskFailed, cause, hint));
                }
            }
            printer.print(&format!("{} is ready", target.name())).await;
        }
        Ok(())
    }
}

impl Target {
    /// Without a URL's password and query, which may be secret.
    fn name(&self) -> String {
        match self {
            Self::Port(address) => address.clone(),
            Self::Page(url) => format!("{}{}", url.origin().ascii_serialization(), url.path()),
        }
    }

    /// Keeps in `fault` why the latest attempt failed.
    async fn until_ready(&self, fault: &mut String) -> Result<()> {
        match self {
            Self::Port(address) => {
                let connect = || async {
                    TcpStream::connect(address).await.map(drop).map_err(|error| error.to_string())
                };
                repeat(connect, fault).await;
            }
            Self::Page(url) => {
                let client = client()?;
                repeat(|| fetch(&client, url), fault).await;
            }
        }
        Ok(())
    }
}

async fn repeat<F>(attempt: impl Fn() -> F, fault: &mut String)
where
    F: Future<Output = Result<(), String>>,
{
    let mut pause = FIRST_PAUSE;
    loop {
        *fault = match timeout(ATTEMPT_LIMIT, attempt()).await {
            Ok(Ok(())) => return,
            Ok(Err(reason)) => reason,
            Err(_) => "no answer".to_owned(),
        };
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

fn client() -> Result<Client> {
    // A proxy would answer for itself. A machine with no trusted roots can still use plain HTTP.
    let builder = || Client::builder().no_proxy();
    let client = builder().build().or_else(|_| builder().tls_certs_only([]).build());
    client.map_err(|error| Error::internal(format!("cannot make an HTTP client: {error}")))
}

async fn fetch(client: &Client, url: &Url) -> Result<(), String> {
    match client.get(url.clone()).send().await.map_err(reqwest::Error::without_url) {
        Ok(response) if response.status().is_success() => Ok(()),
        Ok(response) => Err(format!("it answered {}", response.status())),
        Err(error) => {
            let mut root: &dyn std::error::Error = &error;
            while let Some(source) = root.source() {
                root = source;
            }
            Err(root.to_string())
        }
    }
}

fn hosts(given: &[(String, String)]) -> Result<Vec<String>> {
    let bracketed = |host: &str| match host.parse::<Ipv6Addr>() {
        Ok(_) => format!("[{host}]"),
        Err(_) => host.to_owned(),
    };
    let hosts = value(given, "hosts").unwrap_or_default().split([',', ' ']);
    let hosts: Vec<String> = hosts.filter(|host| !host.is_empty()).map(bracketed).collect();
    if (1..=MAX_HOSTS).contains(&hosts.len()) { Ok(hosts) } else { Err(bad_hosts()) }
}

fn port(given: &[(String, String)]) -> Result<Option<u16>> {
    let parse = |text: &str| text.parse().ok().filter(|&port| port > 0).ok_or_else(bad_port);
    value(given, "port").map(parse).transpose()
}

fn bad_hosts() -> Error {
    let wanted = format!("from 1 to {MAX_HOSTS} host names or addresses");
    invalid("hosts", &wanted, "part them with commas, as in `hosts=db,cache:6379`")
}

fn bad_port() -> Error {
    invalid("port", "a number from 1 to 65535", "write one such as `port=5432`")
}
