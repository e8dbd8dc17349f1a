//! A workflow as it unfolds: which steps there are, and which have their inputs. It does no I/O.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use gristmill_proto::{Code, Error};
use gristmill_spec_compiler::{Condition, Connection, MAX_ARRAY_ITEMS, Port};

use super::cells::{CellId, Cells, Content, Lack, Void};
use crate::files::joined;
use crate::plan::{Flow, Leg, Node, Source, Tool};
use crate::value::files_of;
use crate::{Datum, Plan, Values, Verdict};

pub(super) type StepId = usize;
type Named = BTreeMap<String, CellId>;

const MAX_STEPS: usize = 2 * MAX_ARRAY_ITEMS;

#[derive(Clone, Copy)]
enum Task {
    /// A scope, and one of its stages.
    Unfold(usize, usize),
    Start(StepId),
}

/// One run of a workflow within the whole.
struct Scope {
    flow: Arc<Flow>,
    place: Place,
    inputs: Named,
    /// The outputs of each stage.
    stages: HashMap<String, Named>,
}

#[derive(Clone, Default)]
struct Place {
    /// Such as `align[2].sort`.
    path: String,
    folder: String,
    /// Whether its outputs are wanted for their own sake.
    is_final: bool,
    stops_all: bool,
}

/// One run of an app, or a stage that never got that far.
pub(super) struct Step {
    pub path: String,
    pub runs: String,
    pub folder: String,
    /// A result that has lost a file will not do.
    pub must_be_whole: bool,
    pub stops_all: bool,
    tool: Option<Arc<Tool>>,
    inputs: Named,
    outputs: Named,
}

/// A step that has its inputs.
pub(super) struct Ready {
    pub id: StepId,
    pub tool: Arc<Tool>,
    pub inputs: Values,
}

/// A step that will get no job.
pub(super) enum Settled {
    Without(Verdict, String),
    Failed(Error),
}

pub(super) struct Graph {
    pub steps: Vec<Step>,
    pub settled: Vec<(StepId, Settled)>,
    cells: Cells<Task>,
    scopes: Vec<Scope>,
    given: Named,
    outputs: Named,
    to_unfold: VecDeque<(usize, usize)>,
    to_start: VecDeque<StepId>,
    /// The files that reused results name and have lost, each with its step.
    ghosts: HashMap<String, StepId>,
    /// What the steps with lost files gave, less the files' ids.
    promised: HashMap<StepId, Values>,
    /// A step was made anew and gave something else, so what was reused after it no longer follows from it.
    pub is_outdated: bool,
}

impl Graph {
    pub fn new(plan: &Plan) -> Self {
        let mut cells = Cells::new();
        let given = plan.inputs.iter().map(|(name, datum)| {
            (
                name.clone(),
                cells.add(matches!(datum, Datum::List(_)), Content::Value(datum.clone())),
            )
        });
        let given: Named = given.collect();
        let mut graph = Self {
            steps: Vec::new(),
            settled: Vec::new(),
            cells,
            scopes: Vec::new(),
            given: given.clone(),
            outputs: Named::new(),
            to_unfold: VecDeque::new(),
            to_start: VecDeque::new(),
            ghosts: HashMap::new(),
            promised: HashMap::new(),
            is_outdated: false,
        };
        let path =
            if matches!(plan.root, Node::Tool(_)) { plan.name.clone() } else { String::new() };
        graph.outputs = graph.begin(
            &plan.root,
            &plan.name,
            given,
            Place { path, folder: plan.folder.clone(), is_final: true, stops_all: false },
        );
        graph
    }

    /// Returns its outputs.
    fn begin(&mut self, node: &Node, runs: &str, inputs: Named, place: Place) -> Named {
        let flow = match node {
            Node::Flow(flow) => flow,
            Node::Tool(tool) => {
                let outputs = self.pending(node, false);
                let step = self.add_step(runs, place, outputs.clone());
                (self.steps[step].tool, self.steps[step].inputs) = (Some(Arc::clone(tool)), inputs);
                self.to_start.push_back(step);
                return outputs;
            }
        };
        let stages = flow
            .stages
            .iter()
            .map(|leg| (leg.name.clone(), self.pending(&leg.node, !leg.scatter.is_empty())))
            .collect();
        let scope = self.scopes.len();
        self.scopes.push(Scope { flow: Arc::clone(flow), place, inputs, stages });
        self.to_unfold.extend((0..flow.stages.len()).map(|stage| (scope, stage)));
        flow.outputs
            .iter()
            .map(|(port, source)| (port.name.clone(), self.cell(scope, source)))
            .collect()
    }

