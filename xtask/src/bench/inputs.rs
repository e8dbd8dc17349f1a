//! The files that are loaded. They are made once, and kept under `<target>/bench`.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::process::Run;
use crate::{interrupt, tools, workspace};

/// The generator gives each station one year.
pub const ROWS_PER_STATION: usize = 365;

// The peers' driver expects these three names.
const CSV: &str = "gsod.csv";
const READY_STATIONS: &str = "station.bigint.csv";
const READY_OBSERVATIONS: &str = "observation.bigint.csv";

/// A GSOD file, with one observation in each row.
pub struct Csv {
    pub path: PathBuf,
    pub rows: usize,
}

impl Csv {
    pub fn stations(&self) -> usize {
        self.rows.div_ceil(ROWS_PER_STATION)
    }

    /// Brings the file into the page cache, so that no side pays for being the first to read it.
    pub fn warm(&self) -> Result<()> {
        io::copy(&mut File::open(&self.path)?, &mut io::sink())?;
        Ok(())
    }
}

/// Two files that differ only in their station numbers, so the second is all new to tables that
/// hold the first. Beside each are its rows ready-made for `COPY`, with bigint ids.
pub struct Inputs {
    pub first: Csv,
    pub second: Csv,
    first_folder: PathBuf,
    pub second_folder: PathBuf,
}

impl Inputs {
    pub fn prepare(rows: usize) -> Result<Self> {
        let first_folder = cached(&format!("gsod-{rows}"), |folder| {
            generate(rows, folder)?;
            let mut shape = tools::command("python3")?;
            shape.arg(workspace::shared("bench/peers/import/shape.py")?);
            shape.args([CSV, "bigint"]).current_dir(folder).run()
        })?;
        let first = Csv { path: first_folder.join(CSV), rows };
        let second_folder = cached(&format!("gsod-{rows}-renumbered"), |folder| {
            renumber_stations(&first_folder, folder, first.stations())
        })?;
        let second = Csv { path: second_folder.join(CSV), rows };
        Ok(Self { first, second, first_folder, second_folder })
    }

    /// The first file and its ready-made rows, under the names that the peers' driver expects.
    pub fn for_peers(&self) -> [(&'static str, PathBuf); 3] {
        [CSV, READY_STATIONS, READY_OBSERVATIONS].map(|name| (name, self.first_folder.join(name)))
    }

    pub fn tenfold(&self) -> Result<Csv> {
        let rows = self.first.rows * 10;
        let folder = cached(&format!("gsod-{rows}-raw"), |folder| generate(rows, folder))?;
        Ok(Csv { path: folder.join(CSV), rows })
    }
}

pub fn cache_folder() -> Result<PathBuf> {
    let folder = workspace::target()?.join("bench");
    fs::create_dir_all(&folder)?;
    Ok(folder)
}

/// The cache's folder of this name. If there is none, `fill` makes it, whole or not at all.
pub fn cached(name: &str, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    let folder = cache_folder()?.join(name);
    if !folder.exists() {
        eprintln!("xtask: generating {}", folder.display());
        let draft = TempDir::new_in(cache_folder()?)?;
        fill(draft.path())?;
        // Otherwise the kernel would write them out in the middle of a measurement.
        for entry in fs::read_dir(&draft)? {
            File::open(entry?.path())?.sync_all()?;
        }
        fs::rename(&draft, &folder)?;
    }
    Ok(folder)
}

fn generate(rows: usize, folder: &Path) -> Result<()> {
    let generator = workspace::shared("bench/gsod_gen.py")?;
    tools::command("python3")?.arg(generator).arg(rows.to_string()).arg(folder.join(CSV)).run()
}

/// Copies the three files, giving each station a new number, and an id after the first `stations`.
fn renumber_stations(from: &Path, to: &Path, stations: usize) -> Result<()> {
    // The number is the first text in its row, and every generated number ends in 99999.
    let new_number =
        |line: &str, end: char| line.replacen(&format!("99999{end}"), &format!("00000{end}"), 1);
    let new_id = |line: &str| {
        let (id, rest) = line.split_once(',').context("a ready-made row starts with an id")?;
        Ok(format!("{},{rest}", id.parse::<usize>()? + stations))
    };
    let rewrite = |name, edit: &dyn Fn(&str) -> Result<String>| {
        let mut writer = BufWriter::new(File::create(to.join(name))?);
        for line in BufReader::new(File::open(from.join(name))?).lines() {
            interrupt::check()?;
            writeln!(writer, "{}", edit(&line?)?)?;
        }
        anyhow::Ok(writer.flush()?)
    };
    rewrite(CSV, &|line| Ok(new_number(line, '"')))?;
    rewrite(READY_STATIONS, &|line| new_id(&new_number(line, ',')))?;
    rewrite(READY_OBSERVATIONS, &new_id)
}
