//! Runs a command on a server.

use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::time::{Duration, Instant};

use gristmill_client::{Client, json_to_struct, v1};
use gristmill_commands::{
    Canceller, CommandTree, Hosts, Node, Parsed, StoredHost, arrival, create_rejects_file,
    local_import_files, pack_module,
};
use gristmill_proto::v1::message::Body;
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::Settings;
use gristmill_runtime::trace::Span;
use tokio::sync::{mpsc, watch};

use crate::arguments::{self, Arguments};
use crate::render::{Renderer, Style, say};
use crate::{
    INTERRUPTED_STATUS, ask_consent, completions, demo, doctor, new, on_signal, serve, transfer,
};

/// How long a server's rate limit is waited out.
const TURN_LIMIT: Duration = Duration::from_secs(30);
const TURN_GAP: Duration = Duration::from_millis(250);

pub fn failure(error: gristmill_client::Error) -> Error {
    v1::Error::from(error).into()
}

/// `None` when the command is for this machine. `--host` comes before the settings.
pub async fn connect(arguments: &Arguments, settings: &Settings) -> Result<Option<Client>> {
    let host = match (&arguments.host, &settings.url) {
        _ if matches!(
            arguments.command_word(),
            Some(serve::WORD | demo::WORD | doctor::WORD | new::WORD)
        ) =>
        {
            return Ok(None);
        }
        _ if arguments.has_word("--local") => return Ok(None),
        (Some(name), _) => {
            let node = Node::new(settings.clone());
            let host = node.stored_host(name).await;
            node.close().await;
            host?
        }
        (None, Some(url)) => {
            StoredHost { url: url.clone(), token: settings.token.clone(), tls_ca: None }
        }
        (None, None) => return Ok(None),
    };
    dial(host, settings).await.map(Some)
}

async fn dial(host: StoredHost, settings: &Settings) -> Result<Client> {
    let read = |path: &Path| {
        std::fs::read(path)
            .map_err(|error| Error::io(format_args!("read {}", path.display()), &error))
    };
    let mut builder = Client::builder(host.url).allow_plaintext(settings.allow_plaintext);
    if let Some(token) = host.token {
        builder = builder.token(token);
    }
    if let Some(path) = host.tls_ca.map(PathBuf::from).or_else(|| settings.tls.authority.clone()) {
        builder = builder.authority(read(&path)?);
    }
    if let Some((certificate, key)) = settings.tls.read_identity()? {
        builder = builder.identity(certificate, key);
    }
    let client = builder.connect().await.map_err(failure)?;
    Ok(match Span::current().traceparent() {
        Some(parent) => client.within_trace(&parent),
        None => client,
    })
}

/// For `host run`.
pub struct Dialler(pub Settings);

impl Hosts for Dialler {
    fn run<'r>(
        &'r self,
        host: StoredHost,
        request: v1::ExecuteRequest,
        said: mpsc::Sender<Body>,
        stop: &'r Canceller,
    ) -> Pin<Box<dyn Future<Output = Result<()>> + Send + 'r>> {
        Box::pin(async move {
            let (client, (job, known_job)) = (dial(host, &self.0).await?, watch::channel(None));
            let follow = async {
                let mut messages = client.execute(request).await.map_err(failure)?;
                while let Some(body) =
                    messages.next().await.map_err(failure)?.and_then(|message| message.body)
                {
                    if let Body::Started(started) = &body {
                        job.send_replace(Some(started.job_id));
                    }
                    let _ = said.send(body).await;
                }
                Ok(())
            };
            let stopping = async {
                stop.halted().await;
                let started = *known_job.borrow();
                if let Some(job) = started {
                    client.cancel(job).await.map_err(failure)?;
                }
                Err(Error::new(
                    Code::Cancelled,
                    "the command was cancelled",
                    "run it again when you are ready",
                ))
            };
            tokio::select! {
                outcome = follow => outcome,
                outcome = stopping => outcome,
            }
        })
    }
}

