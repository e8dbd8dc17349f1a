//! Runs a task on another machine, through the `ssh` program. The host must prove who it is.
//!
//! All that may be secret travels on stdin, and so is on no command line at either end.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Ssh, Task, TaskProvider, Upload, excerpt};

use super::{script, templates, variables};
use crate::Surroundings;
use crate::output::Secrets;
use crate::process::{self, Input, Launch};

const MAX_SCRIPT_BYTES: u64 = 8 << 20;
/// What `ssh` exits with when it is itself at fault.
const OWN_FAILURE: &str = "the task exited with status 255";

type Variables = Vec<(String, String)>;

/// Reads public keys as `ssh-keyscan` prints them, or as a `.pub` file has them.
pub fn known_hosts(keys: &str) -> Result<String> {
    let words: Vec<&str> = keys.split_whitespace().collect();
    // Every key begins with the length of its type's name, which is short.
    let pairs = words.windows(2).filter(|pair| pair[1].starts_with("AAAA"));
    match pairs.map(|pair| format!("* {} {}\n", pair[0], pair[1])).collect::<String>() {
        lines if lines.is_empty() => Err(Error::new(
            Code::Usage,
            "`host_key` holds no public key",
            "give one such as `ssh-ed25519 AAAA…`, not its fingerprint",
        )),
        lines => Ok(lines),
    }
}

pub async fn run(
    task: &Task,
    ssh: &Ssh,
    values: &[(String, String)],
    secrets: &Secrets<'_>,
    surroundings: &Surroundings,
) -> Result<()> {
    let unwritable = |error| Error::io("store the keys for ssh", &error);
    fs::create_dir_all(&surroundings.scratch).map_err(unwritable)?;
    let private = tempfile::Builder::new()
        .prefix("ssh-")
        .permissions(PermissionsExt::from_mode(0o700))
        .tempdir_in(&surroundings.scratch);
    let private = private.map_err(unwritable)?;
    let folder = private.path().canonicalize().map_err(unwritable)?;
    let (mut arguments, env) = connection(ssh, &folder)?;
    let (file, program);
    let input = if let TaskProvider::Upload(upload) = &task.provider {
        file = script::find(task, &upload.file, surroundings.folder.as_deref())?;
        let bytes =
            file.metadata().map_err(|error| script::unreadable(task, &upload.file, &error))?.len();
        arguments.push(shell(task, &format!("-c {}", quoted(&receiver(task, upload, bytes)))));
        Input::File(&file)
    } else {
        program = remote_program(task, values, surroundings)?;
        arguments.push(shell(task, "-s"));
        Input::Held(&program)
    };
    let arguments = arguments.into_iter().map(Into::into).collect();
    let launch =
        Launch { program: "ssh".into(), arguments, folder, env, input, display: task.display };
    process::run(launch, secrets, surroundings).await.map_err(|error| match error.cause.strip_prefix(OWN_FAILURE) {
        Some(detail) => Error::new(
            Code::TaskFailed,
            format!("ssh to {} failed{detail}", ssh.host.as_deref().unwrap_or_default()),
            "check `host`, `user` and the credentials; the host's public key must be in `host_key` or in `~/.ssh/known_hosts`",
        ),
        None => error,
    })
}

/// The arguments up to the host, and the environment. Keys are written into `folder`, where `ssh` starts.
fn connection(ssh: &Ssh, folder: &Path) -> Result<(Vec<String>, Variables)> {
    let write = |name: &str, text: &str, mode| {
        let path = folder.join(name);
        let written = fs::write(&path, text)
            .and_then(|()| fs::set_permissions(&path, PermissionsExt::from_mode(mode)));
        written.map_err(|error| Error::io("store the keys for ssh", &error))
    };
    let checked = |key: &str, text: &str, is_fit: fn(char) -> bool| match !text.is_empty()
        && !text.starts_with('-')
        && text.chars().all(is_fit)
    {
        true => Ok(text.to_owned()),
        false => Err(Error::new(
            Code::Usage,
            format!("`{}` cannot be the task's `{key}`", excerpt(text)),
            "correct it, or give the option that it names",
        )),
    };
    let (is_digit, is_name) =
        (|c: char| c.is_ascii_digit(), |c: char| c.is_alphanumeric() || "._-:".contains(c));
    let mut options = vec![
        "StrictHostKeyChecking=yes".to_owned(),
        // A connection that is shared would have proved nothing to this task.
        "ControlPath=none".to_owned(),
        "ServerAliveInterval=15".to_owned(),
        "LogLevel=ERROR".to_owned(),
        format!(
            "ConnectTimeout={}",
            checked("timeout", ssh.timeout.as_deref().unwrap_or("30"), is_digit)?
        ),
    ];
    options.extend(
        ssh.port
            .as_deref()
            .map(|port| checked("port", port, is_digit))
            .transpose()?
            .map(|port| format!("Port={port}")),
    );
    options.extend(
        ssh.user
            .as_deref()
            .map(|user| checked("user", user, is_name))
            .transpose()?
            .map(|user| format!("User={user}")),
    );
    if let Some(keys) = &ssh.host_key {
        write("hosts", &known_hosts(keys)?, 0o600)?;
        options.extend(
            ["UserKnownHostsFile=./hosts", "GlobalKnownHostsFile=/dev/null"].map(str::to_owned),
        );
    }
    if let Some(key) = &ssh.private_key {
        write("key", &format!("{}\n", key.trim().replace('\r', "")), 0o600)?;
        options.extend(["IdentitiesOnly=yes", "IdentityFile=./key"].map(str::to_owned));
    }
    let mut env = Vec::new();
    if let Some(password) = &ssh.password {
        write("password", password, 0o600)?;
        write("ask", "#!/bin/sh\nexec cat password\n", 0o700)?;
        env.push(("SSH_ASKPASS".to_owned(), folder.join("ask").display().to_string()));
        env.push(("SSH_ASKPASS_REQUIRE".to_owned(), "force".to_owned()));
    }
    options.push(
        if ssh.password.is_some() { "NumberOfPasswordPrompts=1" } else { "BatchMode=yes" }
            .to_owned(),
    );
    let host = checked("host", ssh.host.as_deref().unwrap_or_default(), is_name)?;
    let options = options.into_iter().flat_map(|option| ["-o".to_owned(), option]);
    Ok((options.chain(["-T".to_owned(), "--".to_owned(), host]).collect(), env))
}

fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}

fn shell(task: &Task, arguments: &str) -> String {
    format!("exec {}sh {arguments}", if task.sudo { "sudo -n " } else { "" })
}

fn enter(task: &Task) -> String {
    task.cwd.iter().map(|folder| format!("cd -- {} || exit\n", quoted(folder))).collect()
}

/// It is one group, so the shell has read all of it before anything runs. When stdin then ends, the
/// task was stopped or we are gone, and the watcher ends the session's processes.
fn remote_program(
    task: &Task,
    values: &[(String, String)],
    surroundings: &Surroundings,
) -> Result<String> {
    let mut lines = enter(task);
    for (name, value) in variables(task, values, surroundings) {
        lines += &format!("export {}\n", quoted(&format!("{name}={value}")));
    }
    let mut words = Vec::new();
    if let TaskProvider::Script { path, .. } = &task.provider {
        let file = script::find(task, path, surroundings.folder.as_deref())?;
        let unreadable = |error| script::unreadable(task, path, &error);
        let is_small = file.metadata().map_err(unreadable)?.len() <= MAX_SCRIPT_BYTES;
        let text = is_small
            .then(|| fs::read_to_string(&file).ok())
            .flatten()
            .filter(|text| !text.contains('\0'));
        let text =
            text.ok_or_else(|| script::refusal(task, path, "is not UTF-8 text of at most 8 MiB"))?;
        lines += &format!(
            "script=$(mktemp) || exit\ntrap 'rm -f \"$script\"' EXIT\nprintf %s {} >\"$script\" || exit\n",
            quoted(&text)
        );
        let interpreter = script::interpreter(&file).map_err(unreadable)?;
        words.extend(
            interpreter
                .iter()
                .map(|word| quoted(&word.to_string_lossy()))
                .chain(["\"$script\"".to_owned()]),
        );
    }
    words.extend(templates(task).iter().map(|template| quoted(&template.fill(values))));
    let (input, grace) =
        (quoted(task.input.as_deref().unwrap_or_default()), surroundings.grace.as_secs().max(1));
    Ok(format!(
        "{{\n{lines}trap 'exit 143' TERM\nexec 3<&0\n\
         (read -r _ <&3; trap '' TERM; kill -TERM 0; sleep {grace}; kill -KILL 0) >/dev/null 2>&1 &\nwatcher=$!\n\
         printf %s {input} | (exec {}) 3<&-\nstatus=$?\nkill $watcher\nexit $status\n}}\n",
        words.join(" ")
    ))
}

/// The file takes its place only once all of it is there.
fn receiver(
    task: &Task,
    Upload { remote_path, owner, group, mode, .. }: &Upload,
    bytes: u64,
) -> String {
    let changes = [("chown", owner.as_ref()), ("chgrp", group.as_ref()), ("chmod", Some(mode))];
    let change = |(program, value): (&str, Option<&String>)| {
        Some(format!("{program} -- {} \"$part\"\n", quoted(value?)))
    };
    format!(
        "set -e\n{}path={}\n\
         if [ -d \"$path\" ]; then echo \"$path is a folder\" >&2; exit 1; fi\n\
         mkdir -p -- \"$(dirname -- \"$path\")\"\npart=$(mktemp -- \"$path.XXXXXX\")\ntrap 'rm -f -- \"$part\"' EXIT\n\
         cat >\"$part\"\n\
         if [ $(wc -c <\"$part\") -ne {bytes} ]; then echo 'the file did not arrive whole' >&2; exit 1; fi\n\
         {}mv -f -- \"$part\" \"$path\"",
        enter(task),
        quoted(remote_path),
        changes.into_iter().filter_map(change).collect::<String>()
    )
}
