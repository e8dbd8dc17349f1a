//! `module create` and `template generate`: write specs into a local folder, from a template package.

mod package;
mod render;

use std::path::{Path, PathBuf};

use gristmill_expression::values::plain;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{excerpt, outline};
use gristmill_store::JobResult;
use serde_json::{Map, Value as Json, json};

use self::package::Package;
use self::render::{Output, Rendered};
use super::KEY;
use crate::builtin::{group, not_found};
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};
use crate::{Modules, Report, Session};

const TEMPLATE: &str = "module_template";
const FIELDS: &str = "template_fields";
const DISPLAY_ONLY: &str = "display_only";

fn local(words: &[&str], summary: &str, handler: crate::tree::Handler) -> Command {
    Command {
        is_remote: false,
        ..Command::new(
            words,
            summary,
            Permission::roles(&["module-admin"]),
            Effect::ChangesUnless(DISPLAY_ONLY),
            handler,
        )
    }
}

fn shared_parameters() -> Vec<Parameter> {
    vec![
        Parameter::positional(
            FIELDS,
            Shape::Assignments { names: Vec::new() },
            "KEY=VALUE",
            "the template's variables",
        ),
        Parameter::switch(DISPLAY_ONLY, "display-only", "Show the files, and write nothing"),
    ]
}

pub(super) fn describe_create() -> (Command, Vec<Parameter>) {
    let own = vec![
        Parameter::positional(KEY, Shape::One, "NAME", "its name, and that of its new folder")
            .required(),
        Parameter::flag(
            TEMPLATE,
            "template",
            Shape::One,
            "NAME",
            "A package under `templates/module/`",
        )
        .or("standard"),
    ];
    (
        local(&["module", "create"], "Make a folder with a new module", handler!(create)),
        [own, shared_parameters()].concat(),
    )
}

pub(super) fn describe() -> Vec<Command> {
    let own = vec![
        Parameter::positional(KEY, Shape::One, "MODULE", "a module whose folder is given")
            .required(),
        Parameter::positional(
            TEMPLATE,
            Shape::One,
            "TEMPLATE",
            "such as data/model or field/string",
        )
        .required(),
    ];
    let command = Command {
        details: format!(
            "Built in: {}. A module adds its own under `templates/`.",
            package::built_in_names().join(", ")
        ),
        ..local(
            &["template", "generate"],
            "Write specs into a module from a template",
            handler!(generate),
        )
    };
    group("Write specs from templates", [(command, [own, shared_parameters()].concat())])
}

async fn create(session: &Session, options: &Options) -> Result<()> {
    let name = options.text(KEY).unwrap_or_default();
    let is_word = name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(|next| next.is_ascii_alphanumeric() || "-_".contains(next));
    if !is_word || Path::new(name).exists() {
        let cause = format!(
            "`{}` {}",
            excerpt(name),
            if is_word { "is here already" } else { "cannot name a module" }
        );
        return Err(Error::new(
            Code::Usage,
            cause,
            "choose a new name of letters, digits, `-` and `_`",
        ));
    }
    let package = Package::find(
        &session.modules.folders,
        &format!("module/{}", options.text(TEMPLATE).unwrap_or_default()),
    )?;
    let rendered = package.render(name, "spec/", options.assignments(FIELDS))?;
    let others = session
        .modules
        .folders
        .iter()
        .zip(&session.modules.sources)
        .filter(|(_, source)| outline(source).is_named);
    let folders: Vec<PathBuf> =
        others.map(|(folder, _)| folder.clone()).chain([name.into()]).collect();
    write(session, options, Path::new(name), &folders, rendered).await
}

/// The folder of a module that was given, and where its specs go within that.
fn place<'s>(session: &'s Session, name: &str) -> Result<(&'s Path, String)> {
    let (modules, model) = (&session.modules, session.modules.usable_model()?);
    let module = model
        .modules
        .iter()
        .find(|module| module.name == name)
        .ok_or_else(|| not_found("module", name))?;
    let folder = &modules.folders[module.source];
    // A `spec` folder would hide the specs of a module that has none.
    let has_own_layout = !folder.join(&module.lib).join("spec").is_dir()
        && modules.sources[module.source].has_specs();
    Ok((folder, format!("{}{}", module.lib, if has_own_layout { "" } else { "spec/" })))
}

fn check_is_given(session: &Session, name: &str) -> Result<()> {
    let module = session.modules.usable_model()?.modules.iter().find(|module| module.name == name);
    if session.origin.is_remote()
        || module.is_some_and(|module| session.modules.is_stored(module.source))
    {
        return Err(Error::new(
            Code::Usage,
            format!(
                "specs are written only into a folder of yours, and `{name}` is a stored version or on a server"
            ),
            "run this on your own machine, and name its folder with `--module DIR`",
        ));
    }
    Ok(())
}

