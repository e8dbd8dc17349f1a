//! What a running process has used, from Linux's `/proc`.

use std::fs;

use anyhow::{Context, Result};

/// `/proc` counts time in these, whatever the kernel's own tick.
const TICKS_PER_SECOND: f64 = 100.0;

/// Its resident memory now, in MB.
pub fn memory(process: u32) -> Result<f64> {
    megabytes(process, "VmRSS:")
}

/// The most resident memory that it has had so far, in MB.
pub fn peak_memory(process: u32) -> Result<f64> {
    megabytes(process, "VmHWM:")
}

/// The same, summed with that of its living children.
pub fn peak_memory_with_children(process: u32) -> Result<f64> {
    children(process)?.map(|(child, _)| child).chain([process]).map(peak_memory).sum()
}

/// The processor seconds of a process and of its children, living and dead.
pub fn cpu_seconds(process: u32) -> Result<f64> {
    let (_, own) = stat(process).with_context(|| format!("process {process} has stopped"))?;
    Ok((own + children(process)?.map(|(_, ticks)| ticks).sum::<u64>()) as f64 / TICKS_PER_SECOND)
}

/// The id and the ticks of each living child.
fn children(process: u32) -> Result<impl Iterator<Item = (u32, u64)>> {
    Ok(fs::read_dir("/proc")?.flatten().filter_map(move |entry| {
        let id = entry.file_name().to_str()?.parse().ok()?;
        let (parent, ticks) = stat(id)?;
        (parent == process).then_some((id, ticks))
    }))
}

fn stat(process: u32) -> Option<(u32, u64)> {
    parse_stat(&fs::read_to_string(format!("/proc/{process}/stat")).ok()?)
}

fn megabytes(process: u32, field: &str) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
    let value = status.lines().find_map(|line| line.strip_prefix(field));
    let value = value.with_context(|| format!("process {process} has stopped"))?;
    Ok(value.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
}

/// The parent, and the user and system ticks of the process and of the children it has waited for.
fn parse_stat(stat: &str) -> Option<(u32, u64)> {
    // The name before them may hold spaces and brackets.
    let fields: Vec<_> = stat.rsplit_once(')')?.1.split_whitespace().collect();
    let ticks = fields.get(11..15)?.iter().map(|field| field.parse::<u64>().ok());
    Some((fields.get(1)?.parse().ok()?, ticks.sum::<Option<u64>>()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_summed_whatever_the_name() {
        let stat = "90 (a) b) S 77 90 90 0 -1 4194304 81 5 6 7 1000 200 30 4 20 0 1";
        assert_eq!(parse_stat(stat), Some((77, 1234)));
        assert_eq!(parse_stat("90 (a) S 77"), None);
    }
}
