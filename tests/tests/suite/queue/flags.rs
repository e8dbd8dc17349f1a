//! Bad values for the options that every command takes.

use gristmill_tests::Backend;

use crate::cluster::support::{Site, each, fails, run};

const CASES: [(&str, &str); 30] = [
    ("--async=maybe", "--async"),
    ("--worker gpus", "no worker type `gpus`"),
    ("--worker none --async", "needs a worker"),
    ("--priority 10", "from 0 to 9"),
    ("--priority=-1", "--priority"),
    ("--priority high", "--priority"),
    ("--retries 10001", "from 0 to 10000"),
    ("--retries 1.5", "--retries"),
    ("--retry-wait 5", "needs `--retries`"),
    ("--retries 1 --retry-wait soon", "`--retry-wait` needs a length of time"),
    ("--depends-on first", "a whole number"),
    ("--depends-on ''", "names no job"),
    ("--depends-on $(seq -s, 1001)", "at most 1000"),
    ("--depends-on 1 --schedule 1H", "cannot go with"),
    ("--time-limit 0", "above 0"),
    ("--time-limit 5X", "`--time-limit` needs a length of time"),
    ("--time-limit 99999999999999999999D", "`--time-limit` needs a length of time"),
    ("--lock ''", "lock"),
    ("--lock $(printf %0300d 0)", "cannot name a lock"),
    ("--lock-error", "needs `--lock`"),
    ("--lock-timeout 5", "needs `--lock`"),
    ("--lock door --lock-timeout=-1", "`--lock-timeout` needs a length of time"),
    ("--run-once=twice", "--run-once"),
    ("--schedule whenever", "whenever"),
    ("--schedule-name nightly", "needs `--schedule`"),
    ("--schedule 1H --begin soon", "soon"),
    ("--schedule 1H --end never", "never"),
    ("--schedule 1H --time-zone Mars/Olympus", "Mars/Olympus"),
    ("--schedule 1H --overlap sometimes", "skip, queue or allow"),
    ("--schedule 1H --missed few", "none, latest or all"),
];

#[test]
fn a_bad_value_is_refused_here_and_through_a_gateway_and_nothing_runs() {
    let site = Site::new(Backend::Sqlite).start();
    for (flags, reason) in CASES {
        let line = format!("item save a {flags}");
        for mut command in [site.local(&line), site.remote(&line)] {
            run(&mut command).exits(2).stderr_contains(reason);
        }
    }
    fails(site.run("item save a --depends-on 999999"), 1, "job.not_found");
    for flag in ["--notify", "--notify-fail"] {
        let refusal = site.run(&format!("item save a {flag} webhook:nobody"));
        assert!(!refusal.status.success() && refusal.stderr.contains("nobody"), "{refusal}");
    }
    site.run("user rotate admin --async").exits(2).stderr_contains("cannot be queued");

    assert_eq!(site.names(), [""; 0]);
    assert_eq!(each(&site.json("schedule list"), "name"), [""; 0]);
    assert_eq!(each(&site.json("cluster status")["queues"], "waiting queued running"), ["0 0 0"]);
}
