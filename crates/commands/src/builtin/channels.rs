//! `send`, `listen` and `channel list`: messages between jobs, people and programs.

use std::time::{Duration, Instant};

use gristmill_access::{Caller, digest};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Column, did_you_mean};
use gristmill_queue::{is_outage, parse_duration};
use gristmill_spec_compiler::{Channel, FieldType, JsonShape, Model, TextFormat, excerpt};
use gristmill_store::{Cipher, JobResult, Post};
use serde_json::{Value as Json, json};

use super::group;
use crate::options::Options;
use crate::session::denied;
use crate::standing::Rule;
use crate::tree::{Command, Effect, Parameter, Permission, Secrecy, Shape, handler};
use crate::{Event, Node, Report, Session};

const CHANNEL: &str = "communication_channel";
const MESSAGE: &str = "communication_message";
const TIMEOUT: &str = "communication_timeout";
const LISTENER: &str = "listener";
const CONTEXT: &str = "channel message";
const MAX_MESSAGE_BYTES: usize = 1 << 20;
const POSTS_AT_ONCE: u64 = 50;
const LOOK_EVERY: Duration = Duration::from_millis(100);

pub(super) fn describe() -> Vec<Command> {
    let command = |words: &[&str], summary: &str, effect, handler| {
        Command::new(words, summary, Permission::SignedIn, effect, handler)
    };
    let channel = || {
        Parameter::positional(CHANNEL, Shape::One, "CHANNEL", "One that a spec declares").required()
    };
    let message =
        Parameter::positional(MESSAGE, Shape::One, "MESSAGE", "Text, or a JSON object or list")
            .required();
    let send = Command {
        parameters: vec![channel(), message.secret(Secrecy::Whole)],
        ..command(&["send"], "Send a message on a channel", Effect::Changes, handler!(send))
    };
    let listen = Command {
        parameters: vec![
            channel(),
            Parameter::flag(
                TIMEOUT,
                "timeout",
                Shape::One,
                "TIME",
                "Stop after this long; 0 means never [default: 0]",
            ),
            Parameter::flag("limit", "limit", Shape::Count, "N", "Stop after this many messages"),
            Parameter::flag(
                "after",
                "after",
                Shape::Count,
                "POSITION",
                "Begin after this one; 0 means with the first that is kept",
            ),
            Parameter::flag(
                LISTENER,
                "as",
                Shape::One,
                "NAME",
                "Begin where you last stopped under this name",
            ),
        ],
        details: "Unless it is told where to begin, it shows only new messages.".to_owned(),
        ..command(
            &["listen"],
            "Show a channel's messages as they arrive",
            Effect::Reads,
            handler!(listen),
        )
    };
    let list = command(
        &["channel", "list"],
        "List the channels that you may use",
        Effect::Reads,
        handler!(list),
    );
    [vec![send, listen], group("Look at channels", [(list, Vec::new())])].concat()
}

pub(crate) fn check_may_use(model: &Model, caller: &Caller, name: &str) -> Result<()> {
    let Channel { roles, .. } = declared(model, name)?;
    if roles.is_empty() || caller.has_any(roles) {
        return Ok(());
    }
    Err(denied(format!("the channel `{name}` needs the role {}", roles.join(" or "))))
}

/// If the options name one.
pub(super) fn check_name(model: &Model, options: &Options) -> Result<()> {
    options.text(CHANNEL).map_or(Ok(()), |name| declared(model, name).map(drop))
}

fn declared<'m>(model: &'m Model, name: &str) -> Result<&'m Channel> {
    match model.channels.iter().find(|channel| channel.name == name) {
        Some(channel) => Ok(channel),
        None => {
            let known: Vec<&str> =
                model.channels.iter().map(|channel| channel.name.as_str()).collect();
            let hint = match name.starts_with("data:") {
                true => {
                    "to hear of changed rows, declare a trigger whose command is `send`".to_owned()
                }
                false => format!(
                    "{}; a spec declares one under `channels`",
                    did_you_mean(name, &known, "channels")
                ),
            };
            Err(Error::new(
                Code::UnknownChannel,
                format!("there is no channel `{}`", excerpt(name)),
                hint,
            ))
        }
    }
}

async fn channel<'o>(session: &Session, options: &'o Options) -> Result<&'o str> {
    let name = options.text(CHANNEL).unwrap_or_default();
    check_may_use(session.model().await?, &session.caller, name).map(|()| name)
}

impl Node {
    pub(crate) async fn open_post(&self, post: &Post) -> Result<Json> {
        let text = String::from_utf8(self.keyring().await?.open(CONTEXT, &post.body)?)
            .map_err(Error::internal)?;
        let message = serde_json::from_str(&text)
            .ok()
            .filter(|_| text.starts_with(['{', '[']))
            .unwrap_or(Json::String(text));
        Ok(
            json!({"position": post.position, "sent": post.sent.to_string(), "sender": post.sender, "message": message}),
        )
    }
}

