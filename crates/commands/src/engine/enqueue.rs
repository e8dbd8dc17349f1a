//! Makes a command a job for a worker.

use std::path::PathBuf;
use std::time::Duration;

use gristmill_access::Warrant;
use gristmill_proto::v1::Message;
use gristmill_proto::v1::message::Body;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_queue::Roster;
use gristmill_spec_compiler::excerpt;
use gristmill_store::{NewJob, Queued};
use prost::Message as _;

use super::{Baggage, Engine, Order, Request};
use crate::builtin;
use crate::session::Session;
use crate::tree::{DEFAULT_WORKER, Handler, Manner, WORKER};

/// A process that started before this is not reported missing.
const JUST_NOW: Duration = Duration::from_millis(50);

impl Engine {
    pub fn check_worker_type(&self, name: &str) -> Result<()> {
        let declared = self.modules.model.iter().flat_map(|model| &model.worker_types);
        let known: Vec<&str> = declared.map(|worker| worker.name.as_str()).collect();
        if name == DEFAULT_WORKER || known.contains(&name) {
            return Ok(());
        }
        let hint = format!(
            "{}; a spec declares one under `workers`",
            did_you_mean(name, &known, "worker types")
        );
        Err(Error::new(Code::Usage, format!("there is no worker type `{}`", excerpt(name)), hint))
    }
}

impl Manner {
    pub(crate) fn queued(&self) -> Queued {
        Queued {
            worker_type: self.worker_type.clone(),
            priority: self.priority,
            retries: self.retries,
            retry_wait_ms: self.retry_wait.as_millis() as i64,
            ..Queued::default()
        }
    }
}

impl Session {
    /// Refuses what can be known now to fail later, and packs the rest.
    pub(crate) async fn order(&self, request: &Request<'_>, warrant: Warrant) -> Result<Order> {
        let Request { command, options, manner, .. } = request;
        self.check_worker_type(&manner.worker_type)?;
        match &command.handler {
            Handler::Builtin(_) => builtin::check_word_is_free(self, command).await?,
            _ => drop(self.model().await?),
        }
        if command.shows_secret_once {
            let cause = format!(
                "`{}` shows a secret that is stored nowhere, so it cannot be queued",
                self.record.command
            );
            return Err(Error::new(Code::Usage, cause, "run it by itself"));
        }
        if let Handler::Module(own) = &command.handler {
            crate::custom::check(self, own, options).await?;
        }
        let parcels = match command.gather {
            Some(gather) => self.unless_cancelled(gather(self, options)).await?,
            None => Vec::new(),
        };
        let options = match command.prepare {
            Some(prepare) => prepare(self, options).await?,
            None => options.clone(),
        };
        Ok(Order {
            command: command.words.clone(),
            options: options.0,
            warrant,
            is_remote: self.origin.is_remote(),
            baggage: Baggage {
                folder: self.folder(),
                parcels,
                step_of: None,
                ..self.baggage.clone()
            },
        })
    }

    /// Where a local caller stood.
    pub(crate) fn folder(&self) -> Option<PathBuf> {
        let here = || std::env::current_dir().ok().filter(|folder| folder.to_str().is_some());
        (!self.origin.is_remote()).then(|| self.baggage.folder.clone().or_else(here)).flatten()
    }

    /// Returns the job's number once it is accepted.
    pub(super) async fn enqueue(&self, request: &Request<'_>) -> Result<i64> {
        let manner = &request.manner;
        self.note_who_to_tell(manner).await?;
        for &id in &manner.depends_on {
            builtin::visible_job(self, id).await?;
        }
        let order = self.order(request, Warrant::of(&self.caller)).await?;
        let chosen = order.options.get(WORKER).and_then(|name| name.as_str());
        let worker_type = chosen.unwrap_or(&manner.worker_type).to_owned();
        let absence = self.absence_of(&worker_type).await?;
        let remark =
            |text| Message { sequence: 2, body: Some(Body::Warning(text)) }.encode_to_vec();
        let queued = Queued {
            payload: Some(order.seal(self.keyring().await?)?),
            release: self.release().await?,
            worker_type,
            needs: manner.depends_on.clone(),
            parcels: order.baggage.hashes(),
            remark: absence.clone().filter(|_| !manner.is_async).map(remark),
            ..manner.queued()
        };
        let mut job = NewJob { queued: Some(queued), ..self.new_job().await? };
        if !order.baggage.parcels.is_empty() {
            job.options[Baggage::MARK] = true.into();
        }
        let id = self.submitter().await?.submit(job).await?;
        if let Some(text) = absence.filter(|_| manner.is_async) {
            self.output.warning(text).await;
        }
        Ok(id)
    }

    /// What to tell the caller if nothing would take up a job now.
    pub(crate) async fn absence_of(&self, worker_type: &str) -> Result<Option<String>> {
        let missing = |roster: &Roster| match roster
            .processes
            .iter()
            .any(|each| each.scheduler_url.is_some())
        {
            true if roster.has_worker(worker_type) => None,
            true => Some(format!("worker of the type `{worker_type}`")),
            false => Some("scheduler".to_owned()),
        };
        let peers = self.peers().await?;
        if missing(&*peers.roster().await?).is_none() {
            return Ok(None);
        }
        let missing = missing(&*peers.roster_within(JUST_NOW).await?);
        Ok(missing.map(|role| {
            format!("no {role} is running, so this waits for one; `gristmill serve` starts it")
        }))
    }
}
