//! Makes a package's files from its variables. It is Jinja, with `<{ value }>` and `#% statement %#`.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::{excerpt, is_source_path};
use minijinja::syntax::SyntaxConfig;
use serde_yaml::{Mapping, Value as Yaml};

use super::package::{Package, is_inside};

/// How many steps a file may take to render.
const FUEL: u64 = 1_000_000;

#[derive(Default)]
pub(crate) struct Rendered {
    files: Vec<File>,
    directories: Vec<String>,
    pub commands: Vec<String>,
}

struct File {
    target: String,
    content: Vec<u8>,
    /// The keys under which it is merged into the target.
    location: Option<String>,
    mode: Option<u32>,
}

pub(super) struct Output {
    pub path: PathBuf,
    pub content: Vec<u8>,
    before: Option<Vec<u8>>,
    mode: Option<u32>,
}

fn text(yaml: &Yaml) -> Option<String> {
    match yaml {
        Yaml::String(text) => Some(text.clone()),
        Yaml::Number(number) => Some(number.to_string()),
        Yaml::Bool(flag) => Some(flag.to_string()),
        _ => None,
    }
}

/// Lists, maps and the words for true, false and null are read as such. All else stays as it was typed.
fn typed(text: String) -> Yaml {
    match serde_json::from_str::<serde_json::Value>(
        &text.replace("True", "true").replace("False", "false"),
    ) {
        Ok(json) if !json.is_number() && !json.is_string() => {
            serde_yaml::from_str(&text).unwrap_or(Yaml::String(text))
        }
        _ => Yaml::String(text),
    }
}

impl Package {
    /// `specs` is the folder of the module's specs: empty, or with a `/` at its end.
    pub fn render(
        &self,
        module: &str,
        specs: &str,
        given: Vec<(String, String)>,
    ) -> Result<Rendered> {
        let source = String::from_utf8_lossy(&self.read("index.yml")?).into_owned();
        let index = |text: &str| {
            serde_yaml::from_str::<Yaml>(text)
                .map_err(|error| self.flaw(format!("has an `index.yml` that is no YAML: {error}")))
        };
        let mut variables = self.variables(&index(&source)?["variables"], given)?;
        for (name, value) in [
            ("module_name", Some(module)),
            ("spec_folder", Some(specs)),
            ("field_type", self.field_type),
        ] {
            variables.insert(name.into(), value.map_or(Yaml::Null, Yaml::from));
        }
        let mut jinja = minijinja::Environment::new();
        let syntax = SyntaxConfig::builder()
            .block_delimiters("#%", "%#")
            .variable_delimiters("<{", "}>")
            .comment_delimiters("<#", "#>")
            .build();
        jinja.set_syntax(syntax.map_err(Error::internal)?);
        jinja.set_fuel(Some(FUEL));
        jinja.set_trim_blocks(true);
        jinja.set_lstrip_blocks(true);
        jinja.set_keep_trailing_newline(true);
        jinja.add_filter("json", |value: minijinja::Value| {
            serde_json::to_string(&value).unwrap_or_default()
        });
        jinja.add_filter("ensure_list", |value: minijinja::Value| match value.as_str() {
            Some(text) => text.split(',').map(str::trim).collect(),
            None if value.is_none() || value.is_undefined() => {
                minijinja::Value::from(Vec::<String>::new())
            }
            None => value,
        });
        let fill = |text: &str, place: &str| {
            jinja
                .render_str(text, &variables)
                .map_err(|error| self.flaw(format!("fails in {place}: {error}")))
        };

        let index = index(&fill(&source, "index.yml")?)?;
        let listed = |key: &str| -> Vec<String> {
            index[key]
                .as_sequence()
                .map_or(vec![index[key].clone()], Clone::clone)
                .iter()
                .filter_map(text)
                .collect()
        };
        let mut rendered = Rendered {
            files: Vec::new(),
            directories: listed("directories"),
            commands: listed("commands"),
        };
        for (name, rule) in index["map"].as_mapping().into_iter().flatten() {
            let (name, target) =
                (text(name).unwrap_or_default(), text(rule).or_else(|| text(&rule["target"])));
            let is_off = |key: &str| {
                rule.get(key).is_some_and(|flag| {
                    text(flag).is_none_or(|word| {
                        ["false", "none", "no", "0", ""].contains(&&*word.to_lowercase())
                    })
                })
            };
            if is_off("when") {
                continue;
            }
            let (target, content) = (target.unwrap_or_else(|| name.clone()), self.read(&name)?);
            rendered.files.push(File {
                content: if is_off("template") {
                    content
                } else {
                    fill(&String::from_utf8_lossy(&content), &name)?.into_bytes()
                },
                location: text(&rule["location"]),
                mode: text(&rule["permissions"])
                    .and_then(|mode| u32::from_str_radix(mode.trim_start_matches("0o"), 8).ok()),
                target,
            });
        }
        match rendered
            .files
            .iter()
            .map(|file| &file.target)
            .chain(&rendered.directories)
            .find(|path| !is_inside(path))
        {
            Some(path) => Err(Error::new(
                Code::Usage,
                format!("`{}` is outside the module", excerpt(path)),
                "check the template's variables",
            )),
            None => Ok(rendered),
        }
    }

