//! Projects, files, apps, workflows and reuse.

mod apps;
mod assets;
mod files;
mod images;
mod projects;
mod reuse;
mod sandbox;
mod servers;
mod support;
mod transfers;
mod versions;
mod workflows;
