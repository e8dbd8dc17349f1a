//! `module create` and `template generate`: write specs into a local folder, from a template package.

mod package;
mod render;

use std::path::{Path, PathBuf};

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{excerpt, outline};
use gristmill_store::JobResult;
use serde_json::json;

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

async fn generate(session: &Session, options: &Options) -> Result<()> {
    let (name, modules) = (options.text(KEY).unwrap_or_default(), &session.modules);
    let model = session.model().await?;
    let module = model
        .modules
        .iter()
        .find(|module| module.name == name)
        .ok_or_else(|| not_found("module", name))?;
    if modules.snapshots.get(module.source).is_some_and(|snapshot| snapshot.installed.is_some()) {
        return Err(Error::new(
            Code::Usage,
            format!("`{name}` is a stored version, and no folder of yours"),
            "name its folder with `--module DIR`",
        ));
    }
    let folder = &modules.folders[module.source];
    // A `spec` folder would hide the specs of a module that has none.
    let has_own_layout = !folder.join(&module.lib).join("spec").is_dir()
        && modules.sources[module.source].files.len() > 1;
    let specs = format!("{}{}", module.lib, if has_own_layout { "" } else { "spec/" });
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

/// All or nothing: the `modules` must compile afterwards.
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
        let mut made = Vec::new();
        let written = rendered
            .write(folder, &outputs, &mut made)
            .and_then(|()| Modules::load(modules, &session.settings));
        if let Ok(modules) = &written {
            session.output.diagnostics(modules.errors().collect()).await;
        }
        if let Err(error) = written.and_then(|modules| modules.usable_model().map(drop)) {
            render::take_back(&outputs, &made);
            return Err(Error {
                cause: format!("{}, so nothing was written", error.cause),
                hint: "check the template's variables".to_owned(),
                ..error
            });
        }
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
