//! Brings a database's tables in line with a model.
//!
//! [`pairing`], [`feeds`], [`diff`] and [`steps`] compare the two with no I/O, and [`script`] writes the
//! SQL. [`survey`] then checks the steps against the stored rows, and [`journal`] runs them.

mod catalog;
mod convert;
mod diff;
mod feeds;
mod history;
mod journal;
mod obstacles;
mod pairing;
mod rows;
mod script;
mod steps;
mod survey;

use std::time::{Duration, Instant};

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Model;

pub(crate) use self::catalog::{Catalog, set_last_id};
use self::diff::How;
pub(crate) use self::diff::TableChange;
pub use self::history::{PastMigration, Summary};
pub(crate) use self::history::{Record, unfinished};
pub(crate) use self::journal::{Filler, MIGRATION_LOCK, Session, crash_point, wait_for_lock};
pub(crate) use self::obstacles::obstacles;
use self::pairing::Pairing;
use self::rows::FutureRows;
pub(crate) use self::script::{Script, Task, Undo, shadow_name};
use self::steps::Action;
pub use self::steps::{Step, Verdict};
use self::survey::Survey;
use crate::driver::{Connection, Engine};
use crate::schema::{ColumnDefault, Table};
use crate::{Database, IdSet, Row, RunningJob};

/// How far a caller has agreed to a migration.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Consent {
    /// It comes before some other command.
    Unasked,
    Asked,
    ToLoss,
}

/// What it takes to bring a database up to a model.
pub struct Migration<'m> {
    pub steps: Vec<Step>,
    pairing: Pairing<'m>,
    changes: Vec<TableChange>,
    script: Script,
}

/// A migration that has been checked under its locks, which it holds until it is applied or dropped.
pub struct LockedMigration<'m> {
    pub migration: Migration<'m>,
    session: Session,
}

impl Database {
    /// Whether the tables, or only their record, differ from the model. It reads no row.
    pub async fn needs_migration(&self, model: &Model) -> Result<bool> {
        Ok(!Migration::new(self.0.engine, Pairing::new(model, &*self.applied_schema().await?, &[]))
            .is_empty())
    }

    /// Changes nothing. The tables of the `removed` modules are to be dropped.
    pub async fn plan_migration<'m>(
        &self,
        model: &'m Model,
        removed: &[String],
    ) -> Result<Migration<'m>> {
        let (mut connection, began) = (self.connection().await?, Instant::now());
        loop {
            let (applied, _) = self.schema_on(&mut connection).await?;
            let was_open = journal_is_open(&mut connection).await?;
            let migration = Migration::new(self.0.engine, Pairing::new(model, &applied, removed));
            // What another process is adding at this moment is not in the way.
            let planned = migration.surveyed(self, &mut connection, !was_open).await;
            if planned.as_ref().is_ok_and(|plan| plan.verdict() == Verdict::Safe) {
                return planned;
            }
            // With no lock held, what it found may be the work of another migration.
            let is_open = journal_is_open(&mut connection).await?;
            let (now, is_switching) = self.schema_on(&mut connection).await?;
            let has_moved = now != applied || is_open != was_open;
            let waits = is_switching && began.elapsed() < self.0.write_wait;
            if !has_moved && !waits {
                return planned;
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    /// Plans afresh under a lock, so of several processes one migrates and the rest find it done.
    pub async fn lock_migration<'m>(
        &self,
        model: &'m Model,
        removed: &[String],
    ) -> Result<LockedMigration<'m>> {
        let mut session = Session::open(self).await?;
        let (applied, _) = self.schema_on(session.connection()).await?;
        let migration = Migration::new(self.0.engine, Pairing::new(model, &applied, removed));
        if !migration.only_adds() {
            session.lock_writers(migration.related_roots()).await?;
        }
        Ok(LockedMigration {
            migration: migration.surveyed(self, session.connection(), true).await?,
            session,
        })
    }

    /// What has been done to Gristmill's tables by hand, in sentences.
    pub async fn drift(&self) -> Result<Vec<String>> {
        let (schema, mut connection, mut found) =
            (self.applied_schema().await?, self.connection().await?, Vec::new());
        for table in &schema.tables {
            let (drift, name) = (
                Catalog { connection: &mut connection, engine: self.0.engine }.drift(table).await?,
                &table.name,
            );
            found.extend(
                drift.lost.iter().chain(&drift.missing).map(|what| format!("{name} {what}")),
            );
            found.extend(
                drift
                    .added
                    .iter()
                    .map(|what| format!("{name} has {what}, which Gristmill did not make")),
            );
        }
        Ok(found)
    }
}

