//! Writes a first spec from the files themselves.

mod keys;
mod names;
mod profile;
mod write;

use std::path::{Path, PathBuf};

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::FileOptions;

use self::profile::{Guess, Profile};
use crate::source::{
    Batch, FileReader, Findings, Need, TOTALS, Table, WantedColumn, WantedColumns,
};

pub struct Sketch {
    pub spec: String,
    /// Each type's name, with its rows and fields.
    pub types: Vec<(String, u64, usize)>,
}

/// One type, and the files that fill it.
struct Draft {
    name: String,
    /// Each as it is now, and as the spec names it.
    files: Vec<(PathBuf, String)>,
    table: Table,
    rows: u64,
    columns: Vec<Column>,
    /// The columns that tell its rows apart.
    key: Vec<usize>,
    /// How many of its files end in a row of totals.
    totals: usize,
}

struct Column {
    header: String,
    field: String,
    profile: Profile,
    guess: Guess,
    /// The draft whose key it holds.
    relation: Option<usize>,
}

/// Each file is its path, and the path by which the spec is to name it.
pub fn sketch(files: &[(PathBuf, String)], scratch: &Path) -> Result<Sketch> {
    let mut drafts: Vec<Draft> = Vec::new();
    for file in files {
        let (wanted, findings) = (
            WantedColumns { detects: true, discovers: true, ..WantedColumns::default() },
            Findings::default(),
        );
        FileReader::new(&FileOptions::default(), &wanted, &findings, scratch, &mut |_| Ok(()))
            .read_path(&file.0, &file.0.display().to_string())?;
        let mut tables = findings.tables();
        for Table { columns, .. } in &mut tables {
            // One column with no name can be told from the others.
            if columns.iter().filter(|column| column.trim().is_empty()).count() > 1 {
                columns.retain(|column| !column.trim().is_empty());
            }
        }
        // Beside tables, a sheet of one column is more likely notes.
        let widest = tables.iter().map(|table| table.columns.len()).max().unwrap_or(0);
        tables.retain(|table| table.columns.len() >= widest.clamp(1, 2));
        if tables.is_empty() {
            return Err(Error::new(
                Code::SourceUnreadable,
                format!("{} holds no table", file.0.display()),
                "name a file with a header and rows",
            ));
        }
        let is_alone = tables.len() == 1;
        for table in tables {
            let is_alike = |draft: &&mut Draft| is_alone && draft.table == table;
            match drafts.iter_mut().find(is_alike) {
                Some(draft) => draft.files.push(file.clone()),
                None => {
                    let own = table
                        .sheet
                        .as_ref()
                        .filter(|_| !is_alone)
                        .or(table.member.as_ref())
                        .unwrap_or(&file.1);
                    drafts.push(Draft {
                        name: own.clone(),
                        files: vec![file.clone()],
                        table,
                        rows: 0,
                        columns: Vec::new(),
                        key: Vec::new(),
                        totals: 0,
                    });
                }
            }
        }
    }
    drafts.iter_mut().try_for_each(|draft| draft.measure(scratch))?;
    names::name_types(&mut drafts);
    keys::find(&mut drafts);
    names::name_fields(&mut drafts);
    let types =
        drafts.iter().map(|draft| (draft.name.clone(), draft.rows, draft.columns.len())).collect();
    Ok(Sketch { spec: write::spec(&drafts), types })
}

impl Draft {
    fn measure(&mut self, scratch: &Path) -> Result<()> {
        let Table { member, sheet, records, columns } = &self.table;
        let literally = |name: &Option<String>| name.iter().cloned().collect();
        let options = FileOptions {
            members: literally(member),
            sheets: literally(sheet),
            records: records.clone(),
            ..FileOptions::default()
        };
        let mut wanted = WantedColumns { detects: true, ..WantedColumns::default() };
        columns.iter().for_each(|column| _ = wanted.want(column, Need::Required, None));
        let (mut profiles, mut has_no_semicolons) =
            (vec![Profile::default(); wanted.all.len()], true);
        let mut take = |batch: Batch| {
            has_no_semicolons &= batch.origin.separator != Some(b';');
            self.totals += batch.malformed.iter().filter(|(_, why)| why == TOTALS).count();
            for row in batch
                .rows()
                .filter(|row| batch.malformed.iter().all(|(flawed, _)| *flawed != row.index))
            {
                self.rows += 1;
                profiles
                    .iter_mut()
                    .enumerate()
                    .for_each(|(at, profile)| profile.add(row.cell(at), wanted.all.len()));
            }
            Ok(())
        };
        let findings = Findings::default();
        let mut reader = FileReader::new(&options, &wanted, &findings, scratch, &mut take);
        self.files
            .iter()
            .try_for_each(|(path, _)| reader.read_path(path, &path.display().to_string()))?;
        let mark = profile::decimal_mark(&profiles, has_no_semicolons);
        let column = |(wanted, profile): (&WantedColumn, Profile)| Column {
            header: wanted.name.trim().to_owned(),
            field: String::new(),
            guess: profile.guess(mark),
            profile,
            relation: None,
        };
        self.columns = wanted.all.iter().zip(profiles).map(column).collect();
        self.columns
            .retain(|column| !column.header.is_empty() || !column.profile.example.is_empty());
        Ok(())
    }
}
