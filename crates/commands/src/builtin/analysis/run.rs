//! `app run` and `workflow run`, and the command that a stage's job is.

use gristmill_analysis::{
    Attempt, Conductor, Plan, Report as RunReport, Request, Secrets, StageReport, Watch, Workspace,
    items_of,
};
use gristmill_expression::values::plain;
use gristmill_proto::{Code, Error, Result};
use gristmill_queue::is_outage;
use gristmill_spec_compiler::{MAX_RETRIES, Mishap, OnFailure, Resources, RunKind, excerpt};
use gristmill_store::{Cipher, EntryKind, RunEnd};
use serde_json::{Value as Json, json};

use super::crew::Hands;
use super::versions::NAME;
use super::{TO, command, kind_of, one, show};
use crate::options::Options;
use crate::tree::{Command, Effect, NO_WORKER, Parameter, Secrecy, Shape, WORKER, handler};
use crate::{Report, Session};

pub(super) const INPUTS: &str = "run_inputs";
pub(super) const DRY_RUN: &str = "dry_run";
pub(super) const STAGE_COMMAND: [&str; 2] = ["app", "stage"];
const NO_REUSE: &str = "no_reuse";
const RERUN: &str = "rerun";
const RETRY_ON: &str = "retry_on";
const ON_FAILURE: &str = "on_failure";
const KEEP_FAILED: &str = "keep_failed";
const PLAN_CONTEXT: &str = "run plan";
/// Each is an option's name too.
const RESOURCES: [(&str, &str, &str); 4] = [
    ("cores", "N", "How many cores it gets"),
    ("memory", "SIZE", "The most memory that it may use, such as 8G"),
    ("time", "TIME", "The longest that its script may take, such as 2H"),
    ("instance", "NAME", "One of the server's instance types"),
];

pub(super) fn describe<const IS_APP: bool>() -> (Command, Vec<Parameter>) {
    let mut parameters = vec![
        one(NAME, "NAME", "its name, or NAME@VERSION; `run NAME --help` lists its inputs"),
        Parameter::positional(
            INPUTS,
            Shape::Assignments { names: Vec::new() },
            "INPUT=VALUE",
            "a file is a local path, a stored path or an id; an array is A,B or a glob",
        )
        .secret(Secrecy::Guessed(Vec::new())),
        Parameter::flag(
            TO,
            "to",
            Shape::One,
            "FOLDER",
            "Where the outputs go, such as lab:/results [default: /NAME]",
        ),
        Parameter::switch(DRY_RUN, "dry-run", "Say what would run and why, and run nothing"),
        Parameter::switch(NO_REUSE, "no-reuse", "Neither use earlier results nor offer these"),
        match IS_APP {
            true => Parameter::switch(RERUN, "rerun", "Run it although it has a result"),
            false => Parameter::flag(
                RERUN,
                "rerun",
                Shape::Many,
                "STAGE,STAGE",
                "Run these although they have results; `all` means every stage",
            ),
        },
        Parameter::flag(
            RETRY_ON,
            "retry-on",
            Shape::Many,
            "REASON=N",
            "Try again this often after error, killed, memory or timeout",
        ),
        Parameter::switch(
            KEEP_FAILED,
            "keep-failed",
            "Keep the folder of a script that fails, as a file",
        ),
    ];
    parameters.extend(RESOURCES.map(|(name, label, help)| {
        Parameter::flag(
            name,
            name,
            Shape::Many,
            &format!("{}{label}", if IS_APP { "" } else { "[STAGE=]" }),
            help,
        )
    }));
    parameters.extend((!IS_APP).then(|| {
        Parameter::flag(
            ON_FAILURE,
            "on-failure",
            Shape::One,
            "RULE",
            "When a stage fails, the others `continue` or `stop`",
        )
    }));
    let summary = "Run it, unless its result is there already";
    let run = command(
        [kind_of(IS_APP).word(), "run"],
        summary,
        Effect::ChangesUnless(DRY_RUN),
        handler!(run::<IS_APP>),
    );
    (
        Command {
            prepare: Some(|session, options| Box::pin(prepare(session, options, kind_of(IS_APP)))),
            ..run
        },
        parameters,
    )
}