impl<'m> Migration<'m> {
    fn new(engine: Engine, pairing: Pairing<'m>) -> Self {
        let changes = diff::changes(engine, &pairing);
        let mut migration = Self {
            steps: steps::steps(&pairing, &changes),
            pairing,
            changes,
            script: Script::default(),
        };
        if migration.is_empty() {
            return migration;
        }
        migration.script = Script::new(engine, &migration.changes, migration.only_adds());
        for (change, actions, sql) in std::mem::take(&mut migration.script.shown) {
            let at = steps::place(&migration.steps, change, &actions).unwrap_or(0);
            migration.steps.get_mut(at).into_iter().for_each(|step| step.sql.push(sql.clone()));
        }
        migration
    }

    async fn surveyed(
        mut self,
        database: &Database,
        connection: &mut Connection,
        is_calm: bool,
    ) -> Result<Self> {
        if self.steps.is_empty() || !self.pairing.refusals.is_empty() {
            return Ok(self);
        }
        let engine = database.0.engine;
        if is_calm {
            let mut catalog = Catalog { connection, engine };
            for (at, change) in self.changes.iter().enumerate() {
                if let Some((reason, hint)) =
                    obstacles(&mut catalog, change, &self.pairing.old, true).await?
                {
                    let step = steps::place(&self.steps, at, &[]).unwrap_or(0);
                    self.steps[step].find(Verdict::CannotRun, reason, Vec::new(), None);
                    (self.steps[step].hint, self.steps[step].action) =
                        (Some(hint), Action::Obstructed);
                }
            }
            if self.verdict() == Verdict::CannotRun {
                return Ok(self);
            }
        }
        survey::find_shifts(connection, database, &mut self.pairing).await?;
        if !self.pairing.shifts.is_empty()
            && self.changes.iter().flat_map(|change| &change.feeds).all(|feed| feed.shift == 0)
        {
            return Box::pin(
                Self::new(engine, self.pairing).surveyed(database, connection, is_calm),
            )
            .await;
        }
        Survey { connection, database, pairing: &self.pairing, changes: &self.changes }
            .check(&mut self.steps)
            .await?;
        Ok(self)
    }

    pub fn is_empty(&self) -> bool {
        self.steps.is_empty() && self.changes.iter().all(TableChange::is_idle)
    }

    /// Whether processes that have the old model can go on as they are.
    pub fn only_adds(&self) -> bool {
        let adds = |step: &Step| {
            matches!(step.action, Action::CreateTable | Action::AddColumn(_) | Action::AddIndex(_))
        };
        self.steps.iter().all(adds)
            && self.changes.iter().all(|change| matches!(change.how, How::Create | How::Alter))
    }

    /// The names of the types that it renames or drops.
    pub fn former_types(&self) -> Vec<&str> {
        let keeps_name = |change: &&TableChange| {
            change.old.as_ref().map(|old| &old.subject)
                == change.new.as_ref().map(|new| &new.subject)
        };
        let old =
            self.changes.iter().filter(|change| !keeps_name(change)).flat_map(|change| &change.old);
        old.filter(|old| old.owner().is_none()).map(|old| old.subject.as_str()).collect()
    }

    /// The names of those that begin with no rows.
    pub fn new_types(&self) -> Vec<&str> {
        let made = self.changes.iter().filter(|change| change.feeds.is_empty());
        made.flat_map(|change| &change.new).map(|new| new.subject.as_str()).collect()
    }