    fn variables(&self, declared: &Yaml, given: Vec<(String, String)>) -> Result<Mapping> {
        let declared: Vec<(&str, &Yaml)> = declared
            .as_mapping()
            .into_iter()
            .flatten()
            .filter_map(|(name, rule)| Some((name.as_str()?, rule)))
            .collect();
        let names: Vec<&str> = declared.iter().map(|(name, _)| *name).collect();
        if let Some((name, _)) = given.iter().find(|(name, _)| !names.contains(&name.as_str())) {
            let cause = format!("the template `{}` has no variable `{}`", self.name, excerpt(name));
            return Err(Error::new(Code::Usage, cause, did_you_mean(name, &names, "variables")));
        }
        let value = |(name, rule): (&str, &Yaml)| match given.iter().find(|(own, _)| own == name) {
            Some((_, text)) => Ok((name.into(), typed(text.clone()))),
            None if rule["required"] == true && name != "module_name" => {
                let hint = format!(
                    "add {name}=VALUE: {}",
                    rule["help"].as_str().unwrap_or("it has no default")
                );
                Err(Error::new(
                    Code::Usage,
                    format!("the template `{}` needs `{name}`", self.name),
                    hint,
                ))
            }
            None => Ok((name.into(), rule["default"].clone())),
        };
        declared.into_iter().map(value).collect()
    }
}

fn merge(into: &mut Yaml, other: Yaml) {
    match (into, other) {
        (Yaml::Mapping(into), Yaml::Mapping(other)) => other
            .into_iter()
            .for_each(|(key, value)| merge(into.entry(key).or_insert(Yaml::Null), value)),
        (into, other) => *into = other,
    }
}

impl Rendered {
    /// Its YAML files go into those that are there, and no longer stand in their way.
    pub(super) fn merge_in(&mut self, other: Self) {
        let merging = |file: File| File {
            location: file.location.or(is_source_path(&file.target).then(String::new)),
            ..file
        };
        self.files.extend(other.files.into_iter().map(merging));
        self.directories.extend(other.directories);
    }

    pub fn targets(&self) -> Vec<&str> {
        self.files.iter().map(|file| file.target.as_str()).collect()
    }

