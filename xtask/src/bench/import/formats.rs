//! The same rows as gzip and as Parquet, and what detection costs on a clean file.

use anyhow::Result;

use super::Bench;
use super::cases::BACKENDS;
use super::store::Store;
use crate::bench::database::Backend;
use crate::bench::inputs::{Csv, cached};
use crate::bench::measure::{Comparison, Summary, interleave, take_turns};
use crate::bench::report::{Row, Target, Unit};
use crate::process::Run;
use crate::tools::PythonTools;

/// With each library's defaults, and the station's number kept as text.
const CONVERT: &str = "
import gzip, shutil, sys
import pyarrow, pyarrow.csv, pyarrow.parquet
source, folder = sys.argv[1:]
with open(source, 'rb') as plain, gzip.open(folder + '/rows.gz', 'wb', 6) as packed:
    shutil.copyfileobj(plain, packed)
options = pyarrow.csv.ConvertOptions(column_types={'STATION': pyarrow.string()})
pyarrow.parquet.write_table(pyarrow.csv.read_csv(source, convert_options=options), folder + '/rows.parquet')";

pub fn measure(bench: &Bench) -> Result<Vec<Row>> {
    let Csv { path, rows } = &bench.inputs.first;
    let folder = cached(&format!("gsod-{rows}-formats"), |folder| {
        PythonTools::install()?.command("python").args(["-c", CONVERT]).arg(path).arg(folder).run()
    })?;
    let files = [path.clone(), folder.join("rows.gz"), folder.join("rows.parquet")]
        .map(|path| Csv { path, rows: *rows });
    let mut table = Vec::new();
    for backend in BACKENDS {
        let [csv, gzip, parquet] = take_turns(bench.runs, |side| {
            Store::create(bench, backend)?.time_new_rows(&files[side])
        })?
        .map(Summary::of);
        table.extend([("gzip", gzip), ("Parquet", parquet)].map(|(format, subject)| Row {
            case: format!("{backend}, from {format}"),
            baseline: "from CSV",
            unit: Unit::Seconds,
            target: Target::Ratio(1.25),
            comparison: Comparison { subject, baseline: csv },
        }));
    }
    Ok(table)
}

/// On SQLite, where reading is the largest share of an import.
pub fn detection(bench: &Bench) -> Result<Vec<Row>> {
    let load = |arguments: &[&str]| {
        Store::create(bench, Backend::Sqlite)?.time_new_rows_with(&bench.inputs.first, arguments)
    };
    Ok(vec![Row {
        case: "SQLite, a clean file".to_owned(),
        baseline: "with `detect=false`",
        unit: Unit::Seconds,
        target: Target::Ratio(1.05),
        comparison: interleave(bench.runs, || load(&[]), || load(&["detect=false"]))?,
    }])
}
