//! What `command` and `script` start, and what the process is given.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use gristmill_plugin::*;
use gristmill_proto::Code;

use crate::support::*;

#[tokio::test]
async fn options_fill_words() {
    let module = Module::new();
    let definition = r#"{options: {a: 1, b: 2, dry-run: no, unset: null}, command:
        'printf "%s\n" @a-@b @{a}x @dry-run "@unset<<x y>>" @a<<z>> [@other] me@@host @ @{ @free ann@example.org x@a'}"#;
    let lines = module.start(definition, &[("b", "3"), ("free", "4")]).texts().await;
    assert_eq!(
        lines,
        ["1-3", "1x", "no", "x y", "1", "[]", "me@host", "@", "@{", "4", "ann@example.org", "x1"]
    );
}

#[tokio::test]
async fn a_value_stays_text() {
    let module = Module::new();
    let value = "two words; $(echo x) `echo y` \"' * @a @@ $HOME";
    let given = [("the-text", value)];
    let direct = r#"{command: 'printf "%s\n" @the-text', options: {a: 1, the-text: }}"#;
    assert_eq!(module.start(direct, &given).texts().await, [value]);
    let shell = r#"{command: [sh, -c, 'printf "%s\n" "$OPTION_THE_TEXT"'], options: {the-text: }}"#;
    assert_eq!(module.start(shell, &given).texts().await, [value]);
}

#[tokio::test]
async fn the_environment_holds_only_what_is_allowed_or_given() {
    assert!(std::env::var_os("CARGO_MANIFEST_DIR").is_some(), "there is something to leak");
    let module = Module::new();
    let lines = module.start("{command: env, env: {LAYER: task}}", &[]).texts().await;
    let path = format!("PATH={}", std::env::var("PATH").unwrap());
    for expected in [&path, "LAYER=task", "GRISTMILL_JOB=7"] {
        assert!(lines.iter().any(|line| line == expected), "{expected}");
    }
    assert!(!lines.iter().any(|line| line.starts_with("CARGO")));
}

#[tokio::test]
async fn stdin_is_the_input_or_empty() {
    let module = Module::new();
    assert!(module.start("{command: cat}", &[]).texts().await.is_empty());
    let input = "0123456789\\n".repeat(30_000);
    let with_input = |command| format!("{{command: '{command}', input: \"{input}\"}}");
    assert_eq!(module.start(&with_input("cat"), &[]).texts().await.len(), 30_000);
    assert_eq!(module.start(&with_input("echo unread"), &[]).texts().await, ["unread"]);
}

#[tokio::test]
async fn the_working_folder_is_the_modules_or_cwd() {
    let module = Module::new();
    fs::create_dir(module.path().join("inner")).unwrap();
    symlink("/bin/sh", module.path().join("inner/sh")).unwrap();
    let root = module.path().canonicalize().unwrap().display().to_string();
    assert_eq!(module.start("{command: pwd}", &[]).texts().await, [root.as_str()]);
    let lines = module.start("{command: ./sh -c pwd, cwd: inner}", &[]).texts().await;
    assert_eq!(lines, [format!("{root}/inner")]);
    let error = module.start("{command: pwd, cwd: absent}", &[]).error().await;
    assert!(error.cause.contains("working folder"), "{error}");
}

#[tokio::test]
async fn a_script_runs_with_or_without_its_executable_bit() {
    let module = Module::new();
    for mode in [0o644, 0o755] {
        for (text, expected) in
            [("echo \"$1\"", "a b"), ("#!/usr/bin/env cat\n", "#!/usr/bin/env cat")]
        {
            module.write("run", text);
            fs::set_permissions(module.path().join("run"), PermissionsExt::from_mode(mode))
                .unwrap();
            let args = if text.starts_with('#') { "[]" } else { "[a b]" };
            let running = module.start(&format!("{{script: run, args: {args}}}"), &[]);
            assert_eq!(running.texts().await, [expected]);
        }
    }
}

#[tokio::test]
async fn a_script_is_a_file_inside_the_module() {
    let (module, other) = (Module::new(), Module::new());
    other.write("run.sh", "echo ran");
    symlink(other.path(), module.path().join("link")).unwrap();
    for (path, fault) in
        [("link/run.sh", "leads outside"), ("absent", "cannot be read"), (".", "is not a file")]
    {
        let error = module.start(&format!("{{script: {path}}}"), &[]).error().await;
        assert!(error.cause.contains(fault), "{error}");
    }
}

#[tokio::test]
async fn what_cannot_run_is_refused_by_the_check_and_by_the_run() {
    let (module, long) = (Module::new(), "x".repeat(70_000));
    let cases = [
        ("{command: echo @text, lock: true}", ("text", "x"), Code::Usage, "is locked"),
        ("{command: echo @text}", ("txet", "x"), Code::Usage, "did you mean `text`?"),
        ("{command: echo @text}", ("text", "a\0b"), Code::Usage, "no NUL"),
        ("{command: echo @text}", ("text", &long), Code::Usage, "64 KiB"),
    ];
    for (definition, parameter, code, expected) in cases {
        let error = check_parameters(&task(definition), &pairs(&[parameter])).unwrap_err();
        assert!(error.code == code && error.to_string().contains(expected), "{error}");
        assert_eq!(module.start(definition, &[parameter]).error().await, error);
    }
    let locked = "{command: echo @text, lock: true, options: {text: fixed}}";
    assert_eq!(module.start(locked, &[]).texts().await, ["fixed"]);
}
