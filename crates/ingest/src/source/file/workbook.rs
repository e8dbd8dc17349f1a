//! Excel workbooks. An xlsx sheet is read a row at a time.

use std::fs::File;
use std::io::BufReader;

use calamine::{Data, DataRef, Reader, Sheet, SheetType, SheetVisible, Xls, Xlsx};
use chrono::NaiveTime;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Kind, Value};

use super::table::{SAMPLE_ROWS, Tail, best_header, is_total, no_header};
use super::{FileReader, MAX_COLUMNS, Table, choice_needed, choose, damaged};
use crate::source::{BatchBuilder, CellKind, Origin};

const DAY_MILLIS: f64 = 86_400_000.0;

/// A value, and the digits to which its format pads it with zeros.
type Cell = (Data, usize);
/// Takes a row's number and cells, and returns whether to go on.
type Visit<'v> = &'v mut dyn FnMut(u64, &[Cell]) -> Result<bool>;

enum Workbook {
    Xlsx(Box<Xlsx<BufReader<File>>>),
    Xls(Box<Xls<BufReader<File>>>),
}

struct Header {
    /// How many rows with text stand above it.
    above: usize,
    names: Vec<String>,
    score: usize,
}

impl FileReader<'_> {
    pub(super) fn read_xlsx(&mut self, file: BufReader<File>, name: &str) -> Result<()> {
        self.read_workbook(
            Workbook::Xlsx(Box::new(Xlsx::new(file).map_err(|error| damaged(name, error))?)),
            name,
        )
    }

    pub(super) fn read_xls(&mut self, file: File, name: &str) -> Result<()> {
        self.read_workbook(
            Workbook::Xls(Box::new(
                Xls::new(BufReader::new(file)).map_err(|error| damaged(name, error))?,
            )),
            name,
        )
    }

    fn read_workbook(&mut self, mut workbook: Workbook, file: &str) -> Result<()> {
        let is_chosen = !self.options.sheets.is_empty();
        let is_candidate = |sheet: &&Sheet| {
            sheet.typ == SheetType::WorkSheet
                && (is_chosen || sheet.visible == SheetVisible::Visible)
        };
        let names: Vec<String> =
            workbook.sheets().iter().filter(is_candidate).map(|sheet| sheet.name.clone()).collect();
        let sheets = if is_chosen {
            choose(&self.options.sheets, &names, file, "sheet")?
        } else {
            names.iter().collect()
        };
        let mut tables = Vec::new();
        for sheet in sheets {
            tables.extend(self.header(&mut workbook, sheet, file)?.map(|header| (sheet, header)));
        }
        if self.wanted.discovers {
            for (sheet, header) in tables {
                self.discover(Table {
                    sheet: Some(sheet.clone()),
                    columns: header.names,
                    ..Table::default()
                });
            }
            return Ok(());
        }
        let best =
            tables.iter().map(|(_, header)| header.score).max().ok_or_else(|| no_header(file))?;
        if !is_chosen {
            tables.retain(|(_, header)| header.score == best);
            if tables.len() > 1 && self.wanted.are_all_in(&tables[0].1.names) {
                return Err(choice_needed(
                    file,
                    "sheet",
                    &tables.iter().map(|(sheet, _)| *sheet).collect::<Vec<_>>(),
                    "sheet",
                ));
            }
            if names.len() > 1 {
                self.findings.detect(file, None, "sheet", tables[0].0);
            }
        }
        tables.iter().try_for_each(|(sheet, header)| {
            self.read_sheet(&mut workbook, sheet, header, &format!("{file}[{sheet}]"))
        })
    }

    /// `None` for an empty sheet.
    fn header(&self, workbook: &mut Workbook, sheet: &str, file: &str) -> Result<Option<Header>> {
        let fixed =
            self.options.header.or((!self.wanted.detects).then_some(0)).map(|above| above as usize);
        let (mut rows, mut passed) = (Vec::new(), 0);
        workbook.visit(sheet, file, &mut |_, cells| {
            passed += 1;
            if passed > fixed.unwrap_or(0) {
                rows.push(cells.iter().map(|cell| text_of(cell, None).1).collect::<Vec<_>>());
            }
            Ok(rows.len() < if fixed.is_some() { 1 } else { SAMPLE_ROWS })
        })?;
        Ok(best_header(&rows, self.wanted).map(|(at, score)| Header {
            above: fixed.unwrap_or(at),
            names: rows.swap_remove(at),
            score,
        }))
    }

    fn read_sheet(
        &mut self,
        workbook: &mut Workbook,
        sheet: &str,
        header: &Header,
        name: &str,
    ) -> Result<()> {
        let (wanted, places) = (self.wanted, self.wanted.places_in(name, &header.names)?);
        if self.options.header.is_none() && header.above > 0 {
            self.findings.detect(name, None, "header", header.above);
        }
        let (mut builder, mut tail) = (
            BatchBuilder::new(Origin::named(name), places.iter().map(Option::is_some).collect()),
            Tail::default(),
        );
        let mut passed = 0;
        let has_blanks = workbook.visit(sheet, name, &mut |line, cells| {
            passed += 1;
            if passed <= header.above + 1 {
                return Ok(true);
            }
            for (place, column) in places.iter().zip(&wanted.all) {
                match place.map(|at| {
                    cells.get(at).map(|cell| {
                        text_of(cell, column.reading.as_ref().map(|reading| reading.kind))
                    })
                }) {
                    Some(Some((kind, text))) => builder.push(kind, &text),
                    Some(None) => builder.end_cell(CellKind::Null),
                    None => builder.end_cell(CellKind::Absent),
                }
            }
            builder.end_row(line, None);
            let label = cells.iter().find(|(value, _)| *value != Data::Empty);
            tail.ends_in_total = wanted.detects
                && matches!(label, Some((Data::String(text), _)) if is_total(text.as_bytes()));
            if builder.is_full() {
                self.send_through(&mut tail, builder.take()?)?;
            }
            Ok(true)
        })?;
        if has_blanks {
            workbook.check_formulas(sheet, name, &places)?;
        }
        self.send_through(&mut tail, builder.take()?)?;
        self.end_table(tail)
    }
}