    /// What a person should know that is no step.
    pub fn notes(&self) -> &[String] {
        &self.pairing.notes
    }

    pub fn verdict(&self) -> Verdict {
        self.steps.iter().map(|step| step.verdict).max().unwrap_or_default()
    }

    /// Fails unless it can run, and needs no more consent than it has.
    pub fn check(&self, consent: Consent) -> Result<()> {
        let verdict = self.verdict();
        let worst = || self.steps.iter().filter(|step| step.verdict == verdict);
        let list: String = worst().map(|step| format!("\n  - {}", step.explained())).collect();
        let hint = worst().find_map(|step| step.hint.clone());
        match verdict {
            Verdict::CannotRun => Err(Error::new(
                if worst().any(|step| step.action == Action::Obstructed) {
                    Code::TableTaken
                } else {
                    Code::MigrationRefused
                },
                format!("the specs do not fit what is stored, and nothing was changed:{list}"),
                hint.unwrap_or_else(|| "`gristmill migrate --plan` shows every step".to_owned()),
            )),
            Verdict::LosesData if consent != Consent::ToLoss => Err(Error::new(
                Code::WouldLoseData,
                format!("the specs would lose stored data, so nothing was changed:{list}"),
                format!(
                    "{}`{}--allow-data-loss` makes a backup, and then goes ahead",
                    hint.map_or(String::new(), |hint| format!("{hint}; otherwise, ")),
                    if consent == Consent::Unasked { "gristmill migrate " } else { "" }
                ),
            )),
            _ if consent == Consent::Unasked && self.replaces_a_module() => Err(Error::new(
                Code::MigrationRefused,
                "the specs have none of the types that their module had, so nothing was changed",
                "check the folder; if it is the right one, run `gristmill migrate`",
            )),
            _ if consent == Consent::Unasked && self.decrypts() => Err(Error::new(
                Code::MigrationRefused,
                "the specs would store an encrypted field in the clear, so nothing was changed",
                "check the folder; if that is meant, run `gristmill migrate`",
            )),
            _ => Ok(()),
        }
    }

    fn decrypts(&self) -> bool {
        self.changes.iter().any(|change| {
            let columns = || change.new.iter().flat_map(|new| &new.columns);
            let cells = change.feeds.iter().flat_map(|feed| feed.cells.iter().zip(columns()));
            (cells.filter(|(_, column)| column.plain.is_none()).flat_map(|(origins, _)| origins))
                .any(|origin| self.pairing.stored(origin).1.plain.is_some())
        })
    }

    /// As when another folder happens to have the same name.
    fn replaces_a_module(&self) -> bool {
        let old = |goes: bool| {
            self.changes
                .iter()
                .filter(move |change| change.new.is_none() == goes)
                .filter_map(|change| change.old.as_ref())
        };
        old(true).any(|gone| old(false).all(|kept| kept.module != gone.module))
    }

    /// The tables that writers lock, for all that changes and all that is related to it, since removals cascade.
    fn related_roots(&self) -> Vec<String> {
        let tables = |change: &'_ TableChange| {
            change.old.iter().chain(&change.new).cloned().collect::<Vec<Table>>()
        };
        let names = |change: &TableChange| -> Vec<String> {
            let own = |table: Table| {
                [table.name].into_iter().chain(
                    table.columns.into_iter().filter_map(|column| Some(column.references?.table)),
                )
            };
            tables(change).into_iter().flat_map(own).collect()
        };
        let (mut left, mut related): (Vec<_>, Vec<_>) = self
            .changes
            .iter()
            .map(|change| (change.is_idle(), names(change)))
            .partition(|(is_idle, _)| *is_idle);
        while let Some(at) = left.iter().position(|(_, own)| {
            related.iter().any(|(_, other)| own.iter().any(|name| other.contains(name)))
        }) {
            related.push(left.swap_remove(at));
        }
        let old = &self.pairing.old;
        let stored = related.iter().flat_map(|(_, names)| names).filter_map(|name| old.table(name));
        stored
            .filter(|table| table.owner().is_none())
            .map(|table| old.root(table).name.clone())
            .collect()
    }
}

