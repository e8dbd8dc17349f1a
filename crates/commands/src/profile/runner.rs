//! Runs the steps of one priority: queues each once those that it requires are done, and watches them.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use gristmill_access::Warrant;
use gristmill_proto::v1::message::Body;
use gristmill_proto::{Code, Error, Result, v1};
use gristmill_queue::is_outage;
use gristmill_store::{ChildState, JobState, NewJob, Queued};
use serde_json::{Map, Value as Json};

use super::Order;
use super::action::{Action, Call, Working};
use super::plan::Step;
use super::resume::{CONTINUES, History, KEY, continue_from};
use crate::engine::{self, Baggage, OwnWorker};
use crate::options::Options;
use crate::output::{is_sealed, read_stored, reverse};
use crate::tree::{LITERAL, NO_PARALLEL, NO_WORKER, PRIORITY, SCHEDULE_NAME, WORKER};
use crate::values::{Reach, Values};
use crate::{Event, Words, builtin};

/// How many steps may be queued or running at once.
const WINDOW: usize = 2000;
const JOBS_AT_ONCE: usize = 500;
const SHORTEST_GAP: Duration = Duration::from_millis(1);
const LONGEST_GAP: Duration = Duration::from_millis(250);
/// Of each step, this many messages of up to this size are repeated in the profile's own.
const MAX_MESSAGES: u64 = 1000;
const MAX_MESSAGE_BYTES: usize = 32 << 10;
const LINES_AT_ONCE: usize = 200;

#[derive(Clone)]
pub(super) enum State {
    Succeeded(u8),
    /// An earlier attempt or run got it done.
    Earlier(u8),
    Skipped,
    Failed(Error),
    /// One that it requires failed.
    Blocked,
}

struct Watched {
    step: usize,
    is_reversed: bool,
    /// The number of its last message that has been seen.
    seen: u64,
}

/// The steps of one priority, under way.
pub(super) struct Runner<'r, 's> {
    order: &'r Order<'r>,
    options: &'r Options,
    history: &'r History,
    values: &'r mut Values<'s>,
    steps: &'r [Step<'r>],
    /// For each step, those that require it, and how many of its own requirements are still to end.
    dependents: Vec<Vec<usize>>,
    waits_for: Vec<usize>,
    ready: VecDeque<usize>,
    /// Each with its job.
    pub states: Vec<(Option<State>, Option<i64>)>,
    watched: BTreeMap<i64, Watched>,
    pub specs: Vec<(String, Map<String, Json>)>,
    lines: Vec<String>,
}

