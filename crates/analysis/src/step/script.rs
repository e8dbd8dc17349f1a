//! Writes the file that bash runs. It is one line that ends in `eval`, so that an error names the script's own line.

use std::fmt::Write;
use std::path::PathBuf;

use gristmill_plugin::sandbox::{INPUTS, Isolation, Launch, ROOT, SCRIPT, TMP, WORK};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Port;

use super::harvest::{EMITTED, FAILED};
use super::trial::Trial;
use crate::Datum;
use crate::value::FileRef;

/// A longer value is not exported, since no program could start with it.
const MAX_EXPORTED_BYTES: usize = 32 << 10;

/// Each record is a name, then `+` with a value or else nothing, and a NUL after each. An output is listed as `:NAME=KIND:`.
const EMIT: &str = r#"emit() { local name=${1-} kind value;
[[ $name != *[:=]* && $GRISTMILL_OUTPUTS == *":$name="* ]] || { echo "emit: the app has no output \`$name\`" >&2; return 1; };
kind=${GRISTMILL_OUTPUTS#*":$name="}; kind=${kind%%:*}; shift;
[[ $kind == *s || $# == 1 ]] || { echo "emit: \`$name\` takes one value, and got $#" >&2; return 1; };
(($#)) || printf '%s\0\0' "$name" >>"$GRISTMILL_EMITTED";
for value; do if [[ $kind == file* ]]; then
[[ ! -d $value ]] || { echo "emit: \`$value\` is a folder; emit its files, or an archive of it" >&2; return 1; };
[[ -f $value ]] || { echo "emit: there is no file \`$value\` for \`$name\`" >&2; return 1; }; [[ $value == /* ]] || value=$PWD/$value; fi;
printf '%s\0+%s\0' "$name" "$value" >>"$GRISTMILL_EMITTED"; done; };"#;

/// The same as a program, for `xargs`, `find` and other languages. The script's own `emit` costs no process.
pub(crate) fn emit_program() -> String {
    format!("#!/usr/bin/env bash\n{EMIT}\nemit \"$@\"\n")
}

const FIND_PACKAGE: &str = r#"{ dpkg-query --show --showformat '${Version}' NAME || rpm --query --queryformat '%{VERSION}' NAME || { command -v NAME >/dev/null && echo; }; } 2>/dev/null"#;

/// One word that bash reads back as `text`, on one line.
fn quoted(text: &str) -> String {
    let mut word = String::with_capacity(text.len() + 3) + "$'";
    for c in text.chars() {
        match c {
            '\\' | '\'' => word.extend(['\\', c]),
            c if c.is_ascii_control() => drop(write!(word, "\\x{:02x}", u32::from(c))),
            c => word.push(c),
        }
    }
    word + "'"
}

/// The name less its last extension, or less two if the last is `.gz`.
fn prefix(name: &str) -> &str {
    let stem = |name| {
        str::rsplit_once(name, '.')
            .map(|(stem, _)| stem)
            .filter(|stem| !stem.is_empty())
            .unwrap_or(name)
    };
    if name.ends_with(".gz") { stem(stem(name)) } else { stem(name) }
}

/// For each file of an input, its folder within `in`.
pub(super) fn input_folders(port: &Port, datum: &Datum) -> impl Iterator<Item = PathBuf> {
    let width = datum.items().len().saturating_sub(1).to_string().len();
    (0..datum.items().len()).map(move |at| {
        if port.array { format!("{}/{at:0width$}", port.name) } else { port.name.clone() }.into()
    })
}

/// Bash begins its complaints with the path of the file and the line.
pub(super) fn without_own_path(line: &str) -> &str {
    let rest = line.split_once(&format!("{SCRIPT}: ")).map(|(_, rest)| rest);
    rest.map_or(line, |rest| {
        rest.strip_prefix("line ")
            .and_then(|rest| rest.split_once(": "))
            .map_or(rest, |(_, rest)| rest)
    })
}

fn assign(line: &mut String, name: &str, values: &[String], is_array: bool) -> Result<()> {
    if values.iter().any(|value| value.contains('\0')) {
        return Err(Error::new(
            Code::BadInput,
            format!("`{name}` holds a NUL character, which no variable can"),
            "make it a file",
        ));
    }
    let _ = match values {
        _ if is_array => write!(
            line,
            "{name}=({}); ",
            values.iter().map(|value| quoted(value)).collect::<Vec<_>>().join(" ")
        ),
        [value] if value.len() > MAX_EXPORTED_BYTES => write!(line, "{name}={}; ", quoted(value)),
        _ => write!(line, "export {name}={}; ", quoted(&values.concat())),
    };
    Ok(())
}

pub(super) fn text(trial: &Trial, launch: &Launch) -> Result<String> {
    let (tool, work, tmp) = (&trial.step.tool, launch.seen(WORK), launch.seen(TMP));
    let shown = |path: PathBuf| path.display().to_string();
    let mut line =
        "set -Eeuo pipefail; ((BASH_VERSINFO < 5)) || shopt -s inherit_errexit; ".to_owned();
    // The first process of a sandbox ignores the signals that it has no trap for.
    line += "(($$ > 1)) || { trap 'exit 129' HUP; trap 'exit 130' INT; trap 'exit 134' ABRT; trap 'exit 143' TERM; }; ";
    let kind = |port: &Port| {
        format!(
            ":{}={}{}:",
            port.name,
            if port.is_file() { "file" } else { "value" },
            if port.array { "s" } else { "" }
        )
    };
    let own = [
        ("HOME", shown(work.clone())),
        ("TMPDIR", shown(tmp.clone())),
        ("LC_CTYPE", "C.UTF-8".to_owned()),
        ("GRISTMILL_EMITTED", shown(tmp.join(EMITTED))),
        ("GRISTMILL_OUTPUTS", tool.outputs.iter().map(kind).collect()),
        ("GRISTMILL_CORES", tool.app.resources.cores.unwrap_or(1).to_string()),
        (
            "GRISTMILL_MEMORY_MB",
            launch.memory_bytes.map(|bytes| (bytes >> 20).to_string()).unwrap_or_default(),
        ),
        (
            "GRISTMILL_ROOT",
            if matches!(launch.isolation, Isolation::None) {
                shown(launch.folder.join(ROOT))
            } else {
                String::new()
            },
        ),
    ];
    for (name, value) in own
        .iter()
        .map(|(name, value)| (*name, value))
        .chain(trial.secrets.iter().map(|(name, value)| (name.as_str(), value)))
    {
        assign(&mut line, name, std::slice::from_ref(value), false)?;
    }
    let _ = write!(
        line,
        "export PATH={}:$PATH; ",
        quoted(&launch.first_on_path().into_iter().map(shown).collect::<Vec<_>>().join(":"))
    );

    for port in &tool.inputs {
        let datum = trial.step.inputs.get(&port.name).unwrap_or(&Datum::Null);
        let of_files =
            |part: fn(&FileRef) -> &str| datum.files().map(|file| part(file).to_owned()).collect();
        let paths = datum
            .files()
            .zip(input_folders(port, datum))
            .map(|(file, inner)| shown(work.join(INPUTS).join(inner).join(&file.name)));
        let all: Vec<Vec<String>> = match port.is_file() {
            true => vec![
                of_files(|file| &file.id),
                of_files(|file| &file.name),
                paths.collect(),
                of_files(|file| prefix(&file.name)),
            ],
            false => vec![datum.items().iter().map(|item| port.spell(&item.shown())).collect()],
        };
        port.variables()
            .iter()
            .zip(all)
            .try_for_each(|(name, values)| assign(&mut line, name, &values, port.array))?;
    }
    for package in tool.app.packages.iter().filter(|_| tool.app.image.is_some()) {
        let (name, version) = package.split_once('=').unwrap_or((package, ""));
        let complaint = quoted(&format!("the image lacks the package `{package}`"));
        let _ = write!(
            line,
            "_found=$({}) && [[ ${{_found#*:}} == {}* ]] || {{ echo {complaint} >&2; exit 1; }}; ",
            FIND_PACKAGE.replace("NAME", &quoted(name)),
            quoted(version)
        );
    }
    let note_failure =
        quoted(&format!(r#"printf '{FAILED}\0+%s\0' "$? $LINENO" >>"$GRISTMILL_EMITTED""#));
    Ok(format!(
        "{line}{} trap {note_failure} ERR; eval {}\n",
        EMIT.replace('\n', " "),
        quoted(&tool.app.script)
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_loses_one_extension_or_two() {
        let names = ["x.vcf.gz", "x.tar.bz2", "a.b.c", "x.gz", "plain", ".hidden"];
        assert_eq!(names.map(prefix), ["x", "x.tar", "a.b", "x", "plain", ".hidden"]);
    }

    #[test]
    fn bash_reads_every_character_back() {
        let text: String =
            (1..=300).filter_map(char::from_u32).chain("\u{1}f $(id) \\x41 '".chars()).collect();
        let output = std::process::Command::new("bash")
            .args(["-c", &format!("printf %s {}", quoted(&text))])
            .output()
            .unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stdout), text);
    }
}
