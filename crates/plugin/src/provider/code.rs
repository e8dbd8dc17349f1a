//! Finds a provider's code, and the way to start it.

use std::ffi::OsString;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Module, Provider};
use serde_json::{Value as Json, json};

use super::{Host, SETTINGS, absolute, python, title};
use crate::process::{Input, Launch};

/// Beside what every child gets. A provider must find its libraries and reach the network.
const PASSED_ON: [&str; 8] = [
    "PYTHONPATH",
    "REQUESTS_CA_BUNDLE",
    "http_proxy",
    "https_proxy",
    "no_proxy",
    "HTTP_PROXY",
    "HTTPS_PROXY",
    "NO_PROXY",
];

pub(super) async fn launch(host: &Host, provider: &Provider) -> Result<Launch<'static>> {
    let modules = &host.model.modules;
    let declaring = modules.iter().find(|module| module.name == provider.module);
    let (module, mut words): (&Module, Vec<OsString>) = match declaring {
        Some(module) if !provider.command.is_empty() => {
            (module, provider.command.iter().map(OsString::from).collect())
        }
        _ => find(host, provider).await?,
    };
    let folder = absolute(host.folders[module.source].clone());
    let program = words.remove(0);
    let is_path = program.as_encoded_bytes().contains(&b'/');
    // A proxy's address may hold a password.
    let passed_on = PASSED_ON.iter().filter_map(|&name| {
        Some((
            name.to_owned(),
            std::env::var(name)
                .ok()
                .filter(|value| !value.contains("://") || !value.contains('@'))?,
        ))
    });
    let is_in_reach =
        |other: &&Module| other.source == module.source || module.needs.contains(&other.source);
    let declared = modules.iter().filter(is_in_reach).flat_map(|module| module.env.clone());
    Ok(Launch {
        program: if is_path { folder.join(program).into() } else { program },
        arguments: words,
        folder,
        env: passed_on.chain(declared).chain(host.env.clone()).collect(),
        input: Input::Text(""),
        display: true,
    })
}

/// Its own code or else its nearest base's, and that of a dependent module before its dependency's.
async fn find<'h>(host: &'h Host, provider: &Provider) -> Result<(&'h Module, Vec<OsString>)> {
    let Provider { plugin, name, bases, .. } = provider;
    for name in std::iter::once(name).chain(bases) {
        for module in host.model.modules.iter().rev() {
            let file =
                |ending: &str| host.lib(module).join(format!("{}{ending}", path(plugin, name)));
            if file("").is_file() {
                return Ok((module, vec![file("").into()]));
            }
            if file(".py").is_file() {
                let (interpreter, shim) =
                    (python::interpreter(host, module).await?, python::shim(host)?);
                let words = [
                    interpreter,
                    "-B".into(),
                    "-u".into(),
                    shim.into(),
                    layout(host, provider, name).to_string().into(),
                ];
                return Ok((module, words.into()));
            }
        }
    }
    let key =
        if plugin == Provider::COMMAND { "`task`, `profile` or `program`" } else { "`command`" };
    Err(Error::new(
        Code::ProviderMissing,
        format!("{} is declared, and has no code", title(provider)),
        format!("add `{}.py` to its module, or give it a {key}", path(plugin, name)),
    ))
}

/// Within a module, and without an ending.
fn path(plugin: &str, name: &str) -> String {
    match plugin {
        Provider::COMMAND => format!("commands/{name}"),
        SETTINGS => name.to_owned(),
        _ => format!("plugins/{plugin}/{name}"),
    }
}

/// What the shim needs to make a provider's class.
fn layout(host: &Host, provider: &Provider, name: &str) -> Json {
    let plugin = &provider.plugin;
    let declared =
        host.model.providers.iter().filter(|other| other.plugin == *plugin && !other.is_built_in());
    let family = declared.chain([provider]);
    let parents = |other: &Provider| {
        (other.name.clone(), json!({"bases": other.bases, "mixins": other.mixins}))
    };
    let folders = host.model.modules.iter().map(|module| host.lib(module).display().to_string());
    json!({"plugin": plugin, "name": name, "folders": folders.collect::<Json>(), "parents": family.map(parents).collect::<Json>()})
}
