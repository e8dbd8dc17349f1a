//! One running provider. Dropping it kills its processes.

use std::sync::Arc;
use std::time::Duration;

use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{Provider, excerpt};
use serde_json::{Map, Value as Json, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{ChildStdin, ChildStdout};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::chatter::{self, Chatter};
use super::{Host, PROTOCOL, REQUESTS, Reply, Rows, code, failed};
use crate::process::{self, Group};

const MAX_MESSAGE_BYTES: u64 = 64 << 20;
const EXIT_WAIT: Duration = Duration::from_secs(2);
const PROTOCOL_HINT: &str =
    "stdout is for the protocol's lines of JSON alone; write anything else to stderr";

pub struct Connection {
    provider: Provider,
    group: Group,
    stdin: Option<ChildStdin>,
    stdout: BufReader<ChildStdout>,
    chatter: Arc<Chatter>,
    listener: JoinHandle<()>,
    rows: u64,
}

impl Connection {
    pub async fn open(host: Host, provider: &Provider) -> Result<Self> {
        let launch = code::launch(&host, provider).await?;
        let mut group = Group::start(process::command(&launch)).map_err(|error| {
            failed(
                provider,
                &format!("did not run: {}", error.cause),
                "check that it is installed where jobs run, and is executable",
            )
        })?;
        let leader = &mut group.leader;
        let (Some(stdout), Some(stderr)) = (leader.stdout.take(), leader.stderr.take()) else {
            return Err(Error::internal("a provider has no pipes"));
        };
        let (stdin, chatter) = (leader.stdin.take(), Chatter::new(host));
        let listener = tokio::spawn(Arc::clone(&chatter).listen(stderr));
        let stdout = BufReader::with_capacity(64 << 10, stdout);
        Ok(Self { provider: provider.clone(), group, stdin, stdout, chatter, listener, rows: 0 })
    }

    /// The first call. `more` is an object with the rest of its keys.
    pub fn greeting(&self, options: Map<String, Json>, more: Json) -> Json {
        let Provider { plugin, name, options: declared, .. } = &self.provider;
        let under = |required: bool| -> Json {
            let options = declared.iter().filter(|option| option.required == required);
            options
                .map(|option| {
                    (option.name.clone(), json!({"default": option.default, "help": option.help}))
                })
                .collect()
        };
        let mut call = json!({
            "call": "start", "protocol": PROTOCOL, "type": plugin, "name": name, "options": options,
            "declared": {"requirement": under(true), "option": under(false)},
        });
        more.as_object().into_iter().flatten().for_each(|(key, value)| call[key] = value.clone());
        call
    }

    pub fn check_version(&self, answer: &Json) -> Result<()> {
        match &answer["protocol"] {
            version if *version == PROTOCOL => Ok(()),
            version => Err(self.misbehaved(&format!(
                "speaks version {version} of the protocol, and this Gristmill speaks {PROTOCOL}"
            ))),
        }
    }

    /// The error for a reply that the protocol does not allow. `what` follows the provider's name.
    pub fn misbehaved(&self, what: &str) -> Error {
        self.failure(what, "correct the provider; the docs describe the protocol")
    }

    fn failure(&self, what: &str, hint: &str) -> Error {
        self.chatter.secrets().mask_error(failed(&self.provider, what, hint))
    }

    pub async fn send(&mut self, message: &Json) -> Result<()> {
        let (line, Some(stdin)) = (format!("{message}\n"), &mut self.stdin) else { return Ok(()) };
        // If it has stopped reading, the next read tells why.
        timeout(self.provider.timeout, stdin.write_all(line.as_bytes()))
            .await
            .map(drop)
            .map_err(|_| self.silence())
    }

    pub async fn next(&mut self) -> Result<Reply> {
        loop {
            let line = self.next_line().await?;
            let Ok(mut message) = serde_json::from_slice::<Map<String, Json>>(&line) else {
                let shown = excerpt(
                    self.chatter.secrets().mask(String::from_utf8_lossy(&line).trim()).as_str(),
                );
                return Err(self.failure(
                    &format!("wrote a line that is no JSON object: {shown}"),
                    PROTOCOL_HINT,
                ));
            };
            if let Some(result) = message.remove("result") {
                return Ok(Reply::Result(result));
            }
            if message.get("rows").and_then(Json::as_array).is_some_and(|rows| !rows.is_empty()) {
                return self.rows(message).map(Reply::Rows);
            }
            let text =
                |key| message.get(key).and_then(Json::as_str).map(|text| text.replace('\0', ""));
            if let Some(error) = text("error") {
                return Err(
                    self.failure(&format!("failed: {error}"), "the job's messages may say more")
                );
            }
            if REQUESTS.iter().any(|key| message.contains_key(*key)) {
                return Ok(Reply::Request(message));
            }
            let is_shown = self.chatter.count(line.len()).await;
            match (text("log"), text("get_state"), text("set_state"), text("delete_state")) {
                (Some(log), ..) if is_shown => {
                    let log = self.chatter.secrets().mask(&log);
                    self.chatter.host.tell(log, text("level").as_deref() == Some("warning")).await;
                }
                (Some(_), ..) => {}
                (_, Some(name), ..) => return Ok(Reply::GetState(name)),
                (_, _, Some(name), _) => {
                    return Ok(Reply::SetState(
                        name,
                        Some(message.remove("value").unwrap_or_default()),
                    ));
                }
                (.., Some(name)) => return Ok(Reply::SetState(name, None)),
                _ if message.get("rows").is_some_and(Json::is_array) => {
                    return self.rows(message).map(Reply::Rows);
                }
                // It only shows that it is alive.
                _ if message.is_empty() => {}
                _ => {
                    let keys: Vec<&str> = message.keys().map(String::as_str).collect();
                    return Err(self.misbehaved(&format!(
                        "sent an unknown message, with the keys {}",
                        excerpt(&keys.join(", "))
                    )));
                }
            }
        }
    }

    fn rows(&mut self, mut message: Map<String, Json>) -> Result<Rows> {
        let mut take = |key| message.remove(key).unwrap_or_default();
        let rows = if let Json::Array(rows) = take("rows") { rows } else { Vec::new() };
        let (Ok(series), Ok(columns)) = (
            serde_json::from_value(take("series")),
            serde_json::from_value::<Option<_>>(take("columns")),
        ) else {
            return Err(self.misbehaved("sent rows whose `series` or `columns` are not text"));
        };
        self.rows += rows.len() as u64;
        if self.rows > self.provider.max_rows {
            let what = format!("sent more than {} rows", self.provider.max_rows);
            return Err(self.failure(&what, "if that is right, raise its `max_rows`"));
        }
        Ok(Rows { series, columns: columns.unwrap_or_default(), rows })
    }

    async fn next_line(&mut self) -> Result<Vec<u8>> {
        let (mut line, mut stdout) = (Vec::new(), (&mut self.stdout).take(MAX_MESSAGE_BYTES));
        // What it started may keep the pipe open after it has died.
        let died = async {
            let _ = self.group.leader.wait().await;
            tokio::time::sleep(EXIT_WAIT).await;
        };
        tokio::select! {
            biased;
            () = self.chatter.flooded.notified() => {
                let what = format!("wrote more than {} MiB of messages{}", chatter::MAX_BYTES >> 20, self.chatter.last_words());
                return Err(self.failure(&what, "look for a loop that prints"));
            }
            read = timeout(self.provider.timeout, stdout.read_until(b'\n', &mut line)) => {
                if read.is_err() {
                    return Err(self.silence());
                }
            }
            () = died => {}
        }
        if line.len() as u64 == MAX_MESSAGE_BYTES {
            let what = format!("wrote a line of more than {} MiB", MAX_MESSAGE_BYTES >> 20);
            return Err(self.failure(&what, "send rows in smaller batches"));
        }
        if line.ends_with(b"\n") {
            return Ok(line);
        }
        let ending = self
            .ending()
            .await
            .map_or_else(|| "closed its output".to_owned(), process::describe_ending);
        let what = format!("{ending} before it had answered{}", self.chatter.last_words());
        Err(self.failure(&what, "the job's messages may say more"))
    }

    fn silence(&self) -> Error {
        let what = format!(
            "gave no answer for {} seconds{}",
            self.provider.timeout.as_secs(),
            self.chatter.last_words()
        );
        self.failure(&what, "if it needs longer, raise its `timeout`")
    }

    async fn ending(&mut self) -> Option<std::process::ExitStatus> {
        self.stdin = None;
        let status = timeout(EXIT_WAIT, self.group.leader.wait()).await;
        if !self.listener.is_finished() {
            let _ = timeout(EXIT_WAIT, &mut self.listener).await;
        }
        status.ok()?.ok()
    }

    /// Closes its input, and gives it a moment to end by itself.
    pub async fn close(mut self) {
        self.ending().await;
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.listener.abort();
    }
}
