//! One try of a script, from an empty folder to its outputs. It blocks.

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use gristmill_blobs::{Area, Offer};
use gristmill_plugin::sandbox::{
    End, Finish, INPUTS, Isolation, Launch, ROOT, SCRIPT, TMP, Usage, WORK, merge_folder,
};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Mishap, spell_size};
use tokio::runtime::Handle;

use super::harvest::Emitted;
use super::{Step, script};
use crate::machine::{RunFolder, Shape};
use crate::value::{FileRef, files_of};
use crate::watch::cancelled;
use crate::{Machine, Values, Watch, Workspace, assets};

/// A script that prints for ever must not fill the database.
const MAX_OUTPUT_BYTES: usize = 64 << 20;
const MAX_QUOTED_CHARS: usize = 200;

pub(super) struct Trial {
    pub workspace: Workspace,
    pub machine: Arc<Machine>,
    pub step: Step,
    pub isolation: Isolation,
    pub memory_bytes: Option<u64>,
    /// Each variable with its value.
    pub secrets: Vec<(String, String)>,
    pub masked: Vec<String>,
    pub job: i64,
    pub watch: Watch,
}

pub(super) struct Tried {
    /// With the content that is not an input's too.
    pub outcome: Result<(Values, Vec<Offer>), Failure>,
    pub usage: Usage,
    /// `None` if nothing in it is needed any more.
    pub folder: Option<RunFolder>,
}

pub(super) struct Failure {
    /// `None` if to try again would not help.
    pub mishap: Option<Mishap>,
    pub error: Error,
}

fn shortened(text: &str) -> String {
    let text = text.trim();
    text.char_indices()
        .nth(MAX_QUOTED_CHARS)
        .map_or_else(|| text.to_owned(), |(at, _)| format!("{}…", &text[..at]))
}

impl Trial {
    pub fn run(&self) -> Result<Tried> {
        let Step { tool, inputs, run, .. } = &self.step;
        let with_files = inputs.iter().filter(|(_, datum)| datum.files().next().is_some());
        let mut folder = self.machine.run_folder(Shape {
            run: *run,
            inputs: with_files.map(|(name, _)| name.clone()).collect(),
        })?;
        let launch = Launch {
            isolation: &self.isolation,
            folder: &folder.path,
            programs: &folder.programs,
            has_inputs: files_of(&self.step.inputs).next().is_some(),
            has_root: !tool.assets.is_empty(),
            network: tool.app.network,
            memory_bytes: self.memory_bytes,
            time: tool.app.resources.time_ms.map(Duration::from_millis),
            secrets: &self.masked,
            stop: &self.watch.stop,
        };
        self.prepare(&launch)?;
        let (runtime, mut printed) = (Handle::current(), 0);
        let finish = launch.run(&mut |lines| {
            let (text, had_room) = (lines.join("\n"), printed <= MAX_OUTPUT_BYTES);
            printed += text.len() + 1;
            if had_room {
                runtime.block_on(self.watch.say(text));
            }
            if had_room && printed > MAX_OUTPUT_BYTES {
                runtime.block_on(self.watch.warn(format!(
                    "the script has printed {} MiB; it goes on, and the rest is not kept",
                    MAX_OUTPUT_BYTES >> 20
                )));
            }
        })?;
        let outcome = self.judge(&launch, &finish);
        folder.may_serve_again = outcome.is_ok()
            && *run != self.job
            && !matches!(self.isolation, Isolation::Container(_));
        let is_needed = outcome.as_ref().map_or(tool.keep_failed, |(_, offers)| !offers.is_empty());
        Ok(Tried { outcome, usage: finish.usage, folder: is_needed.then_some(folder) })
    }

