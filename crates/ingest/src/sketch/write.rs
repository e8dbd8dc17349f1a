//! The spec's text, with a comment on each guess.

use std::fmt::Write;

use serde_json::Value as Json;

use super::{Column, Draft};

/// Quoted unless YAML would surely read it as the same text.
fn scalar(text: &str) -> String {
    let is_plain = text.starts_with(|first: char| first.is_ascii_alphabetic())
        && !text.ends_with(' ')
        && text.chars().all(|next| next.is_ascii_alphanumeric() || "_ ./-".contains(next));
    let escaped = |next: char| {
        if next.is_control() || "\u{2028}\u{2029}\u{feff}".contains(next) {
            format!("\\u{:04x}", u32::from(next))
        } else {
            next.to_string()
        }
    };
    if is_plain && !text.eq_ignore_ascii_case("null") {
        text.to_owned()
    } else {
        Json::from(text).to_string().chars().map(escaped).collect()
    }
}

fn comment(text: &str) -> String {
    text.replace(|next: char| next.is_control() || "\u{2028}\u{2029}\u{feff}".contains(next), " ")
        .trim()
        .to_owned()
}

fn list<'i>(items: impl IntoIterator<Item = &'i str>) -> String {
    format!("[{}]", items.into_iter().map(scalar).collect::<Vec<_>>().join(", "))
}

pub(super) fn spec(drafts: &[Draft]) -> String {
    let types: String = drafts.iter().map(|draft| data_type(draft, drafts)).collect();
    let imports: String = drafts.iter().map(|draft| import(draft, drafts)).collect();
    format!(
        "# Every type, key and relation here is a guess from the files. Correct them before the first import,\n\
         # since stored rows must fit any later change. A `?` allows empty values.\n\
         data:\n{types}import:\n{}\n",
        imports.trim_end()
    )
}

fn data_type(draft: &Draft, drafts: &[Draft]) -> String {
    let mut text =
        format!("  # {} rows of {}\n  {}:\n", draft.rows, comment(&draft.files[0].1), draft.name);
    let key: Vec<&str> = draft.key.iter().map(|&at| draft.columns[at].field.as_str()).collect();
    let _ = match key[..] {
        [] => writeln!(
            text,
            "    key: id  # Nothing seems to tell the rows apart, so each import replaces them all"
        ),
        [only] => writeln!(
            text,
            "    key: {only}  # No two rows share it, so a row that comes again is updated"
        ),
        _ => writeln!(
            text,
            "    id_fields: {}  # No two rows share both, so a row that comes again is updated",
            list(key)
        ),
    };
    text += "    # roles: {view: public}  # Lets anyone who can reach the data API read it\n    fields:\n";
    for column in &draft.columns {
        let Column { field, profile, guess, relation, .. } = column;
        let optional = if profile.has_nulls || !guess.null_values.is_empty() || draft.rows == 0 {
            "?"
        } else {
            ""
        };
        let (definition, remark) = match relation.map(|target| &drafts[target]) {
            Some(target) => {
                let way_back =
                    if draft.columns.iter().filter(|other| other.relation == *relation).count() > 1
                    {
                        format!(", related_name: {}_by_{field}", draft.name)
                    } else {
                        String::new()
                    };
                (
                    format!(
                        "{{type: \"relation{optional}\", relation: {}{way_back}}}",
                        target.name
                    ),
                    format!("Each value is the key of a row of `{}`", target.name),
                )
            }
            None if profile.example.is_empty() => {
                (format!("{}{optional}", guess.type_name), "It has no values".to_owned())
            }
            None => (
                format!("{}{optional}", guess.type_name),
                guess.remark.clone().unwrap_or(format!("Such as {}", profile.example)),
            ),
        };
        let _ = writeln!(text, "      {field}: {definition}  # {}", comment(&remark));
    }
    text + "\n"
}

fn import(draft: &Draft, drafts: &[Draft]) -> String {
    let (name, table) = (&draft.name, &draft.table);
    let files = match &draft.files[..] {
        [(_, only)] => scalar(only),
        files => list(files.iter().map(|(_, name)| name.as_str())),
    };
    let mut text = format!("  {name}:\n    source: file\n    file: {files}\n");
    for (key, value) in
        [("archive_file", &table.member), ("sheet", &table.sheet), ("records", &table.records)]
    {
        text.extend(value.as_ref().map(|value| format!("    {key}: {}\n", scalar(value))));
    }
    text.extend(
        (draft.totals == draft.files.len()).then_some("    footer: 1  # A row of totals\n"),
    );
    let mut parents: Vec<&str> = draft
        .columns
        .iter()
        .filter_map(|column| Some(drafts[column.relation?].name.as_str()))
        .collect();
    parents.sort_unstable();
    parents.dedup();
    text.extend((!parents.is_empty()).then(|| format!("    requires: {}\n", list(parents))));
    text.extend(draft.key.is_empty().then_some(
        "    mode: replace\n    max_rejects: 1000  # A rejected row's stored copy is removed too\n",
    ));
    let _ = write!(text, "    data:\n      {name}:\n");
    for (section, is_relation) in [("relations", true), ("map", false)] {
        let columns: Vec<&Column> = draft
            .columns
            .iter()
            .filter(|column| column.relation.is_some() == is_relation)
            .collect();
        text.extend((!columns.is_empty()).then(|| format!("        {section}:\n")));
        for Column { field, header, guess, .. } in columns {
            let convention = guess.convention.map(|convention| {
                format!(", {}: {}", convention.option().0, convention.option().1)
            });
            let nulls = (!guess.null_values.is_empty())
                .then(|| format!(", null_values: {}", list(guess.null_values.iter().copied())));
            let options: String = convention.into_iter().chain(nulls).collect();
            let rule = if options.is_empty() && !is_relation {
                scalar(header)
            } else {
                format!("{{column: {}{options}}}", scalar(header))
            };
            let _ = writeln!(text, "          {field}: {rule}");
        }
    }
    text + "\n"
}
