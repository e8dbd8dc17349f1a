//! Checks `workflow`: that each stage runs something that exists, on values that fit it.

use super::app::{self, APP, Port, RUNNABLE_KEYS, Signature};
use super::query::Queries;
use crate::code::Code;
use crate::context::Context;
use crate::graph::Graph;
use crate::namespace::{Namespace, Referent, check_identifier};
use crate::report::{Report, listed, suggest};
use crate::yaml::{Entry, Name, Node};
use crate::{FieldType, Kind};

const WORKFLOW: Referent = Referent::new(Code::UnknownName, "workflow", "workflow");
const STAGE: Referent = Referent::new(Code::UnknownName, "stage", "stages");

pub const STAGE_KEYS: &[&str] = &["app", "workflow", "version", "inputs", "reuse"];

/// `apps` are in the order of their section.
pub fn check_all(apps: &[Signature], cx: &Context, queries: &mut Queries) {
    let report = cx.report;
    let app_names = Namespace::new(APP, cx.spec.section("app"));
    let names = Namespace::new(WORKFLOW, cx.spec.section("workflow"));
    let mut nesting = Graph::new(names.names());
    for (position, workflow) in names.entries.iter().enumerate() {
        for stage in workflow.value.map_at("stages", report) {
            if let Some(name) = stage.value.name_at("workflow", report)
                && let Some(nested) = names.resolve(name, report)
            {
                nesting.add(position, nested, name.span);
            }
        }
    }

    let mut signatures: Vec<Option<Signature>> = names.entries.iter().map(|_| None).collect();
    for position in nesting.order("workflows contain", "remove one of these stages", report) {
        let entry = &names.entries[position];
        entry.value.check_keys("a workflow", &[RUNNABLE_KEYS, &["stages"]], report);
        entry.require("workflow", &["stages"], report);
        let inputs = app::check_runnable("workflow", entry, cx, queries);
        let stages = Namespace::new(STAGE, entry.value.map_at("stages", report));
        let callee = |stage: &Entry| {
            check_stage_keys(stage, report);
            match stage.value.name_at("app", report) {
                Some(app) => Some(&apps[app_names.resolve(app, report)?]),
                None => {
                    signatures[names.position(stage.value.get("workflow")?.scalar()?)?].as_ref()
                }
            }
        };
        let callees = stages.entries.iter().map(callee).collect();

        let workflow = Workflow { entry, inputs: &inputs, stages, callees, cx };
        workflow.check_stages();
        let outputs = workflow.outputs();
        signatures[position] = Some(Signature { inputs, outputs });
    }
}

fn check_stage_keys(stage: &Entry, report: &Report) {
    let node = &stage.value;
    check_identifier("stage", stage.name(), report);
    if stage.is("inputs") || stage.is("target") {
        let message = format!("`@{}` already has a meaning in a workflow", stage.key);
        report.error(Code::ReservedName, stage.span, message, "rename this stage");
    }
    node.check_keys("a stage", &[STAGE_KEYS], report);
    node.text_at("version", report);
    node.flag_at("reuse", report);
    match node.entry("workflow").filter(|nested| !nested.value.is_null()) {
        None => stage.require("stage", &["app"], report),
        Some(nested) if node.get("app").is_some() => {
            let message = "a stage runs an `app` or a `workflow`, not both";
            report.error(Code::Conflict, nested.span, message, "make it two stages");
        }
        Some(_) => {}
    }
}

struct Workflow<'a, 'w> {
    entry: &'a Entry,
    inputs: &'w [Port<'a>],
    stages: Namespace<'a>,
    /// What each stage runs, if that is known.
    callees: Vec<Option<&'w Signature<'a>>>,
    cx: &'w Context<'w>,
}

/// Where a value such as `@inputs.table` or `@sort.result` comes from.
#[derive(Default)]
struct Link<'a, 'w> {
    stage: Option<usize>,
    port: Option<&'w Port<'a>>,
}

impl<'a, 'w> Workflow<'a, 'w> {
    fn check_stages(&self) {
        let report = self.cx.report;
        let mut flow = Graph::new(self.stages.names());
        for (position, stage) in self.stages.entries.iter().enumerate() {
            let (callee, errors) = (self.callees[position], report.errors_raised());
            for given in stage.value.map_at("inputs", report) {
                let port =
                    callee.and_then(|it| find_port(&it.inputs, "input", given.name(), report));
                for (value, is_item) in values_for(port, &given.value) {
                    let Some(reference) = reference(value) else {
                        port.inspect(|port| port.check_literal(value, Code::InvalidValue, report));
                        continue;
                    };
                    let link = self.follow(reference);
                    link.stage.inspect(|&from| flow.add(position, from, value.span));
                    if let (Some(from), Some(to)) = (link.port, port) {
                        check_fit(from, to, is_item, reference, report);
                    }
                }
            }
            if let Some(callee) = callee.filter(|_| report.errors_raised() == errors) {
                self.check_locked(stage, callee);
            }
        }
        flow.order("stages wait for", "feed one of them from somewhere else", report);
    }