/// No caller can give it what it needs.
pub(super) fn describe_stage() -> Command {
    Command {
        is_listed: false,
        is_remote: false,
        ..command(
            STAGE_COMMAND,
            "Run one stage of a workflow",
            Effect::Changes,
            handler!(run_stage),
        )
    }
}

fn refuse(flag: &str, text: &str, expected: &str) -> Error {
    Error::new(
        Code::Usage,
        format!("`--{flag}` cannot be `{}`", excerpt(text)),
        format!("give {expected}"),
    )
}

fn read_request(options: &Options) -> Result<Request> {
    let mut resources: Vec<(String, Resources)> = Vec::new();
    let given = RESOURCES
        .into_iter()
        .flat_map(|(key, ..)| options.list(key).into_iter().map(move |text| (key, text)));
    for (key, text) in given.chain(
        options
            .text(WORKER)
            .filter(|name| *name != NO_WORKER)
            .map(|name| ("worker_type", name.to_owned())),
    ) {
        let (stage, value) = text.split_once('=').unwrap_or(("", &text));
        let at = resources.iter().position(|(other, _)| other == stage).unwrap_or(resources.len());
        resources.extend((at == resources.len()).then(|| (stage.to_owned(), Resources::default())));
        resources[at].1.set(key, value).map_err(|expected| refuse(key, value, expected))?;
    }
    let retry = |text: &String| {
        let read = |(word, count): (&str, &str)| {
            Some((
                Mishap::WORDS.iter().find(|(known, _)| *known == word)?.1,
                count.parse().ok().filter(|&count| count <= MAX_RETRIES)?,
            ))
        };
        text.split_once('=').and_then(read).ok_or_else(|| {
            refuse(
                "retry-on",
                text,
                "error, killed, memory or timeout, with a count up to 9, as in memory=2",
            )
        })
    };
    let rule = |text| {
        OnFailure::WORDS
            .iter()
            .find(|(word, _)| *word == text)
            .map(|(_, rule)| *rule)
            .ok_or_else(|| refuse("on-failure", text, "continue or stop"))
    };
    let stages = options
        .list(RERUN)
        .into_iter()
        .map(|stage| if stage == "all" { String::new() } else { stage });
    Ok(Request {
        inputs: options.assignments(INPUTS),
        to: options.text(TO).map(str::to_owned),
        resources,
        retries: options.list(RETRY_ON).iter().map(retry).collect::<Result<_>>()?,
        on_failure: options.text(ON_FAILURE).map(rule).transpose()?,
        no_reuse: options.flag(NO_REUSE),
        rerun: stages.chain(options.flag(RERUN).then(String::new)).collect(),
        keep_failed: options.flag(KEEP_FAILED),
        is_dry_run: options.flag(DRY_RUN),
    })
}

impl Session {
    async fn plan(
        &self,
        workspace: &Workspace,
        kind: RunKind,
        options: &Options,
        watch: &Watch,
    ) -> Result<Plan> {
        let request = read_request(options)?;
        let tree = workspace
            .resolve(self.any_model().await?, kind, options.text(NAME).unwrap_or_default())
            .await?;
        let plan =
            Box::pin(workspace.plan(&tree, &request, self.local_files().as_ref(), watch)).await?;
        plan.worker_types().into_iter().try_for_each(|name| self.check_worker_type(name))?;
        Ok(plan)
    }

    /// Whoever published the app has vouched for its use of them.
    async fn secrets(&self, names: Vec<&str>) -> Result<Secrets> {
        let mut secrets = Secrets::new();
        for name in names {
            let hint = format!("store it with `gristmill config save {name} VALUE --secret`");
            let stored = self.stored(EntryKind::Config, name).await?;
            let value = plain(
                &stored
                    .ok_or_else(|| {
                        Error::new(
                            Code::ConfigMissing,
                            format!("the app needs the config `{name}`"),
                            hint,
                        )
                    })?
                    .value,
            );
            self.output.hide(std::slice::from_ref(&value));
            let fingerprint = self.keyring().await?.fingerprint(&value);
            secrets.insert(name.to_owned(), (value, fingerprint));
        }
        Ok(secrets)
    }

