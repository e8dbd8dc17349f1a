//! `host`: servers that `--host` can name, with their tokens.

use futures::future::BoxFuture;
use gristmill_proto::v1::ExecuteRequest;
use gristmill_proto::v1::message::Body;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::excerpt;
use gristmill_store::{EntryKind, JobResult};
use serde_json::{Map, Value as Json, json};
use tokio::sync::mpsc;

use super::entries::Shelf;
use super::{checked_name, group, not_found};
use crate::options::Options;
use crate::output::MASK;
use crate::tree::{Command, Effect, LITERAL, Parameter, Permission, Secrecy, Shape, handler};
use crate::{Canceller, Event, Node, Session};

const HOSTS: Shelf = Shelf("host", EntryKind::Host);
const FIELDS: [&str; 3] = ["url", "token", "tls_ca"];

pub struct StoredHost {
    pub url: String,
    pub token: Option<String>,
    /// The file of the authority that signed its certificate.
    pub tls_ca: Option<String>,
}

/// How another server is reached, which takes the client, a later layer.
pub trait Hosts: Send + Sync {
    /// Sends all that the command says. `stop` cancels its job.
    fn run<'r>(
        &'r self,
        host: StoredHost,
        request: ExecuteRequest,
        said: mpsc::Sender<Body>,
        stop: &'r Canceller,
    ) -> BoxFuture<'r, Result<()>>;
}

impl Node {
    pub fn reach_hosts_with(&self, hosts: impl Hosts + 'static) {
        self.hosts.get_or_init(|| Box::new(hosts));
    }

    pub async fn stored_host(&self, name: &str) -> Result<StoredHost> {
        let host = HOSTS
            .read(self, checked_name(name, "host")?)
            .await?
            .ok_or_else(|| not_found("host", name))?;
        let text = |field: &str| host[field].as_str().map(str::to_owned);
        Ok(StoredHost {
            url: text("url").unwrap_or_default(),
            token: text("token"),
            tls_ca: text("tls_ca"),
        })
    }
}

pub(super) fn describe() -> Vec<Command> {
    let command = |word, summary: &str, effect, handler| {
        Command::new(&["host", word], summary, Permission::roles(&[]), effect, handler)
    };
    let names = Shape::Assignments { names: FIELDS.map(str::to_owned).into() };
    let fields = Parameter::positional(
        &HOSTS.option("fields"),
        names,
        "FIELD=VALUE",
        "url=https://HOST:5123, token=TOKEN, or tls_ca=FILE",
    );
    let fields = fields.secret(Secrecy::AllBut(vec!["url".to_owned(), "tls_ca".to_owned()]));
    group(
        "Store the servers that `--host` can name",
        [
            (
                command("list", "List the stored hosts", Effect::Reads, handler!(list)),
                super::listing::parameters("host"),
            ),
            (
                command("get", "Show one host, without its token", Effect::Reads, handler!(get)),
                vec![HOSTS.key()],
            ),
            (
                command(
                    "save",
                    "Store a host's address and token",
                    Effect::Changes,
                    handler!(save),
                ),
                vec![HOSTS.key(), fields],
            ),
            (
                command("remove", "Forget a host", Effect::Removes, handler!(remove)),
                vec![HOSTS.key(), Parameter::force()],
            ),
            (
                command(
                    "clear",
                    "Forget every host that matches",
                    Effect::Removes,
                    handler!(clear),
                ),
                [super::listing::searches(), vec![Parameter::force()]].concat(),
            ),
            (
                command(
                    "run",
                    "Run a command on a host, as a job here",
                    Effect::Changes,
                    handler!(run),
                ),
                vec![
                    HOSTS.key(),
                    Parameter::positional("command", Shape::One, "COMMAND", "Its words, in quotes")
                        .required(),
                    Parameter::flag(
                        "options",
                        "options",
                        Shape::One,
                        "OBJECT",
                        "Its options, as JSON under their internal names",
                    )
                    .secret(Secrecy::Whole),
                ],
            ),
        ],
    )
}

fn masked(mut host: Json) -> Json {
    if !host["token"].is_null() {
        host["token"] = MASK.into();
    }
    host
}

