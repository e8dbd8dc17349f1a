//! Which versions of an app's packages, or which image, this machine would give it.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Arc, PoisonError};

use gristmill_blobs::hash_path;
use gristmill_plugin::sandbox::{Isolation, Runtime, find_program};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::App;

use super::{Machine, Setup};

/// A file's inode, size, and time of change, which no program can set.
pub(super) type Stamp = [i64; 4];

/// Each prints `installed VERSION` on a line for a package that is.
const PACKAGE_MANAGERS: [(&str, [&str; 3]); 2] = [
    ("dpkg-query", ["--show", "--showformat", "${db:Status-Status} ${Version}\n"]),
    ("rpm", ["--query", "--queryformat", "installed %{VERSION}-%{RELEASE}\n"]),
];

fn installed_version(package: &str) -> Option<String> {
    PACKAGE_MANAGERS.iter().find_map(|(program, arguments)| {
        let output = Command::new(program)
            .args(arguments)
            .arg(package)
            .stdin(Stdio::null())
            .output()
            .ok()?;
        String::from_utf8_lossy(&output.stdout)
            .lines()
            .find_map(|line| line.strip_prefix("installed "))
            .map(str::to_owned)
    })
}

/// `1.2` stands for `1.2.3` and `4:1.2-1`, and not for `1.20`.
fn is_version(version: &str, wanted: &str) -> bool {
    let plain =
        version.split_once(':').filter(|_| !wanted.contains(':')).map_or(version, |(_, rest)| rest);
    plain
        .strip_prefix(wanted)
        .is_some_and(|rest| !rest.starts_with(|c: char| c.is_ascii_alphanumeric()))
}

impl Machine {
    pub(super) fn with_environment(&self, mut setup: Setup, app: &App) -> Result<Setup> {
        // An image's id covers its packages, which are looked for inside it.
        if let Some(name) = &app.image {
            let image = Runtime::find(self.settings.container_runtime.as_deref(), name)?
                .image(name, &self.home.join("images"))?;
            let id = if image.is_oci() {
                image.reference.trim_start_matches("sha256:").to_owned()
            } else {
                self.hash(Path::new(&image.reference))?
            };
            setup.environment.insert(name.clone(), id);
            return Ok(Setup { isolation: Isolation::Container(Arc::new(image)), ..setup });
        }
        for package in &app.packages {
            let (name, wanted) = package
                .split_once('=')
                .map_or((package.as_str(), None), |(name, version)| (name, Some(version)));
            let lacking = |why: String| {
                let hint = "install it where the app runs, share its folder through the setting `sandbox_paths`, or give the app an `image`";
                Error::new(
                    Code::EnvironmentLacking,
                    format!("the app needs the package `{package}`, and {why}"),
                    hint,
                )
            };
            let version =
                match (installed_version(name), find_program(name, &setup.isolation.search_path()))
                {
                    (Some(version), _)
                        if wanted.is_some_and(|wanted| !is_version(&version, wanted)) =>
                    {
                        return Err(lacking(format!("this machine has {version}")));
                    }
                    // A program of that name outside the system's folders is the one that would run.
                    (Some(version), program)
                        if program.as_ref().is_none_or(|path| {
                            ["/usr/bin", "/usr/sbin", "/bin", "/sbin"]
                                .iter()
                                .any(|folder| path.starts_with(folder))
                        }) =>
                    {
                        version
                    }
                    (_, Some(program)) if wanted.is_none() => self.hash(&program)?,
                    (_, Some(program)) => {
                        return Err(lacking(format!(
                            "no package manager knows the version of {}",
                            program.display()
                        )));
                    }
                    (_, None) => {
                        return Err(lacking(
                            "this machine has no package or program of that name".to_owned(),
                        ));
                    }
                };
            setup.environment.insert(name.to_owned(), version);
        }
        Ok(setup)
    }

    fn hash(&self, path: &Path) -> Result<String> {
        let file = path
            .metadata()
            .map_err(|error| Error::io(format_args!("read {}", path.display()), &error))?;
        let (stamp, known) =
            ([file.ino() as i64, file.size() as i64, file.ctime(), file.ctime_nsec()], || {
                self.hashes.lock().unwrap_or_else(PoisonError::into_inner)
            });
        if let Some((_, hash)) = known().get(path).filter(|(then, _)| *then == stamp) {
            return Ok(hash.clone());
        }
        let hash = hash_path(path, &|_| Ok(()))?.hash;
        known().insert(path.to_owned(), (stamp, hash.clone()));
        Ok(hash)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_matches_up_to_a_boundary() {
        assert_eq!(
            ["1.2", "1.2.3-4", "7:1.2-1", "1.20", "11.2"].map(|version| is_version(version, "1.2")),
            [true, true, true, false, false]
        );
    }
}
