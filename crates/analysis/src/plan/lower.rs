//! From versions and a request to the tools and flows of a plan. It does no I/O.

use std::sync::Arc;

use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::{
    ANY_TYPE, App, Connection, Feed, OnFailure, Port, Procedure, Resources, Retries, Stage,
    Workflow, excerpt,
};

use super::inputs::{Wanted, default_items, plain_value};
use super::{FROM_SPEC, Flow, Leg, Node, Request, Reuse, Source, Tool};
use crate::{Datum, Tree};

struct Lowering<'r> {
    request: &'r Request,
    instance_types: &'r [(String, Resources)],
    /// The files that specs name, which are still to be found.
    from_spec: Vec<Wanted>,
    missing: Vec<String>,
    /// Every stage's, such as `outer.inner`.
    paths: Vec<String>,
}

/// What a stage takes over from those around it.
#[derive(Clone, Default)]
struct Surround {
    path: String,
    resources: Resources,
    retries: Retries,
    on_failure: Option<OnFailure>,
    /// What has turned reuse off.
    no_reuse: Option<&'static str>,
    is_locked: bool,
}

/// Also returns the files that the specs name.
pub(super) fn lower(
    tree: &Tree,
    request: &Request,
    instance_types: &[(String, Resources)],
) -> Result<(Node, Vec<Wanted>)> {
    let (runnable, ports) = (tree.runnable(), tree.inputs());
    let (name, usage) = (
        &runnable.name,
        format!(
            "`gristmill {} run {} --help` lists its inputs",
            runnable.kind().word(),
            runnable.name
        ),
    );
    if let Some((unknown, _)) =
        request.inputs.iter().find(|(given, _)| ports.iter().all(|port| port.name != *given))
    {
        let known: Vec<&str> = ports.iter().map(|port| port.name.as_str()).collect();
        let is_locked =
            unknown.contains('.') && runnable.workflow().is_some_and(|workflow| workflow.is_locked);
        let hint = if is_locked {
            format!("it takes only the inputs that it declares; {usage}")
        } else {
            did_you_mean(unknown, &known, "inputs")
        };
        return Err(Error::new(
            Code::BadInput,
            format!("`{name}` has no input `{}`", excerpt(unknown)),
            hint,
        )
        .at_field(excerpt(unknown)));
    }
    if request.keep_failed && !tree.all().iter().all(|each| each.is_developer) {
        return Err(Error::new(
            Code::Denied,
            "only an app's developers may keep the folder of a failed run",
            "ask one of them to run it",
        ));
    }
    let mut lowering = Lowering {
        request,
        instance_types,
        from_spec: Vec::new(),
        missing: Vec::new(),
        paths: Vec::new(),
    };
    let is_missing =
        |port: &&Port| !port.optional && port.default.is_none() && !lowering.is_given(&port.name);
    lowering.missing =
        runnable.inputs.iter().filter(is_missing).map(|port| port.name.clone()).collect();
    let root = lowering.node(
        tree,
        Surround { no_reuse: request.no_reuse.then_some("run"), ..Surround::default() },
    )?;

    let named = request.rerun.iter().chain(request.resources.iter().map(|(stage, _)| stage));
    if let Some(unknown) =
        named.into_iter().find(|stage| !stage.is_empty() && !lowering.paths.contains(stage))
    {
        let hint = did_you_mean(
            unknown,
            &lowering.paths.iter().map(String::as_str).collect::<Vec<_>>(),
            "stages",
        );
        return Err(Error::new(
            Code::Usage,
            format!("`{name}` has no stage `{}`", excerpt(unknown)),
            hint,
        ));
    }
    match &lowering.missing[..] {
        [] => Ok((root, lowering.from_spec)),
        missing => Err(Error::new(
            Code::BadInput,
            format!("`{name}` needs `{}`", missing.join("`, `")),
            format!("give each as NAME=VALUE; {usage}"),
        )
        .at_field(&missing[0])),
    }
}

