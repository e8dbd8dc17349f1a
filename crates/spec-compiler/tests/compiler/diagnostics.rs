//! Each file in `cases/` is a set of modules, followed by the diagnostics that they must give.
//!
//! A line `-- PATH --` starts a file, and `-- module NAME --` a further module.
//! Run with `UPDATE_EXPECT=1` to rewrite the part after `-- diagnostics --`.

use std::fs;
use std::path::{Path, PathBuf};

use gristmill_spec_compiler::*;

use crate::support::*;

const DIVIDER: &str = "-- diagnostics --\n";

pub struct Case {
    path: PathBuf,
    sources: String,
    expected: String,
}

impl Case {
    pub fn all() -> Vec<Self> {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/compiler/cases");
        let entries = fs::read_dir(folder).expect("the folder of cases").flatten();
        let mut paths: Vec<PathBuf> = entries.map(|entry| entry.path()).collect();
        paths.sort();
        let read = |path: PathBuf| {
            let text = fs::read_to_string(&path).expect("a readable case");
            let (sources, expected) = text.split_once(DIVIDER).unwrap_or((&text, ""));
            Self { sources: sources.to_owned(), expected: expected.to_owned(), path }
        };
        paths.into_iter().map(read).collect()
    }

    pub fn modules(&self) -> Vec<ModuleSource> {
        let mut modules = vec![module("folder", &[])];
        for line in self.sources.split_inclusive('\n') {
            let heading = line.strip_prefix("-- ").and_then(|line| line.strip_suffix(" --\n"));
            if let Some(name) = heading.and_then(|heading| heading.strip_prefix("module ")) {
                modules.push(ModuleSource { display_root: name.to_owned(), ..module(name, &[]) });
                continue;
            }
            let files = &mut modules.last_mut().expect("there is always one").files;
            match heading {
                Some(path) => files.push(SourceFile { path: path.to_owned(), bytes: Vec::new() }),
                None => files.last_mut().expect("a heading first").bytes.extend(line.bytes()),
            }
        }
        modules
    }
}

#[test]
fn cases_give_their_diagnostics() {
    for case in Case::all() {
        let Compilation { model, diagnostics } = compile(&case.modules());
        let actual = rendered(&diagnostics);
        if std::env::var_os("UPDATE_EXPECT").is_some() {
            fs::write(&case.path, format!("{}{DIVIDER}{actual}", case.sources)).unwrap();
        } else {
            assert!(actual == case.expected, "{} now gives:\n{actual}", case.path.display());
        }
        let only_warnings = diagnostics.iter().all(|each| each.severity == Severity::Warning);
        assert_eq!(model.is_some(), only_warnings, "{}", case.path.display());
    }
}

#[test]
fn a_long_line_is_shown_around_the_mistake() {
    let padding = "é".repeat(5000);
    let text = format!("{{_a: {padding}, dta: {{}}, _b: {padding}}}");
    let diagnostic = &compile(&spec(&text)).diagnostics[0];
    assert_eq!(diagnostic.location.column, 5008);

    let shown = diagnostic.to_string();
    let lines: Vec<Vec<char>> = shown.lines().map(|line| line.chars().collect()).collect();
    let caret = lines[2].iter().position(|&c| c == '^').unwrap();
    assert_eq!(lines[1][caret..caret + 3], ['d', 't', 'a']);
    assert!(lines[1].len() < 250);
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let shown = rendered(&compile(&spec("\"\\e[2J\\n\": 1 # \u{1b}[2J \u{202e}")).diagnostics);
    assert_eq!(shown.lines().count(), 4, "{shown}");
    assert!(!shown.contains(['\u{1b}', '\u{202e}']));
}
