//! Reads `project:/folder/name`. `*`, `?` and `**` are wildcards, and a backslash makes the next character plain.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;
use regex::Regex;

/// The most that file systems allow.
const MAX_NAME_BYTES: usize = 255;
const MAX_FOLDER_BYTES: usize = 700;
const MAX_PATH_BYTES: usize = 4096;
pub(super) const ID_PREFIX: &str = "file-";
pub(super) const ID_CHARS: usize = 24;

pub fn is_file_id(text: &str) -> bool {
    text.strip_prefix(ID_PREFIX).is_some_and(|rest| {
        rest.len() == ID_CHARS && rest.bytes().all(|byte| byte.is_ascii_alphanumeric())
    })
}

#[derive(Debug)]
pub(super) struct Address {
    pub project: Option<String>,
    /// The steps before the first that has a wildcard.
    pub fixed: Vec<String>,
    /// For the rest, as a path with no `/` before it.
    pub pattern: Option<Regex>,
    /// Whether the pattern can match below the folder of `fixed`.
    pub is_deep: bool,
    pub is_folder: bool,
}

fn bad(text: &str, why: &str) -> Error {
    Error::new(
        Code::BadPath,
        format!("`{}` {why}", excerpt(text)),
        "write a path as `PROJECT:/folder/name`, or `/folder/name` in your own project",
    )
}

pub(crate) fn check_name(name: &str) -> Result<()> {
    if ["", ".", ".."].contains(&name)
        || name.len() > MAX_NAME_BYTES
        || name.contains(|c: char| c == '/' || c.is_control())
    {
        let hint = format!(
            "a name has up to {MAX_NAME_BYTES} bytes, with no `/` or control character, and is not `.` or `..`"
        );
        return Err(Error::new(
            Code::BadPath,
            format!("`{}` cannot name a file or folder", excerpt(name)),
            hint,
        ));
    }
    Ok(())
}

/// `more` within `folder`, unless it starts with `/`.
pub(crate) fn joined(folder: &str, more: &str) -> Result<String> {
    let start = if more.starts_with('/') { "" } else { folder };
    let steps: Vec<&str> =
        start.split('/').chain(more.split('/')).filter(|step| !["", "."].contains(step)).collect();
    steps.iter().try_for_each(|step| check_name(step))?;
    let whole = format!("/{}", steps.join("/"));
    if whole.len() > MAX_FOLDER_BYTES {
        Err(bad(&whole, &format!("is a folder of over {MAX_FOLDER_BYTES} bytes")))
    } else {
        Ok(whole)
    }
}

/// So that it is read back as it is.
pub(crate) fn escaped(text: &str) -> String {
    text.chars().flat_map(|c| "\\*?:".contains(c).then_some('\\').into_iter().chain([c])).collect()
}

impl Address {
    pub fn parse(text: &str) -> Result<Self> {
        if text.is_empty() || text.len() > MAX_PATH_BYTES {
            return Err(bad(text, "is no path"));
        }
        // Each character, with whether it is plain.
        let (mut rest, mut letters) = (text.chars(), Vec::new());
        while let Some(c) = rest.next() {
            letters.push(if c == '\\' { (rest.next().unwrap_or(c), true) } else { (c, false) });
        }
        let plain = |letters: &[(char, bool)]| letters.iter().map(|(c, _)| c).collect::<String>();
        let colon = letters
            .iter()
            .position(|letter| matches!(letter, (':' | '/', false)))
            .filter(|&at| letters[at].0 == ':');
        let path = &letters[colon.map_or(0, |at| at + 1)..];
        let steps: Vec<_> = path
            .split(|(c, _)| *c == '/')
            .filter(|step| !step.is_empty() && plain(step) != ".")
            .collect();
        let is_wild =
            |step: &&[(char, bool)]| step.iter().any(|letter| matches!(letter, ('*' | '?', false)));
        let (fixed, wild) = steps.split_at(steps.iter().position(is_wild).unwrap_or(steps.len()));
        let fixed: Vec<String> = fixed.iter().map(|step| plain(step)).collect();
        fixed.iter().try_for_each(|step| check_name(step))?;

        let is_any_depth = |step: &[(char, bool)]| step == [('*', false); 2];
        let letter = |letter: &(char, bool)| match letter {
            ('*', false) => "[^/]*".to_owned(),
            ('?', false) => "[^/]".to_owned(),
            (c, _) => regex::escape(&c.to_string()),
        };
        let step = |(at, step): (usize, &&[(char, bool)])| match (
            is_any_depth(step),
            at + 1 == wild.len(),
        ) {
            (true, true) => ".*".to_owned(),
            (true, false) => "(?:.*/)?".to_owned(),
            (false, is_last) => {
                step.iter().map(letter).chain((!is_last).then(|| "/".to_owned())).collect()
            }
        };
        let pattern = (!wild.is_empty()).then(|| {
            Regex::new(&format!("^{}$", wild.iter().enumerate().map(step).collect::<String>()))
        });
        Ok(Self {
            project: colon.map(|at| plain(&letters[..at])).filter(|name| !name.is_empty()),
            is_folder: steps.is_empty() || path.last().is_some_and(|(c, _)| *c == '/'),
            fixed,
            pattern: pattern.transpose().map_err(|_| bad(text, "is too long a pattern"))?,
            is_deep: wild.len() > 1 || wild.iter().any(|step| is_any_depth(step)),
        })
    }

    /// The folder of its first `count` steps.
    pub fn folder(&self, count: usize) -> Result<String> {
        joined("/", &self.fixed[..count].join("/"))
    }

    pub fn without_wildcards(self, text: &str) -> Result<Self> {
        if self.pattern.is_some() {
            Err(bad(text, "has a wildcard, where one place is needed"))
        } else {
            Ok(self)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_colon_names_a_project_only_before_the_first_slash() {
        for (text, project, steps) in [
            ("lab:/a/b", Some("lab"), "a b"),
            ("lab:", Some("lab"), ""),
            (":a", None, "a"),
            ("/a:b//./c", None, "a:b c"),
            (r"a\:b\*", None, "a:b*"),
        ] {
            let address = Address::parse(text).unwrap();
            assert_eq!(
                (address.project.as_deref(), address.fixed.join(" ")),
                (project, steps.to_owned()),
                "{text}"
            );
        }
        assert_eq!(Address::parse("/a/../b").unwrap_err().code, Code::BadPath);
    }

    #[test]
    fn only_two_stars_cross_folders() {
        for (text, path, matches) in [
            ("/in/*.txt", "a.txt", true),
            ("/in/*.txt", "sub/a.txt", false),
            ("/in/**/*.txt", "a.txt", true),
            ("/in/**/*.txt", "x/y/a.txt", true),
            ("/in/**", "x/y", true),
            ("/in/?[1].txt", "a[1].txt", true),
            ("/in/?[1].txt", "a1.txt", false),
        ] {
            assert_eq!(
                Address::parse(text).unwrap().pattern.unwrap().is_match(path),
                matches,
                "{text} {path}"
            );
        }
    }
}
