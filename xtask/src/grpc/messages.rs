//! The command service's requests and replies, by the field numbers in `proto/gristmill/v1`.

use std::iter;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::protobuf::{bytes_field, find_bytes, find_number, number_field};

// Bodies of a `Message`.
const STARTED: u64 = 2;
const DATA: u64 = 7;
const STATUS: u64 = 12;

// Kinds of `Value`.
const STRING: u64 = 3;
const BOOLEAN: u64 = 4;
const STRUCT: u64 = 5;

const STATE_SUCCEEDED: u64 = 1;

/// An `ExecuteRequest` in its typed form: `command`, and `options` as a `Struct` of strings.
pub fn execute(command: &str, options: &[(&str, &str)]) -> Vec<u8> {
    framed(&request(command, strings(options)))
}

/// A request for `task MODULE TASK`.
pub struct Task<'a> {
    pub module: &'a str,
    pub name: &'a str,
    pub fields: &'a [(&'a str, &'a str)],
}

impl Task<'_> {
    /// Its reply lasts until the job has ended.
    pub fn followed(&self) -> Vec<u8> {
        framed(&request("task", self.options()))
    }

    /// Its reply is the job, once that is accepted. An empty key is none.
    pub fn queued(&self, idempotency_key: &str) -> Vec<u8> {
        let options = [self.options(), entry("async_exec", number_field(BOOLEAN, 1))].concat();
        framed(&[request("task", options), bytes_field(4, idempotency_key)].concat())
    }

    fn options(&self) -> Vec<u8> {
        let names = strings(&[("module_key", self.module), ("task_key", self.name)]);
        [names, entry("task_fields", bytes_field(STRUCT, strings(self.fields)))].concat()
    }
}

fn request(command: &str, options: Vec<u8>) -> Vec<u8> {
    let words = command.split(' ').flat_map(|word| bytes_field(2, word));
    words.chain(bytes_field(3, options)).collect()
}

fn strings(entries: &[(&str, &str)]) -> Vec<u8> {
    entries.iter().flat_map(|(name, text)| entry(name, bytes_field(STRING, text))).collect()
}

/// One name of a `Struct`, with its `Value`.
fn entry(name: &str, value: Vec<u8>) -> Vec<u8> {
    bytes_field(1, [bytes_field(1, name), bytes_field(2, value)].concat())
}

pub fn save_config(name: &str) -> Vec<u8> {
    execute("config save", &[("config_key", name), ("config_value", "a short value")])
}

pub fn follow(job: u64) -> Vec<u8> {
    framed(&number_field(1, job))
}

/// The job that a reply's first message names, or `None` until that has arrived.
pub fn started_job(reply: &[u8]) -> Result<Option<u64>> {
    let job = |first| {
        let job = find_bytes(first, STARTED).and_then(|started| find_number(started, 1));
        job.with_context(|| format!("no job started: {}", reply.escape_ascii()))
    };
    messages(reply).next().map(job).transpose()
}

/// Checks that a whole reply ends in success, and has a result whose JSON contains `expected`.
pub fn check_success(reply: &[u8], expected: &str) -> Result<()> {
    let json = result(reply)?;
    ensure!(json.contains(expected), "no `{expected}` in the reply: {}", reply.escape_ascii());
    Ok(())
}

/// The JSON of a whole reply that ends in success. It is empty if there was no result.
pub fn result(reply: &[u8]) -> Result<&str> {
    ensure!(!reply.is_empty(), "the gateway refused a call");
    let state = messages(reply).last().and_then(|last| find_number(find_bytes(last, STATUS)?, 1));
    ensure!(state == Some(STATE_SUCCEEDED), "a command failed: {}", reply.escape_ascii());
    let json = messages(reply).find_map(|message| find_bytes(find_bytes(message, DATA)?, 1));
    Ok(str::from_utf8(json.unwrap_or_default())?)
}

/// The job that the reply to [`Task::queued`] names.
pub fn accepted_job(reply: &[u8]) -> Result<u64> {
    let job = serde_json::from_str::<Value>(result(reply)?).ok();
    let id = job.and_then(|job| job["id"].as_u64());
    id.with_context(|| format!("no job in the reply: {}", reply.escape_ascii()))
}

/// gRPC puts a flag for compression, and a length, before each message.
fn framed(message: &[u8]) -> Vec<u8> {
    [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat()
}

/// The `Message` in each response that has arrived whole.
fn messages(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
    iter::from_fn(move || {
        let length = u32::from_be_bytes(*rest.split_off(..5)?.last_chunk()?);
        find_bytes(rest.split_off(..length as usize)?, 1)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn response(body: u64, fields: Vec<u8>) -> Vec<u8> {
        framed(&bytes_field(1, [number_field(1, 1), bytes_field(body, fields)].concat()))
    }

    #[test]
    fn only_a_success_with_the_expected_result_counts() {
        let data = response(DATA, bytes_field(1, "right"));
        let ending = |state| [data.clone(), response(STATUS, number_field(1, state))].concat();

        assert!(check_success(&ending(STATE_SUCCEEDED), "right").is_ok());
        assert!(check_success(&ending(STATE_SUCCEEDED), "wrong").is_err());
        assert!(check_success(&ending(2), "right").is_err());
        assert!(check_success(&data, "right").is_err());
        assert!(check_success(&[], "right").is_err());
    }

    #[test]
    fn a_job_is_accepted_only_by_a_success_that_names_it() {
        let reply = |json, state| {
            [response(DATA, bytes_field(1, json)), response(STATUS, number_field(1, state))]
                .concat()
        };
        assert_eq!(accepted_job(&reply(r#"{"id":7}"#, STATE_SUCCEEDED)).unwrap(), 7);
        assert!(accepted_job(&reply(r#"{"id":7}"#, 2)).is_err());
        assert!(accepted_job(&reply("{}", STATE_SUCCEEDED)).is_err());
    }

    #[test]
    fn a_job_is_known_once_its_first_message_is_whole() {
        let started = response(STARTED, number_field(1, 300));
        assert_eq!(started_job(&started[..started.len() - 1]).unwrap(), None);
        assert_eq!(started_job(&started).unwrap(), Some(300));
        assert!(started_job(&response(DATA, Vec::new())).is_err());
    }
}