    fn pending(&mut self, node: &Node, is_scattered: bool) -> Named {
        node.outputs()
            .into_iter()
            .map(|port| {
                (port.name.clone(), self.cells.add(port.array || is_scattered, Content::Pending))
            })
            .collect()
    }

    fn add_step(
        &mut self,
        runs: &str,
        Place { path, folder, is_final, stops_all }: Place,
        outputs: Named,
    ) -> StepId {
        self.steps.push(Step {
            path,
            runs: runs.to_owned(),
            folder,
            must_be_whole: is_final,
            stops_all,
            tool: None,
            inputs: Named::new(),
            outputs,
        });
        self.steps.len() - 1
    }

    fn cell(&mut self, scope: usize, source: &Source) -> CellId {
        let each = |graph: &mut Self, sources: &[Source]| {
            sources.iter().map(|source| graph.cell(scope, source)).collect::<Vec<_>>()
        };
        let (is_array, content) = match source {
            Source::Link(link) => return self.linked(scope, link),
            Source::Given(name) if self.given.contains_key(name) => return self.given[name],
            Source::Given(_) => (false, Content::Value(Datum::Null)),
            Source::Constant(datum) => {
                (matches!(datum, Datum::List(_)), Content::Value(datum.clone()))
            }
            Source::List(sources) => (true, Content::List(each(self, sources))),
            Source::First(sources) => {
                let choices = each(self, sources);
                (choices.iter().any(|&choice| self.cells.is_array(choice)), Content::First(choices))
            }
        };
        self.cells.add(is_array, content)
    }

    fn linked(&mut self, scope: usize, link: &Connection) -> CellId {
        let scope = &self.scopes[scope];
        let named =
            link.stage.as_ref().map_or(Some(&scope.inputs), |stage| scope.stages.get(stage));
        match (named.and_then(|named| named.get(&link.port)), link.index) {
            (Some(&whole), None) => whole,
            (Some(&whole), Some(at)) => self.cells.add(false, Content::Item(whole, at)),
            // An optional input that was not given. As an array, it has no items.
            (None, _) => self.cells.add(link.index.is_none(), Content::Value(Datum::Null)),
        }
    }

    fn set(&mut self, cell: CellId, content: Content) {
        for task in self.cells.set(cell, content) {
            match task {
                Task::Unfold(scope, stage) => self.to_unfold.push_back((scope, stage)),
                Task::Start(step) => self.to_start.push_back(step),
            }
        }
    }

    /// At most `limit` steps, with their inputs as they are now.
    pub fn take_ready(&mut self, limit: usize) -> Vec<Ready> {
        let mut ready = Vec::new();
        loop {
            if let Some((scope, stage)) = self.to_unfold.pop_front() {
                self.unfold(scope, stage);
            } else if let Some(step) = self.to_start.pop_front_if(|_| ready.len() < limit) {
                ready.extend(self.start(step));
            } else {
                return ready;
            }
        }
    }

    pub fn has_ready(&self) -> bool {
        !self.to_unfold.is_empty() || !self.to_start.is_empty()
    }

    fn unfold(&mut self, scope: usize, stage: usize) {
        let (flow, around) = (Arc::clone(&self.scopes[scope].flow), &self.scopes[scope].place);
        let leg = &flow.stages[stage];
        let is_passed_on = || flow.outputs.iter().any(|(_, source)| source.mentions(&leg.name));
        let place = Place {
            path: if around.path.is_empty() {
                leg.name.clone()
            } else {
                format!("{}.{}", around.path, leg.name)
            },
            folder: around.folder.clone(),
            is_final: !leg.is_used && (around.is_final || !is_passed_on()),
            stops_all: leg.stops_all,
        };
        let outputs = self.scopes[scope].stages[&leg.name].clone();
        let settled = match self.instances(scope, leg) {
            Err(Lack::Pending(cell)) => return self.cells.wait(cell, Task::Unfold(scope, stage)),
            Err(Lack::Void(void)) => Settled::of(void),
            Ok(Err(settled)) => settled,
            Ok(Ok(instances)) => match self.begin_all(leg, instances, &place, &outputs) {
                Ok(()) => return,
                Err(error) => Settled::Failed(error),
            },
        };
        let step = self.add_step(&leg.runs, place, outputs);
        self.settle(step, settled);
    }

