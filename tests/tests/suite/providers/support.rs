//! What the tests of providers share.

use gristmill_tests::{Backend, Project, installed};

use crate::imports::support::project;

/// Its Python providers run in the tests' own environment, which spares making one.
pub fn with_python(project: Project) -> Project {
    project
        .with_env("GRISTMILL_PYTHON", installed("TEST_PYTHON_TOOLS").join("bin/python"))
        .with_env("GRISTMILL_PYTHON_INSTALLS", "false")
}

/// Its environments are made from wheels on disk.
pub fn with_wheels(project: Project) -> Project {
    let variables = [("PIP_NO_INDEX", "1"), ("PIP_CONFIG_FILE", "/dev/null")];
    let project =
        variables.into_iter().fold(project, |project, (name, value)| project.with_env(name, value));
    project.with_env("PIP_FIND_LINKS", installed("TEST_PYTHON_TOOLS").join("wheels"))
}

/// Each provider is its `TYPE/NAME`, and the body of its class.
pub fn module(backend: Backend, spec: &str, providers: &[(&str, &str)]) -> Project {
    let project = with_python(project(backend, spec));
    for (path, body) in providers {
        let (plugin, name) = path.split_once('/').expect("TYPE/NAME");
        let head = format!(
            "import os, time\nfrom systems.plugins.index import BaseProvider\nclass Provider(BaseProvider('{plugin}', '{name}')):"
        );
        project.write(
            format!("plugins/{path}.py"),
            format!("{head}{}\n", body.replace('\n', "\n    ")),
        );
    }
    project
}
