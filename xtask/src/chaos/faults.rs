//! Begins and ends faults, and keeps their log.

use anyhow::{Result, ensure};
use rustix::process::Signal;

use super::evidence::{Fault, Harm, Victim};
use super::now;
use super::observe::Status;
use super::plan::{Aim, Step};
use super::supervisor::Supervisor;
use super::trace::Trace;
use super::workload::LONG_PREFIX;
use crate::cluster::Role;
use crate::servers::{Postgres, Redis};

// In seconds.
/// An older status may name a leader that has since been replaced.
const STATUS_AGE: f64 = 0.5;
/// Far longer than a process's grace.
const EXIT_LIMIT: f64 = 90.0;

struct Active {
    /// Its place in the log.
    fault: usize,
    member: Option<usize>,
    length: f64,
    /// Unknown until a process that was told to stop has exited.
    until: Option<f64>,
}

pub struct Injector<'a> {
    pub supervisor: Supervisor,
    pub log: Vec<Fault>,
    pub trace: Trace,
    postgres: &'a mut Postgres,
    redis: &'a mut Redis,
    lease: f64,
    active: Vec<Active>,
}

impl<'a> Injector<'a> {
    pub fn new(
        supervisor: Supervisor,
        trace: Trace,
        postgres: &'a mut Postgres,
        redis: &'a mut Redis,
        lease: f64,
    ) -> Self {
        Self { supervisor, log: Vec::new(), trace, postgres, redis, lease, active: Vec::new() }
    }

    pub fn is_calm(&self) -> bool {
        self.active.is_empty()
    }

    /// Returns false, having done nothing, if no victim fits yet.
    pub fn begin(&mut self, step: Step, status: Status) -> Result<bool> {
        let Step { harm, aim, length, pick, .. } = step;
        let leader = status.leader.filter(|leader| now() - leader.seen < STATUS_AGE);
        let member = if aim == Aim::Server {
            let mut harms = self.active.iter().filter(|active| active.member.is_none());
            let same_server = |active: &Active| {
                self.log[active.fault].harm.stops_database() == harm.stops_database()
            };
            if harms.any(same_server) {
                return Ok(false);
            }
            None
        } else {
            let fitting = self.fitting(aim, leader.map(|leader| leader.process))?;
            let Some(index) = pick.checked_rem(fitting.len()) else { return Ok(false) };
            Some(fitting[index])
        };

        let victim = member.map(|index| {
            let node = &self.supervisor.members[index].node;
            let term =
                leader.filter(|leader| leader.process == node.id()).map(|leader| leader.term);
            Victim { name: node.name.clone(), role: node.role, process: node.id(), term }
        });
        let number = self.log.len() + 1;
        self.supervisor
            .announce(&format!("fault {number}: {}", describe(harm, victim.as_ref())))?;
        let began = now();
        let until = (harm != Harm::Terminate).then_some(began + length);
        self.active.push(Active { fault: self.log.len(), member, length, until });
        self.log.push(Fault { harm, victim, began, ended: f64::INFINITY });

        let mut signal = |signal| {
            member.into_iter().try_for_each(|index| {
                self.supervisor.members[index].is_harmed = true;
                self.supervisor.members[index].node.signal(signal)
            })
        };
        match harm {
            Harm::Kill => signal(Signal::KILL)?,
            Harm::Terminate => signal(Signal::TERM)?,
            Harm::Freeze => signal(Signal::STOP)?,
            Harm::FlushRedis => self.redis.flush()?,
            Harm::RestartRedis => self.redis.kill(),
            Harm::RestartDatabase => self.postgres.stop(),
            Harm::CrashDatabase => self.postgres.crash(),
        }
        Ok(true)
    }

    /// Ends the faults whose time is up, and restarts what has exited by itself.
    pub fn tend(&mut self) -> Result<()> {
        for active in &mut self.active {
            let (None, Some(index)) = (active.until, active.member) else { continue };
            let node = &mut self.supervisor.members[index].node;
            active.until = node.exit_status().map(|_| now() + active.length);
            ensure!(
                active.until.is_some() || now() < self.log[active.fault].began + EXIT_LIMIT,
                "{} was still running {EXIT_LIMIT} s after SIGTERM",
                node.name,
            );
        }
        let is_over = |active: &Active| active.until.is_some_and(|until| until <= now());
        while let Some(index) = self.active.iter().position(is_over) {
            let active = self.active.remove(index);
            self.end(active)?;
        }
        self.supervisor.tend()
    }

    fn end(&mut self, Active { fault, member, .. }: Active) -> Result<()> {
        let harm = self.log[fault].harm;
        if let Some(index) = member {
            self.supervisor.members[index].is_harmed = false;
            match harm {
                Harm::Freeze => self.supervisor.members[index].node.signal(Signal::CONT)?,
                _ => self.supervisor.restart(index)?,
            }
        } else if harm.stops_database() {
            self.postgres.start_again()?;
        } else if harm == Harm::RestartRedis {
            self.redis.start_again()?;
        }
        self.log[fault].ended = now();
        let length = now() - self.log[fault].began;
        self.supervisor.announce(&format!("fault {} is over, after {length:.1} s", fault + 1))
    }

    /// The members that are up, unharmed, and what `aim` asks for.
    fn fitting(&mut self, aim: Aim, leader: Option<u32>) -> Result<Vec<usize>> {
        // A long job lasts at least 1.2 leases, so one that began since then has some way to go.
        let since = now() - 1.1 * self.lease;
        let recent = self.trace.runs()?.iter().rev().take_while(|run| run.started > since);
        let holders: Vec<_> =
            recent.filter(|run| run.token.starts_with(LONG_PREFIX)).map(|run| run.parent).collect();
        let members = self.supervisor.members.iter_mut().enumerate();
        let fitting = members.filter_map(|(index, member)| {
            let (role, process) = (member.node.role, member.node.id());
            let fits = match aim {
                Aim::Leader => leader == Some(process),
                Aim::Holder => role == Role::Worker && holders.contains(&process),
                Aim::Any(wanted) => role == wanted,
                Aim::Server => false,
            };
            (fits && !member.is_harmed && member.node.is_ready()).then_some(index)
        });
        Ok(fitting.collect())
    }
}

fn describe(harm: Harm, victim: Option<&Victim>) -> String {
    let what = match harm {
        Harm::Kill => "SIGKILL",
        Harm::Terminate => "SIGTERM",
        Harm::Freeze => "SIGSTOP",
        Harm::FlushRedis => "FLUSHALL in Redis",
        Harm::RestartRedis => "Redis is killed",
        Harm::RestartDatabase => "PostgreSQL shuts down in order",
        Harm::CrashDatabase => "PostgreSQL shuts down at once",
    };
    let Some(Victim { name, process, term, .. }) = victim else { return what.to_owned() };
    let leading = term.map(|term| format!(", the leader in term {term}")).unwrap_or_default();
    format!("{what} to {name} (process {process}){leading}")
}
