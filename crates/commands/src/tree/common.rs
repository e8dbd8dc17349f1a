//! The options that every command takes, which say when, where and how it runs.

use std::sync::LazyLock;
use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use gristmill_queue::{Rules, parse_duration};
use gristmill_spec_compiler::excerpt;

use super::{Command, Parameter, Shape};
use crate::options::Options;

pub(crate) const ASYNC: &str = "async_exec";
pub(crate) const DEPENDS_ON: &str = "depends_on";
pub(crate) const SCHEDULE: &str = "schedule";
pub(crate) const WORKER: &str = "worker_type";
pub(crate) const PRIORITY: &str = "task_priority";
const RETRIES: &str = "task_retries";
const RETRY_WAIT: &str = "retry_wait";
const TIME_LIMIT: &str = "time_limit";
pub(crate) const LOCK: &str = "lock_id";
const LOCK_ERROR: &str = "lock_error";
const LOCK_TIMEOUT: &str = "lock_timeout";
pub(crate) const RUN_ONCE: &str = "run_once";
pub(crate) const SCHEDULE_NAME: &str = "schedule_name";
const BEGIN: &str = "schedule_begin";
const END: &str = "schedule_end";
const ZONE: &str = "schedule_zone";
const OVERLAP: &str = "schedule_overlap";
const MISSED: &str = "schedule_missed";
const NOTIFY: &str = "command_notify";
const NOTIFY_FAILURE: &str = "command_notify_failure";

pub(crate) const LITERAL: &str = "literal_values";
pub(crate) const REVERSE: &str = "reverse_status";
pub(crate) const NO_PARALLEL: &str = "no_parallel";
pub(crate) const JSON_OPTIONS: &str = "json_options";
const QUEUE: &str = "push_queue";
pub(crate) const VERBOSITY: &str = "verbosity";
/// Zimagi's, which have no meaning here. Each has its name, its flag, its value's label, and what to use.
const WITHOUT_EFFECT: [(&str, &str, &str, &str); 3] = [
    ("debug", "debug", "", "GRISTMILL_LOG=debug shows more"),
    ("display_width", "display-width", "N", "choose fewer columns with --fields"),
    ("lock_interval", "lock-interval", "TIME", "a lock is tried five times a second"),
];
pub(crate) const SCHEDULE_OPTIONS: [&str; 7] =
    [SCHEDULE, SCHEDULE_NAME, BEGIN, END, ZONE, OVERLAP, MISSED];
/// What a job's parts take over from it.
pub(crate) const QUEUE_OPTIONS: [&str; 5] = [WORKER, PRIORITY, RETRIES, RETRY_WAIT, LITERAL];

pub(crate) const DEFAULT_WORKER: &str = "default";
/// In place of a worker type: the command runs where it was asked for.
pub(crate) const NO_WORKER: &str = "none";
const MAX_RETRIES: u64 = 10_000;
const MAX_LISTED: usize = 1000;

pub(crate) static COMMON: LazyLock<Vec<Parameter>> = LazyLock::new(|| {
    let one = |name, flag, label, help| Parameter::flag(name, flag, Shape::One, label, help);
    let count = |name, flag, help| Parameter::flag(name, flag, Shape::Count, "N", help);
    let many = |name, flag, label, help| Parameter::flag(name, flag, Shape::Many, label, help);
    let mut common = vec![
        Parameter::switch(ASYNC, "async", "Queue it, and show the job without waiting"),
        one(
            SCHEDULE,
            "schedule",
            "WHEN",
            "Run it at a date and time, at an interval such as 15M, or by cron",
        ),
        one(WORKER, "worker", "TYPE", "Run it on a worker of this type; `none` means here"),
        count(PRIORITY, "priority", "From 0 to 9; the lowest goes first [default: 5]"),
        count(RETRIES, "retries", "Try again this many times if it fails"),
        one(
            RETRY_WAIT,
            "retry-wait",
            "TIME",
            "The wait before the first retry, which then doubles [default: 5S]",
        ),
        many(DEPENDS_ON, "depends-on", "ID,ID", "Start only once these jobs have succeeded"),
        one(
            TIME_LIMIT,
            "time-limit",
            "TIME",
            "Stop an attempt that takes longer, such as 90S or 2H",
        ),
        one(LOCK, "lock", "NAME", "Wait until no other job holds this lock"),
        Parameter::switch(LOCK_ERROR, "lock-error", "Fail at once if the lock is held"),
        one(
            LOCK_TIMEOUT,
            "lock-timeout",
            "TIME",
            "Fail if the lock is held for this long [default: 10M]",
        ),
        Parameter::switch(
            RUN_ONCE,
            "run-once",
            "Do nothing if it has succeeded before, under this lock or with these options",
        ),
        many(NOTIFY, "notify", "WHO,WHO", "Tell these groups, or webhook:NAME, when it ends"),
        many(NOTIFY_FAILURE, "notify-fail", "WHO,WHO", "Tell them only if it does not succeed"),
        one(
            SCHEDULE_NAME,
            "schedule-name",
            "NAME",
            "Name the schedule, or replace the one of that name",
        ),
        one(BEGIN, "begin", "WHEN", "The schedule's earliest time"),
        one(END, "end", "WHEN", "The schedule's latest time"),
        one(
            ZONE,
            "time-zone",
            "ZONE",
            "That of the schedule's times, such as Europe/Oslo [default: UTC]",
        ),
        one(
            OVERLAP,
            "overlap",
            "RULE",
            "If its last job has not ended: skip, queue or allow [default: skip]",
        ),
        one(
            MISSED,
            "missed",
            "RULE",
            "Which missed times run: none, latest or all [default: latest]",
        ),
        Parameter::switch(QUEUE, "queue", "Run it on a worker, and follow it"),
        Parameter::switch(
            LITERAL,
            "literal",
            "Take every value as it is typed, with no @, $, # or & looked up",
        ),
        one(
            JSON_OPTIONS,
            "json",
            "OBJECT",
            "The command's own options, as JSON under their internal names",
        ),
        Parameter::switch(
            REVERSE,
            "reverse-status",
            "Succeed if it fails, and fail if it succeeds",
        ),
        Parameter::switch(NO_PARALLEL, "no-parallel", "Run a profile's steps one at a time"),
        count(VERBOSITY, "verbosity", "0 shows no messages, and 1 only warnings [default: 2]"),
        Parameter::switch("local", "local", "Run it here, although GRISTMILL_URL is set"),
        Parameter::switch("no_color", "no-color", "Write no colour, as is usual"),
    ];
    common.extend(WITHOUT_EFFECT.map(|(name, flag, label, instead)| {
        let shape = if label.is_empty() { Shape::Switch } else { Shape::One };
        Parameter::flag(name, flag, shape, label, format!("No effect: {instead}"))
    }));
    common
});

