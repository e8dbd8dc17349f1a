//! Which of a module's files are its manifest, its specs, its tasks, its profiles and its help.

use super::SourceFile;

pub const GRISTMILL_MANIFESTS: [&str; 2] = ["gristmill.yml", "gristmill.yaml"];
/// A later one is merged over an earlier one.
pub const ZIMAGI_MANIFESTS: [&str; 3] = ["zimagi.yml", "zimagi.yaml", ".zimagi.yml"];

/// Whether the compiler may want the file at `path`, which is relative to its module.
pub fn is_source_path(path: &str) -> bool {
    let name = path.rsplit_once('/').map_or(path, |(_, name)| name);
    let is_yaml = name.split_once('.').is_some_and(|(stem, extension)| {
        !stem.is_empty()
            && !stem.starts_with('_')
            && ["yml", "yaml"].iter().any(|yaml| extension.eq_ignore_ascii_case(yaml))
    });
    is_yaml || is_manifest(path)
}

fn is_manifest(path: &str) -> bool {
    GRISTMILL_MANIFESTS.contains(&path) || ZIMAGI_MANIFESTS.contains(&path)
}

/// The folders that a manifest can move. Each is empty or ends in `/`.
pub struct Layout {
    pub lib: String,
    profiles: String,
    tasks: String,
}

impl Layout {
    pub fn new(lib: Option<&str>, profiles: Option<&str>, tasks: Option<&str>) -> Self {
        let prefix = |folder: &str| {
            let steps = folder.split('/').filter(|step| !matches!(*step, "" | "."));
            steps.map(|step| format!("{step}/")).collect()
        };
        Self {
            lib: prefix(lib.unwrap_or(".")),
            profiles: prefix(profiles.unwrap_or("profiles")),
            tasks: prefix(tasks.unwrap_or("tasks")),
        }
    }

    pub fn specs<'a>(&self, files: &'a [SourceFile]) -> Vec<&'a SourceFile> {
        let spec_folder = format!("{}spec/", self.lib);
        if files.iter().any(|file| file.path.starts_with(&spec_folder)) {
            return select(files, |path| path.starts_with(&spec_folder));
        }
        let other_modules = inner_modules(files);
        let set_aside = [&self.profiles, &self.tasks, "help/", "templates/", "tests/"];
        select(files, |path| {
            let Some(inner) = path.strip_prefix(&self.lib) else { return false };
            !is_manifest(path)
                && !set_aside.iter().any(|folder| !folder.is_empty() && inner.starts_with(folder))
                && !other_modules.iter().any(|folder| path.starts_with(folder))
        })
    }

    /// Empty, or ends in `/`.
    pub fn task_folder(&self) -> String {
        format!("{}{}", self.lib, self.tasks)
    }

    /// Empty, or ends in `/`.
    pub fn profile_folder(&self) -> String {
        format!("{}{}", self.lib, self.profiles)
    }

    /// Each with its name.
    pub fn profiles<'a>(&self, files: &'a [SourceFile]) -> Vec<(&'a str, &'a SourceFile)> {
        let folder = self.profile_folder();
        let named =
            |file: &'a SourceFile| Some((file.path[folder.len()..].rsplit_once('.')?.0, file));
        let found = select(files, |path| !self.profiles.is_empty() && path.starts_with(&folder));
        found.into_iter().filter_map(named).collect()
    }

    pub fn tasks<'a>(&self, files: &'a [SourceFile]) -> Vec<&'a SourceFile> {
        let folder = self.task_folder();
        select(files, |path| {
            !is_manifest(path) && path.strip_prefix(&folder).is_some_and(|name| !name.contains('/'))
        })
    }

    pub fn help<'a>(&self, files: &'a [SourceFile]) -> Vec<&'a SourceFile> {
        select(files, |path| path.strip_prefix(&self.lib).unwrap_or(path).starts_with("help/en/"))
    }
}

/// The folders that have a manifest of their own. Each ends in `/`.
pub fn inner_modules(files: &[SourceFile]) -> Vec<&str> {
    let folders = files.iter().filter_map(|file| {
        let (folder, name) = file.path.split_at(file.path.rfind('/')? + 1);
        is_manifest(name).then_some(folder)
    });
    folders.collect()
}

/// Sorted, so that the model does not depend on the order in which a folder was listed.
fn select(files: &[SourceFile], wanted: impl Fn(&str) -> bool) -> Vec<&SourceFile> {
    let mut selected: Vec<&SourceFile> =
        files.iter().filter(|file| is_source_path(&file.path) && wanted(&file.path)).collect();
    selected.sort_by_key(|file| &file.path);
    selected
}