    /// The inputs of each run of a stage, or why there is none.
    fn instances(&mut self, scope: usize, leg: &Leg) -> Result<Result<Vec<Named>, Settled>, Lack> {
        for (condition, port) in &leg.when {
            let subject = self.linked(scope, &condition.subject);
            let datum = match self.cells.read(subject) {
                Err(Lack::Void(Void::Skipped(_))) => Datum::Null,
                read => read?,
            };
            if !holds(condition, port, &datum) {
                return Ok(Err(Settled::Without(
                    Verdict::Skip,
                    format!("`{}` does not hold", condition.written),
                )));
            }
        }
        let (mut shared, mut scattered) = (Named::new(), Vec::new());
        for (port, source) in &leg.inputs {
            let cell = self.cell(scope, source);
            if leg.scatter.contains(&port.name) {
                scattered.push((&port.name, self.cells.items(cell)?));
            } else {
                shared.insert(port.name.clone(), cell);
            }
        }
        let count = scattered.first().map_or(1, |(_, items)| items.len());
        if let Some((name, items)) = scattered.iter().find(|(_, items)| items.len() != count) {
            let cause = format!(
                "it scatters over {count} items of `{}` and {} of `{name}`",
                scattered[0].0,
                items.len()
            );
            return Ok(Err(Settled::Failed(Error::new(
                Code::BadInput,
                cause,
                "give each the same number",
            ))));
        }
        let instance = |at: usize| {
            let mut inputs = shared.clone();
            for (name, items) in &scattered {
                let item = Content::Present(items[at], format!("{name}[{at}]"));
                inputs.insert((*name).clone(), self.cells.add(false, item));
            }
            inputs
        };
        Ok(Ok((0..count).map(instance).collect()))
    }

    fn begin_all(
        &mut self,
        leg: &Leg,
        instances: Vec<Named>,
        place: &Place,
        outputs: &Named,
    ) -> Result<(), Error> {
        if self.steps.len() + self.scopes.len() + instances.len() > MAX_STEPS {
            return Err(Error::new(
                Code::TooLarge,
                format!("the workflow has more than {MAX_STEPS} steps"),
                "run it on fewer items at a time",
            ));
        }
        let (folder, is_scattered) = (
            joined(&place.folder, leg.folder.as_ref().unwrap_or(&leg.name))?,
            !leg.scatter.is_empty(),
        );
        joined(&folder, &instances.len().to_string())?;
        let mut gathered = Vec::new();
        for (at, inputs) in instances.into_iter().enumerate() {
            let mut own = Place { folder: folder.clone(), ..place.clone() };
            if is_scattered {
                own.path = format!("{}[{at}]", place.path);
                own.folder =
                    if leg.folder.is_none() { format!("{folder}/{at}") } else { own.folder };
            }
            gathered.push(self.begin(&leg.node, &leg.runs, inputs, own));
        }
        for (name, &cell) in outputs {
            let each: Vec<CellId> = gathered.iter().map(|outputs| outputs[name]).collect();
            self.set(cell, if is_scattered { Content::List(each) } else { Content::Same(each[0]) });
        }
        Ok(())
    }

    fn start(&mut self, id: StepId) -> Option<Ready> {
        let (tool, mut inputs) = (self.steps[id].tool.clone()?, Values::new());
        for port in &tool.inputs {
            let settled = match self.steps[id]
                .inputs
                .get(&port.name)
                .map_or(Ok(Datum::Null), |&cell| self.cells.read(cell))
            {
                Err(Lack::Pending(cell)) => {
                    self.cells.wait(cell, Task::Start(id));
                    return None;
                }
                Err(Lack::Void(Void::Skipped(_))) if port.optional => continue,
                Err(Lack::Void(void)) => Settled::of(void),
                Ok(datum) => match datum.fitted(port) {
                    Ok(datum) => {
                        inputs.insert(port.name.clone(), datum);
                        continue;
                    }
                    Err(why) => Settled::Failed(Error::new(
                        Code::BadInput,
                        format!("its input `{}` {why}", port.name),
                        "check what that is linked to; `when` can skip the stage",
                    )),
                },
            };
            self.settle(id, settled);
            return None;
        }
        Some(Ready { id, tool, inputs })
    }

