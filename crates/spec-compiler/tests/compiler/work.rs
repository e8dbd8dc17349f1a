//! Worker types, tasks and schedules.

use gristmill_spec_compiler::*;

use crate::support::*;

fn pairs(pairs: &[(&str, &str)]) -> Vec<(String, String)> {
    pairs.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect()
}

fn words(words: &[&str]) -> Vec<String> {
    words.iter().map(|word| word.to_string()).collect()
}

#[test]
fn worker_types_and_manifests_keep_their_variables() {
    let files = [
        ("gristmill.yml", "env: {REGION: no, UNSET: null}"),
        ("spec.yml", "workers: {gpu: {image: x, env: {CARDS: 007}}, bare: null}"),
    ];
    let model = model(&[module("folder", &files)]);
    assert_eq!(model.modules[0].env, pairs(&[("REGION", "no")]));
    let names: Vec<&str> = model.worker_types.iter().map(|each| each.name.as_str()).collect();
    assert_eq!(names, ["default", "gpu", "bare"]);
    assert_eq!(model.worker_types[1].env, pairs(&[("CARDS", "007")]));
}

#[test]
fn a_task_keeps_its_keys() {
    let tasks = r#"
_shared: &shared {roles: db-admin, env: {MODE: fast}}
dump:
  <<: *shared
  help: Dumps
  command: pg_dump --file "@name<<a b>>" @tables
  options: {name: null, tables: [a, b], limit: 010, extra: {a: 1}}
  secrets: name
  input: text
  cwd: out
  display: no
  sudo: yes
  lock: true
"#;
    let model = model(&[module("ops", &[("tasks/db.yml", tasks)])]);
    let option = |name: &str, default: Option<&str>| (name.to_owned(), default.map(str::to_owned));
    let expected = Task {
        module: "ops".into(),
        name: "dump".into(),
        help: Some("Dumps".into()),
        roles: Some(words(&["db-admin"])),
        files_module: "ops".into(),
        env: pairs(&[("MODE", "fast")]),
        options: vec![
            option("name", None),
            option("tables", Some("a,b")),
            option("limit", Some("010")),
            option("extra", Some(r#"{"a":1}"#)),
        ],
        secrets: words(&["name"]),
        config: Vec::new(),
        ssh: None,
        lock: true,
        provider: TaskProvider::Command {
            words: words(&["pg_dump", "--file", "@name<<a b>>", "@tables"]),
        },
        input: Some("text".into()),
        cwd: Some("out".into()),
        display: false,
        sudo: true,
    };
    assert_eq!(model.tasks, [expected]);
}

#[test]
fn each_module_has_its_own_tasks_of_any_provider() {
    let plugin = "plugin: {task: {providers: {ansible: {option: {playbook: {type: str}}}}}}";
    let tasks = "go: {script: go.sh, args: [a b], module: b, roles: []}
copy: {provider: upload, host: h, file: f, remote_path: p}
play: {provider: ansible, playbook: p}";
    let model = model(&[
        module("a", &[("spec.yml", plugin), ("tasks/a.yml", tasks)]),
        module("b", &[("tasks/a.yml", "go: {command: [ls]}")]),
    ]);
    let task = |module, name| model.task(module, name).unwrap();
    let script = TaskProvider::Script { path: "go.sh".into(), args: words(&["a b"]) };
    assert_eq!(task("a", "go").provider, script);
    assert_eq!((task("a", "go").files_module.as_str(), &task("a", "go").roles), ("b", &None));
    assert_eq!(task("b", "go").provider, TaskProvider::Command { words: words(&["ls"]) });
    assert!(
        matches!(&task("a", "copy").provider, TaskProvider::Upload(upload) if upload.mode == "644")
    );
    let options = [("playbook".to_owned(), "p".into())].into_iter().collect();
    assert_eq!(
        task("a", "play").provider,
        TaskProvider::Declared { name: "ansible".into(), options }
    );
}

#[test]
fn the_manifest_moves_the_task_folder_which_is_not_searched_deeply() {
    let found = |manifest| {
        let source = module(
            "folder",
            &[
                ("gristmill.yml", manifest),
                ("spec/a.yml", ""),
                ("src/spec/a.yml", ""),
                ("tasks/a.yml", "plain: {command: ls}"),
                ("tasks/_b.yml", "hidden: {command: ls}"),
                ("tasks/deep/a.yml", "deep: {command: ls}"),
                ("src/jobs/a.yaml", "moved: {command: ls}"),
            ],
        );
        let [folder, _] = work_folders(&source);
        (folder, model(&[source]).tasks.into_iter().map(|task| task.name).collect())
    };
    assert_eq!(found(""), ("tasks".to_owned(), words(&["plain"])));
    assert_eq!(found("{lib: ./src, tasks: jobs/}"), ("src/jobs".to_owned(), words(&["moved"])));
}

#[test]
fn a_schedule_keeps_its_command_and_time_as_text() {
    let model = model(&spec(
        r#"schedule:
  nightly:
    command: import gsod "file=a b.csv"
    when: 0 3 * * *
    zone: Europe/Oslo
    begin: 2030-01-01
    overlap: queue
    missed: none
  often: {command: [task, core, echo], when: 90}
"#,
    ));
    let [nightly, often] = &model.schedules[..] else { panic!() };
    assert_eq!((nightly.module.as_str(), nightly.when.as_str()), ("folder", "0 3 * * *"));
    assert_eq!(nightly.words, ["import", "gsod", "file=a b.csv"]);
    let Schedule { zone, begin, end, overlap, missed, .. } = nightly;
    assert_eq!(
        [zone, begin, end, overlap, missed].map(Option::as_deref),
        [Some("Europe/Oslo"), Some("2030-01-01"), None, Some("queue"), Some("none")]
    );
    assert_eq!((nightly.command_location.line, nightly.when_location.line), (3, 4));
    assert_eq!((often.words.len(), often.when.as_str()), (3, "90"));
}
