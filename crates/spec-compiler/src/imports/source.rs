//! Where an import's rows come from.

use encoding_rs::Encoding;

use super::web;
use crate::code::Code;
use crate::context::Context;
use crate::plugins::Options;
use crate::report::Report;
use crate::yaml::{Entry, Name, Node};
use crate::{FileFormat, FileOptions, Incremental, Mode, Source, Target};

const MAX_FOOTER_ROWS: u64 = 1000;

/// A provider's options stand beside `own_keys`, so this checks every key of the import.
pub fn source(import: &Node, own_keys: &[&str], cx: &Context) -> Option<Source> {
    let (name, report) = (import.name_at("source", cx.report)?, cx.report);
    let provider = cx.plugins.resolve("source", name, report)?;
    let Options { node, json } = provider.options(import, "an import", own_keys, name.span, report);
    Some(match provider.name {
        "file" | "csv_file" => Source::Files {
            patterns: node.strings_at("file", report),
            options: file_options(&node, report),
        },
        "csv_files" => {
            let file =
                |entry: &Entry| Some((entry.key.to_string(), entry.value.text(report)?.to_owned()));
            let files = node.map_at("files", report).iter().filter_map(file).collect();
            Source::Joined { files, options: file_options(&node, report) }
        }
        "rest_api" => Source::Rest(Box::new(web::rest(&node, report)?)),
        "sql_query" => Source::Sql {
            connection: node.string_at("connection", report)?,
            query: node.string_at("query", report)?,
        },
        name => Source::Provider { name: name.to_owned(), options: json },
    })
}

fn file_options(node: &Node, report: &Report) -> Box<FileOptions> {
    let formats = [("csv", FileFormat::Csv), ("json", FileFormat::Json)];
    let data_types = [("str", true), ("int", false), ("float", false)];
    let written = |key| node.name_at(key, report);
    Box::new(FileOptions {
        format: node.get("format").and_then(|format| format.one_of(&formats, report)),
        separator: written("separator").and_then(|text| separator(text, report)),
        header: node.integer_at("header", 0..=u32::MAX.into(), report),
        footer: node.integer_at("footer", 0..=MAX_FOOTER_ROWS, report),
        encoding: written("encoding").and_then(|label| encoding(label, report)),
        sheets: node.strings_at("sheet", report),
        records: node.string_at("records", report),
        members: node.strings_at("archive_file", report),
        max_expansion: node.integer_at("max_expansion", 1..=u32::MAX.into(), report),
        keeps_text: node.get("data_type").and_then(|word| word.one_of(&data_types, report))
            == Some(true),
        http: web::http(node, report),
    })
}

pub fn incremental(
    import: &Node,
    source: Option<&Source>,
    targets: &[Target],
    report: &Report,
) -> Option<Incremental> {
    let node = import.get("incremental")?;
    let is_rest = matches!(source?, Source::Rest(_));
    let required: &[&str] = if is_rest { &["column", "param"] } else { &["column"] };
    node.check_keys("`incremental`", &[required, &["start"]], report);
    node.require("`incremental`", required, node.span, report);
    if !is_rest && !matches!(source?, Source::Sql { .. }) {
        let help = "remove it; a module's provider keeps its own cursor in state";
        report.error(
            Code::Conflict,
            node.span,
            "only `rest_api` and `sql_query` can be incremental",
            help,
        );
    } else if targets.iter().any(|target| target.mode == Mode::Replace) {
        let message = "`mode: replace` would remove the rows of earlier runs";
        report.error(
            Code::Conflict,
            node.span,
            message,
            "keep only one of `incremental` and `mode: replace`",
        );
    }
    Some(Incremental {
        column: node.string_at("column", report)?,
        start: node.string_at("start", report),
        param: node.string_at("param", report),
    })
}

fn separator(written: Name, report: &Report) -> Option<u8> {
    match written.text.as_bytes() {
        b"tab" | br"\t" => Some(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Some(byte),
        _ => {
            let message = format!("`{written}` cannot part the cells of a row");
            let help = "write one ASCII character such as `\";\"`, or `tab`";
            report.error(Code::InvalidValue, written.span, message, help);
            None
        }
    }
}

fn encoding(label: Name, report: &Report) -> Option<&'static Encoding> {
    // Python spells some with other punctuation: `latin-1`, `utf_8`, `utf-8-sig`.
    let hyphenated = label.text.replace('_', "-");
    let spellings = [label.text, hyphenated.trim_end_matches("-sig"), &hyphenated.replace('-', "")];
    let found =
        spellings.iter().find_map(|text| Encoding::for_label_no_replacement(text.as_bytes()));
    if found.is_none() {
        let help = "write a label such as `utf-8`, `windows-1252`, `utf-16le` or `shift_jis`";
        report.error(Code::InvalidValue, label.span, format!("unknown encoding `{label}`"), help);
    }
    found
}