/// For a profile, whose files are merged into any that are there.
pub(crate) fn render_specs(
    session: &Session,
    module: &str,
    packages: &[(String, Map<String, Json>)],
) -> Result<Rendered> {
    let (mut all, (_, specs)) = (Rendered::default(), place(session, module)?);
    for (template, variables) in packages {
        let given = variables
            .iter()
            .filter(|(_, value)| !value.is_null())
            .map(|(name, value)| (name.clone(), plain(value)));
        all.merge_in(Package::find(&session.modules.folders, template)?.render(
            module,
            &specs,
            given.collect(),
        )?);
    }
    Ok(all)
}

/// Returns the modules as they then are.
pub(crate) async fn write_specs(
    session: &Session,
    module: &str,
    packages: &[(String, Map<String, Json>)],
) -> Result<Modules> {
    Permission::roles(&["module-admin"]).check(&session.caller, None, "template generate")?;
    check_is_given(session, module)?;
    let (rendered, (folder, _)) =
        (render_specs(session, module, packages)?, place(session, module)?);
    let outputs = rendered.outputs(folder)?;
    let modules = write_all(session, folder, &rendered, &outputs, || {
        session.modules.read_again(&session.settings)
    })
    .await?;
    for file in &outputs {
        session.output.info(format!("wrote {}", file.path.display())).await;
    }
    Ok(modules)
}

/// All or nothing: the modules that `load` gives must compile afterwards.
async fn write_all(
    session: &Session,
    folder: &Path,
    rendered: &Rendered,
    outputs: &[Output],
    load: impl FnOnce() -> Result<Modules>,
) -> Result<Modules> {
    let mut made = Vec::new();
    let written = rendered.write(folder, outputs, &mut made).and_then(|()| load());
    if let Ok(modules) = &written {
        session.output.diagnostics(modules.errors().collect()).await;
    }
    written.and_then(|modules| modules.usable_model().map(drop).map(|()| modules)).map_err(
        |error| {
            render::take_back(outputs, &made);
            Error {
                cause: format!("{}, so nothing was written", error.cause),
                hint: "check the template's variables".to_owned(),
                ..error
            }
        },
    )
}

async fn generate(session: &Session, options: &Options) -> Result<()> {
    let (name, modules) = (options.text(KEY).unwrap_or_default(), &session.modules);
    let (model, (folder, specs)) = (session.model().await?, place(session, name)?);
    check_is_given(session, name)?;
    let template = options.text(TEMPLATE).unwrap_or_default();
    let package = Package::find(&modules.folders, template)?;
    // A field of a mistyped name would declare a new type.
    let is_unknown = |(key, data): &(String, String)| {
        template.starts_with("field/") && key == "data_name" && model.type_named(data).is_none()
    };
    if let Some((_, data)) = options.assignments(FIELDS).into_iter().find(is_unknown) {
        let cause = format!("there is no type `{}`", excerpt(&data));
        return Err(Error::new(Code::Usage, cause, "the template `data/model` makes one"));
    }
    write(
        session,
        options,
        folder,
        &modules.folders,
        package.render(name, &specs, options.assignments(FIELDS))?,
    )
    .await
}

async fn write(
    session: &Session,
    options: &Options,
    folder: &Path,
    modules: &[PathBuf],
    rendered: Rendered,
) -> Result<()> {
    let outputs = rendered.outputs(folder)?;
    let items: Vec<_> = outputs
        .iter()
        .map(|file| json!({"file": file.path, "content": String::from_utf8_lossy(&file.content)}))
        .collect();
    let is_shown = options.flag(DISPLAY_ONLY);
    let text = |file: &Output| match is_shown {
        true => format!("# {}\n{}", file.path.display(), String::from_utf8_lossy(&file.content)),
        false => format!("wrote {}", file.path.display()),
    };
    if !is_shown {
        session.job().await?;
        write_all(session, folder, &rendered, &outputs, || {
            Modules::load(modules, &session.settings)
        })
        .await?;
        session.conclude(JobResult {
            exit_status: 0,
            value: outputs.iter().map(|file| json!(file.path)).collect(),
        });
    }
    let text = outputs.iter().map(text).collect::<Vec<_>>().join("\n");
    session
        .output
        .report(Report::new(items.clone().into(), &["file", "content"], &items).with_text(text))
        .await;
    for command in &rendered.commands {
        session
            .output
            .info(format!("the template suggests this, which was not run: {command}"))
            .await;
    }
    Ok(())
}
