//! The command service's requests and replies, by the field numbers in `proto/gristmill/v1`.

use std::iter;

use anyhow::{Context, Result, ensure};

use super::protobuf::{bytes_field, find_bytes, find_number, number_field};

// Bodies of a `Message`.
const STARTED: u64 = 2;
const DATA: u64 = 7;
const STATUS: u64 = 12;

const STATE_SUCCEEDED: u64 = 1;

/// An `ExecuteRequest` in its typed form: `command`, and `options` as a `Struct` of strings.
pub fn execute(command: &str, options: &[(&str, &str)]) -> Vec<u8> {
    let entry = |&(name, value): &(&str, &str)| {
        bytes_field(1, [bytes_field(1, name), bytes_field(2, bytes_field(3, value))].concat())
    };
    let mut request: Vec<u8> = command.split(' ').flat_map(|word| bytes_field(2, word)).collect();
    request.extend(bytes_field(3, options.iter().flat_map(entry).collect::<Vec<u8>>()));
    framed(&request)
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
    ensure!(!reply.is_empty(), "the gateway refused a call");
    let state = messages(reply).last().and_then(|last| find_number(find_bytes(last, STATUS)?, 1));
    ensure!(state == Some(STATE_SUCCEEDED), "a command failed: {}", reply.escape_ascii());
    let json = messages(reply).find_map(|message| find_bytes(find_bytes(message, DATA)?, 1));
    let json = str::from_utf8(json.unwrap_or_default())?;
    ensure!(json.contains(expected), "no `{expected}` in the reply: {}", reply.escape_ascii());
    Ok(())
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
    fn a_job_is_known_once_its_first_message_is_whole() {
        let started = response(STARTED, number_field(1, 300));
        assert_eq!(started_job(&started[..started.len() - 1]).unwrap(), None);
        assert_eq!(started_job(&started).unwrap(), Some(300));
        assert!(started_job(&response(DATA, Vec::new())).is_err());
    }
}
