//! What the chart renders.

use gristmill_tests::{Backend, Project};
use serde_json::{Value, json};

use super::prometheus::{DASHBOARDS, alerts, dashboard};
use super::support::{Manifests, helm, list, name, read};
use crate::access::support::text;
use crate::gateway::support::run;

const HELMS: [&str; 2] = ["helm3", "helm4"];

fn value_sets() -> [String; 3] {
    [
        String::new(),
        read("helm/ci/production-values.yaml"),
        read("helm/ci/shared-folder-values.yaml"),
    ]
}

fn pods(manifests: &Manifests) -> impl Iterator<Item = &Value> {
    let workloads = manifests.all("Deployment").chain(manifests.all("StatefulSet"));
    workloads.map(|workload| &workload["spec"]["template"]).chain(manifests.all("Pod"))
}

fn variable<'m>(manifests: &'m Manifests, component: &str, wanted: &str) -> &'m Value {
    let env = list(
        &manifests.get("Deployment", component)["spec"]["template"]["spec"]["containers"][0]["env"],
    );
    env.iter().find(|each| name(each) == wanted).map_or(&Value::Null, |found| {
        found.get("value").unwrap_or(&found["valueFrom"]["secretKeyRef"])
    })
}

#[test]
fn both_helms_render_valid_manifests_from_each_set_of_values() {
    let scratch = Project::new(Backend::Sqlite);
    for values in value_sets() {
        let [old, new] = HELMS.map(|program| {
            helm(program, "lint", &values).success();
            helm(program, "template", &values).success().stdout
        });
        let fixed = |text: &str| {
            Manifests::parse(text)
                .0
                .into_iter()
                .filter(|object| object["kind"] != "Secret")
                .collect::<Vec<_>>()
        };
        assert_eq!(fixed(&old), fixed(&new));
        scratch.write("all.yaml", new);
        for version in ["1.30", "1.37"] {
            run(scratch.tool("kubernetes-validate").args([
                "--strict",
                "--kubernetes-version",
                version,
                "all.yaml",
            ]))
            .success()
            .stdout_contains("deployment/lab-gristmill-scheduler");
        }
    }
}

#[test]
fn a_misspelt_or_misplaced_value_is_refused() {
    for values in [
        "replica: 3",
        "dataGateway: {replica: 3}",
        "scheduler: {keda: {enabled: true}}",
        "workers: {gpu: {keda: {enable: true}}}",
        "database: {builtin: {sise: 1Gi}}",
        "settings: {max_page_sise: 5}",
        "settings: {database_url: x}",
        "modules: [{name: a}]",
        "modules: [{name: a, image: /a, git: {url: u, ref: r}}]",
    ] {
        HELMS.into_iter().for_each(|program| {
            drop(helm(program, "template", values).exits(1).stderr_contains("schema"))
        });
    }
}

#[test]
fn the_schema_takes_each_setting_that_is_no_secret_and_not_the_charts_own() {
    const OTHERS: &str = "home url token other_secret_keys backup_passphrase smtp_url tls_cert tls_key tls_client_ca";
    let (schema, manifests) = (
        read("helm/values.schema.json"),
        helm("helm4", "template", "settings: null").success().stdout,
    );
    let schema: Value = serde_json::from_str(&schema).expect("it is JSON");
    let documented = read("docs/settings.md");
    let settings =
        documented.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
    let made: Vec<&str> = manifests
        .split([' ', '\n', ','])
        .filter_map(|word| word.strip_prefix("GRISTMILL_"))
        .collect();
    let is_free = |setting: &&str| {
        !made.contains(&setting.to_uppercase().as_str())
            && !OTHERS.split(' ').any(|other| other == *setting)
    };
    let (mut free, mut taken): (Vec<&str>, Vec<String>) = (
        settings.filter(is_free).collect(),
        list(&schema["definitions"]["settings"]["propertyNames"]["enum"])
            .iter()
            .map(text)
            .collect(),
    );
    free.sort_unstable();
    taken.sort_unstable();
    assert_eq!(taken, free);
    assert!(
        read("helm/Chart.yaml").contains(&format!("appVersion: {}\n", env!("CARGO_PKG_VERSION")))
    );
}

