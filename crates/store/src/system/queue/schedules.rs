//! Schedules, and the record of what became of each due time.
//!
//! Every change to a schedule raises its `version`, and names the version that it was decided on.

use chrono::{DateTime, Utc};
use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::Kind::{Binary, Boolean, Integer, Text};
use gristmill_spec_compiler::Value;

use super::sql::{Cells, moment, optional_integer, optional_text, text};
use super::{NewJob, submit};
use crate::{Database, Row};

#[derive(Debug, Clone, Default)]
pub struct Schedule {
    pub name: String,
    /// The module whose specs declare it, if any.
    pub module: Option<String>,
    /// When it is due, and its rules, as JSON.
    pub rules: String,
    /// The job that it makes, with its payload.
    pub job: NewJob,
    pub is_paused: bool,
    /// `None` once there are no more times.
    pub next_due: Option<DateTime<Utc>>,
    pub last_job: Option<i64>,
    pub version: i64,
}

/// What became of a due time, or of a run of them that were all skipped.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Firing {
    pub due: DateTime<Utc>,
    pub until: DateTime<Utc>,
    pub count: i64,
    pub job: Option<i64>,
    /// Why no job was made.
    pub skipped: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Turn {
    /// With `in_line`, the job starts only once the schedule's last job has ended.
    Run {
        due: DateTime<Utc>,
        in_line: bool,
    },
    /// A run outside the schedule's times.
    RunNow {
        in_line: bool,
    },
    Skip(Firing),
}

/// One step of a schedule, which commits whole.
#[derive(Debug, Clone)]
pub struct Advance {
    pub turns: Vec<Turn>,
    pub next_due: Option<DateTime<Utc>>,
    pub is_paused: bool,
}

fn instant(moment: Option<DateTime<Utc>>) -> Value {
    optional_integer(moment.map(|moment| moment.timestamp_millis()))
}

fn read(row: Row) -> Result<Schedule> {
    let mut cells = Cells::of(row);
    let (name, module, rules) = (cells.text(), cells.optional_text(), cells.text());
    let mut job: NewJob = serde_json::from_str(&cells.text()).map_err(Error::internal)?;
    job.queued.get_or_insert_default().payload = cells.bytes();
    Ok(Schedule {
        name,
        module,
        rules,
        job,
        is_paused: cells.flag(),
        next_due: cells.optional_integer().map(moment),
        last_job: cells.optional_integer(),
        version: cells.integer(),
    })
}

impl Database {
    pub async fn schedules(&self) -> Result<Vec<Schedule>> {
        self.read_schedules("ORDER BY name", &[]).await
    }

    pub async fn schedule(&self, name: &str) -> Result<Option<Schedule>> {
        Ok(self.read_schedules("WHERE name = ?", &[text(name)]).await?.pop())
    }

    /// Some of those that are due, the latest last.
    pub async fn due_schedules(&self) -> Result<Vec<Schedule>> {
        let due = "WHERE next_due <= NOW_MS AND paused = FALSE ORDER BY next_due LIMIT 1000";
        self.read_schedules(due, &[]).await
    }

    async fn read_schedules(&self, rest: &str, values: &[Value]) -> Result<Vec<Schedule>> {
        let sql = format!(
            "SELECT name, module, rules, job, payload, paused, next_due, last_job, version FROM gristmill_schedule {rest}"
        );
        let kinds = [Text, Text, Text, Text, Binary, Boolean, Integer, Integer, Integer];
        self.ask(&sql, values, &kinds).await?.into_iter().map(read).collect()
    }

    /// Version 0 makes a new one. Returns false if the stored one is of another version.
    pub async fn save_schedule(&self, schedule: &Schedule) -> Result<bool> {
        let payload = schedule.job.queued.as_ref().and_then(|queued| queued.payload.clone());
        let values = [
            optional_text(&schedule.module),
            text(&schedule.rules),
            Value::Text(serde_json::to_string(&schedule.job).map_err(Error::internal)?),
            payload.map_or(Value::Null, Value::Binary),
            Value::Boolean(schedule.is_paused),
            instant(schedule.next_due),
            text(&schedule.name),
            Value::Integer(schedule.version),
        ];
        let sql = match schedule.version {
            // From the clock, so that no version of an earlier schedule of this name comes again.
            0 => {
                "INSERT INTO gristmill_schedule (module, rules, job, payload, paused, next_due, name, version) \
                  VALUES (?, ?, ?, ?, ?, ?, ?, ? + NOW_MS)"
            }
            _ => {
                "UPDATE gristmill_schedule SET module = ?, rules = ?, job = ?, payload = ?, paused = ?, \
                  next_due = ?, version = version + 1 WHERE name = ? AND version = ?"
            }
        };
        match self.tell(sql, &values).await {
            Err(error) if error.code == gristmill_proto::Code::RowConflict => Ok(false),
            saved => Ok(saved? > 0),
        }
    }

