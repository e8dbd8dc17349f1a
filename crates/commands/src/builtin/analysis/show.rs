//! Apps, workflows and their runs, as JSON and as text for people.

use gristmill_analysis::{Datum, StageReport, Tree, Values, Verdict, Workspace};
use gristmill_proto::Result;
use gristmill_spec_compiler::{Port, spell_size};
use gristmill_store::{File, FileState};
use serde_json::{Value as Json, json};

use crate::tree::Parameter;

/// Of an array, this many items are shown.
const SHOWN_ITEMS: usize = 5;

/// Each row's cells are padded to the widest of their column.
fn aligned(rows: &[Vec<String>]) -> String {
    let width = |at: usize| {
        rows.iter()
            .filter_map(|row| row.get(at))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        row.iter()
            .enumerate()
            .map(|(at, cell)| format!("  {cell:0$}", width(at)))
            .collect::<String>()
    };
    rows.iter().map(|row| format!("{}\n", line(row).trim_end())).collect()
}

fn section(title: &str, rows: &[Vec<String>]) -> String {
    if rows.is_empty() { String::new() } else { format!("\n{title}:\n{}", aligned(rows)) }
}

fn port_json(port: &Port) -> Json {
    json!({
        "name": port.name, "type": port.type_name, "array": port.array, "optional": port.optional, "label": port.label, "help": port.help,
        "default": port.default, "choices": port.choices,
    })
}

pub(super) fn described(tree: &Tree) -> Json {
    let runnable = tree.runnable();
    let mut json = json!({
        "kind": runnable.kind().word(), "name": runnable.name, "version": runnable.version, "state": if tree.is_published { "published" } else { "draft" },
        "title": runnable.title, "help": runnable.help, "reuse": runnable.reuse, "open_source": runnable.open_source,
        "inputs": tree.inputs().iter().map(port_json).collect::<Json>(), "outputs": runnable.outputs.iter().map(port_json).collect::<Json>(),
    });
    if let Some(app) = runnable.app() {
        let more = json!({
            "network": app.network, "image": app.image, "packages": app.packages, "assets": app.assets, "secrets": app.secrets, "resources": app.resources,
            "retries": app.retries, "script": tree.is_readable().then_some(&app.script),
        });
        more.as_object().into_iter().flatten().for_each(|(name, value)| json[name] = value.clone());
    } else {
        let stage = |stage: &gristmill_spec_compiler::Stage| json!({"name": stage.name, stage.kind.word(): stage.runs, "version": stage.version});
        json["stages"] = runnable.stages().iter().map(stage).collect();
    }
    json
}

fn port_row(port: &Port, is_input: bool) -> Vec<String> {
    let spelt = |value: &Json| match value {
        Json::Array(items) if port.array => {
            items.iter().map(|item| port.spell(item)).collect::<Vec<_>>().join(",")
        }
        one => port.spell(one),
    };
    let notes = [
        port.label.clone().zip(port.help.as_ref()).map(|(label, _)| format!("{label}.")),
        port.help.clone().or_else(|| port.label.clone()).map(|help| help.trim().replace('\n', " ")),
        port.default.as_ref().map(|default| format!("[default: {}]", spelt(default))),
        (!port.choices.is_empty()).then(|| {
            format!(
                "[one of: {}]",
                port.choices.iter().map(|choice| port.spell(choice)).collect::<Vec<_>>().join(", ")
            )
        }),
        (port.optional && port.default.is_none()).then(|| "[optional]".to_owned()),
    ];
    let type_name = if is_input {
        format!("={}", port.type_name.to_uppercase())
    } else {
        format!(": {}", port.type_name)
    };
    vec![
        format!("{}{type_name}{}", port.name, if port.array { ",..." } else { "" }),
        notes.into_iter().flatten().collect::<Vec<_>>().join(" "),
    ]
}

fn heading(tree: &Tree) -> String {
    let runnable = tree.runnable();
    let mut text = format!(
        "{} {}{}",
        runnable.name,
        runnable.version,
        if tree.is_published { "" } else { " (draft)" }
    );
    text.extend(runnable.title.iter().map(|title| format!(": {title}")));
    text.extend(runnable.help.iter().map(|help| format!("\n\n{}", help.trim_end())));
    text + "\n"
}

fn ports(tree: &Tree) -> String {
    let rows = |ports: &[Port], is_input| {
        ports.iter().map(|port| port_row(port, is_input)).collect::<Vec<_>>()
    };
    section("Inputs", &rows(&tree.inputs(), true))
        + &section("Outputs", &rows(&tree.runnable().outputs, false))
}

