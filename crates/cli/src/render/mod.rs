//! Writes a command's messages: results to stdout, and the rest to stderr.

mod progress;
mod table;

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};

use clap::ArgMatches;
use gristmill_proto::v1::message::Body;
use gristmill_proto::v1::{self, Message};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::wire::{read_columns, read_rows};
use gristmill_query::{Column, CsvText, Encoder, Format};

pub use self::progress::ProgressLine;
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
            Some("parquet") => Self::Encoded(Format::Parquet),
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
    if gristmill_runtime::logs_are_json() {
        return tracing::info!("{text}");
    }
    let lines: Vec<Cow<str>> = text.split('\n').map(printable).collect();
    // With stderr closed there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{}", lines.join("\n"));
}

/// Text for one line of a terminal, with its control characters spelt out.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return text.into();
    }
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

pub struct Renderer {
    style: Style,
    table: Option<(Vec<Column>, OpenTable)>,
    progress: ProgressLine,
    attachment: Option<BufWriter<File>>,
    verbosity: u8,
    is_job: bool,
    /// Whether stdout has closed or failed.
    is_unread: bool,
    outcome: Result<u8>,
    /// Set while its result is to be held back.
    held: Option<Option<v1::Data>>,
}

enum OpenTable {
    Aligned(Table),
    Encoded(Encoder),
}

impl Renderer {
    /// `attachment` receives the file that the command sends, if any.
    pub fn new(style: Style, attachment: Option<BufWriter<File>>) -> Self {
        Self {
            style,
            table: None,
            progress: ProgressLine::default(),
            attachment,
            verbosity: 2,
            is_job: false,
            is_unread: false,
            outcome: Ok(0),
            held: None,
        }
    }

    pub fn with_verbosity(self, verbosity: u8) -> Self {
        Self { verbosity, ..self }
    }

    /// For a command that lists files which are still to be fetched.
    pub fn holding_back(self, holds: bool) -> Self {
        Self { held: holds.then_some(None), ..self }
    }

    /// `None` if the command failed.
    pub fn take_held(&mut self) -> Option<v1::Data> {
        self.held.take().flatten().filter(|_| self.outcome.is_ok())
    }

    pub fn show_held(&mut self, result: v1::Data) {
        self.show(Message { sequence: 0, body: Some(Body::Data(result)) });
    }

    pub fn shows_progress(&self) -> bool {
        self.verbosity >= 2
    }

    pub fn show_activity(&mut self, activity: &str) {
        self.progress.show(&v1::Progress { activity: activity.to_owned(), ..Default::default() });
    }

    /// Returns false when there is no point in going on. A job is always seen to its end.
    pub fn show(&mut self, message: Message) -> bool {
        let mut out = Vec::new();
        let shown = message
            .body
            .map_or(Ok(()), |body| self.render(body, &mut out))
            .and_then(|()| self.write(&out));
        if let (Err(error), Ok(_)) = (shown, &self.outcome) {
            (self.outcome, self.is_unread) = (Err(error), true);
        }
        self.is_job || !self.is_unread
    }

    pub fn finish(self) -> Result<u8> {
        self.outcome
    }

    fn render(&mut self, body: Body, out: &mut Vec<u8>) -> Result<()> {
        if !matches!(body, Body::Progress(_)) {
            self.progress.clear();
        }
        match body {
            Body::Started(_) => self.is_job = true,
            Body::Progress(_) | Body::Info(_) if self.verbosity < 2 => {}
            Body::Warning(_) if self.verbosity < 1 => {}
            Body::Progress(update) => self.progress.show(&update),
            Body::Info(text) => say(&text),
            Body::Warning(text) => say(&format!("warning: {}", printable(&text))),
            Body::Diagnostic(diagnostic) => say(&format!("{}\n", diagnostic.text)),
            Body::Table(piece) => self.table_piece(piece, out)?,
            Body::Data(data) if self.held.is_some() => self.held = Some(Some(data)),
            Body::Data(data) => self.data(data, out)?,
            Body::Attachment(piece) => {
                let written = self
                    .attachment
                    .iter_mut()
                    .try_for_each(|file| file.write_all(&piece.data).and_then(|()| file.flush()));
                written.map_err(|error| Error::io("save the rejects", &error))?;
            }
            Body::Error(error) => self.outcome = Err(error.into()),
            Body::Status(status) if self.outcome.is_ok() => {
                self.outcome = Ok(status.exit_status as u8)
            }
            Body::Status(_) | Body::Fragment(_) => {}
        }
        Ok(())
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if bytes.is_empty() || self.is_unread {
            return Ok(());
        }
        match io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()) {
            // The reader has all that it wants, as `head` does.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => self.is_unread = true,
            written => written.map_err(|error| Error::io("write the result", &error))?,
        }
        Ok(())
    }

    fn open_table(&self, piece: &v1::Table, out: &mut Vec<u8>) -> Result<(Vec<Column>, OpenTable)> {
        let mut columns = read_columns(&piece.columns);
        let open = match self.style {
            Style::Encoded(Format::Parquet) if io::stdout().is_terminal() => {
                let hint = "send it to a file, as in `> rows.parquet`";
                return Err(Error::new(Code::Usage, "a terminal cannot show Parquet", hint));
            }
            Style::Encoded(format) => {
                OpenTable::Encoded(Encoder::start(format, columns.clone(), out)?)
            }
            Style::Table => {
                columns.truncate(piece.columns.iter().filter(|column| !column.minor).count());
                OpenTable::Aligned(Table::new(columns.clone()))
            }
        };
        Ok((columns, open))
    }

    fn table_piece(&mut self, piece: v1::Table, out: &mut Vec<u8>) -> Result<()> {
        let (columns, mut open) = match self.table.take() {
            Some(table) => table,
            None => self.open_table(&piece, out)?,
        };
        let rows = read_rows(&columns, piece.rows)?;
        match &mut open {
            OpenTable::Aligned(table) => table.write(&rows, out),
            OpenTable::Encoded(encoder) => rows.iter().try_for_each(|row| encoder.row(row, out))?,
        }
        match open {
            _ if !piece.is_last => self.table = Some((columns, open)),
            OpenTable::Encoded(encoder) => encoder.finish(out)?,
            OpenTable::Aligned(_) => {}
        }
        Ok(())
    }

    fn data(&mut self, data: v1::Data, out: &mut Vec<u8>) -> Result<()> {
        let mut line = |text: &str| out.extend(text.bytes().chain([b'\n']));
        let table = data.table.unwrap_or_default();
        match (self.style, data.text) {
            (Style::Table, Some(text)) => text.lines().for_each(|text| line(&printable(text))),
            (Style::Table, None) if data.is_record => {
                let columns = read_columns(&table.columns);
                table::write_record(&columns, &read_rows(&columns, table.rows)?.concat(), out);
            }
            (Style::Table | Style::Encoded(Format::Csv(_) | Format::Parquet), _) => {
                self.table_piece(table, out)?
            }
            (Style::Encoded(Format::Json), _) => line(&data.json),
            (Style::Encoded(Format::JsonLines), _) => {
                match serde_json::from_str::<Vec<serde_json::Value>>(&data.json) {
                    Ok(items) => items.iter().for_each(|item| line(&item.to_string())),
                    Err(_) => line(&data.json),
                }
            }
        }
        Ok(())
    }
}