/// The controls of the restricted Pod Security Standard, and those of the chart's own.
#[test]
fn every_pod_is_restricted_and_has_resources() {
    for manifests in value_sets().map(|values| Manifests::render(&values)) {
        for pod in pods(&manifests).map(|template| &template["spec"]) {
            let context = &pod["securityContext"];
            assert!(
                context["runAsNonRoot"] == true
                    && context["runAsUser"].as_u64() > Some(0)
                    && context["seccompProfile"]["type"] == "RuntimeDefault",
                "{pod}"
            );
            assert!(
                ["hostNetwork", "hostPID", "hostIPC"].iter().all(|key| pod.get(key).is_none()),
                "{pod}"
            );
            let is_allowed = |volume: &Value| {
                ["emptyDir", "configMap", "persistentVolumeClaim"]
                    .iter()
                    .any(|kind| volume.get(kind).is_some())
            };
            assert!(list(&pod["volumes"]).iter().all(is_allowed), "{pod}");
            for container in list(&pod["initContainers"]).iter().chain(list(&pod["containers"])) {
                assert_eq!(
                    container["securityContext"],
                    json!({"allowPrivilegeEscalation": false, "readOnlyRootFilesystem": true, "capabilities": {"drop": ["ALL"]}})
                );
                assert!(
                    container["resources"]["requests"]["cpu"].is_string()
                        && container["resources"]["limits"]["memory"].is_string(),
                    "{container}"
                );
            }
        }
    }
}

#[test]
fn only_a_worker_that_is_to_run_apps_may_make_sandboxes() {
    let manifests = Manifests::render("workers: {apps: {sandbox: true}}");
    let is_loosened =
        |pod: &&Value| pod.get("hostUsers").is_some() || pod.to_string().contains("Unconfined");
    let loosened: Vec<&Value> =
        pods(&manifests).map(|template| &template["spec"]).filter(is_loosened).collect();
    let [pod] = loosened[..] else { panic!("{loosened:?}") };
    assert!(pod["hostUsers"] == false && pod.to_string().contains(r#""apps""#), "{pod}");
    assert_eq!(
        pod["containers"][0]["securityContext"],
        json!({
            "allowPrivilegeEscalation": false, "readOnlyRootFilesystem": true, "capabilities": {"drop": ["ALL"]},
            "seccompProfile": {"type": "Unconfined"}, "appArmorProfile": {"type": "Unconfined"}, "procMount": "Unmasked",
        })
    );
}

#[test]
fn production_values_bring_no_server_and_no_secret() {
    let manifests = Manifests::render(&read("helm/ci/production-values.yaml"));
    let all = "command-gateway data-gateway scheduler worker-default worker-gpu";
    let kinds = [
        "StatefulSet",
        "Secret",
        "Deployment",
        "PodDisruptionBudget",
        "HorizontalPodAutoscaler",
        "ScaledObject",
        "Ingress",
    ];
    assert_eq!(
        kinds.map(|kind| manifests.names(kind)),
        ["", "", all, all, "data-gateway worker-default", "worker-gpu", "grpc rest"]
    );
    assert_eq!(
        *variable(&manifests, "scheduler", "GRISTMILL_DATABASE_URL"),
        json!({"name": "gristmill-database", "key": "url"})
    );
    assert_eq!(variable(&manifests, "data-gateway", "GRISTMILL_MAX_WRITE_ROWS"), "1000000");
    assert_eq!(
        variable(&manifests, "data-gateway", "GRISTMILL_CORS_ORIGINS"),
        "https://a.example.org,https://b.example.org"
    );

    let worker = &manifests.get("Deployment", "worker-gpu")["spec"];
    assert_eq!(
        (worker.get("replicas"), &worker["template"]["spec"]["terminationGracePeriodSeconds"]),
        (None, &json!(7205))
    );
    assert_eq!(manifests.get("ScaledObject", "worker-gpu")["spec"]["minReplicaCount"], 0);
    for path in manifests
        .all("Ingress")
        .flat_map(|ingress| list(&ingress["spec"]["rules"][0]["http"]["paths"]))
    {
        let backend = &path["backend"]["service"];
        let service = manifests
            .all("Service")
            .find(|service| name(&service["metadata"]) == name(backend))
            .expect("the Service is there");
        assert!(
            list(&service["spec"]["ports"]).iter().any(|port| name(port) == name(&backend["port"])),
            "{path}"
        );
    }

    assert_eq!(manifests.get("PrometheusRule", "")["spec"]["groups"][0]["rules"], json!(alerts()));
    for each in DASHBOARDS {
        let held = text(
            &manifests.get("ConfigMap", "dashboards")["data"][format!("gristmill-{each}.json")],
        );
        assert_eq!(serde_json::from_str::<Value>(&held).ok(), Some(dashboard(each)));
    }
}

#[test]
fn only_the_pods_whose_values_change_are_rolled() {
    let rolled = |values: &str| {
        let (before, after) = (Manifests::render(""), Manifests::render(values));
        let changed = pods(&before).zip(pods(&after)).filter(|(old, new)| old != new);
        changed
            .map(|(pod, _)| text(&pod["metadata"]["labels"]["app.kubernetes.io/component"]))
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(rolled(""), "");
    assert_eq!(rolled("dataGateway: {settings: {rate_limit: 5}}"), "data-gateway");
    assert_eq!(rolled("modules: [{name: a, image: /opt/a}]"), "command-gateway");
}
