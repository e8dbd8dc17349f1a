//! `demo`: unpacks an example module, imports it and serves it.

use std::path::{Path, PathBuf};

use clap::{Arg, ArgMatches};
use gristmill_commands::{Call, Engine, Modules, Node};
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::{ClusterSettings, DEFAULT_HOME, Listener, SETTINGS_FILE, Settings};

use crate::local;
use crate::render::{Renderer, Style, say};
use crate::serve::{self, Listeners};

pub const WORD: &str = "demo";

macro_rules! embedded {
    ($($path:literal),*) => { [$(($path, include_str!(concat!("../../../specs/demo/", $path)))),*] };
}

const FILES: [(&str, &str); 3] =
    embedded!["gristmill.yml", "spec/orchard.yml", "data/synthetic_harvests.csv"];

pub fn parser() -> clap::Command {
    clap::Command::new(WORD)
        .about("Unpack an example with synthetic data, import it and serve it")
        .after_help("It has a SQLite database of its own, whatever the settings say, and keeps any edits that you make to it.")
        .arg(Arg::new("folder").value_name("DIR").help("Where to unpack it [default: `demo` in the home folder]"))
}

pub async fn run(settings: Settings, style: Style, matches: &ArgMatches) -> Result<u8> {
    let folder =
        matches.get_one::<String>("folder").map_or_else(|| settings.home.join(WORD), PathBuf::from);
    unpack(&folder)?;
    // The default home, so that commands run in that folder find the same rows.
    let home = folder.join(DEFAULT_HOME);
    let program = program_as_typed(&settings);
    let cluster = ClusterSettings { redis_url: None, storage_url: None, ..settings.cluster };
    let settings =
        Settings { file: home.join(SETTINGS_FILE), home, database_url: None, cluster, ..settings };
    let modules = Modules::load(std::slice::from_ref(&folder), &settings)?;
    let data = Some(Listener::bind("data_addr", &settings.data_addr, &settings).await?);
    let engine = Engine::new(Node::new(settings), modules);
    say(&format!("the example is in {}; its data is synthetic", folder.display()));
    let served = async {
        local::execute(
            &engine,
            Call::local(vec!["import".to_owned()], Default::default()),
            Renderer::new(style, None),
            false,
        )
        .await?;
        serve::serve(&engine, Listeners { data, ..Listeners::default() }, |_, url| {
            tour(&folder, &program, url)
        })
        .await
    };
    let outcome = served.await;
    engine.close().await;
    outcome
}

fn unpack(folder: &Path) -> Result<()> {
    let (manifest, manifest_text) = FILES[0];
    let is_ours = std::fs::read_to_string(folder.join(manifest))
        .is_ok_and(|text| text.lines().next() == manifest_text.lines().next());
    if !is_ours && folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Error::new(
            Code::Usage,
            format!("{} holds other files", folder.display()),
            "name a new or empty folder",
        ));
    }
    for (name, text) in FILES.into_iter().filter(|(name, _)| !folder.join(name).exists()) {
        let path = folder.join(name);
        let written = std::fs::create_dir_all(path.parent().unwrap_or(folder))
            .and_then(|()| std::fs::write(&path, text));
        written.map_err(|error| Error::io(format_args!("write {}", path.display()), &error))?;
    }
    Ok(())
}

/// What starts this program on the demo's database, for a shell that stands in the demo's folder.
fn program_as_typed(settings: &Settings) -> String {
    // After `cargo run`, it is not on the path.
    let is_on_path = std::env::args().next().is_some_and(|name| name == "gristmill");
    let path = std::env::current_exe().ok().filter(|_| !is_on_path);
    let program = path.map_or_else(|| "gristmill".to_owned(), |path| shell_word(&path));
    match settings.database_url.is_none() && settings.home == Path::new(DEFAULT_HOME) {
        true => program,
        false => format!("{program} --database-url sqlite://{DEFAULT_HOME}/data.db"),
    }
}

fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    match text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c)) {
        true => text.into_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

fn tour(folder: &Path, program: &str, url: &str) -> String {
    let whole_path = shell_word(&std::path::absolute(folder).unwrap_or_else(|_| folder.to_owned()));
    let folder = folder.display();
    format!(
        "
Open these in a browser:
  {url}/orchard/
  {url}/harvest/?tree__variety=Gala&date__year=2024&ordering=-kilograms
  {url}/tree/values/variety/
  {url}/openapi.json

Or, in another terminal:
  cd {whole_path}
  {program} tree list harvest.kilograms.gt=75
  {program} harvest list --fields date,tree.variety,kilograms --format csv

All of it comes from {folder}/spec/orchard.yml."
    )
}