/// `parameters` are those of its `run` command.
pub(super) fn usage(tree: &Tree, parameters: &[Parameter]) -> String {
    let word = |port: &Port| {
        if port.is_required() {
            format!(" {}={}", port.name, port.type_name.to_uppercase())
        } else {
            String::new()
        }
    };
    let (runnable, needed) = (tree.runnable(), tree.inputs().iter().map(word).collect::<String>());
    let flag = |parameter: &Parameter| {
        Some(vec![
            format!("--{} {}", parameter.flag.as_ref()?, parameter.label),
            parameter.help.clone(),
        ])
    };
    let flags = section("Options", &parameters.iter().filter_map(flag).collect::<Vec<_>>());
    format!(
        "{}\nUsage: gristmill {} run {}{needed} [INPUT=VALUE]... [OPTIONS]\n{}{flags}",
        heading(tree),
        runnable.kind().word(),
        runnable.name,
        ports(tree)
    )
}

pub(super) fn overview(tree: &Tree) -> String {
    let stage = |stage: &gristmill_spec_compiler::Stage| {
        vec![
            stage.name.clone(),
            format!(
                "{} {}@{}",
                stage.kind.word(),
                stage.runs,
                stage.version.as_deref().unwrap_or_default()
            ),
        ]
    };
    let mut text = heading(tree)
        + &ports(tree)
        + &section("Stages", &tree.runnable().stages().iter().map(stage).collect::<Vec<_>>());
    if let Some(app) = tree.runnable().app() {
        let listed = |items: &[String]| Some(items.join(", ")).filter(|text| !text.is_empty());
        let needs = [
            ("cores", app.resources.cores.map(|cores| cores.to_string())),
            ("memory", app.resources.memory_bytes.map(spell_size)),
            (
                "time",
                app.resources.time_ms.map(|millis| format!("{} seconds", millis as f64 / 1000.0)),
            ),
            ("worker type", app.resources.worker_type.clone()),
            ("instance", app.resources.instance.clone()),
            ("network", app.network.then(|| "yes".to_owned())),
            ("image", app.image.clone()),
            ("packages", listed(&app.packages)),
            ("assets", listed(&app.assets)),
            ("secrets", listed(&app.secrets.values().cloned().collect::<Vec<_>>())),
        ];
        text += &section(
            "Needs",
            &needs
                .into_iter()
                .filter_map(|(name, value)| Some(vec![name.to_owned(), value?]))
                .collect::<Vec<_>>(),
        );
        text += &section(
            "Script",
            &app.script
                .lines()
                .filter(|_| tree.is_readable())
                .map(|line| vec![line.replace('\t', "    ")])
                .collect::<Vec<_>>(),
        );
    }
    text
}

/// The items of a scatter share a line where they fared alike.
pub(super) fn stages(all: &[StageReport]) -> String {
    let mut groups: Vec<(String, &StageReport, usize)> = Vec::new();
    for stage in all {
        let mut name = String::new();
        for (at, part) in stage.stage.split(['[', ']']).enumerate() {
            name += if at % 2 == 0 { part } else { "[*]" };
        }
        match groups.iter_mut().find(|(other, first, _)| {
            *other == name && (first.verdict, &first.state) == (stage.verdict, &stage.state)
        }) {
            Some((.., count)) => *count += 1,
            None => groups.push((name, stage, 1)),
        }
    }
    let row = |(name, first, count): &(String, &StageReport, usize)| {
        let state =
            first.state.clone().filter(|_| first.verdict == Verdict::Run).unwrap_or_default();
        let (name, job) = match count {
            1 => {
                (first.stage.clone(), first.id.map(|job| format!("job {job}")).unwrap_or_default())
            }
            _ => (name.clone(), format!("{count} items")),
        };
        let example = if *count > 1 && !first.reason.is_empty() {
            format!("{}: ", first.stage)
        } else {
            String::new()
        };
        vec![
            name,
            first.verdict.word().to_owned(),
            job,
            state,
            format!("{example}{}", first.reason),
        ]
    };
    section("Stages", &groups.iter().map(row).collect::<Vec<_>>())
}

/// A file is shown by its path. `made` are those that are not on record yet.
pub(super) async fn values(
    workspace: &Workspace,
    title: &str,
    values: &Values,
    made: &[File],
) -> Result<String> {
    let (projects, mut rows) = (workspace.projects().await?, Vec::new());
    for (name, datum) in values {
        let mut shown = Vec::new();
        for item in datum.items().iter().take(SHOWN_ITEMS) {
            shown.push(match item {
                Datum::File(file) => match workspace
                    .find(&file.id, FileState::Closed)
                    .await?
                    .iter()
                    .map(|found| &found.file)
                    .chain(made)
                    .find(|known| known.id == file.id)
                    .and_then(|known| projects.path(known))
                {
                    Some(path) => format!("{path}  {}", file.id),
                    None => format!("{}  (gone, or not yours to see)", file.name),
                },
                other => gristmill_expression::values::plain(&other.shown()),
            });
        }
        let more = datum.items().len().saturating_sub(SHOWN_ITEMS);
        shown.extend((more > 0).then(|| format!("and {more} more")));
        let mut label = name.clone();
        if shown.is_empty() {
            shown.push("(none)".to_owned());
        }
        rows.extend(shown.into_iter().map(|text| vec![std::mem::take(&mut label), text]));
    }
    Ok(section(title, &rows))
}
