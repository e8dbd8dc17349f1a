//! Runs the tasks that modules declare.

mod script;
mod ssh;
mod template;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Task, TaskProvider};
pub use ssh::known_hosts;
use template::Template;

use crate::output::Secrets;
use crate::process::{self, Input, Launch};
use crate::{Surroundings, parameters};

/// Refuses what can be refused before a job is recorded.
pub fn check_parameters(task: &Task, parameters: &[(String, String)]) -> Result<()> {
    if task.lock && !parameters.is_empty() {
        let cause = format!("the task `{}` is locked, so it takes no parameters", task.name);
        let hint = "leave them out, or remove `lock` from the task";
        return Err(Error::new(Code::Usage, cause, hint));
    }
    let mut known = option_names(task);
    known.retain(|name| task.config.iter().all(|(supplied, _)| supplied != name));
    parameters::check(&task.name, &known, parameters)
}

/// Those that it declares, and those that its words refer to.
pub fn option_names(task: &Task) -> Vec<&str> {
    let mut known: Vec<&str> = task.options.iter().map(|(name, _)| name.as_str()).collect();
    known.extend(templates(task).iter().flat_map(Template::names));
    known.sort_unstable();
    known.dedup();
    known
}

/// The task's own values have been through the value language.
pub async fn run_task(
    task: &Task,
    parameters: &[(String, String)],
    surroundings: Surroundings,
) -> Result<()> {
    let defaults =
        task.options.iter().filter_map(|(name, default)| Some((name.clone(), default.clone()?)));
    let values: Vec<_> = defaults.chain(parameters.iter().cloned()).collect();
    let own = values.iter().filter(|(name, _)| task.secrets.contains(name)).map(|(_, value)| value);
    let credentials = task.ssh.iter().flat_map(|ssh| [&ssh.password, &ssh.private_key]).flatten();
    let secrets =
        Secrets::new(surroundings.secrets.iter().chain(own).chain(credentials).map(String::as_str));
    let outcome = async {
        check_parameters(task, parameters)?;
        match &task.ssh {
            Some(ssh) => ssh::run(task, ssh, &values, &secrets, &surroundings).await,
            None => {
                process::run(launch(task, &values, &surroundings)?, &secrets, &surroundings).await
            }
        }
    };
    outcome.await.map_err(|error| secrets.mask_error(error))
}

/// The words that options go into.
fn templates(task: &Task) -> Vec<Template<'_>> {
    let words = match &task.provider {
        TaskProvider::Command { words } | TaskProvider::Script { args: words, .. } => &words[..],
        TaskProvider::Upload(_) | TaskProvider::Declared { .. } => &[],
    };
    let is_declared = |name: &str| task.options.iter().any(|(option, _)| option == name);
    words.iter().map(|word| Template::parse(word, is_declared)).collect()
}

/// Later ones go over earlier ones.
fn variables(
    task: &Task,
    values: &[(String, String)],
    surroundings: &Surroundings,
) -> Vec<(String, String)> {
    let options = values.iter().map(|(name, value)| (variable_name(name), value.clone()));
    surroundings.env.iter().cloned().chain(options).chain(task.env.iter().cloned()).collect()
}

fn launch<'a>(
    task: &'a Task,
    values: &[(String, String)],
    surroundings: &Surroundings,
) -> Result<Launch<'a>> {
    let env = variables(task, values, surroundings);
    let mut words: Vec<OsString> = Vec::new();
    if task.sudo && !rustix::process::geteuid().is_root() {
        words.extend(sudo(&env));
    }
    if let TaskProvider::Script { path, .. } = &task.provider {
        words.extend(script::words(task, path, surroundings.folder.as_deref())?);
    }
    words.extend(templates(task).iter().map(|template| template.fill(values).into()));

    let folder = working_folder(task, surroundings)?;
    let mut words = words.into_iter();
    let mut program = words.next().unwrap_or_default();
    // Platforms differ on which folder a relative program is looked for in.
    if program.as_encoded_bytes().contains(&b'/') {
        program = folder.join(program).into();
    }
    let input = task.input.as_deref().map_or(Input::None, Input::Text);
    Ok(Launch { program, arguments: words.collect(), folder, env, input, display: task.display })
}

fn variable_name(option: &str) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() { c.to_ascii_uppercase() } else { '_' };
    format!("OPTION_{}", option.chars().map(plain).collect::<String>())
}

/// `sudo` clears the environment. Only names go on its command line, which any user can read.
fn sudo(env: &[(String, String)]) -> Vec<OsString> {
    let names: Vec<&str> = env.iter().map(|(name, _)| name.as_str()).collect();
    let kept = (!names.is_empty()).then(|| format!("--preserve-env={}", names.join(",")));
    let words = ["sudo", "-n"].into_iter().chain(kept.as_deref()).chain(["--"]);
    words.map(OsString::from).collect()
}

fn working_folder(task: &Task, surroundings: &Surroundings) -> Result<PathBuf> {
    let Surroundings { folder, scratch, .. } = surroundings;
    if folder.is_none() {
        std::fs::create_dir_all(scratch)
            .map_err(|error| Error::io(format!("make {}", scratch.display()), &error))?;
    }
    let cwd = Path::new(task.cwd.as_deref().unwrap_or("."));
    let wanted = folder.as_ref().unwrap_or(scratch).join(cwd);
    wanted.canonicalize().ok().filter(|real| real.is_dir()).ok_or_else(|| {
        let cause = format!("the task's working folder `{}` is not there", wanted.display());
        let hint = "`cwd` names a folder in the module, or is an absolute path";
        Error::new(Code::TaskFailed, cause, hint)
    })
}

/// Runs a program as a task's is run, in the folder `scratch`.
pub async fn run_program(words: Vec<String>, surroundings: Surroundings) -> Result<()> {
    let mut words = words.into_iter().map(Into::into);
    let launch = Launch {
        program: words.next().unwrap_or_default(),
        arguments: words.collect(),
        folder: surroundings.scratch.clone(),
        env: surroundings.env.clone(),
        input: Input::None,
        display: true,
    };
    let secrets = Secrets::new(surroundings.secrets.iter().map(String::as_str));
    process::run(launch, &secrets, &surroundings).await.map_err(|error| secrets.mask_error(error))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sudo_never_prompts_and_is_told_names_only() {
        let env = [("A".to_owned(), "one".to_owned()), ("B".to_owned(), "two".to_owned())];
        assert_eq!(sudo(&env), ["sudo", "-n", "--preserve-env=A,B", "--"]);
        assert_eq!(sudo(&[]), ["sudo", "-n", "--"]);
    }
}
