//! Does with a rendered chart what a cluster would: starts its pods, probes them, and leads its Services to them.

use std::collections::BTreeMap;
use std::net::TcpStream;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::time::Duration;

use gristmill_tests::{Balancer, Outcome, Process};
use serde_json::Value;

use super::network::{Container, Network};
use super::support::{Manifests, http, list, name};
use crate::access::support::text;
use crate::gateway::support::run;

pub struct Kubelet {
    pub pods: Vec<Pod>,
    /// Each with its Service, and the port of that which it stands for.
    balancers: Vec<(Balancer, Value, Value)>,
    secrets: BTreeMap<String, String>,
    /// The files of ConfigMaps, by name and key.
    pub config_maps: BTreeMap<String, Vec<(&'static str, &'static str)>>,
    pub network: Network,
}

pub struct Pod {
    pub address: String,
    template: Value,
    pub process: Process,
}

impl Pod {
    pub fn component(&self) -> String {
        text(&self.template["metadata"]["labels"]["app.kubernetes.io/component"])
    }

    /// Its address, with a port by name.
    pub fn port(&self, port: &Value) -> Option<String> {
        let found = list(&self.template["spec"]["containers"][0]["ports"])
            .iter()
            .find(|known| known["name"] == *port);
        Some(format!("{}:{}", self.address, found?["containerPort"]))
    }

    #[track_caller]
    fn pass_probes(&mut self) {
        for kind in ["startupProbe", "readinessProbe", "livenessProbe"] {
            let probe = self.template["spec"]["containers"][0][kind].clone();
            let (web, socket) =
                (self.port(&probe["httpGet"]["port"]), self.port(&probe["tcpSocket"]["port"]));
            let passes = || match &web {
                Some(place) => {
                    http(&format!("http://{place}{}", text(&probe["httpGet"]["path"])), "", None)
                        .is_some_and(|(status, _)| status == 200)
                }
                None => {
                    TcpStream::connect(socket.as_ref().expect("the probe names a port")).is_ok()
                }
            };
            self.process.wait_for(kind, |_| passes().then_some(()));
        }
    }
}