    pub async fn remove_schedule(&self, name: &str) -> Result<u64> {
        let (mut desk, key) = (self.desk_transaction().await?, [text(name)]);
        let removed = desk.change("DELETE FROM gristmill_schedule WHERE name = ?", &key).await?;
        desk.change("DELETE FROM gristmill_firing WHERE schedule = ?", &key).await?;
        desk.commit().await.map(|()| removed)
    }

    /// Moves a schedule on and makes its jobs, in one transaction. Returns their ids, or `None`,
    /// having done nothing, if the schedule has changed since it was read.
    pub async fn advance_schedule(
        &self,
        schedule: &Schedule,
        step: &Advance,
    ) -> Result<Option<Vec<i64>>> {
        let release = self.current_release().await?.map(|release| release.id);
        let (mut desk, name) = (self.desk_transaction().await?, text(&schedule.name));
        let sql = "UPDATE gristmill_schedule SET next_due = ?, paused = ?, version = version + 1 \
                   WHERE name = ? AND version = ?";
        let values = [
            instant(step.next_due),
            Value::Boolean(step.is_paused),
            name.clone(),
            Value::Integer(schedule.version),
        ];
        if desk.change(sql, &values).await? == 0 {
            return desk.commit().await.map(|()| None);
        }
        let mut jobs = Vec::new();
        for turn in &step.turns {
            let mut run = async |due: Option<DateTime<Utc>>, in_line: bool| {
                let mut job = schedule.job.clone();
                let queued = job.queued.get_or_insert_default();
                queued.follows = jobs.last().copied().or(schedule.last_job).filter(|_| in_line);
                (queued.schedule, queued.release) = (Some(schedule.name.clone()), release);
                queued.due_ms = due.map(|due| due.timestamp_millis());
                submit::insert(&mut desk, &job).await.inspect(|&id| jobs.push(id))
            };
            let firing = match *turn {
                Turn::Skip(ref firing) => firing.clone(),
                Turn::Run { due, in_line } => {
                    let job = Some(run(Some(due), in_line).await?);
                    Firing { due, until: due, count: 1, job, skipped: None }
                }
                Turn::RunNow { in_line } => {
                    run(None, in_line).await?;
                    continue;
                }
            };
            let sql = "INSERT INTO gristmill_firing (schedule, due, last_due, times, job, skipped) VALUES (?, ?, ?, ?, ?, ?)";
            let values = [
                name.clone(),
                instant(Some(firing.due)),
                instant(Some(firing.until)),
                Value::Integer(firing.count),
                optional_integer(firing.job),
                optional_text(&firing.skipped),
            ];
            desk.change(sql, &values).await?;
        }
        if let Some(&last) = jobs.last() {
            let sql = "UPDATE gristmill_schedule SET last_job = ? WHERE name = ?";
            desk.change(sql, &[Value::Integer(last), name]).await?;
        }
        desk.commit().await.map(|()| Some(jobs))
    }

    /// The latest first, from the one before `before`.
    pub async fn firings(
        &self,
        name: &str,
        before: Option<DateTime<Utc>>,
        limit: u64,
    ) -> Result<Vec<Firing>> {
        let sql = format!(
            "SELECT due, last_due, times, job, skipped FROM gristmill_firing \
             WHERE schedule = ? AND due < ? ORDER BY due DESC LIMIT {limit}"
        );
        let values = [text(name), instant(before.or(Some(DateTime::<Utc>::MAX_UTC)))];
        let read = |mut cells: Cells| Firing {
            due: moment(cells.integer()),
            until: moment(cells.integer()),
            count: cells.integer(),
            job: cells.optional_integer(),
            skipped: cells.optional_text(),
        };
        let rows = self.ask(&sql, &values, &[Integer, Integer, Integer, Integer, Text]).await?;
        Ok(rows.into_iter().map(Cells::of).map(read).collect())
    }
}