/// What those options say.
#[derive(Debug, Clone)]
pub(crate) struct Manner {
    pub is_async: bool,
    /// `None` leaves it to the command whether it goes through a queue.
    pub is_queued: Option<bool>,
    pub worker_type: String,
    pub priority: i64,
    pub retries: i64,
    pub retry_wait: Duration,
    pub depends_on: Vec<i64>,
    pub time_limit: Option<Duration>,
    pub lock: Option<String>,
    pub lock_wait: Duration,
    pub runs_once: bool,
    pub is_reversed: bool,
    /// Of the options that were given and have no effect.
    pub warnings: Vec<String>,
    pub notify: Vec<String>,
    pub notify_failure: Vec<String>,
    /// Its name, if one was given, and its rules.
    pub schedule: Option<(Option<String>, Rules)>,
}

pub(crate) fn is_common(name: &str) -> bool {
    COMMON.iter().any(|common| common.name == name)
}

fn flag_of(name: &str) -> String {
    let parameter = COMMON.iter().find(|parameter| parameter.name == name);
    format!("`--{}`", parameter.and_then(|parameter| parameter.flag.as_deref()).unwrap_or(name))
}

fn refuse(name: &str, why: &str, hint: &str) -> Error {
    Error::new(Code::Usage, format!("{} {why}", flag_of(name)), hint).at_field(name)
}

impl Manner {
    pub fn of(options: &Options) -> Result<Self> {
        static PLAIN: LazyLock<Result<Manner>> =
            LazyLock::new(|| Manner::read(&Options::default()));
        if options.0.keys().any(|name| is_common(name)) {
            Self::read(options)
        } else {
            PLAIN.clone()
        }
    }

    /// With what the command's spec says, where the options say nothing.
    pub fn of_command(command: &Command, options: &Options) -> Result<Self> {
        let (mut manner, spec) = (Self::of(options)?, &command.handling);
        let is_open = |name| !options.0.contains_key(name);
        manner.worker_type =
            spec.worker_type.clone().filter(|_| is_open(WORKER)).unwrap_or(manner.worker_type);
        manner.priority = spec.priority.filter(|_| is_open(PRIORITY)).unwrap_or(manner.priority);
        manner.retries = spec.retries.filter(|_| is_open(RETRIES)).unwrap_or(manner.retries);
        Ok(manner)
    }

