//! `cluster status`, `lock` and `service lock`: what is running, what waits, and what it waits for.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use gristmill_proto::{Code, Error, Result};
use gristmill_store::{Backlog, LockAnswer, Presence};
use serde_json::{Value as Json, json};

use super::job::AUDITORS;
use super::{checked_name, group, not_found};
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};
use crate::{Report, Session};

const LOCK: &str = "lock_key";
const KEY: &str = "key";
const LOOK_EVERY: Duration = Duration::from_millis(200);

pub(super) fn describe() -> Vec<Command> {
    let read = |words: &[&str], summary: &str, handler| {
        (
            Command::new(words, summary, Permission::roles(&AUDITORS), Effect::Reads, handler),
            Vec::new(),
        )
    };
    let status = read(
        &["cluster", "status"],
        "Show every process, the leader, and each queue's backlog",
        handler!(status),
    );
    let locks = read(
        &["lock", "list"],
        "List the locks that are held, and what has run once",
        handler!(list_locks),
    );
    let summary = "Forget that something has run once, so that it can run again";
    let clear = Command::new(
        &["lock", "clear"],
        summary,
        Permission::roles(&["schedule-admin"]),
        Effect::Changes,
        handler!(clear_lock),
    );
    let name = Parameter::positional(LOCK, Shape::One, "NAME", "The lock's name").required();
    let flag = |word, summary: &str, effect, handler| {
        let key = Parameter::positional(KEY, Shape::One, "NAME", "The lock's name").required();
        let timeout =
            Parameter::flag("timeout", "timeout", Shape::Count, "SECONDS", "Fail after this long")
                .or("600");
        let command = Command::new(
            &["service", "lock", word],
            summary,
            Permission::roles(&["schedule-admin"]),
            effect,
            handler,
        );
        (command, [key].into_iter().chain((effect == Effect::Reads).then_some(timeout)).collect())
    };
    let flags = [
        flag("set", "Mark a name as done, as --run-once does", Effect::Changes, handler!(set_done)),
        flag("clear", "Take that mark away", Effect::Changes, handler!(clear_lock)),
        flag(
            "wait",
            "Wait until a name is marked as done",
            Effect::Reads,
            handler!(wait_until_done),
        ),
    ];
    [
        group("Let one job tell another that something is done", flags),
        group("Look at the processes and queues", [status]),
        group("Look at named locks", [locks, (clear, vec![name])]),
    ]
    .concat()
}

async fn status(session: &Session, _: &Options) -> Result<()> {
    let database = session.database().await?;
    let (leader, processes) = (database.leader().await?, database.processes().await?);
    let (backlog, running) = (database.backlog().await?, database.running_counts().await?);
    let process = |each: &Presence| {
        let urls = [&each.command_url, &each.data_url, &each.scheduler_url, &each.worker_url];
        json!({
            "name": each.name,
            "roles": each.roles,
            "is_leader": leader.as_ref().is_some_and(|leader| leader.name == each.name),
            "running": running.iter().find(|(name, _)| *name == each.name).map_or(0, |(_, count)| *count),
            "concurrency": each.concurrency,
            "worker_types": each.worker_types,
            "host": each.host,
            "pid": each.pid,
            "url": urls.into_iter().flatten().next(),
            "version": each.version,
            "started": each.started,
        })
    };
    let served = processes.iter().flat_map(|each| &each.worker_types);
    let names: BTreeSet<&String> =
        served.chain(backlog.iter().map(|each| &each.worker_type)).collect();
    let queue = |name: &String| {
        let of = |state: &str| {
            backlog.iter().find(|each| each.worker_type == *name && each.state == state)
        };
        let count = |state| of(state).map_or(0, |each: &Backlog| each.count);
        json!({
            "worker_type": name,
            "waiting": count("waiting"),
            "queued": count("queued"),
            "running": count("running"),
            "workers": processes.iter().filter(|each| each.worker_types.contains(name)).count(),
            "oldest_wait_seconds": of("queued").map(|each| each.oldest.as_millis() as f64 / 1000.0),
        })
    };
    let queues: Vec<Json> = names.into_iter().map(queue).collect();
    let processes: Vec<Json> = processes.iter().map(process).collect();

    const QUEUE: [&str; 6] =
        ["worker_type", "waiting", "queued", "running", "workers", "oldest_wait_seconds"];
    let heading = leader.as_ref().map_or_else(
        || "there is no leader; `gristmill serve` starts a scheduler".to_owned(),
        |leader| format!("the leader is {}, in term {}", leader.name, leader.term),
    );
    let tables = [
        aligned(
            &["name", "roles", "running", "concurrency", "url", "version", "started"],
            &processes,
        ),
        aligned(&QUEUE, &queues),
    ];
    let leader = leader.map(|leader| json!({"name": leader.name, "term": leader.term}));
    let whole = json!({"leader": leader, "processes": processes, "queues": queues});
    session
        .output
        .report(Report::new(whole, &QUEUE, &queues).with_text(heading + &tables.concat()))
        .await;
    Ok(())
}