async fn journal_is_open(connection: &mut Connection) -> Result<bool> {
    let sql = format!("SELECT 1 FROM {} WHERE work IS NOT NULL", crate::system::MODEL_TABLE);
    Ok(!connection.query(&sql, &[], &[]).await?.is_empty())
}

impl<'m> LockedMigration<'m> {
    /// The caller has [checked](Migration::check) it. `summary` gets the steps.
    pub async fn apply(self, job: &RunningJob, mut summary: Summary) -> Result<Migration<'m>> {
        let Self { migration, session } = self;
        if migration.is_empty() {
            return session.close().await.map(|()| migration);
        }
        summary.changes = migration.steps.iter().map(|step| step.description.clone()).collect();
        let (database, record) = (
            session.transaction.database.clone(),
            Record { schema: migration.pairing.new.clone(), summary },
        );
        session.run(&migration.script, &record, Some(job), &mut &migration).await?;
        database.applied_schema().await.map(|_| migration)
    }
}

impl Filler for &Migration<'_> {
    async fn fill(&mut self, session: &mut Session, at: usize) -> Result<()> {
        let (change, pairing, database) =
            (&self.changes[at], &self.pairing, session.transaction.database.clone());
        let Some(new) = &change.new else { return Ok(()) };
        let (shadow, all) = (shadow_name(at), (0..new.columns.len()).collect::<Vec<_>>());
        let (mut seen, mut last_id) = (IdSet::default(), 0);
        for feed in &change.feeds {
            let mut rows =
                FutureRows::new(session.connection(), &database, pairing, (new, feed), &all)
                    .await?;
            while let Some(page) = rows.next(session.connection(), &mut seen).await? {
                let page: Result<Vec<Row>, String> =
                    page.into_iter().map(|row| row.values.into_iter().collect()).collect();
                let page = page.map_err(|why| {
                    let cause = format!(
                        "a row of {} does not fit, and nothing was changed: a value is {why}",
                        feed.base
                    );
                    Error::new(
                        Code::MigrationRefused,
                        cause,
                        "another program may have written it; correct it, and try again",
                    )
                })?;
                session.insert(&shadow, new, &page).await?;
            }
            if let Some(base) = pairing.old.table(&feed.base).filter(|base| base.owner().is_none())
            {
                last_id = last_id.max(
                    session.catalog().last_id(&pairing.old.root(base).name).await? + feed.shift,
                );
            }
        }
        session.end_filling(&shadow, change, last_id).await
    }
}

impl Session {
    /// `rows` have a value for each column of `table`, whose copy `name` is.
    pub async fn insert(&mut self, name: &str, table: &Table, rows: &[Row]) -> Result<()> {
        crash_point();
        // MySQL would commit every few hundred rows.
        let commits = self.transaction.dialect == gristmill_query::Dialect::MySql;
        if commits {
            self.connection().run("BEGIN").await?;
        }
        self.transaction.insert_rows(name, &table.columns, rows).await?;
        if commits {
            self.connection().run("COMMIT").await?;
        }
        Ok(())
    }

    /// Gives a filled shadow what its table had beside rows.
    pub async fn end_filling(
        &mut self,
        shadow: &str,
        change: &TableChange,
        last_id: i64,
    ) -> Result<()> {
        if change
            .new
            .as_ref()
            .is_some_and(|new| new.columns[0].default == Some(ColumnDefault::NextId))
        {
            let sql = set_last_id(self.transaction.dialect, "main", shadow, last_id);
            self.connection().run(&sql).await?;
        }
        match &change.old {
            Some(old) => self.catalog().copy_grants(&old.name, shadow).await,
            None => Ok(()),
        }
    }
}
