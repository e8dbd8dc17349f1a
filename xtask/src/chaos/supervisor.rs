//! Keeps the cluster's processes running, as a supervisor would.

use std::path::Path;

use anyhow::Result;

use super::now;
use crate::cluster::{Gateway, Node, Role, Site};

const GATEWAYS: usize = 2;
const SCHEDULERS: usize = 3;
const WORKERS: usize = 3;
/// In seconds. A process is refused at start while the database or Redis is down.
const RESTART_WAIT: f64 = 1.0;

pub struct Member {
    pub node: Node,
    /// While a fault has it, it is left alone.
    pub is_harmed: bool,
    restart_at: Option<f64>,
}

pub struct Supervisor {
    pub members: Vec<Member>,
    /// Every process that was ever a worker.
    pub workers: Vec<u32>,
    began: f64,
}

impl Supervisor {
    /// Only the gateways are given the module.
    pub fn start(site: &Site, module: &Path, began: f64) -> Result<(Self, Vec<Gateway>)> {
        let gateways = (1..=GATEWAYS).map(|number| site.gateway(number, Some(module)));
        let (mut nodes, gateways): (Vec<_>, Vec<_>) = gateways.collect::<Result<_>>()?;
        for (role, count) in [(Role::Scheduler, SCHEDULERS), (Role::Worker, WORKERS)] {
            for number in 1..=count {
                nodes.push(site.serve(role, number)?);
            }
        }
        let workers = nodes.iter().filter(|node| node.role == Role::Worker).map(Node::id).collect();
        let members =
            nodes.into_iter().map(|node| Member { node, is_harmed: false, restart_at: None });
        Ok((Self { members: members.collect(), workers, began }, gateways))
    }

    /// Starts again, after a wait, each process that has exited by itself.
    pub fn tend(&mut self) -> Result<()> {
        for index in 0..self.members.len() {
            let member = &mut self.members[index];
            let Some(status) = member.node.exit_status().filter(|_| !member.is_harmed) else {
                continue;
            };
            match member.restart_at {
                None => {
                    member.restart_at = Some(now() + RESTART_WAIT);
                    let text = format!("{} exited by itself ({status})", member.node.name);
                    self.announce(&text)?;
                }
                Some(time) if now() >= time => self.restart(index)?,
                Some(_) => {}
            }
        }
        Ok(())
    }

    pub fn restart(&mut self, index: usize) -> Result<()> {
        let Member { node, restart_at, .. } = &mut self.members[index];
        *restart_at = None;
        node.start_again()?;
        if node.role == Role::Worker {
            self.workers.push(node.id());
        }
        Ok(())
    }

    pub fn all_are_ready(&mut self) -> bool {
        self.members.iter_mut().all(|member| member.node.is_ready())
    }

    /// Prints an event with its time, and adds it to every process's log.
    pub fn announce(&self, event: &str) -> Result<()> {
        let line = format!("{:7.2} s  {event}", now() - self.began);
        println!("{line}");
        self.members.iter().try_for_each(|member| member.node.note(&line))
    }
}
