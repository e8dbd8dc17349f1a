//! The parameters that a spec gives a command, and their values.

use gristmill_expression::values::{may_expand, plain};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{
    Action, CommandParameter, Custom, Diagnostic, Form, Kind, Model, ParameterType, Severity,
    excerpt,
};
use serde_json::{Map, Value as Json};

use crate::GLOBAL_FLAGS;
use crate::modules::diagnostic;
use crate::options::Options;
use crate::tree::{COMMON, Parameter, Secrecy, Shape, is_common};

/// The flag that it gets in place of one that every command has.
fn other_flag(parameter: &CommandParameter) -> Option<String> {
    let flag = parameter.flag.as_deref()?;
    let taken =
        GLOBAL_FLAGS.into_iter().chain(COMMON.iter().filter_map(|common| common.flag.as_deref()));
    taken.chain(["task-priority"]).any(|taken| taken == flag).then(|| format!("{flag}-option"))
}

pub(super) fn describe(own: &Custom) -> Vec<Parameter> {
    let describe = |declared: &CommandParameter| {
        let CommandParameter { name, form, flag, required, choices, .. } = declared;
        let (shape, label) = match form {
            Form::Switch => (Shape::Switch, String::new()),
            Form::One => (Shape::One, name.to_uppercase()),
            Form::List => (Shape::Many, name.to_uppercase()),
            Form::Fields => (Shape::Assignments { names: Vec::new() }, "KEY=VALUE".to_owned()),
        };
        let mut help = declared.help.clone().unwrap_or_default();
        if !choices.is_empty() {
            help = format!("{help} [one of: {}]", choices.join(", ")).trim_start().to_owned();
        }
        let secrecy = match (declared.is_secret, form) {
            (true, _) => Secrecy::Whole,
            (false, Form::Fields) => Secrecy::Guessed(Vec::new()),
            (false, _) => Secrecy::None,
        };
        let is_shown = *form == Form::One && !declared.default.is_null() && !declared.is_secret;
        Parameter {
            flag: other_flag(declared).or(flag.clone()),
            required: *required,
            default: is_shown.then(|| plain(&declared.default)),
            ..Parameter::positional(name, shape, declared.label.as_ref().unwrap_or(&label), help)
                .secret(secrecy)
        }
    };
    let mut parameters: Vec<Parameter> = Vec::new();
    for parameter in
        own.parameters.iter().filter(|declared| !is_common(&declared.name)).map(describe)
    {
        if parameter.flag.is_none()
            || parameters.iter().all(|earlier| earlier.flag != parameter.flag)
        {
            parameters.push(parameter);
        }
    }
    parameters
}

pub(crate) fn check_parameters(model: &Model) -> Vec<Diagnostic> {
    let own = model.commands.iter().filter_map(|command| match &command.action {
        Action::Custom(own) => Some(&own.parameters),
        Action::Resource { .. } => None,
    });
    let check = |parameter: &CommandParameter| {
        let CommandParameter { name, default, location, .. } = parameter;
        let (severity, cause, hint) = match other_flag(parameter) {
            _ if is_common(name) => (
                Severity::Error,
                format!("every command has an option `{name}` already"),
                "choose another name".to_owned(),
            ),
            Some(other) => (
                Severity::Warning,
                format!("every command has that flag, so this one is `--{other}`"),
                "choose another with `optional: --NAME`".to_owned(),
            ),
            None if may_expand(default) => return None,
            None => value_of(parameter, default)
                .err()
                .map(|error| (Severity::Error, error.cause, "correct its `default`".to_owned()))?,
        };
        Some(Diagnostic { severity, ..diagnostic(Error::new(Code::Usage, cause, hint), location) })
    };
    own.flatten().filter_map(check).collect()
}

/// Every parameter, with its type. One that has no value is null.
pub(crate) fn typed_options(own: &Custom, options: &Options) -> Result<Map<String, Json>> {
    let typed = |parameter: &CommandParameter| {
        let is_given = |value: &&Json| value.as_array().is_none_or(|items| !items.is_empty());
        let value = value_of(
            parameter,
            options.0.get(&parameter.name).filter(is_given).unwrap_or(&parameter.default),
        )?;
        if parameter.required && value.as_array().is_some_and(Vec::is_empty) {
            return Err(Error::new(
                Code::Usage,
                format!("the option `{}` is required", parameter.name),
                "`--help` says more",
            )
            .at_field(&parameter.name));
        }
        Ok((parameter.name.clone(), value))
    };
    own.parameters.iter().map(typed).collect()
}

fn value_of(parameter: &CommandParameter, given: &Json) -> Result<Json> {
    Ok(match (parameter.form, given) {
        (Form::Switch, given) => gristmill_expression::values::is_true(given).into(),
        (Form::List, Json::Null) => Json::Array(Vec::new()),
        (Form::List, Json::Array(items)) => {
            items.iter().map(|item| one(parameter, item)).collect::<Result<_>>()?
        }
        (Form::List, item) => Json::Array(vec![one(parameter, item)?]),
        (Form::Fields, given) => {
            let mut fields = parameter.default.as_object().cloned().unwrap_or_default();
            fields.extend(given.as_object().cloned().unwrap_or_default());
            fields.into()
        }
        (Form::One, Json::Null) => Json::Null,
        (Form::One, value) => one(parameter, value)?,
    })
}

fn one(parameter: &CommandParameter, given: &Json) -> Result<Json> {
    let (text, CommandParameter { name, choices, .. }) = (plain(given), parameter);
    let refuse = |wanted: &str| {
        let shown =
            if parameter.is_secret { String::new() } else { format!(", not `{}`", excerpt(&text)) };
        Error::new(
            Code::Usage,
            format!("the option `{name}` takes {wanted}{shown}"),
            "`--help` says more",
        )
        .at_field(name)
    };
    if !choices.is_empty() && !choices.contains(&text) {
        return Err(refuse(&format!("one of {}", choices.join(", "))));
    }
    let (kind, opening, wanted) = match parameter.value_type {
        Some(ParameterType::Integer) => (Kind::Integer, "", "a whole number"),
        Some(ParameterType::Float) => (Kind::Float, "", "a number"),
        Some(ParameterType::Boolean) => (Kind::Boolean, "", "true or false"),
        Some(ParameterType::List) if parameter.form == Form::One => {
            (Kind::Json, "[", "a JSON list")
        }
        Some(ParameterType::Map) => (Kind::Json, "{", "a JSON object"),
        _ => return Ok(text.into()),
    };
    let canonical = kind
        .parse(&text)
        .ok()
        .map(|value| value.to_string())
        .filter(|text| text.starts_with(opening));
    canonical.and_then(|text| serde_json::from_str(&text).ok()).ok_or_else(|| refuse(wanted))
}
