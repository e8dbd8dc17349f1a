//! The gateway's memory while many callers follow one running job.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::bench::site::Site;
use crate::grpc::{Connection, messages};
use crate::interrupt;

pub const STREAMS: usize = 1000;
/// Long enough for every stream to check its token again.
const HOLD: Duration = Duration::from_secs(3);
const NAME: &str = "followed";

/// The usual limit of 1,024 open files is too tight for us and for the gateway, which inherits it.
pub fn raise_file_limit() -> Result<()> {
    let limit = getrlimit(Resource::Nofile);
    Ok(setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })?)
}

/// A new gateway's peak memory in MB: with the streams, and before them.
pub fn peak_memory(site: &Site) -> Result<(f64, f64)> {
    let gateway = site.serve_commands()?;
    let lock = Lock::on_config(site)?;
    let mut caller = gateway.connect("Execute")?;
    caller.call(&messages::save_config(NAME))?;
    let job = await_start(&mut caller)?;
    let before = gateway.peak_memory()?;

    let mut followers = Vec::new();
    for _ in 0..STREAMS {
        let mut follower = gateway.connect("Follow")?;
        follower.call(&messages::follow(job))?;
        ensure!(await_start(&mut follower)? == job, "a stream follows another job than {job}");
        followers.push(follower);
    }
    thread::sleep(HOLD);
    let state =
        site.database.query(&format!("SELECT state FROM gristmill_job WHERE id = {job}"))?;
    ensure!(state == "running", "job {job} should be waiting for the lock, but is {state}");

    // A stream that delivers the job's end was open all along.
    drop(lock);
    for follower in &mut followers {
        while !follower.has_ended() {
            interrupt::check()?;
            follower.receive()?;
        }
        messages::check_success(follower.reply(), NAME)?;
    }
    Ok((gateway.peak_memory()?, before))
}

/// Waits for a call's first message, and returns the job that it names.
fn await_start(connection: &mut Connection) -> Result<u64> {
    loop {
        interrupt::check()?;
        connection.receive()?;
        ensure!(!connection.has_ended(), "a stream ended while its job should be waiting");
        if let Some(job) = messages::started_job(connection.reply())? {
            return Ok(job);
        }
    }
}

/// Makes `config save` wait, until dropped.
struct Lock(Child);

impl Lock {
    fn on_config(site: &Site) -> Result<Self> {
        let mut lock =
            Self(site.database.shell()?.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?);
        let input = lock.0.stdin.as_mut().context("psql's input")?;
        writeln!(input, "BEGIN; LOCK gristmill_entry IN EXCLUSIVE MODE; SELECT 'held';")?;
        let mut answer = String::new();
        BufReader::new(lock.0.stdout.as_mut().context("psql's output")?).read_line(&mut answer)?;
        ensure!(answer.trim() == "held", "cannot lock the table of configuration");
        Ok(lock)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Waiting closes psql's input, which ends its transaction.
        let _ = self.0.wait();
    }
}
