//! What a tree of processes uses, as `/proc` shows it.

use std::fs;
use std::time::{Duration, Instant};

use rustix::process::Pid;
use wait4::ResourceUsage;

const SHORTEST_GAP: Duration = Duration::from_millis(20);
const LONGEST_GAP: Duration = Duration::from_millis(500);
/// The unit of times in `/proc`, on every Linux.
const CLOCK_TICK: Duration = Duration::from_millis(10);

#[derive(Debug, Clone, Copy, Default)]
pub struct Usage {
    pub cpu: Duration,
    pub peak_bytes: u64,
}

pub(super) struct Sampler {
    leader: String,
    began: Instant,
    next: Instant,
    seen: Usage,
}

/// A line such as `VmHWM: 12 kB`.
fn bytes(report: &str, name: &str) -> u64 {
    let kilobytes = report
        .lines()
        .find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse::<u64>().ok());
    kilobytes.unwrap_or(0) * 1024
}

fn read(process: &str, file: &str) -> String {
    fs::read_to_string(format!("/proc/{process}/{file}")).unwrap_or_default()
}

/// That of the machine, or of this process's container. `None` where it cannot be told.
pub fn machine_memory() -> Option<u64> {
    let limits = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    let limits =
        limits.iter().filter_map(|path| fs::read_to_string(path).ok()?.trim().parse().ok());
    limits.chain([bytes(&read(".", "meminfo"), "MemTotal:")]).filter(|&bytes| bytes > 0).min()
}

impl Sampler {
    pub fn new(leader: Pid) -> Self {
        let began = Instant::now();
        Self {
            leader: leader.as_raw_nonzero().to_string(),
            began,
            next: began + SHORTEST_GAP,
            seen: Usage::default(),
        }
    }

    /// Takes a sample if one is due.
    pub fn exceeds(&mut self, limit: Option<u64>) -> bool {
        if Instant::now() < self.next {
            return false;
        }
        self.next = Instant::now() + (self.began.elapsed() / 10).clamp(SHORTEST_GAP, LONGEST_GAP);
        let (tree, limit) = (self.tree(), limit.unwrap_or(u64::MAX));
        let total = |file, names: [&str; 2]| {
            tree.iter()
                .map(|process| read(process, file))
                .map(|report| names.map(|name| bytes(&report, name)).iter().sum::<u64>())
                .sum::<u64>()
        };
        // Mapped files are left out, since the system can take those pages back.
        let mut memory = total("status", ["RssAnon:", "RssShmem:"]);
        if tree.len() > 2 && memory > self.seen.peak_bytes.min(limit) {
            // Slower, but it counts a page that forks share only once.
            memory = Some(total("smaps_rollup", ["Pss_Anon:", "Pss_Shmem:"]))
                .filter(|&shared| shared > 0)
                .unwrap_or(memory);
        }
        let ticks = |process: &String| {
            let stat = read(process, "stat");
            stat.rsplit(')')
                .next()
                .unwrap_or_default()
                .split_whitespace()
                .skip(11)
                .take(4)
                .filter_map(|count| count.parse::<u32>().ok())
                .sum::<u32>()
        };
        self.seen = Usage {
            cpu: self.seen.cpu.max(CLOCK_TICK * tree.iter().map(ticks).sum::<u32>()),
            peak_bytes: self.seen.peak_bytes.max(memory),
        };
        memory > limit
    }

    fn tree(&self) -> Vec<String> {
        let (mut tree, mut at) = (vec![self.leader.clone()], 0);
        while let Some(process) = tree.get(at) {
            for thread in
                fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten()
            {
                tree.extend(
                    fs::read_to_string(thread.path().join("children"))
                        .unwrap_or_default()
                        .split_whitespace()
                        .map(str::to_owned),
                );
            }
            at += 1;
        }
        tree
    }

    /// The system's peak is exact, but it is of one process, and it starts from our own.
    pub fn usage(&self, counted: &ResourceUsage) -> Usage {
        let is_ours =
            self.seen.peak_bytes > 0 && counted.maxrss <= bytes(&read("self", "status"), "VmHWM:");
        Usage {
            cpu: self.seen.cpu.max(counted.utime + counted.stime),
            peak_bytes: self.seen.peak_bytes.max(if is_ours { 0 } else { counted.maxrss }),
        }
    }
}
