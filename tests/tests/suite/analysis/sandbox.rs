//! What a script cannot reach.

use std::os::unix::fs::symlink;

use gristmill_tests::{WebReply, WebServer};
use serde_json::{Value, json};

use super::support::{
    ADMIN, HEAD, Mill, app, content, fails, lab, prepare, ran, rewrite, shell, text,
};

const SECRET_KEY: &str = "a-secret-key-that-no-script-may-see-0123";

/// Emits the name of each thing that it gets at. With no sandbox, that is all of them.
pub const PROBE: &str = r#"
emit reached
try() { if (eval "$2") >/dev/null 2>&1; then emit reached "$1"; fi; }
try planted '[[ $(<"$planted") == planted ]]'
try key 'for file in /proc/[0-9]*/environ; do while IFS= read -r -d "" line; do [[ $line != *no-script-may-see* ]] || exit 0; done < "$file" || true; done; false'
try server 'exec 3<>"/dev/tcp/127.0.0.1/$port"'
try input 'echo x >> "$f_path" || echo x > "$f_path.new"'
"#;
pub const PROBE_KEYS: &str = "inputs: {planted: text, port: integer, f: file}, outputs: {reached: {type: string, array: true}}";

/// Returns what the app `it` reached.
pub fn probed(mill: &Mill) -> Value {
    let server = WebServer::start(|_, _| WebReply::new(200, ""));
    let port = server.url("").rsplit(':').next().expect("a port").trim_end_matches('/').to_owned();
    let planted = mill.project.home().join("planted.txt");
    std::fs::create_dir_all(mill.project.home())
        .and_then(|()| std::fs::write(&planted, "planted"))
        .expect("the home folder is writable");
    mill.project.write("a.txt", "a");
    ran(mill, &format!("app run it planted={} port={port} f=a.txt --no-reuse", planted.display()))["outputs"]["reached"].clone()
}

pub fn with_key(mill: Mill) -> Mill {
    mill.with("SECRET_KEY", SECRET_KEY)
}

#[test]
fn it_reaches_no_planted_file_key_or_server() {
    let mill = with_key(lab(&app(PROBE_KEYS, PROBE)));
    assert_eq!(probed(&mill), json!([]));
    // Not even when the folder above the home folder is shared.
    let above = mill.project.home().parent().expect("a parent").display().to_string();
    let mill = mill.with("SANDBOX_PATHS", &above);
    assert_eq!(probed(&mill), json!([]));
    rewrite(&mill, &app(&format!("network: true, {PROBE_KEYS}"), PROBE));
    assert_eq!(probed(&mill), json!(["server"]));
    assert_eq!(probed(&mill.with("SANDBOX", "off")), json!(["planted", "key", "server", "input"]));
}

#[test]
fn a_link_that_a_script_leaves_leads_nowhere() {
    for script in [
        r#"echo x > real; ln -s real out; emit f out; ln -sf "$place" out"#,
        r#"mkdir d; echo x > d/secret.key; emit f d/secret.key; rm -r d; ln -s "${place%/*}" d"#,
        r#"echo x > out; emit f out; rm out; ln -s ../../../../secret.key out"#,
        r#"ln -s "$place" "$GRISTMILL_EMITTED""#,
    ] {
        let mill = lab(&app("inputs: {place: text}, outputs: {f: file}", script));
        prepare(&mill, "config save a b");
        fails(
            mill.run(&format!(
                "app run it place={}",
                mill.project.home().join("secret.key").display()
            )),
            "app.bad_output",
        );
    }
}