    /// What each file is to hold. One that exists is only ever merged into.
    pub(super) fn outputs(&self, folder: &Path) -> Result<Vec<Output>> {
        let mut outputs: Vec<Output> = Vec::new();
        for File { target, content, location, mode } in &self.files {
            let path = folder.strip_prefix(".").unwrap_or(folder).join(target);
            let earlier =
                outputs.iter().position(|output| output.path == path).map(|at| outputs.remove(at));
            let before = std::fs::read(&path).ok();
            let content = match (location, earlier.map(|output| output.content).or(before.clone()))
            {
                (None, None) => content.clone(),
                (None, Some(_)) => {
                    return Err(Error::new(
                        Code::RowConflict,
                        format!("{} exists, so nothing was written", path.display()),
                        "edit it, or move it away",
                    ));
                }
                (Some(location), present) => {
                    let unreadable = |error| {
                        Error::new(
                            Code::BadTemplate,
                            format!("cannot merge into {}: {error}", path.display()),
                            "both must be YAML",
                        )
                    };
                    let mut whole: Yaml =
                        serde_yaml::from_slice(&present.unwrap_or_default()).map_err(unreadable)?;
                    let nested =
                        |inner, key: &str| Yaml::Mapping(Mapping::from_iter([(key.into(), inner)]));
                    merge(
                        &mut whole,
                        location
                            .rsplit('.')
                            .filter(|key| !key.is_empty())
                            .fold(serde_yaml::from_slice(content).map_err(unreadable)?, nested),
                    );
                    serde_yaml::to_string(&whole).map_err(unreadable)?.into_bytes()
                }
            };
            outputs.push(Output { path, content, before, mode: *mode });
        }
        let yaml = |text: &[u8]| serde_yaml::from_slice::<Yaml>(text).ok();
        outputs.retain(|output| {
            output.before.as_ref().is_none_or(|before| yaml(before) != yaml(&output.content))
        });
        // Merging rewrites a file without its comments and anchors.
        let has_more = |output: &&Output| {
            output.before.as_ref().is_some_and(|text| text.iter().any(|byte| b"#&".contains(byte)))
        };
        let copy = |output: &Output| {
            let mut names = (1..)
                .map(|count| PathBuf::from(format!("{}.{count}.before", output.path.display())));
            Some(Output {
                path: names.find(|path| !path.exists())?,
                content: output.before.clone()?,
                before: None,
                mode: None,
            })
        };
        let copies: Vec<Output> = outputs.iter().filter(has_more).filter_map(copy).collect();
        Ok(copies.into_iter().chain(outputs).collect())
    }

    /// `made` gets the folders that it makes, the outer first.
    pub(super) fn write(
        &self,
        folder: &Path,
        outputs: &[Output],
        made: &mut Vec<PathBuf>,
    ) -> Result<()> {
        let failed =
            |path: &Path, error| Error::io(format_args!("write {}", path.display()), &error);
        let folders = self
            .directories
            .iter()
            .map(|name| folder.join(name))
            .chain(outputs.iter().filter_map(|file| Some(file.path.parent()?.to_owned())));
        for wanted in folders {
            let missing: Vec<&Path> = wanted
                .ancestors()
                .filter(|path| !path.as_os_str().is_empty() && !path.exists())
                .collect();
            made.extend(missing.into_iter().rev().map(Path::to_owned));
            std::fs::create_dir_all(&wanted).map_err(|error| failed(&wanted, error))?;
        }
        for Output { path, content, mode, .. } in outputs {
            std::fs::write(path, content).map_err(|error| failed(path, error))?;
            mode.iter()
                .try_for_each(|mode| {
                    std::fs::set_permissions(path, PermissionsExt::from_mode(mode & 0o777))
                })
                .map_err(|error| failed(path, error))?;
        }
        Ok(())
    }
}

/// The failure that led here is the one to report.
pub(super) fn take_back(outputs: &[Output], made: &[PathBuf]) {
    for Output { path, before, .. } in outputs {
        let _ = before
            .as_ref()
            .map_or_else(|| std::fs::remove_file(path), |text| std::fs::write(path, text));
    }
    made.iter().rev().for_each(|folder| drop(std::fs::remove_dir(folder)));
}