async fn send(session: &Session, options: &Options) -> Result<()> {
    let (name, text) =
        (channel(session, options).await?, options.text(MESSAGE).unwrap_or_default());
    if text.len() > MAX_MESSAGE_BYTES {
        return Err(Error::new(
            Code::TooLarge,
            "a message has at most 1 MiB",
            "store it, and send its name",
        ));
    }
    let rules = session.trigger_rules(session.modules.model.as_deref()).await?;
    let triggers: Vec<String> = rules
        .into_iter()
        .filter(|(_, rule)| *rule == Rule::Channel(name.to_owned()))
        .map(|(name, _)| name)
        .collect();
    let body = session.keyring().await?.seal_for_job(CONTEXT, text.as_bytes())?;
    let position = session
        .database()
        .await?
        .post(name, &session.caller.name, body, session.job().await?, &triggers)
        .await?;
    let value = json!({"channel": name, "position": position});
    session.output.info(format!("sent message {position} on `{name}`")).await;
    session.output.report(Report::of_object(value.clone()).with_text("")).await;
    session.conclude(JobResult { exit_status: 0, value });
    Ok(())
}

async fn listen(session: &Session, options: &Options) -> Result<()> {
    let (name, database, began) =
        (channel(session, options).await?, session.database().await?, Instant::now());
    let timeout = parse_duration(options.text(TIMEOUT).unwrap_or("0")).ok_or_else(|| {
        Error::new(
            Code::Usage,
            "`--timeout` needs a length of time",
            "give seconds, or a number with S, M, H or D",
        )
    })?;
    let mut left =
        Some(options.count("limit", "`--limit`")?).filter(|&limit| limit > 0).unwrap_or(u64::MAX);
    let listener =
        options.text(LISTENER).map(|own| digest(&json!([session.caller.name, own]).to_string()));
    let mut after = start(session, options, name, listener.as_deref()).await?;
    let text = FieldType::Text { max_length: None, format: TextFormat::Plain };
    let types = [
        ("position", FieldType::Integer { bits: 64, unsigned: false }),
        ("sent", text),
        ("sender", text),
        ("message", FieldType::Json(JsonShape::Any)),
    ];
    let (columns, mut total) =
        (types.map(|(name, field_type)| Column::new(name, field_type)).to_vec(), 0);
    session.give_up_slot();
    loop {
        let posts = match database.posts(name, after, POSTS_AT_ONCE.min(left)).await {
            Err(error) if is_outage(&error) => Vec::new(),
            posts => posts?,
        };
        let is_over = posts.len() as u64 == left
            || posts.len() < POSTS_AT_ONCE as usize
                && !timeout.is_zero()
                && began.elapsed() >= timeout;
        let mut rows = Vec::new();
        for post in &posts {
            rows.push(Report::row(&columns, &session.open_post(post).await?));
        }
        if let Some(first) =
            posts.first().filter(|first| total == 0 && after > 0 && first.position > after + 1)
        {
            session
                .output
                .warning(format!(
                    "the messages from {} to {} are no longer kept",
                    after + 1,
                    first.position - 1
                ))
                .await;
        }
        if !rows.is_empty() || is_over && total == 0 {
            let event = if total == 0 {
                Event::Table { columns: columns.clone(), minor: 0, rows }
            } else {
                Event::Rows(rows)
            };
            if !session.output.send(event).await {
                return Ok(());
            }
        }
        if let Some(last) = posts.last() {
            (after, total, left) =
                (last.position, total + posts.len() as u64, left - posts.len() as u64);
            if let Some(listener) = &listener {
                database.set_position(name, listener, after).await?;
            }
        }
        if is_over {
            session.output.send(Event::TableEnd { total }).await;
            return Ok(());
        }
        if posts.is_empty()
            && tokio::time::timeout(LOOK_EVERY, session.output.abandoned()).await.is_ok()
        {
            return Ok(());
        }
    }
}

/// The position after which it begins. A listener that is new is remembered at once, so that it misses nothing from here on.
async fn start(
    session: &Session,
    options: &Options,
    channel: &str,
    listener: Option<&str>,
) -> Result<i64> {
    let database = session.database().await?;
    let known = match options.text("after") {
        Some(_) => Some(options.count("after", "`--after`")?.min(i64::MAX as u64 - 1) as i64),
        None => database.position(channel, listener).await?,
    };
    let last = database.position(channel, None).await?.unwrap_or(0);
    let after = known.unwrap_or(last).min(last);
    // As after a restore. To wait for that position would pass over new messages.
    if known.is_some_and(|known| known > last) {
        session.output.warning(format!("the channel ends at {last}, so it begins there")).await;
    }
    if let Some(listener) = listener {
        database.set_position(channel, listener, after).await?;
    }
    Ok(after)
}

async fn list(session: &Session, _: &Options) -> Result<()> {
    let (model, mut items) = (session.model().await?, Vec::new());
    for channel in model
        .channels
        .iter()
        .filter(|channel| check_may_use(model, &session.caller, &channel.name).is_ok())
    {
        let position = session.database().await?.position(&channel.name, None).await?.unwrap_or(0);
        items.push(json!({"name": channel.name, "roles": channel.roles, "position": position}));
    }
    session.show_list(items, &["name", "roles", "position"]).await;
    Ok(())
}
