//! Writes a command's events: results to stdout, and the rest to stderr.

mod progress;
mod table;

use std::borrow::Cow;
use std::io::{self, Write};

use clap::ArgMatches;
use gristmill_commands::{Event, Report};
use gristmill_proto::{Error, Result};
use gristmill_query::{Column, CsvText, Encoder, Format};
use gristmill_store::Row;
use tokio::sync::mpsc;

use self::progress::ProgressLine;
use self::table::Table;
use crate::arguments::{FORMAT, RAW};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    Table,
    Encoded(Format),
}

impl Style {
    pub fn of(matches: &ArgMatches) -> Self {
        match matches.get_one::<String>(FORMAT).map(String::as_str) {
            Some("json") => Self::Encoded(Format::Json),
            Some("jsonl") => Self::Encoded(Format::JsonLines),
            Some("csv") => Self::Encoded(Format::Csv(if matches.get_flag(RAW) {
                CsvText::Raw
            } else {
                CsvText::Guarded
            })),
            _ => Self::Table,
        }
    }
}

/// Writes a message to stderr. It may quote users' text, which must not steer the terminal.
pub fn say(text: &str) {
    let lines: Vec<Cow<str>> = text.split('\n').map(printable).collect();
    // With stderr closed there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{}", lines.join("\n"));
}

/// Text for one line of a terminal, with its control characters spelt out.
fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return text.into();
    }
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

/// Returns when the command has ended, or stdout has closed.
pub fn render(style: Style, mut events: mpsc::Receiver<Event>) -> Result<()> {
    let (mut results, mut progress) = (Results { style, open: None }, ProgressLine::default());
    while let Some(event) = events.blocking_recv() {
        if !matches!(event, Event::Progress(_)) {
            progress.clear();
        }
        let mut out = Vec::new();
        match event {
            Event::Progress(update) => progress.show(&update),
            Event::Info(text) => say(&text),
            Event::Warning(text) => say(&format!("warning: {}", printable(&text))),
            Event::Diagnostic(diagnostic) => say(&format!("{diagnostic}\n")),
            Event::Table { columns, minor } => results.start(columns, minor, &mut out),
            Event::Rows(rows) => results.rows(&rows, &mut out),
            Event::TableEnd => results.end(&mut out),
            Event::Record { columns, row } => results.record(columns, row, &mut out),
            Event::Report(report) => results.report(report, &mut out),
        }
        match io::stdout().write_all(&out).and_then(|()| io::stdout().flush()) {
            // The reader has all that it wants, as `head` does.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
            written => written.map_err(|error| Error::io("write the result", &error))?,
        }
    }
    Ok(())
}

struct Results {
    style: Style,
    open: Option<OpenTable>,
}

enum OpenTable {
    Aligned(Table),
    Encoded(Encoder),
}

impl Results {
    fn start(&mut self, mut columns: Vec<Column>, minor: usize, out: &mut Vec<u8>) {
        self.open = Some(match self.style {
            Style::Encoded(format) => OpenTable::Encoded(Encoder::start(format, columns, out)),
            Style::Table => {
                columns.truncate(columns.len() - minor);
                OpenTable::Aligned(Table::new(columns))
            }
        });
    }

    fn rows(&mut self, rows: &[Row], out: &mut Vec<u8>) {
        match &mut self.open {
            Some(OpenTable::Aligned(table)) => table.write(rows, out),
            Some(OpenTable::Encoded(encoder)) => rows.iter().for_each(|row| encoder.row(row, out)),
            None => {}
        }
    }

    fn end(&mut self, out: &mut Vec<u8>) {
        if let Some(OpenTable::Encoded(encoder)) = self.open.take() {
            encoder.finish(out);
        }
    }

    fn whole(&mut self, columns: Vec<Column>, rows: &[Row], out: &mut Vec<u8>) {
        self.start(columns, 0, out);
        self.rows(rows, out);
        self.end(out);
    }

    fn record(&mut self, columns: Vec<Column>, row: Row, out: &mut Vec<u8>) {
        match self.style {
            Style::Table => table::write_record(&columns, &row, out),
            Style::Encoded(Format::Csv(_)) => self.whole(columns, &[row], out),
            Style::Encoded(_) => {
                Encoder::object(&columns, &row, out);
                out.push(b'\n');
            }
        }
    }

    fn report(&mut self, report: Report, out: &mut Vec<u8>) {
        let mut line = |text: &str| out.extend(text.bytes().chain([b'\n']));
        match (self.style, report.text, report.json.as_array()) {
            (Style::Table, Some(text), _) => text.lines().for_each(|text| line(&printable(text))),
            (Style::Table | Style::Encoded(Format::Csv(_)), ..) => {
                self.whole(report.columns, &report.rows, out)
            }
            (Style::Encoded(Format::JsonLines), _, Some(items)) => {
                items.iter().for_each(|item| line(&item.to_string()))
            }
            (Style::Encoded(_), ..) => line(&report.json.to_string()),
        }
    }
}
