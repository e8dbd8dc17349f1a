//! A project with apps, whose scripts can read the test's marks.

use std::fs;
use std::path::PathBuf;

use gristmill_tests::{Backend, Process};
use serde_json::Value;

pub use crate::automation::support::{prepare, take_trace, trace, traces};
pub use crate::work::support::{ADMIN, Mill, each, eventually, fails, members, text};

/// Those of the design.
pub const HEAD: &str = r#"
app:
  head:
    version: 1.0.0
    inputs: {table: file, rows: {type: integer, default: 10}}
    outputs: {top: file}
    script: |
      head -n "$rows" "$table_path" > "$table_prefix.top"
      emit top "$table_prefix.top"
workflow:
  peek:
    inputs: {table: file}
    stages:
      many: {app: head, inputs: {table: "@inputs.table", rows: 100}}
      few: {app: head, inputs: {table: "@many.top", rows: 3}}
    outputs: {top: "@few.top"}
"#;
/// It adds its word to the trace, waits for the mark `gate`, fails while there is the mark `WORD.fails`, and adds its word to a file.
pub const STEP: &str = r#"
app:
  step:
    inputs: {word: string, after: 'file?', gate: 'string?'}
    outputs: {out: file, word: string}
    script: |
      echo "$word" >> MARKS/trace
      while [[ $gate && ! -e MARKS/$gate ]]; do sleep 0.05; done
      [[ ! -e MARKS/$word.fails ]]
      { cat "${after_path:-/dev/null}"; echo "$word"; } > out.txt
      emit out out.txt
      emit word "$word"
"#;

/// In `spec`, `MARKS` stands for the folder of the marks.
pub fn lab_on(backend: Backend, spec: &str) -> Mill {
    let mill = Mill::new(backend, "");
    let marks = mill.mark("").display().to_string();
    mill.set_mark("trace");
    rewrite(&mill, spec);
    mill.with("SANDBOX_PATHS", &marks).with("WORKER_CORES", "4")
}

pub fn lab(spec: &str) -> Mill {
    lab_on(Backend::Sqlite, spec)
}

/// With no sandbox, so that scripts can leave a trace. `spec` follows [`STEP`].
pub fn traced_on(backend: Backend, spec: &str) -> Mill {
    lab_on(backend, &format!("{STEP}{spec}")).with("SANDBOX", "off")
}

pub fn traced(spec: &str) -> Mill {
    traced_on(Backend::Sqlite, spec)
}

pub fn rewrite(mill: &Mill, spec: &str) {
    mill.project.write_spec(
        spec.replace("MARKS", mill.mark("").display().to_string().trim_end_matches('/')),
    );
}

/// An app `it`, with these keys beside its script.
pub fn app(keys: &str, script: &str) -> String {
    format!("app: {{it: {{script: {}, {keys}}}}}", Value::from(script))
}

/// The one run that a command reports.
#[track_caller]
pub fn ran(mill: &Mill, line: &str) -> Value {
    let runs = mill.list(line);
    assert_eq!(runs.len(), 1, "{runs:?}");
    runs[0].clone()
}

#[track_caller]
pub fn stages(run: &Value, names: &str) -> String {
    each(run["stages"].as_array().expect("stages"), names).join(", ")
}

#[track_caller]
pub fn content(mill: &Mill, file: &Value) -> String {
    mill.run(&format!("file cat '{}'", text(file))).success().stdout
}

#[track_caller]
pub fn paths(mill: &Mill, rest: &str) -> String {
    each(&mill.list(&format!("file list {rest}")), "path").join(" ")
}

/// Runs a script in the project's folder.
#[track_caller]
pub fn shell(mill: &Mill, script: &str) -> String {
    Process::spawn(&mut mill.project.shell(script)).wait().success().stdout
}

/// Where a stored file's content is.
#[track_caller]
pub fn blob(mill: &Mill, file: &str) -> PathBuf {
    mill.project
        .home()
        .join("blobs/files")
        .join(text(&mill.json(&format!("file get {file}"))["sha256"]))
}

pub fn blob_count(mill: &Mill) -> usize {
    fs::read_dir(mill.project.home().join("blobs/files")).map_or(0, Iterator::count)
}

/// It does not compress, and no two of its parts are alike.
pub fn noise(bytes: usize) -> Vec<u8> {
    let states = std::iter::successors(Some(1_u64), |state| {
        Some(state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1))
    });
    states.flat_map(u64::to_be_bytes).take(bytes).collect()
}
