//! Tells whether a process group has a member that still runs.

use std::fs;

use rustix::io::Errno;
use rustix::process::{Pid, test_kill_process_group};

pub async fn any_alive(group: Pid) -> bool {
    if test_kill_process_group(group) == Err(Errno::SRCH) {
        return false;
    }
    // A signal finds zombies too, and where no init reaps them they stay for ever.
    !tokio::task::spawn_blocking(move || has_only_zombies(group)).await.unwrap_or(false)
}

/// False where `/proc` does not show the group.
fn has_only_zombies(group: Pid) -> bool {
    let group = group.as_raw_nonzero().to_string();
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let mut members = entries
        .filter(|entry| entry.file_name().as_encoded_bytes().iter().all(u8::is_ascii_digit))
        .filter_map(|entry| fs::read(entry.path().join("stat")).ok())
        .filter_map(|stat| is_zombie(&String::from_utf8_lossy(&stat), &group))
        .peekable();
    members.peek().is_some() && members.all(|is_zombie| is_zombie)
}

/// `None` if the process is not in `group`.
fn is_zombie(stat: &str, group: &str) -> Option<bool> {
    // The name before these fields may itself hold spaces and brackets.
    let fields: Vec<&str> = stat.rsplit_once(')')?.1.split_whitespace().collect();
    let (state, its_group, threads) = (*fields.first()?, *fields.get(2)?, *fields.get(17)?);
    // A process whose first thread has ended looks like a zombie while the others run.
    (its_group == group).then_some(matches!(state, "Z" | "X") && matches!(threads, "0" | "1"))
}
