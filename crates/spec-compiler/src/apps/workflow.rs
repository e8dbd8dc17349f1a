//! Compiles workflows: each stage must run something that exists, on values that fit it.

use super::links::{Links, STAGE, find_port};
use super::{RUNNABLE_KEYS, app, port};
use crate::checks::Queries;
use crate::code::Code;
use crate::context::Context;
use crate::graph::Graph;
use crate::namespace::{Namespace, Referent, check_identifier};
use crate::report::{Report, listed};
use crate::yaml::{Entry, Node};
use crate::{OnFailure, Port, Procedure, RunKind, Runnable, Stage, Workflow};

const APP: Referent = Referent::new(Code::UnknownName, "app", "app");
const WORKFLOW: Referent = Referent::new(Code::UnknownName, "workflow", "workflow");

pub const WORKFLOW_KEYS: &[&str] = &["stages", "on_failure"];
pub const STAGE_KEYS: &[&str] = &[
    "app",
    "workflow",
    "version",
    "inputs",
    "scatter",
    "when",
    "folder",
    "reuse",
    "resources",
    "retries",
    "on_failure",
];

/// `apps` are in the order of their section.
pub fn compile_all(apps: &[Runnable], cx: &Context, queries: &mut Queries) -> Vec<Runnable> {
    let report = cx.report;
    let app_names = Namespace::new(APP, cx.spec.section("app"));
    let names = Namespace::new(WORKFLOW, cx.spec.section("workflow"));
    let mut nesting = Graph::new(names.names());
    for (position, workflow) in names.entries.iter().enumerate() {
        for stage in workflow.value.map_at("stages", report) {
            if let Some(nested) = declared(&stage.value, "workflow", &names, report) {
                nesting.add(
                    position,
                    nested,
                    stage.value.get("workflow").map_or(stage.span, |name| name.span),
                );
            }
        }
    }
    let mut compiled: Vec<Option<Runnable>> = vec![None; names.entries.len()];
    for position in nesting.order("workflows contain", "remove one of these stages", report) {
        let callee = |stage: &Entry| match declared(&stage.value, "app", &app_names, report) {
            Some(at) => Some(&apps[at]),
            None => compiled[declared(&stage.value, "workflow", &names, report)?].as_ref(),
        };
        let entry = &names.entries[position];
        let callees = entry.value.map_at("stages", report).iter().map(callee).collect();
        compiled[position] = Some(compile(entry, callees, cx, queries));
    }
    compiled.into_iter().flatten().collect()
}

/// Which of the specs' own a stage runs. One that is pinned to any other version is checked when it is launched.
fn declared(stage: &Node, key: &str, names: &Namespace, report: &Report) -> Option<usize> {
    let name = stage.name_at(key, report)?;
    let Some(version) = stage.get("version") else { return names.resolve(name, report) };
    names.position(name.text).filter(|&at| {
        names.entries[at].value.get("version").and_then(Node::scalar) == version.scalar()
    })
}

fn compile(
    entry: &Entry,
    callees: Vec<Option<&Runnable>>,
    cx: &Context,
    queries: &mut Queries,
) -> Runnable {
    let (node, report) = (&entry.value, cx.report);
    node.check_keys("a workflow", &[RUNNABLE_KEYS, WORKFLOW_KEYS], report);
    entry.require("workflow", &["stages"], report);
    let (inputs, is_locked) = (port::inputs(entry, cx, queries), node.entry("inputs").is_some());
    let stages = Namespace::new(STAGE, node.map_at("stages", report));
    let (entries, mut flow) = (stages.entries, Graph::new(stages.names()));
    let mut links = Links { entry, inputs: &inputs, stages, callees, cx, followed: Vec::new() };

    let mut stages = Vec::new();
    for (position, entry) in entries.iter().enumerate() {
        stages.push(Some(stage(entry, links.callees[position], is_locked, &mut links)));
        links.followed.drain(..).for_each(|(from, span)| flow.add(position, from, span));
    }
    let order = flow.order("stages wait for", "feed one of them from somewhere else", report);
    let stages = order.into_iter().filter_map(|position| stages[position].take()).collect();
    let (outputs, sources) =
        node.map_at("outputs", report).iter().filter_map(|output| links.output(output)).unzip();
    let workflow = Workflow { is_locked, stages, sources, on_failure: on_failure(node, report) };
    super::runnable(entry, [inputs, outputs], Procedure::Workflow(workflow), cx)
}

