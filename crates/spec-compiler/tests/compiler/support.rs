//! Modules written inline or read from disk, and short ways to look at what they compile to.

use std::fs;
use std::path::Path;

use gristmill_spec_compiler::*;

pub const FIXTURE_SETS: [&[&str]; 5] = [
    &["weather"],
    &["zimagi-modules/noaa-stations"],
    &["zimagi-modules/organizations"],
    &["zimagi-modules/schools", "zimagi-modules/organizations"],
    &["zimagi-modules/market-research"],
];

pub fn module(folder_name: &str, files: &[(&str, &str)]) -> ModuleSource {
    let file = |(path, text): &(&str, &str)| SourceFile {
        path: path.to_string(),
        bytes: text.as_bytes().to_vec(),
    };
    ModuleSource {
        folder_name: folder_name.to_owned(),
        display_root: String::new(),
        files: files.iter().map(file).collect(),
    }
}

/// A module of one file and no manifest.
pub fn spec(text: &str) -> [ModuleSource; 1] {
    [module("folder", &[("spec.yml", text)])]
}

pub fn zimagi_spec(text: &str) -> [ModuleSource; 1] {
    [module("folder", &[("zimagi.yml", "name: old"), ("spec/spec.yml", text)])]
}

/// Modules from `shared/fixtures`, beside the checkout.
pub fn fixtures(names: &[&str]) -> Vec<ModuleSource> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/fixtures");
    let load = |name: &&str| {
        let mut source = module(name.rsplit('/').next().unwrap_or(name), &[]);
        source.display_root = source.folder_name.clone();
        read_into(&mut source.files, &folder.join(name), "");
        source
    };
    names.iter().map(load).collect()
}

fn read_into(files: &mut Vec<SourceFile>, folder: &Path, prefix: &str) {
    let entries = fs::read_dir(folder).unwrap_or_else(|e| panic!("{}: {e}", folder.display()));
    let mut entries: Vec<_> = entries.flatten().collect();
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let path = format!("{prefix}{}", entry.file_name().display());
        if entry.path().is_dir() {
            read_into(files, &entry.path(), &format!("{path}/"));
        } else if is_source_path(&path) {
            files
                .push(SourceFile { path, bytes: fs::read(entry.path()).expect("a readable file") });
        }
    }
}

pub fn rendered(diagnostics: &[Diagnostic]) -> String {
    diagnostics.iter().map(|diagnostic| format!("{diagnostic}\n")).collect()
}

/// The model of modules that must compile with no warning but for Zimagi's keys that have no effect.
#[track_caller]
pub fn model(modules: &[ModuleSource]) -> Model {
    let Compilation { model, diagnostics } = compile(modules);
    assert!(
        diagnostics.iter().all(|each| each.code == "spec.no_effect"),
        "\n{}",
        rendered(&diagnostics)
    );
    model.expect("no error, so a model")
}

#[track_caller]
pub fn data<'a>(model: &'a Model, name: &str) -> &'a DataType {
    model.type_named(name).expect("the type is in the model")
}

#[track_caller]
pub fn command<'a>(model: &'a Model, words: &str) -> &'a Command {
    let found = model.commands.iter().find(|command| command.words.join(" ") == words);
    found.expect("the command is in the model")
}

pub fn command_lines(model: &Model) -> Vec<String> {
    model.commands.iter().map(|command| command.words.join(" ")).collect()
}

pub fn field_names(data: &DataType) -> Vec<&str> {
    data.fields.iter().map(|field| field.name.as_str()).collect()
}

pub fn loading_order<'a>(model: &'a Model, import: &Import) -> Vec<&'a str> {
    import.targets.iter().map(|target| model[target.data].name.as_str()).collect()
}

/// Each term as its path and its input, the key first.
pub fn terms(search: &RowSearch) -> Vec<(String, Input)> {
    let terms = search.key.iter().chain(&search.scope);
    terms.map(|term| (term.path.join("."), term.rule.input.clone())).collect()
}

pub fn column(path: &str, name: &str) -> (String, Input) {
    (path.to_owned(), Input::Column(name.to_owned()))
}