impl Kubelet {
    /// Starts the servers, and then all of Gristmill's pods at once.
    #[track_caller]
    pub fn install(manifests: &Manifests, prepare: impl FnOnce(&mut Self)) -> Self {
        let (mut network, mut balancers) = (Network::new("lab-gristmill-database"), Vec::new());
        let is_reached = |service: &&Value| {
            service["spec"]["clusterIP"] != "None"
                && !name(&service["metadata"]).ends_with("-database")
        };
        for service in manifests.all("Service").filter(is_reached) {
            let address = network.name(name(&service["metadata"]));
            for port in list(&service["spec"]["ports"]) {
                balancers.push((
                    Balancer::at(&format!("{address}:{}", port["port"])),
                    service.clone(),
                    port.clone(),
                ));
            }
        }
        let mut secrets = BTreeMap::new();
        for secret in manifests.all("Secret") {
            for (key, encoded) in secret["data"].as_object().into_iter().flatten() {
                let decoded = run(network
                    .database
                    .shell(r#"printf %s "$TEXT" | base64 -d"#)
                    .env("TEXT", text(encoded)))
                .success();
                secrets.insert(format!("{}/{key}", name(&secret["metadata"])), decoded.stdout);
            }
        }
        let mut kubelet =
            Self { pods: Vec::new(), balancers, secrets, config_maps: BTreeMap::new(), network };
        prepare(&mut kubelet);
        for kind in ["StatefulSet", "Deployment"] {
            let workloads = manifests
                .all(kind)
                .filter(|workload| !name(&workload["metadata"]).ends_with("-database"));
            let templates = workloads.flat_map(|workload| {
                vec![
                    &workload["spec"]["template"];
                    workload["spec"]["replicas"].as_u64().unwrap_or(0) as usize
                ]
            });
            let prepared: Vec<_> =
                templates.map(|template| (template, kubelet.initialise(template))).collect();
            let started: Vec<Pod> = prepared
                .into_iter()
                .map(|(template, address)| kubelet.start(template, address))
                .collect();
            started.into_iter().for_each(|pod| kubelet.admit(pod));
        }
        kubelet
    }

    pub fn secret(&self, key: &str) -> &str {
        &self.secrets[&format!("lab-gristmill/{key}")]
    }

    /// Runs a pod that ends by itself.
    #[track_caller]
    pub fn complete(&self, template: &Value) -> Outcome {
        self.start(template, self.initialise(template)).process.wait()
    }

    /// As a rolling update does: one more, and then one less.
    #[track_caller]
    pub fn roll(&mut self, deployment: &Value) {
        let template = &deployment["spec"]["template"];
        let is_old = |pod: &Pod| {
            pod.template["metadata"]["labels"] == template["metadata"]["labels"]
                && pod.template != *template
        };
        while let Some(old) = self.pods.iter().position(is_old) {
            self.add_pod(deployment);
            self.delete(old);
        }
    }

    #[track_caller]
    pub fn add_pod(&mut self, deployment: &Value) {
        let template = &deployment["spec"]["template"];
        self.admit(self.start(template, self.initialise(template)));
    }

    #[track_caller]
    pub fn delete(&mut self, at: usize) -> Outcome {
        let pod = self.pods.remove(at);
        self.update_services();
        let pause =
            &pod.template["spec"]["containers"][0]["lifecycle"]["preStop"]["sleep"]["seconds"];
        std::thread::sleep(Duration::from_secs(pause.as_u64().unwrap_or(0)));
        pod.process.terminate().success()
    }

    /// Runs the init containers, and returns the pod's address.
    #[track_caller]
    fn initialise(&self, template: &Value) -> String {
        let address = self.network.new_address();
        for volume in list(&template["spec"]["volumes"])
            .iter()
            .filter(|volume| volume["configMap"].is_object())
        {
            self.project(
                &volume["configMap"],
                &self.network.volume(&format!("{address}/{}", name(volume))),
            );
        }
        for container in list(&template["spec"]["initContainers"]) {
            run(&mut self
                .network
                .command(&address, self.container(&template["spec"], container, &address)))
            .success();
        }
        address
    }

    /// Lays a ConfigMap out as a node does: each name is a link into a hidden folder.
    fn project(&self, source: &Value, folder: &Path) {
        for (key, content) in &self.config_maps[name(source)] {
            let path = list(&source["items"])
                .iter()
                .find(|item| item["key"] == *key)
                .map_or((*key).to_owned(), |item| text(&item["path"]));
            self.network.database.write(folder.join("..2026_01_01").join(&path), content);
            let top = path.split('/').next().unwrap_or_default();
            let _ = symlink(Path::new("..data").join(top), folder.join(top));
        }
        symlink("..2026_01_01", folder.join("..data")).expect("a link is made");
    }

    fn start(&self, template: &Value, address: String) -> Pod {
        let container =
            self.container(&template["spec"], &template["spec"]["containers"][0], &address);
        Pod {
            process: Process::spawn(&mut self.network.command(&address, container)),
            address,
            template: template.clone(),
        }
    }

    #[track_caller]
    fn admit(&mut self, mut pod: Pod) {
        pod.pass_probes();
        self.pods.push(pod);
        self.update_services();
    }

    fn update_services(&self) {
        for (balancer, service, port) in &self.balancers {
            let selector =
                service["spec"]["selector"].as_object().expect("a Service has a selector");
            let chosen = self.pods.iter().filter(|pod| {
                selector
                    .iter()
                    .all(|(label, value)| pod.template["metadata"]["labels"][label] == *value)
            });
            balancer.lead_to(chosen.filter_map(|pod| pod.port(&port["targetPort"])).collect());
        }
    }

    fn container(&self, pod: &Value, spec: &Value, address: &str) -> Container {
        let value = |variable: &Value| match (
            &variable["valueFrom"]["secretKeyRef"],
            variable["valueFrom"]["fieldRef"]["fieldPath"].as_str(),
        ) {
            (Value::Null, None) => {
                variable["value"].as_str().expect("a variable's value is text").to_owned()
            }
            (Value::Null, Some("status.podIP")) => address.to_owned(),
            (secret, _) => {
                self.secrets[&format!("{}/{}", name(secret), text(&secret["key"]))].clone()
            }
        };
        let env: Vec<(String, String)> = list(&spec["env"])
            .iter()
            .map(|variable| (name(variable).to_owned(), value(variable)))
            .collect();
        let expand = |word: &Value| {
            env.iter()
                .fold(text(word), |word, (name, value)| word.replace(&format!("$({name})"), value))
        };
        let mount = |mount: &Value| {
            let volume = list(&pod["volumes"]).iter().find(|volume| name(volume) == name(mount));
            let claim =
                volume.and_then(|volume| volume["persistentVolumeClaim"]["claimName"].as_str());
            (
                text(&mount["mountPath"]),
                self.network.volume(
                    &claim.map_or_else(|| format!("{address}/{}", name(mount)), str::to_owned),
                ),
            )
        };
        Container {
            command: spec["command"].as_array().map(|words| words.iter().map(expand).collect()),
            args: list(&spec["args"]).iter().map(expand).collect(),
            mounts: list(&spec["volumeMounts"]).iter().map(mount).collect(),
            env,
        }
    }
}