fn on_failure(owner: &Node, report: &Report) -> Option<OnFailure> {
    owner.get("on_failure")?.one_of(&OnFailure::WORDS, report)
}

fn stage(entry: &Entry, callee: Option<&Runnable>, is_locked: bool, links: &mut Links) -> Stage {
    let (node, cx) = (&entry.value, links.cx);
    let (report, kind) = (cx.report, kind_of(entry, cx.report));
    let errors = report.errors_raised();
    let scatter = node.names_at("scatter", report);
    for name in &scatter {
        if callee
            .and_then(|it| find_port(&it.inputs, "input", *name, report))
            .is_some_and(|port| port.array)
        {
            let message =
                format!("`{name}` takes an array, so the stage cannot run once for each item");
            report.error(
                Code::TypeMismatch,
                name.span,
                message,
                "scatter over an input that takes one value",
            );
        }
    }
    let mut inputs = Vec::new();
    for given in node.map_at("inputs", report) {
        let is_scattered = scatter.iter().any(|name| given.is(name.text));
        let port = callee.and_then(|it| find_port(&it.inputs, "input", given.name(), report));
        let port = port.map(|port| port.with_array(port.array || is_scattered));
        inputs.extend(
            links.feed(&given.value, port.as_ref()).map(|feed| (given.key.to_string(), feed)),
        );
    }
    if let Some(callee) = callee.filter(|_| is_locked && report.errors_raised() == errors) {
        let is_needed =
            |port: &&Port| port.is_required() || scatter.iter().any(|name| name.text == port.name);
        let needed = callee.inputs.iter().filter(is_needed).map(|port| port.name.as_str());
        let unset: Vec<&str> =
            needed.filter(|name| inputs.iter().all(|(given, _)| given != name)).collect();
        if !unset.is_empty() {
            let message = format!("the stage `{}` is not given {}", entry.key, listed(unset, "or"));
            let help =
                "set each under its `inputs`: a workflow that declares inputs takes no others";
            report.error(Code::MissingKey, entry.span, message, help);
        }
    }
    let conditions = node.get("when").map_or(&[][..], Node::one_or_many);
    Stage {
        name: entry.key.to_string(),
        kind,
        runs: node.string_at(kind.word(), report).unwrap_or_default(),
        version: super::version(node, &[], report),
        inputs,
        scatter: scatter.iter().map(ToString::to_string).collect(),
        when: conditions.iter().filter_map(|condition| links.condition(condition)).collect(),
        folder: super::folder(node, report),
        reuse: node.flag_at("reuse", report).unwrap_or(true),
        resources: app::resources(node, cx),
        retries: app::retries(node, report),
        on_failure: on_failure(node, report),
    }
}

fn kind_of(stage: &Entry, report: &Report) -> RunKind {
    let node = &stage.value;
    check_identifier("stage", stage.name(), report);
    if stage.is("inputs") || stage.is("target") {
        let message = format!("`@{}` already has a meaning in a workflow", stage.key);
        report.error(Code::ReservedName, stage.span, message, "rename this stage");
    }
    node.check_keys("a stage", &[STAGE_KEYS], report);
    match node.entry("workflow").filter(|nested| !nested.value.is_null()) {
        None => stage.require("stage", &["app"], report),
        Some(nested) if node.get("app").is_some() => {
            let message = "a stage runs an `app` or a `workflow`, not both";
            report.error(Code::Conflict, nested.span, message, "make it two stages");
        }
        Some(_) => return RunKind::Workflow,
    }
    RunKind::App
}
