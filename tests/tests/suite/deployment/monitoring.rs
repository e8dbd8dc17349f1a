//! The alert rules and the dashboards, through their own checkers.

use std::os::unix::fs::symlink;

use gristmill_tests::{Backend, Project, checkout, installed};
use serde_json::Value;

use super::prometheus::{DASHBOARDS, alerts, dashboard};
use super::support::{read, tool};
use crate::access::support::text;
use crate::gateway::support::{run, shell};

#[test]
fn each_alert_fires_in_its_test_and_has_a_runbook_entry() {
    for arguments in [
        ["check", "config", "prometheus.yml"],
        ["check", "rules", "alerts.yml"],
        ["test", "rules", "alerts_test.yml"],
    ] {
        run(tool("promtool").current_dir(checkout("deploy/prometheus")).args(arguments)).success();
    }
    let (tests, runbook) = (read("deploy/prometheus/alerts_test.yml"), read("docs/alerts.md"));
    for name in alerts().iter().map(|alert| text(&alert["alert"])) {
        assert!(
            tests.contains(&format!("- alertname: {name}\n"))
                && runbook.contains(&format!("\n## {name}\n")),
            "{name}"
        );
    }
}

#[test]
fn the_dashboards_fit_grafanas_schema_and_a_misspelt_key_does_not() {
    let scratch = Project::new(Backend::Sqlite);
    symlink(installed("TEST_NODE_PACKAGES"), scratch.path("node_modules")).expect("a link is made");
    // The schema's enumerations are strings in JSON.
    let types = "import type { Dashboard } from '@grafana/schema';
        type Plain<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Plain<T[K]> } : T;";
    let declare = |(at, dashboard): (usize, &Value)| {
        format!("export const d{at}: Plain<Dashboard> = {dashboard:#};\n")
    };
    let mut dashboards = DASHBOARDS.map(dashboard);
    scratch.write(
        "good.ts",
        types.to_owned() + &dashboards.iter().enumerate().map(declare).collect::<String>(),
    );
    dashboards[0]["panels"][0]["fieldConfig"]["defaults"]["units"] = "s".into();
    scratch.write("bad.ts", types.to_owned() + &declare((0, &dashboards[0])));

    let faults = shell(&scratch, "node_modules/.bin/tsc --noEmit --strict --skipLibCheck --module esnext --moduleResolution bundler good.ts bad.ts").exits(2).stdout;
    assert!(
        faults.lines().count() == 1 && faults.starts_with("bad.ts") && faults.contains("units"),
        "{faults}"
    );
}