impl Workbook {
    fn sheets(&self) -> &[Sheet] {
        match self {
            Self::Xlsx(book) => book.sheets_metadata(),
            Self::Xls(book) => book.sheets_metadata(),
        }
    }

    /// Visits the rows that have text. Returns whether the sheet lists any cell that has no value.
    fn visit(&mut self, sheet: &str, name: &str, visit: Visit) -> Result<bool> {
        let has_text = |cells: &[Cell]| {
            cells.iter().any(|(value, _)| {
                !matches!(value, Data::Empty)
                    && !matches!(value, Data::String(text) if text.trim().is_empty())
            })
        };
        let mut visit = |row: u32, cells: &[Cell]| {
            if has_text(cells) { visit(u64::from(row) + 1, cells) } else { Ok(true) }
        };
        let book = match self {
            Self::Xlsx(book) => book,
            Self::Xls(book) => {
                let range = book.worksheet_range(sheet).map_err(|error| damaged(name, error))?;
                for (cells, row) in range.rows().zip(range.start().unwrap_or_default().0..) {
                    if !visit(
                        row,
                        &cells.iter().map(|value| (value.clone(), 0)).collect::<Vec<_>>(),
                    )? {
                        break;
                    }
                }
                return Ok(false);
            }
        };
        let mut reader =
            book.worksheet_cells_reader(sheet).map_err(|error| damaged(name, error))?;
        let padding = |style: &calamine::Style| {
            style
                .number_format
                .as_ref()
                .map(|format| &format.format_code)
                .filter(|code| code.bytes().all(|byte| byte == b'0'))
                .map_or(0, String::len)
        };
        let paddings: Vec<usize> = reader.styles().iter().map(padding).collect();
        let (mut row, mut cells, mut has_blanks) = (0, Vec::new(), false);
        while let Some((cell, style)) =
            reader.next_cell_with_style_id().map_err(|error| damaged(name, error))?
        {
            let (next_row, column) = (cell.get_position().0, cell.get_position().1 as usize);
            if next_row != row {
                if !visit(row, &cells)? {
                    return Ok(has_blanks);
                }
                (row, cells) = (next_row, Vec::with_capacity(cells.len()));
            }
            if *cell.get_value() == DataRef::Empty || column >= MAX_COLUMNS {
                has_blanks = true;
                continue;
            }
            cells.resize(cells.len().max(column + 1), Cell::default());
            cells[column] =
                (cell.get_value().clone().into(), paddings.get(style).copied().unwrap_or(0));
        }
        visit(row, &cells).map(|_| has_blanks)
    }

