//! What the last page costs beside the first, by cursor and by number.

use anyhow::{Context, Result, ensure};

use super::{Bench, Report, check, queries, sides};
use crate::bench::measure::{Comparison, Summary, take_turns};
use crate::bench::report::{Row, Target, Unit};
use crate::bench::site::Gateway;
use crate::bench::web_peers::{PAGE, ROWS};

/// Enough for thousands of pages by cursor, and for several deep ones by number.
const SECONDS: usize = 2;

pub fn measure(bench: &Bench, report: &mut Report) -> Result<()> {
    let gateway = bench.site.serve_reads()?;
    let path = |paging: &str| format!("/observation/?count={PAGE}&{paging}");
    // `cursor=last` reads backwards from the end, which is not what a caller who pages does.
    let before_last = follow(&gateway, &path("cursor=last"), "previous")?;
    let pages = [
        queries::page(path("cursor="), 0),
        queries::page(follow(&gateway, &before_last, "next")?, ROWS - PAGE),
        queries::page(path(&format!("page={}&with_count=false", ROWS / PAGE)), ROWS - PAGE),
    ];
    for page in &pages {
        let reply = check::sample(bench.site, &gateway, page)?;
        ensure!(reply["count"].is_null(), "{} counted the rows", page.path);
    }

    let [first, last, numbered] = take_turns(bench.runs, |side| {
        Ok(sides::read(&gateway, &pages[side], 1, SECONDS)?.figure("p50_ms")? * 1000.0)
    })?
    .map(Summary::of);
    let row = |way, subject, target| Row {
        case: format!("The last page by {way}, median latency on one connection"),
        baseline: "the first page by cursor",
        unit: Unit::Microseconds,
        target,
        comparison: Comparison { subject, baseline: first },
    };
    report.table.add(row("cursor", last, Target::Ratio(2.0)));
    report.table.add(row("number", numbered, Target::Reference));
    Ok(())
}

/// The path to which a link of the page at `path` leads.
fn follow(gateway: &Gateway, path: &str, link: &str) -> Result<String> {
    let url = &gateway.get(path)?[link];
    let linked = url.as_str().and_then(|url| url.strip_prefix(&gateway.origin()));
    Ok(linked.with_context(|| format!("the `{link}` of {path} is {url}"))?.to_owned())
}
