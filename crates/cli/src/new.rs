//! `new`: makes a module that imports the files that it is given.

use std::path::{Path, PathBuf};

use clap::{Arg, ArgAction, ArgMatches};
use gristmill_proto::{Code, Error, Result};

use crate::render::say;

pub const WORD: &str = "new";
const MAX_NAME_CHARS: usize = 20;

pub fn parser() -> clap::Command {
    let files = Arg::new("from")
        .long("from")
        .value_name("FILE")
        .num_args(1..)
        .action(ArgAction::Append)
        .required(true);
    clap::Command::new(WORD)
        .about("Make a module that imports your files")
        .after_help("It reads each file whole, and guesses names, types, keys and relations. The files are copied into the module.")
        .arg(Arg::new("folder").value_name("DIR").required(true).help("A new or empty folder"))
        .arg(files.help("CSV, Excel, JSON or Parquet files, plain or in gzip, zstd or zip"))
}

pub fn run(matches: &ArgMatches) -> Result<u8> {
    let folder = matches.get_one::<String>("folder").map(PathBuf::from).unwrap_or_default();
    if folder.is_file() || folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Error::new(
            Code::Usage,
            format!("{} holds other files", folder.display()),
            "name a new or empty folder",
        ));
    }
    let mut files: Vec<(PathBuf, String)> = Vec::new();
    for path in matches.get_many::<String>("from").into_iter().flatten().map(PathBuf::from) {
        let Some(name) =
            path.file_name().filter(|_| path.is_file()).map(|name| name.to_string_lossy())
        else {
            return Err(Error::new(
                Code::SourceMissing,
                format!("{} is no file", path.display()),
                "check the path",
            ));
        };
        // A module has no dot-files, and a name with `*` in it would be taken for a glob.
        let name = name.trim_start_matches('.').replace(['*', '?', '[', ']'], "_");
        let copies = files.iter().filter(|(_, known)| known.ends_with(&format!("/{name}"))).count();
        files.push((
            path,
            if copies == 0 {
                format!("data/{name}")
            } else {
                format!("data/{}/{name}", copies + 1)
            },
        ));
    }
    let sketch = gristmill_ingest::sketch(&files, &std::env::temp_dir())?;

    let name = module_name(&folder);
    let manifest = format!("# Its tables are named after it.\nname: {name}\nversion: 0.1.0\n");
    let spec = format!("spec/{name}.yml");
    let put = |name: &str, write: &dyn Fn(&Path) -> std::io::Result<()>| {
        let path = folder.join(name);
        let written =
            std::fs::create_dir_all(path.parent().unwrap_or(&folder)).and_then(|()| write(&path));
        written.map_err(|error| Error::io(format_args!("write {}", path.display()), &error))
    };
    files.iter().try_for_each(|(from, name)| put(name, &|to| std::fs::copy(from, to).map(drop)))?;
    put(&spec, &|path| std::fs::write(path, &sketch.spec))?;
    put("gristmill.yml", &|path| std::fs::write(path, &manifest))?;

    let types = sketch
        .types
        .iter()
        .map(|(name, rows, fields)| format!("  {name}: {rows} rows, {fields} fields\n"));
    let first = sketch.types.first().map(|(name, ..)| name.as_str()).unwrap_or_default();
    say(&format!(
        "made {}, with these types:\n{}read its guesses in {spec}; then, in that folder:\n  gristmill import\n  gristmill {first} list",
        folder.display(),
        types.collect::<String>()
    ));
    Ok(0)
}

fn module_name(folder: &Path) -> String {
    let own = folder
        .canonicalize()
        .unwrap_or_else(|_| folder.to_owned())
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    let words: Vec<&str> = own
        .split(|next: char| !next.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    let is_free = |first: &&str| {
        first.starts_with(|first: char| first.is_ascii_alphabetic())
            && !["core", "null", "gristmill", "sqlite", "pg"].contains(first)
    };
    let name = if words.first().is_some_and(is_free) {
        words.join("_")
    } else {
        [&["my"], &words[..]].concat().join("_")
    };
    name[..name.len().min(MAX_NAME_CHARS)].trim_end_matches('_').to_owned()
}