impl Lowering<'_> {
    fn is_given(&self, name: &str) -> bool {
        self.request.inputs.iter().any(|(given, _)| given == name)
    }

    fn with_instance(&self, resources: &Resources) -> Result<Resources> {
        let Some(name) = &resources.instance else { return Ok(resources.clone()) };
        let Some((_, instance)) = self.instance_types.iter().find(|(known, _)| known == name)
        else {
            let known: Vec<&str> =
                self.instance_types.iter().map(|(name, _)| name.as_str()).collect();
            let hint = format!(
                "{}; the setting `instance_types` declares them",
                did_you_mean(name, &known, "instance types")
            );
            return Err(Error::new(
                Code::Usage,
                format!("there is no instance type `{}`", excerpt(name)),
                hint,
            ));
        };
        Ok(resources.over(instance))
    }

    fn node(&mut self, tree: &Tree, around: Surround) -> Result<Node> {
        let runnable = tree.runnable();
        let around = Surround {
            no_reuse: around.no_reuse.or((!runnable.reuse).then(|| runnable.kind().word())),
            ..around
        };
        Ok(match &runnable.procedure {
            Procedure::App(app) => Node::Tool(Arc::new(self.tool(tree, app, &around)?)),
            Procedure::Workflow(workflow) => {
                Node::Flow(Arc::new(self.flow(tree, workflow, &around)?))
            }
        })
    }

    fn tool(&self, tree: &Tree, app: &App, around: &Surround) -> Result<Tool> {
        let covers = |stage: &str| {
            stage.is_empty()
                || around
                    .path
                    .strip_prefix(stage)
                    .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        let mut asked: Vec<_> =
            self.request.resources.iter().filter(|(stage, _)| covers(stage)).collect();
        asked.sort_by_key(|(stage, _)| stage.len());
        let mut resources = around.resources.over(&self.with_instance(&app.resources)?);
        for (_, more) in asked {
            resources = self.with_instance(more)?.over(&resources);
        }
        let retries = app
            .retries
            .iter()
            .chain(&around.retries)
            .chain(&self.request.retries)
            .map(|(&mishap, &count)| (mishap, count))
            .collect();
        let runnable = tree.runnable();
        let bare = |port: &Port| Port {
            label: None,
            help: None,
            query: None,
            default: None,
            ..port.clone()
        };
        Ok(Tool {
            name: runnable.name.clone(),
            version: tree.version().to_owned(),
            inputs: runnable.inputs.iter().map(bare).collect(),
            outputs: runnable.outputs.iter().map(bare).collect(),
            app: App { resources, retries, ..app.clone() },
            assets: tree.definition.assets.clone(),
            reuse: match around.no_reuse {
                Some(what) => Reuse::Off(what.to_owned()),
                None if self.request.rerun.iter().any(|stage| covers(stage)) => Reuse::Forced,
                None => Reuse::On,
            },
            keep_failed: self.request.keep_failed,
            is_readable: tree.is_readable(),
        })
    }

    fn flow(&mut self, tree: &Tree, workflow: &Workflow, around: &Surround) -> Result<Flow> {
        let mut stages = Vec::new();
        for (stage, callee) in workflow.stages.iter().zip(&tree.callees) {
            let within = Surround {
                path: if around.path.is_empty() {
                    stage.name.clone()
                } else {
                    format!("{}.{}", around.path, stage.name)
                },
                resources: around.resources.over(&self.with_instance(&stage.resources)?),
                retries: stage
                    .retries
                    .iter()
                    .chain(&around.retries)
                    .map(|(&mishap, &count)| (mishap, count))
                    .collect(),
                on_failure: stage.on_failure.or(around.on_failure).or(workflow.on_failure),
                no_reuse: around.no_reuse.or((!stage.reuse).then_some("stage")),
                is_locked: around.is_locked || workflow.is_locked,
            };
            self.paths.push(within.path.clone());
            let inputs = callee
                .runnable()
                .inputs
                .iter()
                .map(|port| Ok((port.clone(), self.input(stage, port, &within)?)));
            stages.push(Leg {
                name: stage.name.clone(),
                runs: stage.runs.clone(),
                inputs: inputs.collect::<Result<_>>()?,
                scatter: stage.scatter.clone(),
                when: stage
                    .when
                    .iter()
                    .map(|condition| Ok((condition.clone(), given_by(tree, &condition.subject)?)))
                    .collect::<Result<_>>()?,
                folder: stage.folder.clone(),
                stops_all: self.request.on_failure.or(within.on_failure) == Some(OnFailure::Stop),
                is_used: workflow
                    .stages
                    .iter()
                    .flat_map(links_of)
                    .any(|link| link.stage.as_ref() == Some(&stage.name)),
                node: self.node(callee, within)?,
            });
        }
        let output = |(port, feed): (&Port, &Feed)| {
            // A stage that is pinned to another version was unknown to the compiler.
            let first = links_within(feed)
                .first()
                .map(|link| given_by(tree, link))
                .transpose()?
                .unwrap_or_default();
            let port = Port {
                type_name: first.type_name,
                array: port.array || first.array,
                ..port.clone()
            };
            Ok((port.clone(), self.source(feed, &port, &port.name)?))
        };
        Ok(Flow {
            stages,
            outputs: tree
                .runnable()
                .outputs
                .iter()
                .zip(&workflow.sources)
                .map(output)
                .collect::<Result<_>>()?,
        })
    }

    /// What the caller gives goes over the stage's own value. The default stands in where neither has one.
    fn input(&mut self, stage: &Stage, port: &Port, within: &Surround) -> Result<Source> {
        let (name, is_scattered) =
            (format!("{}.{}", within.path, port.name), stage.scatter.contains(&port.name));
        let mut sources = Vec::new();
        if !within.is_locked && self.is_given(&name) {
            sources.push(Source::Given(name.clone()));
        } else if let Some(feed) = stage.feed(&port.name) {
            sources.push(self.source(feed, port, &name)?);
        }
        if let Some(items) = default_items(port) {
            sources.push(self.constant(port, items, &name)?);
        }
        if sources.is_empty() && (!port.optional || is_scattered) {
            self.missing.push(name);
        }
        Ok(if sources.len() == 1 { sources.swap_remove(0) } else { Source::First(sources) })
    }

    fn source(&mut self, feed: &Feed, port: &Port, name: &str) -> Result<Source> {
        let mut each = |feeds: &[Feed]| {
            feeds.iter().map(|feed| self.source(feed, port, name)).collect::<Result<_>>()
        };
        match feed {
            Feed::Link(link) => Ok(Source::Link(link.clone())),
            Feed::List(feeds) => each(feeds).map(Source::List),
            Feed::First(feeds) => each(feeds).map(Source::First),
            // A glob may name many.
            Feed::Text(text) => self.constant(
                &port.with_array(port.is_file() && text.contains(['*', '?'])),
                vec![text.clone()],
                name,
            ),
            Feed::Target(_) => {
                self.missing.push(name.to_owned());
                Ok(Source::Constant(Datum::Null))
            }
        }
    }

    fn constant(&mut self, port: &Port, items: Vec<String>, name: &str) -> Result<Source> {
        if !port.is_file() {
            return plain_value(name, port, &items).map(Source::Constant);
        }
        // More marks tell the files of one input apart.
        let earlier = self
            .from_spec
            .iter()
            .filter(|(other, ..)| other.trim_start_matches(FROM_SPEC) == name)
            .count();
        let key = format!("{}{name}", FROM_SPEC.to_string().repeat(earlier + 1));
        self.from_spec.push((key.clone(), port.clone(), items));
        Ok(Source::Given(key))
    }
}

