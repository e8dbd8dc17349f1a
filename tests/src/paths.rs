//! Finds the binary under test and the fixtures.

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

/// The binary that was built with this test, whose own executable is in `<profile>/deps`.
#[track_caller]
pub(crate) fn binary() -> PathBuf {
    let test = env::current_exe().expect("the test executable has a path");
    let profile = test.ancestors().nth(2).expect("the test executable is in a target folder");
    let binary = profile.join("gristmill");
    assert!(binary.is_file(), "{} is not built: run `cargo xtask test`", binary.display());
    binary
}