    async fn attempt<'a>(
        &'a self,
        workspace: &'a Workspace,
        secrets: Secrets,
        watch: &'a Watch,
    ) -> Result<Attempt<'a>> {
        let is_server = self.is_server();
        let cluster = match self.claim.as_ref().filter(|_| is_server) {
            Some(claim) => Some((self.peers().await?.as_ref(), claim.worker_type.as_str())),
            None => None,
        };
        let (job, masked) = (
            self.started_job().map_or(0, |held| held.id()),
            [self.output.secrets(), self.settings.secrets()].concat(),
        );
        Ok(Attempt {
            workspace,
            machine: self.machine(),
            job,
            is_server,
            cluster,
            secrets,
            masked,
            watch,
        })
    }

    /// What an earlier attempt at this job worked out.
    async fn stored_plan(&self) -> Result<Option<Plan>> {
        let Some(claim) = self.claim.as_ref().filter(|claim| claim.job.attempt() > 1) else {
            return Ok(None);
        };
        let Some(sealed) = self.database().await?.plan_of_run(claim.job.id()).await? else {
            return Ok(None);
        };
        serde_json::from_slice(&self.keyring().await?.open(PLAN_CONTEXT, &sealed)?)
            .map_err(Error::internal)
    }

    async fn conduct(
        &self,
        attempt: &Attempt<'_>,
        plan: &Plan,
        is_resumed: bool,
        end: &mut RunEnd,
    ) -> Result<RunReport> {
        self.give_up_slot();
        let sealed = self
            .keyring()
            .await?
            .seal_for_job(PLAN_CONTEXT, &serde_json::to_vec(plan).map_err(Error::internal)?)?;
        let mut hands = Hands::new(self).await?;
        let mut conductor = Conductor::new(attempt, plan, Some(&mut hands));
        conductor.begin((!is_resumed).then_some(sealed)).await?;
        let outcome = Box::pin(conductor.run(end)).await;
        let is_left_to_another =
            self.is_handed_on() || self.claim.is_some() && outcome.as_ref().is_err_and(is_outage);
        hands.finish(outcome.is_err() && !is_left_to_another).await?;
        outcome
    }
}

/// Before it is queued: checks it, stores its local files, and sends an app to its own type of worker.
async fn prepare(session: &Session, options: &Options, kind: RunKind) -> Result<Options> {
    let (workspace, mut prepared) = (session.workspace().await?, options.clone());
    let plan = session
        .watching(async |watch| session.plan(&workspace, kind, options, watch).await)
        .await?;
    session.secrets(plan.secret_names().into_iter().collect()).await?;
    if let (Some(worker_type), RunKind::App) = (plan.worker_types().first(), kind) {
        prepared.0.insert(WORKER.to_owned(), (*worker_type).into());
    }
    let Some(local) = session.local_files().filter(|_| !options.flag(DRY_RUN)) else {
        return Ok(prepared);
    };
    let (ports, values) = (
        workspace
            .resolve(session.any_model().await?, kind, options.text(NAME).unwrap_or_default())
            .await?
            .inputs(),
        plan.inputs(),
    );
    for (name, text) in options.assignments(INPUTS) {
        let items = ports
            .iter()
            .filter(|port| port.name == name && port.is_file())
            .flat_map(|port| items_of(port, &text, Some(&local)));
        if let Some(datum) = values.get(&name).filter(|_| {
            items.into_iter().any(|item| local.find(&item).is_ok_and(|found| found.is_some()))
        }) {
            prepared.0[INPUTS][name] = plain(&datum.shown()).into();
        }
    }
    Ok(prepared)
}

