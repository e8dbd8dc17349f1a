//! Flattens the `command` tree, and adds the commands of types that it leaves out.

mod custom;
mod help;
mod parameters;
mod resource;
mod settings;

use std::collections::HashSet;

use settings::{CUSTOM_KEYS, MAP_KEYS, RESOURCE_KEYS};

use crate::code::Code;
use crate::context::Context;
use crate::lineage::{Hierarchy, Lineage, UnknownMixins};
use crate::namespace::{Namespace, Referent, check_word};
use crate::yaml::{Entry, Node};
use crate::{Action, Command, CommandGroup, DataType, Handling, TypeId};

/// The words that always mean Gristmill's own commands.
pub const RESERVED_WORDS: [&str; 11] = [
    "check",
    "import",
    "calculate",
    "new",
    "migrate",
    "version",
    "serve",
    "demo",
    "doctor",
    "help",
    "core",
];
const DEFAULT_PRIORITY: i64 = 1;

const BASE: Referent = Referent::new(Code::UnknownBase, "command base", "command_base");
const MIXIN: Referent = Referent::new(Code::UnknownMixin, "command mixin", "command_mixins");

pub fn compile(cx: &Context) -> (Vec<Command>, Vec<CommandGroup>) {
    let report = cx.report;
    let (bases, mixins) = (cx.spec.section("command_base"), cx.spec.section("command_mixins"));
    for template in bases.iter().chain(mixins).filter(|each| !report.is_core(each.value.span)) {
        settings::check(&template.value, "a command base or mixin", CUSTOM_KEYS, cx);
    }
    let (bases, mixins) = (Namespace::new(BASE, bases), Namespace::new(MIXIN, mixins));
    let hierarchy = Hierarchy::new(bases, mixins, UnknownMixins::IgnoredInZimagi, report);

    let mut tree = Tree { cx, hierarchy, commands: Vec::new(), served: HashSet::new() };
    for entry in cx.spec.section("command") {
        if RESERVED_WORDS.contains(&&*entry.key) {
            let message = format!("`{}` is one of Gristmill's own commands", entry.key);
            report.error(Code::ReservedName, entry.span, message, "choose another word");
        }
        tree.visit(entry, &[], DEFAULT_PRIORITY);
    }
    for entry in cx.spec.section("data").iter().filter(|entry| !report.is_core(entry.span)) {
        if let Some(id) = cx.catalog.id_of(&entry.key).filter(|id| !tree.served.contains(id)) {
            tree.imply(entry, &cx.catalog[id]);
        }
    }
    let groups = help::attach(&cx.spec.help, &mut tree.commands, report);
    (tree.commands, groups)
}

/// What a node gives the commands that it stands for.
#[derive(Clone)]
struct Head {
    words: Vec<String>,
    module: String,
    priority: i64,
    roles: Option<Vec<String>>,
    api_enabled: bool,
    handling: Handling,
}

impl Head {
    fn command(self, action: Action) -> Command {
        let Self { words, module, priority, roles, api_enabled, handling } = self;
        let (overview, description) = (None, None);
        Command {
            words,
            module,
            priority,
            overview,
            description,
            roles,
            api_enabled,
            handling,
            action,
        }
    }
}

struct Tree<'a> {
    cx: &'a Context<'a>,
    hierarchy: Hierarchy<'a>,
    commands: Vec<Command>,
    /// The types that some command names as its `resource`.
    served: HashSet<TypeId>,
}

impl<'a> Tree<'a> {
    fn visit(&mut self, entry: &'a Entry, above: &[String], inherited_priority: i64) {
        let (node, report) = (&entry.value, self.cx.report);
        check_word("command", entry.name(), report);
        let words = [above, &[entry.key.to_string()]].concat();
        let has = |key| node.get(key).is_some_and(|value| !value.is_map());
        let is_group = !has("base") && !has("resource") && !custom::BODY_KEYS.into_iter().any(has);
        let is_custom = !is_group && !has("resource");

        let is_child = |child: &&Entry| {
            child.value.is_map() && !is_custom && (is_group || !MAP_KEYS.contains(&&*child.key))
        };
        let (children, own): (Vec<&Entry>, Vec<&Entry>) =
            node.map(report).iter().partition(is_child);
        let own = own.into_iter().filter(|entry| !entry.value.is_removal());
        let own = Node::from_entries(node.span, own.cloned());

        let priority = if is_group {
            self.check_group(entry, &own, children.is_empty());
            settings::priority(&own, report).unwrap_or(inherited_priority)
        } else {
            let further_keys = if is_custom { CUSTOM_KEYS } else { RESOURCE_KEYS };
            settings::check(&own, "a command", further_keys, self.cx);
            let lineage = self.hierarchy.lineage(entry, report);
            let mut head = self.head(&words, &lineage, inherited_priority);
            let priority = head.priority;
            if is_custom {
                let custom = custom::compile(&words, &head.module, &lineage, self.cx);
                // With nothing to say who may run it, only admins may.
                if !has("base") && lineage.find(|layer| layer.entry("groups_allowed")).is_none() {
                    head.roles = Some(Vec::new());
                }
                let overview = own.string_at("help", report);
                self.commands
                    .push(Command { overview, ..head.command(Action::Custom(Box::new(custom))) });
            } else {
                self.add_resource(&head, &lineage);
            }
            priority
        };
        for child in children {
            self.visit(child, &words, priority);
        }
    }

