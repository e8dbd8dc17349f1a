//! From the files of several modules to one merged [`Spec`].

mod layout;
mod manifest;
pub mod sections;

pub use layout::is_source_path;
use layout::{GRISTMILL_MANIFESTS, ZIMAGI_MANIFESTS};
pub use manifest::Dependency;
use manifest::Manifest;

use crate::Module;
use crate::code::Code;
use crate::report::Report;
use crate::source::{File, Origin, Span};
use crate::yaml::{self, AliasBudget, Entry, Node};

/// The largest manifest, spec, task or help file.
pub const MAX_SPEC_FILE_BYTES: usize = 2 << 20;

macro_rules! core_specs {
    ($($name:literal),*) => {
        [$((concat!("<core>/", $name), include_str!(concat!("../../../../specs/core/", $name)))),*]
    };
}

const CORE_SPECS: [(&str, &str); 4] =
    core_specs!("roles.yml", "data.yml", "commands.yml", "plugins.yml");

#[derive(Debug, Clone)]
pub struct SourceFile {
    /// Relative to the module, with `/` between its steps.
    pub path: String,
    pub bytes: Vec<u8>,
}

#[derive(Debug, Clone)]
pub struct ModuleSource {
    /// The last component of the module's folder.
    pub folder_name: String,
    /// What diagnostics show before a file's path. Empty for the current folder.
    pub display_root: String,
    /// The files for which [`is_source_path`] holds, in any order.
    pub files: Vec<SourceFile>,
}

impl ModuleSource {
    pub fn has_specs(&self) -> bool {
        !bare_manifest(self).layout.specs(&self.files).is_empty()
    }

    /// Whether it has no manifest and no specs, beside those of other modules within it.
    pub fn is_empty(&self) -> bool {
        let others = layout::inner_modules(&self.files);
        self.files.iter().all(|file| others.iter().any(|folder| file.path.starts_with(folder)))
    }
}

/// Where a module's tasks and profiles are: relative to it, with no `/` at the end.
/// Of `module.files`, only the manifest is needed.
pub fn work_folders(module: &ModuleSource) -> [String; 2] {
    let layout = bare_manifest(module).layout;
    [layout.task_folder(), layout.profile_folder()]
        .map(|folder| folder.trim_end_matches('/').to_owned())
}

/// What a manifest says, whether or not its module compiles.
pub struct Outline {
    pub name: String,
    /// Whether that is more than its folder's name.
    pub is_named: bool,
    pub scripts: Vec<String>,
}

pub fn outline(module: &ModuleSource) -> Outline {
    let Manifest { name, named_at, scripts, .. } = bare_manifest(module);
    Outline { name, is_named: named_at.is_some(), scripts }
}

/// The first that is not among the modules, with the place of the one that needs it.
pub fn missing_dependency(modules: &[ModuleSource]) -> Option<(usize, Dependency)> {
    let manifests: Vec<Manifest> = modules.iter().map(bare_manifest).collect();
    manifests
        .iter()
        .enumerate()
        .find_map(|(at, manifest)| Some((at, manifest.missing(&manifests, at)?)))
}

/// Any YAML file as JSON, within the limits of a spec file.
pub fn read_yaml(path: &str, bytes: Vec<u8>) -> Result<serde_json::Value, String> {
    let module =
        ModuleSource { folder_name: String::new(), display_root: String::new(), files: Vec::new() };
    let mut report = Report::default();
    let node =
        Loader::new(0, &module).read(&SourceFile { path: path.to_owned(), bytes }, &mut report);
    match report.errors_raised() {
        0 => Ok(node.map(|node| node.to_json()).unwrap_or_default()),
        _ => Err(report.into_diagnostics().swap_remove(0).message),
    }
}

fn bare_manifest(module: &ModuleSource) -> Manifest {
    Loader::new(0, module).manifest(&mut Report::default())
}

/// Everything that the modules say, merged but not yet understood.
pub struct Spec {
    manifests: Vec<Manifest>,
    /// Positions in `manifests`, dependencies first.
    order: Vec<usize>,
    sections: sections::Sections,
    /// The tree of command words from the `help/` folders.
    pub help: Vec<Entry>,
    /// Merged within each module only, so two modules may use one name.
    pub tasks: Vec<Entry>,
    /// Each is a whole file, under its name.
    pub profiles: Vec<Entry>,
}