impl<'r, 's> Runner<'r, 's> {
    pub fn new(
        order: &'r Order<'r>,
        options: &'r Options,
        history: &'r History,
        values: &'r mut Values<'s>,
        steps: &'r [Step<'r>],
    ) -> Self {
        let mut dependents = vec![Vec::new(); steps.len()];
        for (at, step) in steps.iter().enumerate() {
            step.requires.iter().for_each(|&needed| dependents[needed].push(at));
        }
        Self {
            order,
            options,
            history,
            values,
            steps,
            dependents,
            waits_for: steps.iter().map(|step| step.requires.len()).collect(),
            ready: (0..steps.len()).filter(|&at| steps[at].requires.is_empty()).collect(),
            states: vec![(None, None); steps.len()],
            watched: BTreeMap::new(),
            specs: Vec::new(),
            lines: Vec::new(),
        }
    }

    pub async fn run(&mut self) -> Result<()> {
        let (session, mut worker) = (self.values.session, None);
        let outcome = self.run_with(&mut worker).await;
        self.say().await;
        if let Some(worker) = worker {
            if outcome.is_err() {
                session.cancel_children(session.job().await?.id()).await?;
            }
            worker.finish().await;
        }
        outcome
    }

    async fn run_with(&mut self, worker: &mut Option<OwnWorker>) -> Result<()> {
        let (session, mut gap) = (self.values.session, SHORTEST_GAP);
        let mut changes = session.leases().await?.changes();
        loop {
            session.pause(Duration::ZERO).await?;
            self.start_ready().await?;
            self.say().await;
            if self.watched.is_empty() && self.ready.is_empty() {
                return Ok(());
            }
            if session.is_alone().await? {
                let concurrency = session.settings.cluster.worker_concurrency as usize;
                match worker {
                    Some(worker) => worker,
                    None => worker.insert(OwnWorker::new(session, concurrency).await?),
                }
                .take(session)
                .await?;
            }
            // What this process records it hears of at once. For other workers it looks, less often as time passes.
            tokio::select! {
                _ = changes.recv() => changes = changes.resubscribe(),
                paused = session.pause(gap) => paused?,
            }
            let began = Instant::now();
            let has_news = match self.look().await {
                Err(error) if is_outage(&error) => false,
                looked => looked?,
            };
            gap = if has_news { SHORTEST_GAP } else { LONGEST_GAP.min(gap * 5 / 4) }
                .max(began.elapsed() * 3);
            if self.watched.len() > JOBS_AT_ONCE / 5 && worker.is_none() {
                session.pause(began.elapsed()).await?;
            }
        }
    }

    async fn start_ready(&mut self) -> Result<()> {
        let (session, window) =
            (self.values.session, if self.options.flag(NO_PARALLEL) { 1 } else { WINDOW });
        let (mut jobs, mut watched) = (Vec::new(), Vec::new());
        self.values.refresh();
        while self.watched.len() + jobs.len() < window
            && jobs.len() < JOBS_AT_ONCE
            && let Some(at) = self.ready.pop_front()
        {
            match Box::pin(self.prepare(at)).await {
                Ok(Some((job, is_reversed))) => {
                    jobs.push(job);
                    watched.push(Watched { step: at, is_reversed, seen: 1 });
                }
                Ok(None) => {}
                Err(error) if is_outage(&error) || session.canceller.reason().is_some() => {
                    return Err(error);
                }
                Err(error) => self.end(at, State::Failed(error)),
            }
        }
        if !jobs.is_empty() {
            for (id, watched) in
                session.submitter().await?.submit_together(&jobs).await?.into_iter().zip(watched)
            {
                self.states[watched.step].1 = Some(id);
                self.watched.insert(id, watched);
            }
        }
        Ok(())
    }

    /// The step's job, and whether it is meant to fail, unless there is none to queue.
    async fn prepare(&mut self, at: usize) -> Result<Option<(NewJob, bool)>> {
        let (session, step, earlier) =
            (self.values.session, &self.steps[at], self.history.of(&self.steps[at].key));
        // One that is done is worked out again too, since it may set a config that others need.
        self.values.reach = if earlier.is_empty() { Reach::All } else { Reach::Again };
        let (began, first) = self.history.origin;
        let seed = || u64::from_str_radix(&step.key[..16], 16).unwrap_or_default() ^ first;
        self.values.fixed = step.entry.sets_config().then(|| (began, seed()));
        let mut working = Working::new(self.order, step, self.values);
        let action = session.unless_cancelled(async {
            if working.is_wanted().await? == Some(false) {
                Ok(None)
            } else {
                working.action().await.map(Some)
            }
        });
        let action = action.await;
        let is_reversed = matches!(action, Ok(Some(Action::Call(Call { is_reversed: true, .. }))));
        let wanted = if is_reversed { JobState::Failed } else { JobState::Succeeded };
        let state = match (
            earlier.iter().find(|job| job.state == wanted || job.finished.is_none()),
            action,
        ) {
            (Some(job), _) if job.finished.is_none() => {
                self.states[at].1 = Some(job.id);
                self.watched.insert(job.id, Watched { step: at, is_reversed, seen: 1 });
                return Ok(None);
            }
            (Some(job), _) => {
                self.states[at].1 = Some(job.id);
                State::Earlier(job.exit_status.filter(|_| !is_reversed).unwrap_or(0) as u8)
            }
            (None, action) => match action? {
                None | Some(Action::None) => State::Skipped,
                Some(Action::Set(..)) => State::Succeeded(0),
                Some(Action::Specs(packages)) => {
                    self.specs.extend(packages);
                    State::Succeeded(0)
                }
                Some(Action::Call(call)) => {
                    match self.job(step, call, earlier.iter().map(|job| job.id).collect()).await {
                        Ok(Some(job)) => return Ok(Some((job, is_reversed))),
                        Err(error) if is_outage(&error) => return Err(error),
                        outcome => verdict(outcome.map(|_| 0), is_reversed),
                    }
                }
            },
        };
        self.end(at, state);
        Ok(None)
    }

    /// `None` for a command that only sets other work going, which is done here.
    async fn job(
        &mut self,
        step: &Step<'_>,
        call: Call,
        earlier: Vec<i64>,
    ) -> Result<Option<NewJob>> {
        let (session, Call { words, mut options, variables, .. }) = (self.values.session, call);
        let (own, is_remote) = (session.job().await?.id(), session.origin.is_remote());
        let command = session
            .tree
            .find(Words::Typed { command: words.clone(), options: Map::new() }, is_remote)?
            .0;
        let is_open = |name: &str| match name {
            WORKER => command.handling.worker_type.is_none(),
            PRIORITY => command.handling.priority.is_none(),
            _ => name == NO_PARALLEL,
        };
        for (name, value) in
            self.options.0.iter().filter(|(name, value)| is_open(name) && *value != NO_WORKER)
        {
            options.entry(name).or_insert(value.clone());
        }
        options.insert(LITERAL.to_owned(), true.into());
        if !earlier.is_empty() && command.has_parameter(CONTINUES) {
            continue_from(&mut options, &earlier);
        }
        let mut job =
            NewJob { retry: None, notices: None, parent: Some(own), ..session.record.clone() };
        let request = session.authorise(
            &session.caller,
            Words::Typed { command: words.clone(), options },
            is_remote,
            &mut job,
        )?;
        let (manner, mut options) = (&request.manner, request.options.0.clone());
        if manner.schedule.is_some() || manner.is_async {
            if manner.schedule.is_some() {
                let name = format!(
                    "{}-{}-{}",
                    self.order.profile.module, self.order.profile.name, step.label
                );
                options.entry(SCHEDULE_NAME).or_insert(name.into());
            }
            let key = manner
                .schedule
                .is_none()
                .then(|| format!("step {} {}", self.history.origin.1, step.key));
            return match session.call(Words::Typed { command: words, options }, key).await {
                Err(error) if error.code != Code::KeyReused => Err(error),
                _ => Ok(None),
            };
        }
        session.check_worker_type(&manner.worker_type)?;
        let mut secrets = [self.values.known.secrets.clone(), session.output.secrets()].concat();
        secrets.sort_unstable();
        secrets.dedup();
        let baggage = Baggage {
            variables,
            step_of: Some(own),
            folder: session.folder(),
            ..session.baggage.nested(secrets)?
        };
        let order = engine::Order {
            command: words,
            options,
            warrant: Warrant::of(&session.caller),
            is_remote,
            baggage,
        };
        let payload = Some(order.seal(session.keyring().await?)?);
        job.queued = Some(Queued {
            payload,
            release: session.release().await?,
            needs: manner.depends_on.clone(),
            ..manner.queued()
        });
        job.options.as_object_mut().map(|options| options.shift_remove(LITERAL));
        job.options["step"] = step.label.as_str().into();
        job.options = session.output.mask_json(job.options);
        job.options[KEY] = step.key.as_str().into();
        job.notices = builtin::asked_notices(session, manner).await?;
        session.with_consequences(job, session.modules.model.as_deref()).await.map(Some)
    }

    /// Returns whether any step has ended.
    async fn look(&mut self) -> Result<bool> {
        let (session, ids) =
            (self.values.session, self.watched.keys().copied().collect::<Vec<_>>());
        let states = session.database().await?.child_states(&ids).await?;
        let range = |state: &ChildState| {
            (state.id, [self.watched[&state.id].seen, state.last.min(MAX_MESSAGES)])
        };
        let wanted: Vec<_> = states.iter().map(range).collect();
        for (job, (_, bytes)) in
            session.database().await?.short_messages(&wanted, MAX_MESSAGE_BYTES).await?
        {
            // What a step that only reads has said is stored encrypted, and the profile's messages are not.
            let body = (!is_sealed(&bytes))
                .then(|| read_stored(&bytes, None))
                .transpose()?
                .and_then(|message| message.body);
            let label = &self.steps[self.watched[&job].step].label;
            match body {
                Some(Body::Info(text)) => {
                    self.lines.extend(text.lines().map(|line| format!("{label}: {line}")))
                }
                Some(Body::Warning(text) | Body::Diagnostic(v1::Diagnostic { text, .. })) => {
                    let warning = format!("{label}: {text}");
                    self.say().await;
                    session.output.warning(warning).await;
                }
                _ => {}
            }
        }
        let before = self.watched.len();
        for ChildState { id, last, outcome } in states {
            let Some(watched) = self.watched.get_mut(&id) else { continue };
            if watched.seen <= MAX_MESSAGES && last > MAX_MESSAGES {
                self.lines.push(format!(
                    "{}: `gristmill job get {id} --follow` shows the rest",
                    self.steps[watched.step].label
                ));
            }
            watched.seen = last;
            if let Some(outcome) = outcome {
                let (at, state) = (watched.step, verdict(outcome, watched.is_reversed));
                self.watched.remove(&id);
                self.end(at, state);
            }
        }
        Ok(self.watched.len() < before)
    }

    fn end(&mut self, at: usize, state: State) {
        let job = self.states[at].1.map(|job| format!(" (job {job})")).unwrap_or_default();
        let (label, is_done) = (&self.steps[at].label, !matches!(state, State::Failed(_)));
        self.lines.push(match &state {
            State::Failed(Error { cause, hint, .. }) => {
                format!("{label} failed{job}: {cause}\n  hint: {hint}")
            }
            State::Earlier(_) => format!("{label} was done earlier{job}"),
            State::Skipped => format!("{label} is skipped"),
            _ => format!("{label} is done{job}"),
        });
        self.states[at].0 = Some(state);
        for &dependent in self.dependents[at].iter().filter(|_| is_done) {
            self.waits_for[dependent] -= 1;
            self.ready.extend((self.waits_for[dependent] == 0).then_some(dependent));
        }
    }

    async fn say(&mut self) {
        let output = &self.values.session.output;
        for lines in self.lines.chunks(LINES_AT_ONCE) {
            output.info(lines.join("\n")).await;
        }
        if !std::mem::take(&mut self.lines).is_empty() && !self.watched.is_empty() {
            let done = self.states.iter().filter(|(state, _)| state.is_some()).count() as u64;
            let activity = format!("running the steps of {}", self.order.profile.name);
            output
                .send(Event::Raw(Body::Progress(v1::Progress {
                    activity,
                    done,
                    total: self.steps.len() as u64,
                    in_bytes: false,
                })))
                .await;
        }
    }
}

fn verdict(outcome: Result<u8>, is_reversed: bool) -> State {
    let outcome = if is_reversed { reverse(outcome).map(|_| 0) } else { outcome };
    outcome.map_or_else(State::Failed, State::Succeeded)
}
