//! The checks that the parameters of every task get. No error here repeats a value.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{closest, excerpt};

const MAX_PARAMETERS: usize = 256;
/// Linux takes no argument or environment variable of more than 128 KiB.
const MAX_VALUE_BYTES: usize = 64 << 10;

pub fn check(task: &str, known: &[&str], parameters: &[(String, String)]) -> Result<()> {
    if parameters.len() > MAX_PARAMETERS {
        let cause = format!("a task takes at most {MAX_PARAMETERS} parameters");
        return Err(Error::new(Code::Usage, cause, "give each parameter once"));
    }
    for (name, value) in parameters {
        if !known.contains(&name.as_str()) {
            let cause = format!("the task `{task}` has no parameter `{}`", excerpt(name));
            let hint = suggest(name, known)
                .unwrap_or_else(|| "leave it out, or add it to the task's `options`".to_owned());
            return Err(Error::new(Code::Usage, cause, hint).at_field(excerpt(name)));
        }
        if value.len() > MAX_VALUE_BYTES || value.contains('\0') {
            let wanted = format!("text of at most {} KiB, with no NUL", MAX_VALUE_BYTES >> 10);
            return Err(invalid(name, &wanted, "pass the name of a file instead"));
        }
    }
    Ok(())
}

/// The last value given for `name`.
pub fn value<'a>(parameters: &'a [(String, String)], name: &str) -> Option<&'a str> {
    parameters.iter().rev().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
}

pub fn invalid(name: &str, wanted: &str, hint: &str) -> Error {
    Error::new(Code::Usage, format!("`{name}` must be {wanted}"), hint).at_field(name)
}

/// The near misses for `name`, or else all that is `known`, if anything is.
pub fn suggest(name: &str, known: &[&str]) -> Option<String> {
    match closest(name, known.iter().copied())[..] {
        [] if known.is_empty() => None,
        [] => Some(format!("use one of `{}`", known.join("`, `"))),
        ref near => Some(format!("did you mean `{}`?", near.join("` or `"))),
    }
}