async fn list(session: &Session, options: &Options) -> Result<()> {
    session
        .show_found(
            "host",
            options,
            HOSTS.read_all(session).await?.into_iter().map(masked).collect(),
            &["name", "url", "token", "tls_ca"],
        )
        .await
}

async fn get(session: &Session, options: &Options) -> Result<()> {
    let name = HOSTS.name(options)?;
    session
        .show_one(masked(HOSTS.read(session, name).await?.ok_or_else(|| not_found("host", name))?))
        .await;
    Ok(())
}

async fn save(session: &Session, options: &Options) -> Result<()> {
    let name = HOSTS.name(options)?;
    let stored = HOSTS.read(session, name).await?.unwrap_or_default();
    let mut host =
        json!({"url": stored["url"], "token": stored["token"], "tls_ca": stored["tls_ca"]});
    for (field, text) in options.assignments(&HOSTS.option("fields")) {
        if !FIELDS.contains(&field.as_str()) {
            return Err(Error::new(
                Code::UnknownField,
                format!("a host has no field `{}`", excerpt(&field)),
                did_you_mean(&field, &FIELDS, "fields"),
            ));
        }
        // So that it is found from any folder.
        let text = std::path::absolute(&text)
            .ok()
            .filter(|_| field == "tls_ca")
            .map_or(text, |path| path.display().to_string());
        host[field] = Some(text).filter(|text| !text.is_empty()).into();
    }
    if !host["url"].as_str().is_some_and(|url| {
        (url.starts_with("https://") || url.starts_with("http://")) && !url.contains('@')
    }) {
        return Err(Error::new(
            Code::RowInvalid,
            "a host needs a URL, without a user or password",
            "give it as url=https://HOST:5123",
        )
        .at_field("url"));
    }
    HOSTS.write(session, name, &host).await?;
    get(session, options).await
}

async fn remove(session: &Session, options: &Options) -> Result<()> {
    HOSTS.remove(session, Some(HOSTS.name(options)?)).await
}

async fn clear(session: &Session, options: &Options) -> Result<()> {
    HOSTS.clear(session, options, masked).await
}

async fn run(session: &Session, options: &Options) -> Result<()> {
    let host = session.stored_host(HOSTS.name(options)?).await?;
    let mut given: Map<String, Json> =
        serde_json::from_str(options.text("options").unwrap_or("{}")).map_err(|_| {
            Error::new(
                Code::Usage,
                "`--options` needs a JSON object",
                r#"write it as {"item_key": "a"}"#,
            )
        })?;
    given.insert(LITERAL.to_owned(), true.into());
    let job = session.database().await?.job(session.job().await?.id()).await?;
    let failures = session.claim.as_ref().map_or(0, |claim| claim.failures);
    let request = ExecuteRequest {
        command: options
            .text("command")
            .unwrap_or_default()
            .split_whitespace()
            .map(str::to_owned)
            .collect(),
        options: Some(gristmill_proto::json_to_struct(&given)),
        // So an attempt that follows an interrupted one takes up the same job there.
        idempotency_key: format!("job-{}-{}-{failures}", job.id, job.created.timestamp_micros()),
        ..ExecuteRequest::default()
    };
    let (hosts, (said, mut heard)) = (
        session.hosts.get().ok_or_else(|| Error::internal("no host can be reached"))?,
        mpsc::channel(4),
    );
    let pass_on = async {
        let mut outcome = Ok(());
        while let Some(body) = heard.recv().await {
            match body {
                Body::Error(error) => outcome = Err(error.into()),
                Body::Status(status) => session.conclude(JobResult {
                    exit_status: status.exit_status as u8,
                    value: Json::Null,
                }),
                Body::Info(text) => session.output.info(text).await,
                Body::Started(_) | Body::Attachment(_) => {}
                other => drop(session.output.send(Event::Raw(other)).await),
            }
        }
        outcome
    };
    let (sent, outcome) = tokio::join!(hosts.run(host, request, said, &session.canceller), pass_on);
    sent.and(outcome)
}