fn links_within(feed: &Feed) -> Vec<&Connection> {
    match feed {
        Feed::Link(link) => vec![link],
        Feed::List(feeds) | Feed::First(feeds) => feeds.iter().flat_map(links_within).collect(),
        Feed::Text(_) | Feed::Target(_) => Vec::new(),
    }
}

fn links_of(stage: &Stage) -> impl Iterator<Item = &Connection> {
    stage
        .inputs
        .iter()
        .flat_map(|(_, feed)| links_within(feed))
        .chain(stage.when.iter().map(|condition| &condition.subject))
}

fn misfit(tree: &Tree, why: String) -> Error {
    let cause =
        format!("`{}` does not fit the versions that its stages run: {why}", tree.runnable().name);
    Error::new(
        Code::VersionConflict,
        cause,
        "`gristmill app get NAME@VERSION` shows a version's inputs and outputs",
    )
}

/// What a link within the workflow `tree` gives.
fn given_by(tree: &Tree, link: &Connection) -> Result<Port> {
    let runnable = tree.runnable();
    let port = match runnable
        .stages()
        .iter()
        .zip(&tree.callees)
        .find(|(stage, _)| Some(&stage.name) == link.stage.as_ref())
    {
        Some((stage, callee)) => callee
            .runnable()
            .output(&link.port)
            .map(|port| port.with_array(port.array || !stage.scatter.is_empty())),
        None => runnable.input(&link.port).cloned(),
    };
    let port = port.ok_or_else(|| misfit(tree, format!("there is no `{link}`")))?;
    Ok(port.with_array(port.array && link.index.is_none()))
}

/// The compiler has checked the stages that run what the specs declare. Other versions are known only now.
pub(crate) fn check_links(whole: &Tree) -> Result<()> {
    for tree in whole.all() {
        let Some(workflow) = tree.runnable().workflow() else { continue };
        workflow
            .sources
            .iter()
            .flat_map(links_within)
            .try_for_each(|link| given_by(tree, link).map(drop))?;
        for (stage, callee) in workflow.stages.iter().zip(&tree.callees) {
            let input = |name: &str| {
                callee
                    .runnable()
                    .input(name)
                    .ok_or_else(|| misfit(tree, format!("`{}` has no input `{name}`", stage.runs)))
            };
            if let Some(port) = stage
                .scatter
                .iter()
                .map(|name| input(name))
                .collect::<Result<Vec<_>>>()?
                .iter()
                .find(|port| port.array)
            {
                return Err(misfit(
                    tree,
                    format!("`{}` takes an array, and cannot be scattered over", port.name),
                ));
            }
            for (name, feed) in &stage.inputs {
                let to = input(name)
                    .map(|port| port.with_array(port.array || stage.scatter.contains(name)))?;
                for link in links_within(feed) {
                    let from = given_by(tree, link)?;
                    if from.type_name != ANY_TYPE && !to.takes(&from) {
                        return Err(misfit(
                            tree,
                            format!(
                                "`{link}` gives {}, but `{name}` takes {}",
                                from.describe_type(),
                                to.describe_type()
                            ),
                        ));
                    }
                }
            }
            let is_unset = |port: &&Port| {
                workflow.is_locked && port.is_required() && stage.feed(&port.name).is_none()
            };
            if let Some(port) = callee.runnable().inputs.iter().find(is_unset) {
                return Err(misfit(
                    tree,
                    format!("the stage `{}` is not given `{}`", stage.name, port.name),
                ));
            }
        }
    }
    Ok(())
}