    fn prepare(&self, launch: &Launch) -> Result<()> {
        let (Step { tool, inputs, .. }, folder) = (&self.step, launch.folder);
        let failed = |error| Error::io(format_args!("write in {}", folder.display()), &error);
        let meter = self.watch.meter(
            "fetching the inputs",
            files_of(inputs).chain(&tool.assets).map(|file| file.size).sum(),
        );
        let fetch = |file: &FileRef, to: &Path| {
            let copied = self.workspace.blobs.copy_out(Area::Files, &file.hash, to, &meter);
            copied.map_err(|error| {
                Handle::current()
                    .block_on(self.workspace.note_damage(&file.name, &file.hash, error))
            })
        };
        if launch.has_root {
            let (root, archive) = (folder.join(ROOT), folder.join("asset"));
            fs::create_dir(&root).map_err(failed)?;
            for asset in &tool.assets {
                fetch(asset, &archive)?;
                assets::unpack(
                    &asset.name,
                    &archive,
                    &root,
                    self.workspace.settings.max_file_bytes,
                    &meter,
                )?;
                fs::remove_file(&archive).map_err(failed)?;
            }
            [WORK, TMP]
                .iter()
                .try_for_each(|name| merge_folder(&root.join(name), folder, Path::new(name)))
                .map_err(failed)?;
        }
        let within = folder.join(WORK).join(INPUTS);
        for port in &tool.inputs {
            let Some(datum) = inputs.get(&port.name) else { continue };
            for (file, inner) in datum.files().zip(script::input_folders(port, datum)) {
                if port.array {
                    fs::create_dir(within.join(&inner)).map_err(failed)?;
                }
                fetch(file, &within.join(inner).join(&file.name))?;
            }
        }
        let text = script::text(self, launch)?;
        fs::File::create_new(folder.join(TMP).join(SCRIPT))
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .map_err(failed)
    }

    fn judge(&self, launch: &Launch, finish: &Finish) -> Result<(Values, Vec<Offer>), Failure> {
        let (tool, name) = (&self.step.tool, &self.step.tool.name);
        let fail = |mishap, code, cause: String, hint: &str| {
            Err(Failure { mishap: Some(mishap), error: Error::new(code, cause, hint) })
        };
        let status = match finish.end {
            End::Exited(status) => status,
            End::Stopped => return Err(Failure { mishap: None, error: cancelled() }),
            End::OutOfTime => {
                let seconds = launch.time.unwrap_or_default().as_secs_f64();
                return fail(
                    Mishap::Timeout,
                    Code::TimedOut,
                    format!(
                        "`{name}` reached its limit of {seconds} second{}",
                        if seconds == 1.0 { "" } else { "s" }
                    ),
                    "give it longer with `--time`",
                );
            }
            End::OutOfMemory => {
                let limit = spell_size(launch.memory_bytes.unwrap_or_default());
                return fail(
                    Mishap::Memory,
                    Code::AppOutOfMemory,
                    format!("`{name}` used more than its {limit} of memory"),
                    "give it more with `--memory`",
                );
            }
        };
        let secrets = gristmill_plugin::Secrets::new(self.masked.iter().map(String::as_str));
        let of_output =
            |error| Failure { mishap: Some(Mishap::Error), error: secrets.mask_error(error) };
        let emitted = Emitted::read(launch).map_err(of_output)?;
        if status.success() {
            let (outputs, mut offers) =
                emitted.outputs(tool, launch, &self.watch).map_err(of_output)?;
            let held: HashSet<&str> =
                files_of(&self.step.inputs).map(|file| file.hash.as_str()).collect();
            offers.retain(|offer| !held.contains(offer.blob.hash.as_str()));
            return Ok((outputs, offers));
        }
        // A shell tells of a signal by adding 128.
        let signal = status
            .signal()
            .or(status.code().map(|code| code - 128))
            .filter(|signal| [9, 15].contains(signal) || status.signal().is_some());
        let how = signal.map_or_else(
            || format!("failed with status {}", status.code().unwrap_or_default()),
            |signal| format!("was ended by signal {signal}"),
        );
        let place = emitted.failed_line(status.code()).map(|number| {
            match tool.app.script.lines().nth(number - 1).filter(|_| tool.is_readable) {
                Some(line) => format!(" at line {number}, `{}`", shortened(line)),
                None => format!(" at line {number}"),
            }
        });
        let said = finish
            .last_line
            .as_ref()
            .map(|line| format!(": {}", shortened(script::without_own_path(line))));
        let hint = format!(
            "`gristmill job get {} --follow` shows all that it printed{}",
            self.job,
            if tool.is_readable { ", and `--keep-failed` keeps a run's folder" } else { "" }
        );
        let hint = if status.code() == Some(141) {
            "a command's reader, such as `head`, stopped early; where that is meant, write `{ COMMAND || true; } | head`"
        } else {
            &hint
        };
        let cause =
            format!("`{name}` {how}{}{}", place.unwrap_or_default(), said.unwrap_or_default());
        fail(
            if signal.is_some() { Mishap::Killed } else { Mishap::Error },
            Code::AppFailed,
            cause,
            hint,
        )
    }
}