pub async fn run(arguments: &Arguments, settings: &Settings, client: Client) -> Result<u8> {
    let tree = CommandTree::described(
        in_turn(|| async {
            client.describe_before(arguments.plain_words().to_vec()).await.map_err(failure)
        })
        .await?
        .commands,
    );
    let matches = match arguments.parse(&tree) {
        Ok(matches) => matches,
        Err(error) => return arguments::explain(&error, None),
    };
    let Some(mut parsed) = tree.parsed(&matches)? else {
        return completions::run(
            &tree,
            matches.subcommand().map_or(&matches, |(_, matches)| matches),
        );
    };
    ask_consent(&mut parsed, arguments);
    Box::pin(transfer::send(&client, &tree, &mut parsed, settings)).await?;
    let (verbosity, arrival) = (parsed.verbosity(), arrival(&parsed.options));
    let Parsed { command, options, changes, .. } = parsed;
    let mut renderer = Renderer::new(Style::of(&matches), create_rejects_file(&options)?)
        .with_verbosity(verbosity)
        .holding_back(arrival.is_some());

    let mut uploads = Vec::new();
    let module = pack_module(settings, &command, &options)?;
    for path in local_import_files(settings, &options)?
        .into_iter()
        .chain(module.as_deref().map(Path::to_owned))
    {
        renderer.show_activity(&format!("sending {}", path.display()));
        uploads.push(upload(&client, &path).await?);
    }
    let idempotency_key = arguments::idempotency_key(&matches).unwrap_or_default();
    let request = v1::ExecuteRequest {
        command,
        options: Some(json_to_struct(&options)),
        idempotency_key,
        uploads,
        ..Default::default()
    };
    let (job, known_job) = watch::channel(None);
    if changes {
        on_signal(
            cancel(client.clone(), known_job),
            "the job may still run on the server; `gristmill job list` shows it",
        );
    }
    let mut messages =
        in_turn(|| async { client.execute(request.clone()).await.map_err(failure) }).await?;
    loop {
        let message = messages.next().await.map_err(|error| lost(failure(error), *job.borrow()))?;
        job.send_replace(messages.job_id());
        if !message.is_some_and(|message| renderer.show(message)) {
            return match &arrival {
                Some(arrival) => {
                    transfer::fetch(transfer::Source::Server(&client), arrival, renderer).await
                }
                None => renderer.finish(),
            };
        }
    }
}

async fn upload(client: &Client, path: &Path) -> Result<String> {
    let send = || async {
        let file = tokio::fs::File::open(path)
            .await
            .map_err(|error| Error::io(format_args!("read {}", path.display()), &error))?;
        client.upload(&path.to_string_lossy(), file).await.map_err(failure)
    };
    // A pipe cannot be read twice.
    if path.is_file() { in_turn(send).await } else { send().await }
}

/// One command takes several calls, which a rate limit may refuse. A refused call has done nothing.
pub async fn in_turn<T, F: Future<Output = Result<T>>>(call: impl Fn() -> F) -> Result<T> {
    let began = Instant::now();
    loop {
        match call().await {
            Err(error) if error.code == Code::RateLimited && began.elapsed() < TURN_LIMIT => {
                tokio::time::sleep(TURN_GAP).await;
            }
            outcome => return outcome,
        }
    }
}

/// A job names itself in its first message. To leave before that, however late, would let it run on.
async fn cancel(client: Client, mut job: watch::Receiver<Option<i64>>) {
    let Some(id) = job.wait_for(Option::is_some).await.ok().and_then(|job| *job) else { return };
    if let Err(error) = in_turn(|| async { client.cancel(id).await.map_err(failure) }).await {
        say(&lost(error, Some(id)).to_string());
        std::process::exit(INTERRUPTED_STATUS);
    }
}

fn lost(error: Error, job: Option<i64>) -> Error {
    let Some(id) = job else { return error };
    Error {
        hint: format!(
            "job {id} may still be running; `gristmill job get {id} --follow` takes it up again"
        ),
        ..error
    }
}