    fn settle(&mut self, step: StepId, settled: Settled) {
        let void = match settled {
            Settled::Without(Verdict::Skip, _) => Void::Skipped,
            Settled::Without(Verdict::Wait, _) => Void::Unknown,
            _ => Void::Failed,
        };
        self.void(step, void);
        self.settled.push((step, settled));
    }

    pub fn void(&mut self, step: StepId, void: fn(String) -> Void) {
        for cell in self.steps[step].outputs.clone().into_values() {
            self.set(cell, Content::Void(void(self.steps[step].path.clone())));
        }
    }

    /// `lost` are the ids of those of its files that no longer exist.
    pub fn finish(&mut self, step: StepId, mut outputs: Values, lost: Vec<String>) {
        let content = || {
            let mut content = outputs.clone();
            content.values_mut().flat_map(Datum::files_mut).for_each(|file| file.id.clear());
            content
        };
        self.is_outdated |=
            self.promised.remove(&step).is_some_and(|promised| promised != content());
        if !lost.is_empty() {
            self.promised.insert(step, content());
        }
        self.ghosts.extend(lost.into_iter().map(|id| (id, step)));
        for (name, cell) in self.steps[step].outputs.clone() {
            self.set(cell, Content::Value(outputs.remove(&name).unwrap_or_default()));
        }
    }

    pub fn start_again(&mut self, step: StepId) {
        self.to_start.push_back(step);
    }

    /// Has the steps made anew whose lost files are among `values`. Returns whether there are any.
    pub fn revive(&mut self, values: &Values) -> bool {
        let makers: Vec<StepId> =
            files_of(values).filter_map(|file| self.ghosts.get(&file.id)).copied().collect();
        for &maker in &makers {
            if !std::mem::replace(&mut self.steps[maker].must_be_whole, true) {
                self.steps[maker]
                    .outputs
                    .clone()
                    .into_values()
                    .for_each(|cell| self.set(cell, Content::Pending));
                self.to_start.push_back(maker);
            }
        }
        !makers.is_empty()
    }

    /// One that is not to be had is null.
    pub fn outputs(&self) -> Values {
        self.outputs
            .iter()
            .map(|(name, &cell)| (name.clone(), self.cells.read(cell).unwrap_or_default()))
            .collect()
    }
}

impl Settled {
    fn of(void: Void) -> Self {
        match void {
            Void::Skipped(stage) => {
                Self::Without(Verdict::Skip, format!("it needs `{stage}`, which is skipped"))
            }
            Void::Failed(stage) => Self::Without(
                Verdict::Blocked,
                format!("it needs `{stage}`, which did not succeed"),
            ),
            Void::Unknown(stage) => Self::Without(
                Verdict::Wait,
                format!("it runs unless `{stage}` gives what it gave before"),
            ),
        }
    }
}

impl Source {
    fn mentions(&self, stage: &str) -> bool {
        match self {
            Self::Link(link) => link.stage.as_deref() == Some(stage),
            Self::List(sources) | Self::First(sources) => {
                sources.iter().any(|source| source.mentions(stage))
            }
            Self::Constant(_) | Self::Given(_) => false,
        }
    }
}

/// No value, `false` and an empty array do not hold, and no value compares with anything.
fn holds(condition: &Condition, port: &Port, datum: &Datum) -> bool {
    let typed = |text: &str| {
        port.field().map_or_else(
            || Some(gristmill_spec_compiler::Value::Text(text.to_owned())),
            |field| field.parse(text).ok(),
        )
    };
    let holds = match (&condition.comparison, datum) {
        (None, Datum::Value(value)) => *value != false,
        (None, other) => !other.items().is_empty(),
        (Some((comparison, text)), Datum::Value(value)) => typed(&port.spell(value))
            .zip(typed(text))
            .and_then(|(left, right)| left.partial_cmp(&right))
            .is_some_and(|order| comparison.holds(order)),
        (Some(_), _) => false,
    };
    holds != condition.is_negated
}
