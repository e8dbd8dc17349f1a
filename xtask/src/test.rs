//! `cargo xtask test`: from a new machine to a finished test run.

use anyhow::Result;

use crate::process::Run;
use crate::servers::TestServers;
use crate::tools;
use crate::workspace::cargo;

pub fn run(arguments: &[&str]) -> Result<()> {
    let clients = TestServers::install()?;

    // `cargo test` builds no binary for another package's tests. Naming `--workspace` and
    // `--tests` here selects the same features as it does, so nothing is compiled twice.
    cargo()
        .args(["build", "--workspace", "--locked", "--bin", "gristmill", "--tests"])
        .args(profile_options(arguments))
        .run()?;

    let servers = TestServers::start(clients)?;
    cargo()
        .args(["test", "--locked"])
        .args(default_scope(arguments))
        .args(arguments)
        .envs(servers.variables())
        .env("PATH", tools::search_path()?)
        .run()
}

/// The arguments that cargo reads itself, as opposed to those for the test executables.
fn cargo_options<'a>(arguments: &[&'a str]) -> impl Iterator<Item = &'a str> {
    arguments.iter().copied().take_while(|&argument| argument != "--")
}

/// The whole workspace, unless the arguments choose packages.
fn default_scope(arguments: &[&str]) -> Option<&'static str> {
    let chosen = cargo_options(arguments).any(|option| {
        option.starts_with("-p") || option.starts_with("--package") || option == "--workspace"
    });
    (!chosen).then_some("--workspace")
}

/// The arguments that choose a profile: the tests look for the binary in that profile's folder.
fn profile_options<'a>(arguments: &[&'a str]) -> Vec<&'a str> {
    let mut options = cargo_options(arguments);
    while let Some(option) = options.next() {
        if option == "--profile" {
            return [option].into_iter().chain(options.next()).collect();
        }
        if matches!(option, "--release" | "-r") || option.starts_with("--profile=") {
            return vec![option];
        }
    }
    Vec::new()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_filter_keeps_the_workspace_and_a_package_replaces_it() {
        assert_eq!(default_scope(&[]), Some("--workspace"));
        assert_eq!(default_scope(&["import", "--", "-p"]), Some("--workspace"));
        assert_eq!(default_scope(&["-p", "xtask"]), None);
        assert_eq!(default_scope(&["--package=xtask"]), None);
    }

    #[test]
    fn the_binary_is_built_in_the_profile_of_the_tests() {
        assert_eq!(profile_options(&["import", "--release"]), ["--release"]);
        assert_eq!(profile_options(&["--profile", "fast", "import"]), ["--profile", "fast"]);
        assert_eq!(profile_options(&["--profile=fast"]), ["--profile=fast"]);
        assert!(profile_options(&["import", "--", "--release"]).is_empty());
    }
}
