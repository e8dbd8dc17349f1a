//! The parameters and help of `import` and `calculate`.

use gristmill_spec_compiler::{Import, Model, Work};

use super::spread::{CONTINUES, SPREAD};
use super::{
    DRY_RUN, IGNORE_REQUIREMENTS, MORE_NAMES, OVERRIDES, REJECTS, RESET, SHOW, TAGS, gather,
    names_option, run,
};
use crate::tree::{Command, Effect, Handler, Parameter, Permission, Secrecy, Shape};

pub(in crate::builtin) fn describe(work: Work, model: Option<&Model>) -> Command {
    let line = |(model, import): (&Model, &Import)| {
        let types: Vec<&str> =
            import.targets.iter().map(|target| model[target.data].name.as_str()).collect();
        let tags = if import.tags.is_empty() {
            String::new()
        } else {
            format!(" (tags: {})", import.tags.join(", "))
        };
        format!("\n  {}: {}{tags}", import.name, types.join(", "))
    };
    let all: String = model
        .iter()
        .flat_map(|&model| work.all(model).iter().map(move |import| (model, import)))
        .map(line)
        .collect();
    let (noun, is_import) = (work.noun(), work == Work::Import);
    let (one, heading, example, reset) = match work {
        Work::Import => (
            "an import",
            "Imports",
            "file=x.csv or max_rejects=0",
            "Read incremental sources from their start, and resume no earlier run",
        ),
        Work::Calculation => (
            "a calculation",
            "Calculations",
            "filters.year=2024",
            "Visit the rows that have a result too",
        ),
    };
    let overrides = Shape::Assignments { names: Vec::new() };
    let mut parameters = vec![
        Parameter::positional(
            names_option(work),
            Shape::Many,
            "NAME",
            format!("{one} to run; with no names and no tags, all run"),
        ),
        Parameter::positional(
            OVERRIDES,
            overrides,
            "KEY=VALUE",
            format!("overrides the spec, as in {example}"),
        )
        .secret(Secrecy::Guessed(Vec::new())),
        Parameter::flag(MORE_NAMES, "names", Shape::Many, "A,B", format!("More {noun}s to run")),
        Parameter::flag(
            TAGS,
            "tags",
            Shape::Many,
            "A,B",
            format!("Run only the {noun}s that have one of these tags"),
        ),
        Parameter::switch(
            IGNORE_REQUIREMENTS,
            "ignore-req",
            format!("Do not run the {noun}s that these require"),
        ),
        Parameter::switch(DRY_RUN, "dry-run", "Show the counts and the rejects, and store nothing"),
        Parameter::switch(RESET, RESET, reset),
        Parameter::flag(
            REJECTS,
            "rejects",
            Shape::One,
            "FILE",
            "Save every rejected row's place and reason as CSV",
        ),
    ];
    if is_import {
        parameters.extend([
            Parameter::switch(
                SPREAD,
                SPREAD,
                "Make each file or context a job of its own, which commits by itself",
            ),
            Parameter::flag(
                CONTINUES,
                "continues",
                Shape::Many,
                "ID,ID",
                "With --spread, pass over the files that these jobs imported",
            ),
        ]);
    }
    parameters.push(Parameter::switch(
        SHOW,
        "show",
        format!("Show the {noun}s' specs, with overrides, and run nothing"),
    ));
    let command = |word, summary, handler| {
        Command::new(
            &[word],
            summary,
            Permission::Work(work),
            Effect::ChangesUnless(SHOW),
            Handler::Builtin(handler),
        )
    };
    let command = match work {
        Work::Import => Command {
            gather: Some(|session, options| Box::pin(gather(Work::Import, session, options))),
            ..command(
                "import",
                "Load rows from files, APIs and other databases into the tables",
                |session, options| Box::pin(run(Work::Import, session, options)),
            )
        },
        Work::Calculation => Command {
            gather: Some(|session, options| Box::pin(gather(Work::Calculation, session, options))),
            ..command("calculate", "Work out values from the stored rows", |session, options| {
                Box::pin(run(Work::Calculation, session, options))
            })
        },
    };
    let list = if all.is_empty() { all } else { format!("\n\n{heading}:{all}") };
    Command {
        details: format!(
            "Each {noun} commits whole or not at all. The exit status is 3 if rows were rejected.{list}"
        ),
        parameters,
        ..command
    }
}
