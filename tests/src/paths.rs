//! Finds the binary under test, the outside clients and the fixtures.

use std::env;
use std::path::{Path, PathBuf};

/// The absolute path of a file or folder in `shared`, the folder beside the checkout.
#[track_caller]
pub fn shared(path: impl AsRef<Path>) -> PathBuf {
    let beside_checkout = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2);
    let path = beside_checkout.expect("the checkout has a parent").join("shared").join(path);
    assert!(path.exists(), "this test needs {}, which does not exist", path.display());
    path
}

/// The absolute path of a file or folder in the checkout.
pub fn checkout(path: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("").join(path)
}

/// What `cargo xtask` has installed, by the variable in which it names the folder.
#[track_caller]
pub fn installed(variable: &str) -> PathBuf {
    env::var_os(variable)
        .unwrap_or_else(|| panic!("{variable} is not set: run `cargo xtask test`"))
        .into()
}

/// A program of the Python environment that `cargo xtask` installs in the target folder.
#[track_caller]
pub(crate) fn tool(name: &str) -> PathBuf {
    let in_target = || binary().ancestors().nth(2).map(|target| target.join("python-tools"));
    let folder = env::var_os("TEST_PYTHON_TOOLS").map(PathBuf::from).or_else(in_target);
    let tool = folder.expect("the binary is in a target folder").join("bin").join(name);
    assert!(tool.is_file(), "{} is not installed: run `cargo xtask test`", tool.display());
    tool
}

/// The binary that was built with this test, whose own executable is in `<profile>/deps`.
#[track_caller]
pub fn binary() -> PathBuf {
    let test = env::current_exe().expect("the test executable has a path");
    let profile = test.ancestors().nth(2).expect("the test executable is in a target folder");
    let binary = profile.join("gristmill");
    assert!(binary.is_file(), "{} is not built: run `cargo xtask test`", binary.display());
    binary
}