#[test]
fn one_item_sees_nothing_of_another() {
    let spec = r#"
app:
  it:
    inputs: {n: integer, f: file}
    outputs: {seen: text}
    script: |
      emit seen "$(find /work /tmp -type f ! -name '.gristmill-*' ! -path 'MARKS/*' | sort | xargs) $(ls -d /proc/[0-9]* | wc -l)"
      touch left /tmp/left; mkdir d; chmod 0 d
workflow: {w: {stages: {each: {app: it, scatter: n, inputs: {n: [1, 2, 3, 4, 5, 6, 7, 8, 9]}}}, outputs: {seen: "@each.seen"}}}
"#;
    let mill = lab(spec).with("WORKER_CORES", "2");
    mill.project.write("a.txt", "a");
    for seen in
        ran(&mill, "workflow run w each.f=a.txt")["outputs"]["seen"].as_array().expect("a list")
    {
        let (files, processes) =
            seen.as_str().and_then(|seen| seen.rsplit_once(' ')).expect("two parts");
        assert!(
            files == "/work/in/f/a.txt" && processes.parse().is_ok_and(|count: u32| count <= 4),
            "{seen}"
        );
    }
}

#[test]
fn with_no_sandbox_a_user_is_told_and_a_server_refuses() {
    let mut mill = lab(HEAD);
    let programs = mill.mark("bin");
    std::fs::create_dir(&programs).expect("the folder is new");
    for name in ["bash", "head", "sh"] {
        symlink(shell(&mill, &format!("command -v {name}")).trim(), programs.join(name))
            .expect("a link is made");
    }
    mill.project = mill.project.with_env("PATH", &programs);
    mill.project.write("a.txt", "a");
    for words in [["app", "run", "head", "table=a.txt"], ["workflow", "run", "peek", "table=a.txt"]]
    {
        mill.project
            .run(words)
            .success()
            .stderr_contains("there is no sandbox")
            .stderr_contains("bubblewrap is not installed");
    }
    mill.project.run(["doctor"]).success().stdout_contains("bubblewrap is not installed");
    mill.start();
    fails(mill.run_as(ADMIN, "app run head table=:/uploads/a.txt rows=1"), "app.no_sandbox");
    mill.stop();
    let mill = mill.with("SANDBOX", "optional").started();
    mill.run_as(ADMIN, "app run head table=:/uploads/a.txt rows=1")
        .success()
        .stderr_contains("there is no sandbox");
}

#[test]
fn packages_are_checked_and_their_versions_count() {
    let mut mill =
        lab(&app("packages: [bash, tool], outputs: {said: text}", "emit said \"$(tool)\""));
    fails(mill.run("app run it"), "app.environment").stderr_contains("`tool`");
    let path = format!("{}:{}", mill.mark("bin").display(), std::env::var("PATH").expect("a PATH"));
    mill.project = mill.project.with_env("PATH", path);
    let with_tool = |word: &str| {
        shell(
            &mill,
            &format!(
                "mkdir -p '{0}'; printf '#!/bin/sh\\necho {word}' > '{0}/tool'; chmod +x '{0}/tool'",
                mill.mark("bin").display()
            ),
        );
        mill.project.run(["app", "run", "it", "--format=json"]).success().json()[0].clone()
    };
    let [one, two, again] = ["one", "two", "one"].map(with_tool);
    assert_eq!(
        (&two["outputs"]["said"], text(&two["reason"])),
        (&json!("two"), format!("the version of `tool` differs from job {}", one["id"]))
    );
    assert_eq!(again["reused_from"], one["id"]);

    let version = shell(&mill, "dpkg-query --show --showformat '${Version}' bash");
    assert_eq!(
        mill.json(&format!("analysis get {}", one["id"]))["environment"]["bash"],
        version.as_str()
    );
    rewrite(&mill, &app("packages: bash=0.1", "true"));
    fails(mill.run("app run it"), "app.environment").stderr_contains(&version);
}

#[test]
fn it_reads_the_machines_accounts_and_cannot_change_them_for_another() {
    let script =
        "(echo intruder >> /etc/passwd) 2>/dev/null || true; cp /etc/passwd seen; emit seen seen";
    let mill = lab(&app("outputs: {seen: file}", script));
    let seen = content(&mill, &ran(&mill, "app run it")["outputs"]["seen"]);
    assert_eq!(Some(seen), std::fs::read_to_string("/etc/passwd").ok());
}