async fn run<const IS_APP: bool>(session: &Session, options: &Options) -> Result<()> {
    let (workspace, mut end) = (session.workspace().await?, RunEnd::default());
    let work = async |watch: &Watch| {
        let stored = session.stored_plan().await?;
        let (is_resumed, plan) = (
            stored.is_some(),
            match stored {
                Some(plan) => plan,
                None => session.plan(&workspace, kind_of(IS_APP), options, watch).await?,
            },
        );
        let secrets = session.secrets(plan.secret_names().into_iter().collect()).await?;
        if options.flag(DRY_RUN) {
            let attempt = Attempt { job: 0, ..session.attempt(&workspace, secrets, watch).await? };
            return Box::pin(Conductor::<Hands>::new(&attempt, &plan, None).run(&mut end)).await;
        }
        session.job().await?;
        let attempt = session.attempt(&workspace, secrets, watch).await?;
        // A profile or a schedule queues an app without asking what worker it needs.
        let is_misplaced = session.claim.as_ref().is_some_and(|claim| {
            plan.worker_types().iter().any(|wanted| *wanted != claim.worker_type)
        });
        match IS_APP && !is_misplaced {
            true => Box::pin(attempt.run_app(&plan, || session.give_up_slot(), &mut end)).await,
            false => Box::pin(session.conduct(&attempt, &plan, is_resumed, &mut end)).await,
        }
    };
    let outcome = session.watching(work).await;
    let made = end.files.clone();
    session.started_job().into_iter().for_each(|held| held.end_run(std::mem::take(&mut end)));
    let report = outcome?;
    show_report(session, &workspace, &report, &made).await?;
    report.failure.map_or(Ok(()), Err)
}

/// `made` are its files that commit with its outcome, and cannot be looked up yet.
async fn show_report(
    session: &Session,
    workspace: &Workspace,
    report: &RunReport,
    made: &[gristmill_store::File],
) -> Result<()> {
    let mut json = session.output.mask_json(report.to_json());
    session.conclude_with(json.clone());
    let stages: Vec<Json> = report.stages.iter().map(StageReport::to_json).collect();
    let reason = report
        .stages
        .first()
        .map(|only| only.reason.as_str())
        .filter(|reason| report.kind == RunKind::App && !reason.is_empty());
    let mut text = match (report.id, report.reused_from, &report.failure) {
        (Some(job), _, Some(_)) => format!("job {job} failed"),
        (Some(job), Some(earlier), _) => format!("job {job} reused job {earlier}"),
        (Some(job), None, _) => format!(
            "job {job} succeeded{}",
            reason.map(|reason| format!("; it ran since {reason}")).unwrap_or_default()
        ),
        (None, Some(earlier), _) => format!(
            "it would reuse job {earlier}{}",
            reason.map(|reason| format!(", {reason}")).unwrap_or_default()
        ),
        (None, None, _) => reason
            .map_or("nothing was run".to_owned(), |reason| format!("it would run, since {reason}")),
    } + "\n";
    if report.kind == RunKind::Workflow {
        json["stages"] = session.output.mask_json(stages.into());
        text += &show::stages(&report.stages);
    }
    if report.failure.is_none() && (report.id.is_some() || report.reused_from.is_some()) {
        text += &show::values(workspace, "Outputs", &report.outputs, made).await?;
    }
    let text = plain(&session.output.mask_json(text.into()));
    session
        .output
        .report(
            Report::new(json!([json]), &["id", "state", "reused_from", "outputs"], &[json])
                .with_text(text),
        )
        .await;
    Ok(())
}

async fn run_stage(session: &Session, _: &Options) -> Result<()> {
    let (Some(step), Some(_)) = (&session.baggage.step, session.baggage.step_of) else {
        return Err(Error::new(
            Code::CannotRerun,
            "a stage runs only within its workflow",
            "run the workflow again, which reuses the stages that succeeded",
        ));
    };
    let (workspace, mut end) = (session.workspace().await?, RunEnd::default());
    let secrets = session.secrets(step.secret_names().collect()).await?;
    let outcome = session
        .watching(async |watch| {
            Box::pin(session.attempt(&workspace, secrets, watch).await?.run_step(step, &mut end))
                .await
        })
        .await;
    session.started_job().into_iter().for_each(|held| held.end_run(std::mem::take(&mut end)));
    let outputs: Json =
        outcome?.iter().map(|(name, datum)| (name.clone(), datum.shown())).collect();
    session.conclude_with(session.output.mask_json(json!({"outputs": outputs})));
    Ok(())
}
