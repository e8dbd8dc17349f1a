//! Where an import's rows come from.

use encoding_rs::{Encoding, UTF_8};

use crate::code::Code;
use crate::context::Context;
use crate::plugins::Options;
use crate::report::Report;
use crate::yaml::{Name, Node};
use crate::{CsvOptions, Source};

/// A provider's options stand beside `own_keys`, so this checks every key of the import.
pub fn source(import: &Node, own_keys: &[&str], cx: &Context) -> Option<Source> {
    let name = import.name_at("source", cx.report)?;
    let provider = cx.plugins.resolve("source", name, cx.report)?;
    let Options { node, json } =
        provider.options(import, "an import", own_keys, name.span, cx.report);
    Some(match provider.name {
        "csv_file" => Source::CsvFile(csv_options(&node, cx.report)),
        name => Source::Provider { name: name.to_owned(), options: json },
    })
}

fn csv_options(node: &Node, report: &Report) -> CsvOptions {
    if let Some(data_type) = node.get("data_type") {
        data_type.one_of(&[("str", ()), ("int", ()), ("float", ())], report);
    }
    let written = |key| node.name_at(key, report);
    CsvOptions {
        files: node.strings_at("file", report),
        separator: written("separator").and_then(|text| separator(text, report)).unwrap_or(b','),
        header: node.integer_at("header", 0..=u32::MAX.into(), report).unwrap_or(0),
        encoding: written("encoding").and_then(|label| encoding(label, report)).unwrap_or(UTF_8),
        archive_file: node.string_at("archive_file", report),
    }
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