impl Spec {
    pub fn load(sources: &[ModuleSource], report: &mut Report) -> Self {
        let mut loaders: Vec<Loader> =
            sources.iter().enumerate().map(|(index, source)| Loader::new(index, source)).collect();
        let mut manifests: Vec<Manifest> =
            loaders.iter_mut().map(|loader| loader.manifest(report)).collect();
        let dependencies = manifest::dependency_graph(&manifests, report);
        let order = dependencies.order("modules need", "remove one from `modules`", report);

        let mut documents = Vec::new();
        for (name, text) in CORE_SPECS {
            let file = report.add_file(File::new(name.to_owned(), Origin::Core, text.to_owned()));
            documents.extend(yaml::parse(file, &mut AliasBudget::default(), report));
        }
        let (mut help, mut tasks, mut profiles) = (Vec::new(), Vec::new(), Vec::new());
        for &index in &order {
            let (layout, files) = (&manifests[index].layout, &sources[index].files);
            let mut read = |file| loaders[index].read(file, report);
            documents.extend(layout.specs(files).into_iter().filter_map(&mut read));
            help.extend(layout.help(files).into_iter().filter_map(&mut read));
            profiles.extend(layout.profiles(files).into_iter().filter_map(|(name, file)| {
                read(file).map(|value| Entry { key: name.into(), span: value.span, value })
            }));
            let task_files: Vec<Node> = layout.tasks(files).into_iter().filter_map(read).collect();
            let entries = task_files.iter().flat_map(|document| document.map(report));
            let merged = yaml::merge_entries(entries.filter(|entry| !entry.key.starts_with('_')));
            tasks.extend(merged.into_iter().filter(|entry| !entry.value.is_removal()));
        }

        documents.iter().for_each(|document| sections::check_keys(document, report));
        let mut sections = sections::merge(&documents, &manifests, &dependencies, report);
        sections::limit_types(&mut sections, report);
        let help = yaml::merge_entries(help.iter().flat_map(|document| document.map(report)));
        let needs = |own: usize| {
            order
                .iter()
                .copied()
                .filter(|&other| other != own && dependencies.reaches(own, other))
                .collect()
        };
        let needs: Vec<Vec<usize>> = (0..manifests.len()).map(needs).collect();
        manifests.iter_mut().zip(needs).for_each(|(manifest, needs)| manifest.needs = needs);
        Self { manifests, order, sections, help, tasks, profiles }
    }

    /// The definitions under a top-level key.
    pub fn section(&self, key: &str) -> &[Entry] {
        &self.sections[key]
    }

    pub fn module_name(&self, origin: Origin) -> &str {
        match origin {
            Origin::Module { index, .. } => &self.manifests[index].name,
            Origin::Core | Origin::CommandLine => "core",
        }
    }

    pub fn module_names(&self) -> impl Iterator<Item = &str> {
        self.manifests.iter().map(|manifest| manifest.name.as_str())
    }

    /// A module that only its folder names has no prefix, so that moving it keeps its tables.
    pub fn table_prefix(&self, origin: Origin) -> Option<&str> {
        match origin {
            Origin::Module { index, .. } if self.manifests[index].named_at.is_none() => None,
            _ => Some(self.module_name(origin)),
        }
    }

    pub fn modules(&self) -> Vec<Module> {
        let module = |&source: &usize| {
            let Manifest { name, version, env, requirements, needs, layout, .. } =
                &self.manifests[source];
            Module {
                name: name.clone(),
                version: version.clone(),
                env: env.clone(),
                lib: layout.lib.clone(),
                requirements: requirements.clone(),
                needs: needs.clone(),
                source,
            }
        };
        self.order.iter().map(module).collect()
    }
}

/// Parses the files of one module.
struct Loader<'a> {
    source: &'a ModuleSource,
    index: usize,
    zimagi: bool,
    manifest_files: Vec<&'a SourceFile>,
    budget: AliasBudget,
}

impl<'a> Loader<'a> {
    fn new(index: usize, source: &'a ModuleSource) -> Self {
        let present = |names: &[&str]| -> Vec<&SourceFile> {
            names.iter().filter_map(|name| source.files.iter().find(|f| f.path == *name)).collect()
        };
        let (own, theirs) = (present(&GRISTMILL_MANIFESTS), present(&ZIMAGI_MANIFESTS));
        let zimagi = own.is_empty() && !theirs.is_empty();
        let manifest_files = if zimagi { theirs } else { own };
        Self { source, index, zimagi, manifest_files, budget: AliasBudget::default() }
    }

    fn manifest(&mut self, report: &mut Report) -> Manifest {
        let files = std::mem::take(&mut self.manifest_files);
        let documents: Vec<Node> =
            files.iter().filter_map(|file| self.read(file, report)).collect();
        let entries = documents.iter().flat_map(|document| document.map(report));
        let entries = yaml::merge_entries(entries.filter(|entry| !entry.key.starts_with('_')));
        let merged = documents.first().map(|first| Node::from_entries(first.span, entries));
        Manifest::read(merged.as_ref(), &self.source.folder_name, self.zimagi, report)
    }

    fn read(&mut self, source: &SourceFile, report: &mut Report) -> Option<Node> {
        let root = &self.source.display_root;
        let slash = if root.is_empty() || root.ends_with(['/', '\\']) { "" } else { "/" };
        let name = format!("{root}{slash}{}", source.path);
        let origin = Origin::Module { index: self.index, zimagi: self.zimagi };
        let decoded = yaml::decode(&source.bytes);
        let file = report.add_file(File::new(name, origin, decoded.text));

        let mut document = None;
        if source.bytes.len() > MAX_SPEC_FILE_BYTES {
            let message = format!("this file is larger than {} MiB", MAX_SPEC_FILE_BYTES >> 20);
            let help = "split it; if it is data, keep the specs in a `spec/` folder without it";
            report.error(Code::Limit, Span::whole_line(file, 1), message, help);
        } else if let Some((line, column)) = decoded.fault {
            let message = "this is not UTF-8 or UTF-16 text";
            let span = Span::new(file, line, column, 1);
            report.error(Code::Encoding, span, message, "save the file as UTF-8");
        } else {
            document = yaml::parse(file, &mut self.budget, report);
        }
        if document.is_none() {
            report.note_unreadable(file);
        }
        document
    }
}