/// A result holds one table, and this one has two.
fn aligned(names: &[&str], items: &[Json]) -> String {
    fn text(value: &Json) -> String {
        match value {
            Json::Null => String::new(),
            Json::String(text) => text.clone(),
            Json::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(","),
            other => other.to_string(),
        }
    }
    if items.is_empty() {
        return String::new();
    }
    let mut lines = vec![String::new(); items.len() + 1];
    for name in names {
        let cells: Vec<String> = [(*name).to_owned()]
            .into_iter()
            .chain(items.iter().map(|item| text(&item[name])))
            .collect();
        let width = cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0);
        lines
            .iter_mut()
            .zip(cells)
            .for_each(|(line, cell)| line.push_str(&format!("{cell:width$}  ")));
    }
    lines.iter().fold("\n".to_owned(), |all, line| all + "\n" + line.trim_end())
}

async fn list_locks(session: &Session, _: &Options) -> Result<()> {
    let locks = session.database().await?.locks().await?.into_iter();
    let items = locks.map(|lock| json!({"name": lock.name, "held_by": lock.is_held.then_some(lock.job), "done_by": lock.done_by}));
    session.show_list(items.collect(), &["name", "held_by", "done_by"]).await;
    Ok(())
}

async fn clear_lock(session: &Session, options: &Options) -> Result<()> {
    let (name, database) =
        (options.text(LOCK).or(options.text(KEY)).unwrap_or_default(), session.database().await?);
    let lock = database.locks().await?.into_iter().find(|lock| lock.name == name);
    let lock = match lock {
        Some(lock) => lock,
        None if options.text(KEY).is_some() => {
            session.show_removed(0, "lock").await;
            return Ok(());
        }
        None => return Err(not_found("lock", name)),
    };
    if lock.is_held {
        let hint = format!("`gristmill job abort {}` stops that job, which frees it", lock.job);
        return Err(Error::new(
            Code::LockHeld,
            format!("job {} holds the lock `{name}`", lock.job),
            hint,
        ));
    }
    session.job().await?;
    session.show_removed(database.forget_lock(&lock).await?, "lock").await;
    Ok(())
}

async fn set_done(session: &Session, options: &Options) -> Result<()> {
    let name = checked_name(options.text(KEY).unwrap_or_default(), "lock")?;
    while let LockAnswer::HeldBy(_) =
        session.database().await?.take_lock(name, session.job().await?, true).await?
    {
        session.pause(LOOK_EVERY).await?;
    }
    Ok(())
}

async fn wait_until_done(session: &Session, options: &Options) -> Result<()> {
    let (name, seconds, began) = (
        options.text(KEY).unwrap_or_default(),
        options.count("timeout", "`--timeout`")?,
        Instant::now(),
    );
    session.give_up_slot();
    while !session
        .database()
        .await?
        .locks()
        .await?
        .iter()
        .any(|lock| lock.name == name && lock.done_by.is_some())
    {
        if began.elapsed().as_secs() >= seconds {
            let cause = format!("`{name}` was not marked as done within {seconds} seconds");
            return Err(Error::new(Code::TimedOut, cause, "raise `--timeout`"));
        }
        session.pause(LOOK_EVERY).await?;
    }
    Ok(())
}