    fn read(options: &Options) -> Result<Self> {
        let has = |name: &str| options.0.get(name).is_some_and(|value| *value != false);
        let only_with = |names: &[&str], needed: &[&str]| match names.iter().find(|name| has(name))
        {
            Some(name) if !needed.iter().any(|name| has(name)) => Err(refuse(
                name,
                &format!("needs {}", flag_of(needed[0])),
                "add that, or leave this out",
            )),
            _ => Ok(()),
        };
        only_with(&SCHEDULE_OPTIONS, &[SCHEDULE])?;
        only_with(&[LOCK_ERROR, LOCK_TIMEOUT], &[LOCK, RUN_ONCE])?;
        only_with(&[RETRY_WAIT], &[RETRIES])?;
        if has(SCHEDULE) && has(DEPENDS_ON) {
            return Err(refuse(DEPENDS_ON, "cannot go with `--schedule`", "leave one out"));
        }
        if let Some(name) = [ASYNC, SCHEDULE].into_iter().find(|name| has(name) && has(REVERSE)) {
            return Err(refuse(name, "cannot go with `--reverse-status`", "leave one out"));
        }
        number(options, VERBOSITY, 3)?;
        let warning = |(name, .., instead): &(&str, &str, &str, &str)| {
            has(name).then(|| format!("{} has no effect here; {instead}", flag_of(name)))
        };
        let needs_queue = [ASYNC, QUEUE, SCHEDULE, PRIORITY, RETRIES, DEPENDS_ON]
            .into_iter()
            .find(|name| has(name));
        let is_queued = match (options.text(WORKER), needs_queue) {
            (Some(NO_WORKER), Some(name)) => {
                return Err(refuse(name, "needs a worker", "leave out `--worker none`"));
            }
            (Some(NO_WORKER), None) => Some(false),
            (worker, needed) => (worker.is_some() || needed.is_some()).then_some(true),
        };
        let lock_wait = duration(options, LOCK_TIMEOUT)?.unwrap_or(Duration::from_secs(600));
        let time_limit = duration(options, TIME_LIMIT)?;
        if time_limit == Some(Duration::ZERO) {
            return Err(refuse(TIME_LIMIT, "must be above 0", "leave it out for no limit"));
        }
        let name = |option, what| {
            options
                .text(option)
                .map(|name| crate::builtin::checked_name(name, what).map(str::to_owned))
                .transpose()
        };
        let schedule =
            |when: &str| Ok::<_, Error>((name(SCHEDULE_NAME, "schedule")?, rules(options, when)?));
        Ok(Self {
            is_async: options.flag(ASYNC),
            is_queued,
            worker_type: options
                .text(WORKER)
                .filter(|name| *name != NO_WORKER)
                .unwrap_or(DEFAULT_WORKER)
                .to_owned(),
            priority: number(options, PRIORITY, 9)?.unwrap_or(5),
            retries: number(options, RETRIES, MAX_RETRIES)?.unwrap_or(0),
            retry_wait: duration(options, RETRY_WAIT)?.unwrap_or(Duration::from_secs(5)),
            depends_on: list(options, DEPENDS_ON)?
                .iter()
                .map(|id| crate::builtin::job_id(id))
                .collect::<Result<_>>()?,
            time_limit,
            lock: name(LOCK, "lock")?,
            lock_wait: if options.flag(LOCK_ERROR) { Duration::ZERO } else { lock_wait },
            runs_once: options.flag(RUN_ONCE),
            is_reversed: options.flag(REVERSE),
            warnings: WITHOUT_EFFECT.iter().filter_map(warning).collect(),
            notify: list(options, NOTIFY)?,
            notify_failure: list(options, NOTIFY_FAILURE)?,
            schedule: options.text(SCHEDULE).map(schedule).transpose()?,
        })
    }

    /// Whether even a command that only reads must be on record for it.
    pub fn needs_job(&self) -> bool {
        self.is_queued == Some(true)
            || self.lock.is_some()
            || self.runs_once
            || !(self.notify.is_empty() && self.notify_failure.is_empty())
    }
}

fn rules(options: &Options, when: &str) -> Result<Rules> {
    let [zone, begin, end] = [ZONE, BEGIN, END].map(|name| options.text(name).map(str::to_owned));
    let rules = Rules { when: when.to_owned(), zone, begin, end, ..Rules::default() };
    rules.timing()?;
    rules.with_words(options.text(OVERLAP), options.text(MISSED))
}

fn number(options: &Options, name: &str, most: u64) -> Result<Option<i64>> {
    let read = |text: &str| {
        let why = format!("needs a number from 0 to {most}, not `{}`", excerpt(text));
        let number = text.parse::<u64>().ok().filter(|&number| number <= most);
        number.map(|number| number as i64).ok_or_else(|| refuse(name, &why, "correct it"))
    };
    options.text(name).map(read).transpose()
}

fn duration(options: &Options, name: &str) -> Result<Option<Duration>> {
    let read = |text: &str| {
        let why = format!("needs a length of time, not `{}`", excerpt(text));
        parse_duration(text).ok_or_else(|| {
            refuse(name, &why, "give seconds, or a number with S, M, H or D, such as 15M")
        })
    };
    options.text(name).map(read).transpose()
}

fn list(options: &Options, name: &str) -> Result<Vec<String>> {
    match options.list(name) {
        // As when a script's variable is unset. The job must not run as if it had no such need.
        items if items.is_empty() && options.0.contains_key(name) && name == DEPENDS_ON => {
            Err(refuse(name, "names no job", "give a job's number, or leave it out"))
        }
        items if items.len() > MAX_LISTED => {
            Err(refuse(name, &format!("takes at most {MAX_LISTED}"), "give fewer"))
        }
        items => Ok(items),
    }
}

/// The options as help lists them.
pub(crate) fn help() -> String {
    let line = |parameter: &Parameter| {
        let usage =
            format!("--{} {}", parameter.flag.as_deref().unwrap_or_default(), parameter.label);
        format!("\n  {usage:<22} {}", parameter.help)
    };
    format!("Options that every command takes:{}", COMMON.iter().map(line).collect::<String>())
}
