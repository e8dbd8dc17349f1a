//! The binary under test.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::options::Options;
use crate::process::Run;
use crate::workspace;

/// Builds it, and copies it into `folder`, so that no other build replaces it between restarts.
pub fn build(options: &Options, folder: &Path) -> Result<PathBuf> {
    let mut cargo = workspace::cargo();
    if options.release {
        cargo.args(["build", "--release", "--locked", "--package", "gristmill"]);
    } else {
        // Either selects the features that `cargo xtask test` does, so little is compiled twice.
        // `--examples` does so without building broken tests.
        let targets = if options.break_fencing { "--examples" } else { "--tests" };
        cargo.args(["build", "--workspace", "--locked", "--bin", "gristmill", targets]);
    }
    if options.break_fencing {
        cargo.args(["--features", "gristmill/break-fencing"]);
    }
    cargo.run()?;

    let profile = workspace::target()?.join(if options.release { "release" } else { "debug" });
    let (built, copy) = (profile.join("gristmill"), folder.join("gristmill"));
    let copied = fs::copy(&built, &copy);
    if options.break_fencing {
        remove_with_links(&built, &profile.join("deps"))?;
    }
    copied?;
    Ok(copy)
}

/// Cargo keeps a second name for each binary in `deps`. Its next build restores the sound one.
fn remove_with_links(binary: &Path, deps: &Path) -> Result<()> {
    let inode = fs::metadata(binary)?.ino();
    fs::remove_file(binary)?;
    for entry in fs::read_dir(deps)?.flatten() {
        if entry.metadata().is_ok_and(|metadata| metadata.ino() == inode) {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_broken_binary_goes_under_both_its_names_and_a_sound_one_stays() {
        let target = tempfile::tempdir().unwrap();
        let [binary, deps, broken, sound] =
            ["gristmill", "deps", "deps/gristmill-1", "deps/gristmill-2"]
                .map(|name| target.path().join(name));
        fs::create_dir(&deps).unwrap();
        fs::write(&broken, "broken").unwrap();
        fs::write(&sound, "sound").unwrap();
        fs::hard_link(&broken, &binary).unwrap();

        remove_with_links(&binary, &deps).unwrap();
        assert_eq!([binary, broken, sound].map(|path| path.exists()), [false, false, true]);
    }
}
