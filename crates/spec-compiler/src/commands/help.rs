//! Joins the text in `help/` folders to the commands that it describes.

use crate::code::Code;
use crate::report::{Report, suggest};
use crate::yaml::Entry;
use crate::{Command, CommandGroup};

/// Fills in the help of `commands`, and returns that of their groups.
pub fn attach(help: &[Entry], commands: &mut [Command], report: &Report) -> Vec<CommandGroup> {
    let mut groups = Vec::new();
    for entry in help.iter().filter(|entry| !entry.key.starts_with('_')) {
        visit(entry, &[], commands, &mut groups, report);
    }
    groups
}

fn visit(
    entry: &Entry,
    above: &[String],
    commands: &mut [Command],
    groups: &mut Vec<CommandGroup>,
    report: &Report,
) {
    let words = [above, &[entry.key.to_string()]].concat();
    let text = |key| {
        let node = entry.value.get(key).filter(|node| !node.is_map())?;
        node.text(report).map(|text| text.trim().to_owned())
    };
    let (overview, description) = (text("overview"), text("description"));

    match commands.iter_mut().find(|command| command.words.starts_with(&words)) {
        Some(command) if command.words == words => {
            (command.overview, command.description) =
                (overview.or(command.overview.take()), description);
        }
        Some(_) if overview.is_none() && description.is_none() => {}
        Some(_) => groups.push(CommandGroup { words: words.clone(), overview, description }),
        // An error elsewhere may have cost the command its place.
        None if report.errors_raised() > 0 => return,
        None => {
            let siblings = commands.iter().filter_map(|c| c.words.strip_prefix(above)?.first());
            let mut siblings: Vec<&str> = siblings.map(String::as_str).collect();
            siblings.dedup();
            let message = format!("there is help for `{}`, but no such command", words.join(" "));
            let help = suggest(&entry.key, siblings, "remove it");
            return report.warn(Code::UnknownName, entry.span, message, help);
        }
    }

    for child in entry.value.map(report) {
        if child.value.is_map() {
            visit(child, &words, commands, groups, report);
        } else if !child.is("overview") && !child.is("description") {
            child.reject_key("a command's help", &["overview", "description"], report);
        }
    }
}
