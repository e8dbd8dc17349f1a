//! The stages of compilation, in order.

use crate::context::Context;
use crate::imports::Overrides;
use crate::load::{ModuleSource, Spec};
use crate::plugins::Plugins;
use crate::report::Report;
use crate::roles::Roles;
use crate::{
    Diagnostic, Import, Model, Severity, apps, calculations, checks, commands, data, imports, work,
};

#[derive(Debug, Clone)]
pub struct Compilation {
    /// `None` if any diagnostic is an error.
    pub model: Option<Model>,
    /// Sorted by place.
    pub diagnostics: Vec<Diagnostic>,
}

/// Compiles `modules`, given in any order, on top of the built-in specs.
pub fn compile(modules: &[ModuleSource]) -> Compilation {
    run(modules, None, Report::default())
}

/// What loads rows into types.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Work {
    Import,
    Calculation,
}

impl Work {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Import => "import",
            Self::Calculation => "calculation",
        }
    }

    pub fn all(self, model: &Model) -> &[Import] {
        match self {
            Self::Import => &model.imports,
            Self::Calculation => &model.calculations,
        }
    }
}

/// The import or calculation `name` with `key=value` arguments merged over it, or the errors that this causes.
///
/// A key reaches into maps with `.` or `__`. A value is a JSON list or object, `null`, or else
/// plain text. Overrides never change the data types, so the result fits the model of [`compile`].
pub fn override_work(
    modules: &[ModuleSource],
    work: Work,
    name: &str,
    overrides: &[(String, String)],
) -> Result<Import, Vec<Diagnostic>> {
    let mut report = Report::default();
    let overrides = (work, Overrides::new(name, overrides, &mut report));
    let Compilation { model, mut diagnostics } = run(modules, Some(&overrides), report);
    diagnostics.retain(|diagnostic| diagnostic.severity == Severity::Error);
    let import =
        model.and_then(|model| work.all(&model).iter().find(|each| each.name == name).cloned());
    import.ok_or(diagnostics)
}

fn run(
    modules: &[ModuleSource],
    overrides: Option<&(Work, Overrides)>,
    mut report: Report,
) -> Compilation {
    let spec = Spec::load(modules, &mut report);
    let model = build(&spec, overrides, &report);
    let model = (report.errors_raised() == 0).then_some(model);
    Compilation { model, diagnostics: report.into_diagnostics() }
}

/// The result is whole only if no error was raised.
fn build(spec: &Spec, overrides: Option<&(Work, Overrides)>, report: &Report) -> Model {
    let roles = Roles::new(spec);
    let mut imports = spec.section("import").to_vec();
    let catalog = data::compile(spec, &roles, &imports::types_given_ids(&imports), report);
    let plugins = Plugins::compile(spec, &catalog, report);
    let mut calculations = spec.section("calculation").to_vec();
    match overrides {
        Some((Work::Import, overrides)) => overrides.apply(imports::IMPORT, &mut imports, report),
        Some((Work::Calculation, overrides)) => {
            overrides.apply(calculations::CALCULATION, &mut calculations, report)
        }
        None => {}
    }

    let patterns = Default::default();
    let cx =
        Context { spec, roles: &roles, catalog: &catalog, plugins: &plugins, report, patterns };
    let imports = imports::compile(&imports, &cx);
    let (commands, command_groups) = commands::compile(&cx);
    let mut queries = checks::Queries::new(&cx);
    let calculations = calculations::compile(&calculations, &cx, &mut queries);
    let runnables = apps::compile(&cx, &mut queries);
    checks::infrastructure::check_all(&cx);
    let channels = work::trigger::channels(&cx);
    let triggers = work::trigger::triggers(&cx, &mut queries);
    let components = work::profile::components(&cx);
    let profiles = work::profile::profiles(&cx);
    let query_terms = queries.terms;
    let (worker_types, tasks) = (work::worker_types(&cx), work::tasks(&cx));
    let schedules = work::schedules(&cx);
    Model {
        modules: spec.modules(),
        roles: roles.compile(report),
        types: catalog.types,
        commands,
        command_groups,
        imports,
        calculations,
        providers: plugins.declarations,
        worker_types,
        tasks,
        schedules,
        profiles,
        components,
        channels,
        triggers,
        runnables,
        query_terms,
    }
}
