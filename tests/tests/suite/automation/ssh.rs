//! Tasks on another machine, against OpenSSH's server on loopback.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use gristmill_tests::{Backend, Process};

use super::support::{ITEMS, Mill, eventually, fails, prepare, text};
use crate::gateway::support::python;

const TASKS: &str = r#"
_far: &far
  host: 127.0.0.1
  port: "@port"
  host_key: "@host_key"
  private_key: "@key"
  config: {key: ssh_key}
  cwd: MARKS
say:
  <<: *far
  provider: remote_command
  command: [sh, -c, 'printf "[%s]" "$1" "$WHERE" "$(cat)" "${SSH_CONNECTION%% *}" | tee said; echo; echo oops >&2; exit $2', sh, "@word", "@status"]
  options: {word: null, status: 0}
  env: {WHERE: far away}
  input: fed
script: {<<: *far, provider: remote_script, script: far.py, args: ["@word"], options: {word: null}}
hold: {<<: *far, provider: remote_command, command: [sh, -c, 'echo $$ > held.part; mv held.part held; exec sleep 300']}
copy: {<<: *far, provider: upload, file: all.bin, remote_path: "@to", mode: "640", options: {to: null}}
"#;
const HOSTILE: &str = "a b'; touch hacked; `id` $(id) \\ \"";

struct Far {
    mill: Mill,
    _server: Process,
}

fn far() -> Far {
    let mill = Mill::new(Backend::Sqlite, ITEMS).with_tasks(TASKS);
    let keys = "for key in host user stranger; do ssh-keygen -q -t ed25519 -N '' -f $key; done; [ $(id -u) != 0 ] || mkdir -p /run/sshd";
    Process::spawn(&mut mill.client.shell(keys)).wait().success();
    let port = TcpListener::bind("127.0.0.1:0")
        .and_then(|free| free.local_addr())
        .expect("a port is free")
        .port();
    let here = mill.mark("").display().to_string();
    mill.client.write(
        "sshd.conf",
        format!("ListenAddress 127.0.0.1:{port}\nHostKey {here}host\nAuthorizedKeysFile {here}user.pub\nPidFile none\nStrictModes no\nUsePAM no\nPasswordAuthentication no\n"),
    );
    let start = "PATH=$PATH:/usr/sbin; exec $(command -v sshd) -D -e -f sshd.conf";
    let mut server = Process::spawn(&mut mill.client.shell(start));
    server.wait_for("sshd to listen", |_| TcpStream::connect(("127.0.0.1", port)).ok());
    prepare(&mill, &format!("config save port {port}"));
    use_keys(&mill, "host", "user");
    Far { mill, _server: server }
}

fn use_keys(mill: &Mill, host: &str, user: &str) {
    let (host, user) = (mill.client.read(format!("{host}.pub")), mill.client.read(user));
    mill.project.run(["config", "save", "host_key", &host, "--literal"]).success();
    mill.project.run(["config", "save", "ssh_key", "--secret", "--", &user]).success();
}

#[test]
fn a_remote_command_gets_its_words_as_they_are() {
    let Far { mill, _server } = far();
    let word = format!("word={HOSTILE}");
    let said = format!("[{HOSTILE}][far away][fed][127.0.0.1]");
    mill.project
        .run(["task", "app", "say", &word])
        .success()
        .stderr_contains(&said)
        .stderr_contains("oops");
    assert_eq!(mill.client.read("said"), said);
    assert!(!mill.mark("hacked").exists());
    fails(mill.run("task app say status=7"), "task.failed").stderr_contains("status 7");
    mill.stores_nowhere("PRIVATE KEY");
}

#[test]
fn a_remote_script_runs_through_its_first_line() {
    let Far { mill, _server } = far();
    mill.project
        .write("far.py", "#!/usr/bin/env python3\nimport sys\nprint('got', repr(sys.argv[1:]))\n");
    mill.run("task app script 'word=two words'").success().stderr_contains("got ['two words']");
}

#[test]
fn an_upload_arrives_whole_with_its_mode() {
    let Far { mill, _server } = far();
    let bytes: Vec<u8> = (0..3_000_000_u32).map(|at| (at % 251) as u8).collect();
    mill.project.write("all.bin", &bytes);
    mill.run("task app copy \"to=new folder/it's.bin\"").success();
    let copy = mill.mark("new folder/it's.bin");
    assert!(fs::read(&copy).expect("the file is there") == bytes);
    assert_eq!(copy.metadata().expect("the file is there").permissions().mode() & 0o777, 0o640);
    fails(mill.run("task app copy 'to=new folder'"), "task.failed").stderr_contains("is a folder");
}

#[test]
fn both_ends_must_prove_who_they_are() {
    let Far { mill, _server } = far();
    for (host, user, cause) in [
        ("stranger", "user", "Host key verification failed"),
        ("host", "stranger", "Permission denied"),
    ] {
        use_keys(&mill, host, user);
        fails(mill.run("task app say"), "task.failed").stderr_contains(cause);
    }
    use_keys(&mill, "host", "user");
    mill.run("config save host_key ''").success();
    fails(mill.run("task app say"), "task.failed").stderr_contains("Host key verification failed");
    mill.run("config save port -- '22 -oProxyCommand=id'").success();
    fails(mill.run("task app say"), "command.usage").stderr_contains("`port`");
    assert!(!mill.mark("said").exists());
}

#[test]
fn an_abort_ends_the_remote_process() {
    let Far { mill, _server } = far();
    let task = mill.spawn("task app hold");
    eventually("it to begin", || mill.mark("held").exists());
    let process = Path::new("/proc").join(mill.client.read("held").trim()).join("cmdline");
    let is_alive = || fs::read(&process).is_ok_and(|line| !line.is_empty());
    assert!(is_alive());
    task.interrupt();
    eventually("it to end", || !is_alive());
}

/// OpenSSH's server takes only the machine's own passwords, so this is another one.
#[test]
fn a_password_signs_in() {
    let task = "say: {provider: remote_command, command: id, host: 127.0.0.1, user: ann, port: '@port', host_key: '@host_key', password: '@password', options: {port: null, host_key: null, password: null}, secrets: [password]}";
    let mill = Mill::new(Backend::Sqlite, ITEMS).with_tasks(task);
    let mut server = Process::spawn(python(&mill.client, "ssh_password.py").arg(HOSTILE));
    let said: serde_json::Value =
        server.wait_for("its port", |server| serde_json::from_str(&server.stdout()).ok());
    let say = |password: &str| {
        let options = [
            format!("port={}", said["port"]),
            format!("host_key={}", text(&said["host"])),
            format!("password={password}"),
        ];
        mill.project.run(["task", "app", "say"].map(str::to_owned).into_iter().chain(options))
    };
    say(HOSTILE).success().stderr_contains("welcome, ann");
    fails(say("wrong"), "task.failed").stderr_contains("Permission denied");
}