    /// A workflow that declares inputs takes no others, so each stage must get all that it needs.
    fn check_locked(&self, stage: &Entry, callee: &Signature) {
        let is_given = |name| stage.value.get("inputs").is_some_and(|all| all.get(name).is_some());
        let unset = callee.inputs.iter().filter(|port| port.required && !is_given(port.name));
        let unset: Vec<&str> = unset.map(|port| port.name).collect();
        if self.entry.value.entry("inputs").is_some() && !unset.is_empty() {
            let message = format!("the stage `{}` is not given {}", stage.key, listed(unset, "or"));
            let help =
                "set each under its `inputs`: a workflow that declares inputs takes no others";
            self.cx.report.error(Code::MissingKey, stage.span, message, help);
        }
    }

    fn outputs(&self) -> Vec<Port<'a>> {
        let report = self.cx.report;
        let output = |entry: &'a Entry| {
            check_identifier("output", entry.name(), report);
            let reference = reference(&entry.value);
            if reference.is_none() {
                entry.value.reject("a stage's output", "write `\"@STAGE.OUTPUT\"`", report);
            }
            let source = reference.and_then(|reference| self.follow(reference).port);
            let unknown = Port { name: "", field: None, array: false, required: false };
            Port { name: &entry.key, ..source.cloned().unwrap_or(unknown) }
        };
        self.entry.value.map_at("outputs", report).iter().map(output).collect()
    }

    fn follow(&self, reference: Name) -> Link<'a, 'w> {
        let report = self.cx.report;
        if app::is_target_reference(reference.text) {
            app::check_target_reference(reference, self.entry, self.cx);
            return Link::default();
        }
        let Some((source, name)) = reference.text[1..].split_once('.') else {
            let message = format!("`{reference}` names no input or output");
            let help =
                "write `@inputs.NAME` or `@STAGE.OUTPUT`; text that starts with `@` takes `@@`";
            report.error(Code::InvalidValue, reference.span, message, help);
            return Link::default();
        };
        let name = reference.with_text(name);
        if source == "inputs" {
            return Link { stage: None, port: find_port(self.inputs, "input", name, report) };
        }
        let stage = self.stages.resolve(reference.with_text(source), report);
        let callee = stage.and_then(|stage| self.callees[stage]);
        Link { stage, port: callee.and_then(|it| find_port(&it.outputs, "output", name, report)) }
    }
}

/// The values given for a port, each with whether it is one item of an array.
fn values_for<'n>(port: Option<&Port>, given: &'n Node) -> impl Iterator<Item = (&'n Node, bool)> {
    let items = given.items().filter(|_| port.is_none_or(|port| port.array));
    let values = items.unwrap_or(std::slice::from_ref(given));
    values.iter().filter(|value| !value.is_null()).map(move |value| (value, items.is_some()))
}

fn reference(node: &Node) -> Option<Name<'_>> {
    let text = node.scalar().filter(|text| text.starts_with('@') && !text.starts_with("@@"))?;
    Some(Name { text, span: node.span })
}

fn find_port<'p, 'a>(
    ports: &'p [Port<'a>],
    noun: &str,
    name: Name,
    report: &Report,
) -> Option<&'p Port<'a>> {
    let port = ports.iter().find(|port| port.name == name.text);
    if port.is_none() && !report.excuses(name.text) {
        let remedy = format!("declare it under `{noun}s`");
        let help = suggest(name.text, ports.iter().map(|port| port.name), &remedy);
        report.error(Code::UnknownName, name.span, format!("unknown {noun} `{name}`"), help);
    }
    port
}

fn check_fit(from: &Port, to: &Port, is_item: bool, reference: Name, report: &Report) {
    let (Some(given), Some(wanted)) = (&from.field, &to.field) else { return };
    let (given, wanted) = (given.field_type, wanted.field_type);
    let widens =
        given.kind() == Kind::Integer && matches!(wanted.kind(), Kind::Float | Kind::Decimal);
    let alike =
        given.kind() == wanted.kind() && (given == FieldType::File) == (wanted == FieldType::File);
    let wants_array = to.array && !is_item;
    if !(alike || widens) || from.array && !wants_array {
        let describe = |field_type: FieldType, array| {
            format!("{}`{}`", if array { "an array of " } else { "" }, field_type.name())
        };
        let (given, wanted) = (describe(given, from.array), describe(wanted, wants_array));
        let message = format!("`{reference}` gives {given}, but `{}` takes {wanted}", to.name);
        report.error(Code::TypeMismatch, reference.span, message, "link values of the same type");
    }
}