    fn check_group(&self, entry: &Entry, own: &Node, is_empty: bool) {
        let report = self.cx.report;
        let errors = report.errors_raised();
        own.check_keys(
            "a group of commands",
            &[&["base", "resource", "priority"], &custom::BODY_KEYS],
            report,
        );
        let has_shape = entry.value.is_map() || entry.value.is_null();
        if is_empty && has_shape && report.errors_raised() == errors {
            let message = format!("the command `{}` has nothing to run", entry.key);
            let help =
                "give it a `resource`, a `task`, a `profile`, a `program`, or commands under it";
            report.lapse(Code::MissingKey, entry.span, message, help);
        }
    }

    fn head(&self, words: &[String], lineage: &Lineage, inherited_priority: i64) -> Head {
        let report = self.cx.report;
        let priority = lineage.layers.iter().find_map(|layer| {
            layer.value.get("priority").filter(|value| !value.is_map())?;
            settings::priority(&layer.value, report)
        });
        let api =
            lineage.find(|layer| layer.entry("api_enabled").or(layer.entry("server_enabled")));
        Head {
            words: words.to_vec(),
            module: self.cx.module_at(lineage.layers[0].span),
            priority: priority.unwrap_or(inherited_priority),
            roles: self.allowed(&lineage.layers),
            api_enabled: api.and_then(|api| api.value.as_flag()).unwrap_or(true),
            handling: settings::handling(lineage, report),
        }
    }

    fn allowed(&self, layers: &[&Entry]) -> Option<Vec<String>> {
        let allowed = layers.iter().find_map(|layer| layer.value.get("groups_allowed"))?;
        self.cx.roles.read(allowed, self.cx.report).map(resource::memberships)
    }

    fn add_resource(&mut self, group: &Head, lineage: &Lineage) {
        let (entry, catalog, report) = (lineage.layers[0], self.cx.catalog, self.cx.report);
        if let Some(own) = entry.value.entry("groups_allowed").filter(|e| !report.is_zimagi(e.span))
        {
            let message = "`groups_allowed` has no effect beside `resource`";
            let help = "set the `roles` of the data type, or move this to the command's base";
            report.error(Code::Conflict, own.span, message, help);
        }
        let resource = entry.value.name_at("resource", report);
        let Some(id) = resource.and_then(|name| catalog.resolve(name, report)) else { return };
        self.served.insert(id);

        let has_base = entry.value.get("base").is_some();
        let roles = if has_base { self.allowed(&lineage.layers[1..]) } else { Some(Vec::new()) };
        let base_name = entry.value.text_at("base_name", report).unwrap_or(&entry.key);
        let is_replacement = |child: &&Entry| child.value.is_map() || child.value.is_removal();
        let replacements = entry.value.entries().iter().filter(is_replacement);
        let replaced: Vec<&str> = replacements.map(|child| &*child.key).collect();
        let group = Head { roles, ..group.clone() };
        self.generate(&group, &catalog[id], base_name, lineage.get("options"), &replaced);
    }

    /// Gives a type its commands under its own name.
    fn imply(&mut self, entry: &Entry, data: &DataType) {
        let (name, report) = (&data.name, self.cx.report);
        let help =
            format!("give it another word, as in `command: {{{name}_rows: {{resource: {name}}}}}`");
        if RESERVED_WORDS.contains(&name.as_str()) {
            let message = format!("the commands of `{name}` would hide Gristmill's own `{name}`");
            return report.error(Code::ReservedName, entry.span, message, help);
        }
        let neighbours = || self.commands.iter().filter(|command| command.words[0] == *name);
        let owns_the_word = |command: &Command| match command.action {
            Action::Custom(_) => command.words.len() == 1,
            Action::Resource { .. } => command.words.len() == 2,
        };
        if neighbours().any(owns_the_word) {
            let message =
                format!("the type `{name}` has no commands: its word is another command's");
            return report.lapse(Code::NameClash, entry.span, message, help);
        }

        let replaced: Vec<String> = neighbours().map(|command| command.words[1].clone()).collect();
        let group = Head {
            words: vec![name.clone()],
            module: data.module.clone(),
            priority: DEFAULT_PRIORITY,
            roles: Some(Vec::new()),
            api_enabled: true,
            handling: Handling::default(),
        };
        self.generate(
            &group,
            data,
            name,
            None,
            &Vec::from_iter(replaced.iter().map(String::as_str)),
        );
    }

    /// Adds commands like `group`, one word longer. Its roles apply where the type gives none.
    fn generate(
        &mut self,
        group: &Head,
        data: &DataType,
        base_name: &str,
        options: Option<&Node>,
        replaced: &[&str],
    ) {
        let generated = resource::generated(data, options, self.cx.report);
        for generated in generated.iter().filter(|generated| !replaced.contains(&generated.word)) {
            let verb = generated.verb;
            let action = Action::Resource { data: data.id, base_name: base_name.to_owned(), verb };
            let mut command = group.clone().command(action);
            command.words.push(generated.word.to_owned());
            command.roles = resource::roles(data, verb).or(command.roles);
            self.commands.push(command);
        }
    }
}