    /// A program that writes a formula may leave its result out, and that must not pass for null.
    fn check_formulas(&mut self, sheet: &str, name: &str, places: &[Option<usize>]) -> Result<()> {
        let Self::Xlsx(book) = self else { return Ok(()) };
        let mut reader =
            book.worksheet_cells_reader(sheet).map_err(|error| damaged(name, error))?;
        while let Some(cell) =
            reader.next_cell_with_formula().map_err(|error| damaged(name, error))?
        {
            if cell.value == DataRef::Empty
                && cell.formula.is_some()
                && places.contains(&Some(cell.pos.1 as usize))
            {
                let cause = format!(
                    "{name}:{}: the formula in column {} has no saved result",
                    cell.pos.0 + 1,
                    cell.pos.1 + 1
                );
                return Err(Error::new(
                    Code::SourceUnreadable,
                    cause,
                    "open the workbook in a spreadsheet program, and save it",
                ));
            }
        }
        Ok(())
    }
}

/// `kind` is what the cell is read as.
fn text_of((value, padding): &Cell, kind: Option<Kind>) -> (CellKind, String) {
    let is_text = kind.is_none_or(|kind| kind == Kind::Text);
    match value {
        Data::Empty => (CellKind::Null, String::new()),
        Data::String(text) if text.is_empty() => (CellKind::Null, String::new()),
        Data::Int(number) => text_of(&(Data::Float(*number as f64), *padding), kind),
        Data::Float(number) if is_text && *padding > 1 && number.fract() == 0.0 => {
            (CellKind::Text, format!("{number:0padding$}"))
        }
        Data::Float(number) if kind == Some(Kind::Float) || number.fract() == 0.0 => {
            (CellKind::Literal, number.to_string())
        }
        // A spreadsheet shows 15 digits, and what follows them is noise from its arithmetic.
        Data::Float(number) => (
            CellKind::Literal,
            format!("{number:.14e}").parse::<f64>().unwrap_or(*number).to_string(),
        ),
        Data::Bool(flag) => (CellKind::Literal, flag.to_string()),
        Data::DateTime(serial) => {
            let (days, micros) = (serial.as_f64(), (serial.as_f64() * DAY_MILLIS).round() as i64);
            let moment = (days.is_finite() && (0.0..3e6).contains(&days))
                .then(|| serial.as_datetime())
                .flatten();
            match moment {
                _ if serial.is_duration() || kind == Some(Kind::Duration) => {
                    (CellKind::Moment, Value::Duration(micros.saturating_mul(1000)).to_string())
                }
                Some(moment) if days < 1.0 => (CellKind::Moment, moment.time().to_string()),
                Some(moment) if moment.time() == NaiveTime::MIN => {
                    (CellKind::Moment, moment.date().to_string())
                }
                Some(moment) => (CellKind::Moment, moment.to_string()),
                None => (CellKind::Literal, days.to_string()),
            }
        }
        Data::DateTimeIso(text) | Data::DurationIso(text) => (CellKind::Moment, text.clone()),
        Data::String(_) | Data::Error(_) => (CellKind::Text, value.to_string()),
    }
}
