//! Manifests, and the order that their dependencies put modules in.

use super::layout::Layout;
use crate::code::Code;
use crate::graph::Graph;
use crate::report::Report;
use crate::source::Span;
use crate::work::variables;
use crate::yaml::Node;

const KEYS: &[&str] = &[
    "name",
    "version",
    "modules",
    "requirements",
    "scripts",
    "env",
    "lib",
    "profiles",
    "tasks",
    "remote",
    "reference",
];
const DEPENDENCY_KEYS: &[&str] = &[
    "name",
    "remote",
    "reference",
    "provider",
    "username",
    "password",
    "public_key",
    "private_key",
];

/// What repositories put before the name of the module that they hold.
const REPOSITORY_PREFIXES: [&str; 3] = ["zimagi-", "gristmill-", "module-"];

pub struct Manifest {
    /// The folder's name, unless the manifest gives one.
    pub name: String,
    /// Where the manifest gives it.
    pub named_at: Option<Span>,
    pub version: Option<String>,
    pub env: Vec<(String, String)>,
    pub requirements: Vec<String>,
    pub scripts: Vec<String>,
    /// The positions of the modules that it depends on, directly or not.
    pub needs: Vec<usize>,
    pub layout: Layout,
    folder_name: String,
    remote: Option<String>,
    dependencies: Vec<(Dependency, Span)>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Dependency {
    /// A module's name or a repository's.
    pub name: String,
    pub remote: Option<String>,
    /// Its other keys, such as `reference`.
    pub options: Vec<(String, String)>,
}

impl Manifest {
    pub fn read(node: Option<&Node>, folder_name: &str, zimagi: bool, report: &Report) -> Self {
        let text = |key| node.and_then(|node| node.text_at(key, report));
        let name = node.and_then(|node| node.name_at("name", report));
        let mut dependencies = Vec::new();
        if let Some(node) = node {
            let ignored: &[&str] = if zimagi { &["compatibility"] } else { &[] };
            node.check_keys("the manifest", &[KEYS, ignored], report);
            let listed = node.get("modules").map_or(&[][..], Node::one_or_many);
            dependencies.extend(listed.iter().filter_map(|item| Dependency::read(item, report)));
        }
        if let Some(name) = name {
            crate::namespace::check_word("module", name, report);
            if name.text == "core" {
                let message = "`core` is the name of the built-in module";
                report.error(Code::ReservedName, name.span, message, "choose another name");
            }
        }
        Self {
            name: name.map_or(folder_name, |name| name.text).to_owned(),
            named_at: name.map(|name| name.span),
            version: text("version").map(str::to_owned),
            env: node.map_or_else(Vec::new, |node| variables(node, "env", report)),
            requirements: node
                .map_or_else(Vec::new, |node| node.strings_at("requirements", report)),
            scripts: node.map_or_else(Vec::new, |node| node.strings_at("scripts", report)),
            needs: Vec::new(),
            layout: Layout::new(text("lib"), text("profiles"), text("tasks")),
            folder_name: folder_name.to_owned(),
            remote: text("remote").map(|remote| repository_name(remote).to_owned()),
            dependencies,
        }
    }

    /// The first of its dependencies that is not among `manifests`, where it stands at `own`.
    pub fn missing(&self, manifests: &[Self], own: usize) -> Option<Dependency> {
        self.dependencies
            .iter()
            .map(|(dependency, _)| dependency)
            .find(|dependency| dependency.find(manifests, own).is_none())
            .cloned()
    }

    fn answers_to(&self, wanted: &str) -> bool {
        let fold = |byte: u8| if byte == b'_' { b'-' } else { byte.to_ascii_lowercase() };
        [Some(&self.name), Some(&self.folder_name), self.remote.as_ref()]
            .into_iter()
            .flatten()
            .any(|name| name.bytes().map(fold).eq(wanted.bytes().map(fold)))
    }
}

impl Dependency {
    fn read(item: &Node, report: &Report) -> Option<(Self, Span)> {
        let mut source = item;
        if item.is_map() {
            item.check_keys("a dependency", &[DEPENDENCY_KEYS], report);
            if item.get("name").is_none() {
                item.require("a dependency", &["remote"], item.span, report);
            }
            source = item.get("name").or(item.get("remote"))?;
        }
        let (text, remote) = (source.text(report)?, item.get("remote").and_then(Node::scalar));
        let options = item
            .entries()
            .iter()
            .filter_map(|entry| Some((entry.key.to_string(), entry.value.scalar()?.to_owned())));
        let remote =
            remote.or(Some(text).filter(|text| text.contains(['/', ':']))).map(str::to_owned);
        Some((
            Self { name: repository_name(text).to_owned(), remote, options: options.collect() },
            source.span,
        ))
    }

    fn find(&self, manifests: &[Manifest], dependent: usize) -> Option<usize> {
        let stripped = REPOSITORY_PREFIXES.iter().filter_map(|p| self.name.strip_prefix(p));
        std::iter::once(self.name.as_str()).chain(stripped).find_map(|wanted| {
            (0..manifests.len()).find(|&at| at != dependent && manifests[at].answers_to(wanted))
        })
    }
}

fn repository_name(remote: &str) -> &str {
    let last = remote.trim_end_matches('/').rsplit(['/', ':']).next().unwrap_or(remote);
    last.strip_suffix(".git").unwrap_or(last)
}

/// Which modules need which, by their positions.
pub fn dependency_graph<'a>(manifests: &'a [Manifest], report: &mut Report) -> Graph<'a> {
    let mut graph = Graph::new(manifests.iter().map(|manifest| manifest.name.as_str()));
    for (position, manifest) in manifests.iter().enumerate() {
        if let Some(span) = manifest.named_at
            && manifests[..position].iter().any(|earlier| earlier.name == manifest.name)
        {
            let message = format!("two modules are called `{}`", manifest.name);
            report.error(Code::ModuleClash, span, message, "rename one, or leave one out");
        }
        for (dependency, span) in &manifest.dependencies {
            if let Some(needed) = dependency.find(manifests, position) {
                graph.add(position, needed, *span);
                continue;
            }
            let message = format!(
                "`{}` needs the module `{}`, which was not given",
                manifest.name, dependency.name
            );
            let help = "install it with `gristmill module add`, or name each module's folder with its own `--module DIR`";
            report.error(Code::MissingModule, *span, message, help);
            report.note_missing_module();
        }
    }
    graph
}
