//! The rates of a get and of a list, on PostgreSQL and on SQLite.

use anyhow::{Result, ensure};

use super::queries::{self, LISTED_DAYS};
use super::sides::Side;
use super::{Bench, ROLE, Report, check};
use crate::bench::collector::{Collector, MOST_LOSS};
use crate::bench::database::{Backend, Database, json_agg};
use crate::bench::measure::{Comparison, Summary};
use crate::bench::report::{Row, Target, Unit};
use crate::bench::site::Site;
use crate::bench::web_peers::WebPeer;

const GET: &str = "Get one row";
const LIST: &str = "List 100 rows through a relation";
const DRF: &str = "Django REST Framework";

pub fn get(bench: &Bench, Report { table, loads }: &mut Report) -> Result<()> {
    let drf = WebPeer::drf(bench.peers)?;
    let (gateway, query) = (bench.site.serve_reads()?, queries::get());
    check::sample(bench.site, &gateway, &query)?;
    let sides = [
        Side::ours("Get", &gateway, &query),
        Side::pgbench(bench, &query, &query.select)?,
        Side::peers_pgbench(bench, "get.sql")?,
        Side::peer("Get, Django REST Framework", &drf, WebPeer::get),
    ];
    let [ours, same, theirs, drf] = loads.measure(bench, sides)?;
    table.add(row(GET, ours, "pgbench, the same query", same, Target::RatioAtLeast(0.45)));
    table.add(row(GET, ours, "pgbench, the peers' `get.sql`", theirs, Target::Reference));
    table.add(row(GET, ours, DRF, drf, Target::Reference));
    Ok(())
}

pub fn list(bench: &Bench, Report { table, loads }: &mut Report) -> Result<()> {
    const SAME: &str = "pgbench, the same query with `json_agg`";

    let drf = WebPeer::drf(bench.peers)?;
    let gateway = bench.site.serve_reads()?;
    let (query, counted) = (queries::list(), queries::counted_list());
    check::sample(bench.site, &gateway, &query)?;
    let count = &check::sample(bench.site, &gateway, &counted)?["count"];
    ensure!(*count == LISTED_DAYS, "{} counted {count} rows, not {LISTED_DAYS}", counted.path);
    let sides = [
        Side::ours("List", &gateway, &query),
        Side::pgbench(bench, &query, &json_agg(&query.select))?,
        Side::ours("List with the count", &gateway, &counted),
        Side::peers_pgbench(bench, "list_json.sql")?,
        Side::peer("List, Django REST Framework", &drf, WebPeer::list),
    ];
    let [ours, same, counted, theirs, drf] = loads.measure(bench, sides)?;
    table.add(row(LIST, ours, SAME, same, Target::RatioAtLeast(0.5)));
    table.add(row(LIST, ours, "pgbench, the peers' `list_json.sql`", theirs, Target::Reference));
    table.add(row(LIST, ours, DRF, drf, Target::Reference));
    let case = "The same with the count and the default order";
    table.add(row(case, counted, "pgbench with `json_agg`, no count", same, Target::Reference));
    Ok(())
}

pub fn telemetry(bench: &Bench, Report { table, loads }: &mut Report) -> Result<()> {
    let collector = Collector::start()?;
    let (traced, plain) =
        (bench.site.serve_reads_with(&collector.variables())?, bench.site.serve_reads()?);
    for (case, query) in [("Get", queries::get()), ("List", queries::list())] {
        let [with, without] = ["with", "without"].map(|word| format!("{case} {word} telemetry"));
        let [subject, baseline] = loads.measure(
            bench,
            [Side::ours(&with, &traced, &query), Side::ours(&without, &plain, &query)],
        )?;
        table.add(row(&with, subject, "without", baseline, Target::RatioAtLeast(1.0 - MOST_LOSS)));
    }
    drop(traced);
    collector.check_that_spans_came()
}

pub fn sqlite(bench: &Bench, Report { table, loads }: &mut Report) -> Result<()> {
    let database = Database::create(bench.binary, bench.postgres, Backend::Sqlite)?;
    let site = Site::create(database, bench.csv, ROLE)?;
    let mut compare = |case: &str, query, load| {
        let (datasette, gateway) = (WebPeer::datasette(bench.peers)?, site.serve_reads()?);
        check::sample(&site, &gateway, &query)?;
        let (ours, theirs) = (format!("{case} on SQLite"), format!("{case}, Datasette"));
        let sides = [Side::ours(&ours, &gateway, &query), Side::peer(&theirs, &datasette, load)];
        let [subject, baseline] = loads.measure(bench, sides)?;
        table.add(row(&ours, subject, "Datasette", baseline, Target::Reference));
        Ok(())
    };
    compare("Get", queries::get(), WebPeer::get)?;
    compare("List", queries::list(), WebPeer::list)
}

fn row(case: &str, ours: Summary, peer: &'static str, theirs: Summary, target: Target) -> Row {
    let comparison = Comparison { subject: ours, baseline: theirs };
    Row { case: case.to_owned(), baseline: peer, unit: Unit::PerSecond, target, comparison }
}
