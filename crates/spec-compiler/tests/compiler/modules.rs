//! Which files are read, and how files and modules combine.

use gristmill_spec_compiler::*;

use crate::support::*;

/// The files that turn out to be specs. Each defines a type, whose help is the file's path.
fn specs_among(manifest: &str, paths: &[&str]) -> Vec<String> {
    let mut source = module("folder", &[("gristmill.yml", manifest)]);
    source.files.extend(paths.iter().enumerate().map(|(number, path)| SourceFile {
        path: path.to_string(),
        bytes: format!("data: {{t{number}: {{help: {path}}}}}").into_bytes(),
    }));
    model(&[source]).types.into_iter().filter_map(|data| data.help).collect()
}

#[test]
fn source_paths_follow_the_dialect() {
    let sources = ["a.yml", "v1.2/A.YAML", "zimagi.yml", ".zimagi.yml"];
    let others = ["_a.yml", "spec/a.old.yml", ".a.yml", "a/.zimagi.yml", "a.json", "yml"];
    assert!(sources.into_iter().all(is_source_path));
    assert!(!others.into_iter().any(is_source_path));
}

#[test]
fn specs_are_in_the_spec_folder_or_else_anywhere_not_set_aside() {
    assert_eq!(specs_among("", &["a.yml", "spec/deep/b.yml"]), ["spec/deep/b.yml"]);
    assert_eq!(specs_among("lib: ./src", &["spec/a.yml", "src/spec/b.yml"]), ["src/spec/b.yml"]);
    let paths = [
        "z.yml",
        "more/a.yml",
        "plans/a.yml",
        "profiles/a.yml",
        "tasks/deep/a.yml",
        "templates/a.yml",
        "tests/a.yml",
        "help/de/a.yml",
        "vendor/gristmill.yml",
        "vendor/a.yml",
    ];
    assert_eq!(specs_among("profiles: plans", &paths), ["more/a.yml", "profiles/a.yml", "z.yml"]);
}

#[test]
fn only_a_name_in_the_manifest_prefixes_tables() {
    let table = |manifest| {
        let files = [("gristmill.yml", manifest), ("a.yml", "data: {tree: {}}")];
        model(&[module("folder", &files)]).types[0].table.clone()
    };
    assert_eq!(table("name: city-parks"), "city_parks_tree");
    assert_eq!(table("version: 1.10"), "tree");
}

#[test]
fn a_dependent_overrides_by_deep_merge() {
    let base = "data: {tree: {fields: {a: {type: string, max_length: 5}, b: date}}, bush: {}}";
    let more = "data: {tree: {fields: {a: {max_length: 9}, b: null, c: date}}, bush: null}";
    for dependency in ["parks", "{name: base}", "{remote: 'git@host:team/zimagi-parks.git'}"] {
        let manifest = format!("{{name: more, modules: [{dependency}]}}");
        let model = model(&[
            module("more", &[("gristmill.yml", &manifest), ("a.yml", more)]),
            module("base", &[("gristmill.yml", "name: parks"), ("a.yml", base)]),
        ]);
        let [tree] = &model.types[..] else { panic!("{dependency}") };
        assert_eq!((tree.module.as_str(), tree.table.as_str()), ("parks", "parks_tree"));
        assert_eq!(field_names(tree), ["id", "a", "c", "created", "updated"]);
        assert!(tree.known_field("a").parse("nine long").is_ok());
    }
}

#[test]
fn merge_keys_nest_and_explicit_keys_win() {
    let model = model(&spec(
        "
_a: &a {a: date, b: date, c: date}
_b: &b {<<: *a, b: float}
_c: &c {b: uuid, d: uuid}
data:
  t:
    fields: {c: time, <<: [*b, *c]}",
    ));
    let type_of = |name| model.types[0].known_field(name).field_type.name();
    assert_eq!(["a", "b", "c", "d"].map(type_of), ["date", "float", "time", "uuid"]);
}

#[test]
fn every_way_of_saving_a_file_compiles_the_same() {
    let text = "# Bäume\ndata:\n  tree:\n    help: |\n      Große\n      Bäume\n";
    let faulty = format!("{text}    kye: name\n");
    let outcome = |bytes: Vec<u8>| {
        let files = vec![SourceFile { path: "spec.yml".into(), bytes }];
        format!("{:?}", compile(&[ModuleSource { files, ..module("folder", &[]) }]))
    };
    for text in [text, &faulty] {
        let marked = format!("\u{feff}{text}");
        let windows = marked.replace('\n', "\r\n");
        let savings = [
            marked.clone().into_bytes(),
            text.replace('\n', "\r\n").into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        ];
        for bytes in savings {
            assert_eq!(outcome(bytes), outcome(text.into()));
        }
    }
}

#[test]
fn bytes_that_are_not_text_are_pointed_out() {
    for bytes in [&b"roles:\n  a: caf\xe9\n"[..], b"roles:\n  a: caf\0\n"] {
        let files = vec![SourceFile { path: "spec.yml".into(), bytes: bytes.to_vec() }];
        let diagnostics = compile(&[ModuleSource { files, ..module("folder", &[]) }]).diagnostics;
        let [Diagnostic { code, location, .. }] = &diagnostics[..] else { panic!() };
        assert_eq!((*code, location.line, location.column), ("spec.encoding", 2, 9));
    }
}

#[test]
fn apps_and_workflows_hand_their_queries_on() {
    let mut modules = fixtures(&["weather"]);
    let apps = r#"
app:
  head:
    version: 1.0.0
    inputs: {table: file, rows: {type: integer, default: 10}}
    outputs: {top: file}
    script: head -n "$rows" "$table_path" > top && emit top top
  climate:
    target: station
    inputs:
      days:
        type: file
        query:
          data: observation
          filters: {station: "@target", OR: {temp__gt: 80}}
          fields: [date, station__name]
          order: -date
    outputs: {mean_temp: float}
    script: emit mean_temp 1
workflow:
  peek:
    inputs: {table: file}
    stages:
      many: {app: head, inputs: {table: "@inputs.table", rows: 100}}
      few: {app: head, inputs: {table: "@many.top", rows: 3}}
    outputs: {top: "@few.top"}
  twice:
    stages:
      first: {workflow: peek}
      second: {workflow: peek, inputs: {table: "@first.top"}}
"#;
    modules[0].files.push(SourceFile { path: "spec/apps.yml".into(), bytes: apps.into() });
    let model = model(&modules);
    let shown = |term: &QueryTerm| format!("{:?} {} {}", term.usage, term.text, term.location.line);
    assert_eq!(
        model.query_terms.iter().map(shown).collect::<Vec<_>>().join(", "),
        "Filter station 15, Filter temp__gt 15, Order -date 17, Column date 16, \
         Column station__name 16"
    );
}
