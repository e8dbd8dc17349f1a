//! Each request, with the SQL that gives the same rows from the same tables.
//!
//! The SQL follows what the gateway logs at `GRISTMILL_LOG=debug`, and [`super::check`] holds the
//! two together. A column named `station_X` is the member `X` of a reply's `station`.

use std::ops::RangeInclusive;

use crate::bench::inputs::ROWS_PER_STATION;
use crate::bench::web_peers::{PAGE, ROWS};

/// Stands for a random number, both in a path and in SQL.
pub const KEY: &str = ":key";
/// The stations that have a whole year.
pub const STATIONS: usize = ROWS / ROWS_PER_STATION;
/// From the first of March.
pub const LISTED_DAYS: usize = 306;

/// The generator numbers its stations `0`, a key from this one up, and `099999`.
const FIRST_STATION: usize = 1001;
const VALUES: &str = "o.date, o.temp, o.temp_attrs, o.created, o.updated";
const TABLES: &str = "weather_observation AS o JOIN weather_station AS s ON s.id = o.station_id";
const DEFAULT_ORDER: &str = "o.station_id, o.date";

pub struct Query {
    pub path: String,
    pub select: String,
    pub keys: RangeInclusive<usize>,
}

pub fn get() -> Query {
    let station = ["id", "number", "name", "lat", "lon", "elevation", "created", "updated"];
    let station = station.map(|column| format!("s.{column} AS station_{column}")).join(", ");
    Query {
        path: format!("/observation/{KEY}/"),
        select: format!("SELECT o.id, {station}, {VALUES} FROM {TABLES} WHERE o.id = {KEY}"),
        keys: 1..=ROWS,
    }
}

pub fn list() -> Query {
    days_of_a_station("&ordering=date&with_count=false")
}

/// The same rows, as a caller gets them who asks for nothing special.
pub fn counted_list() -> Query {
    days_of_a_station("")
}

/// The page of the whole table at `path`, which comes after `skipped` rows.
pub fn page(path: String, skipped: usize) -> Query {
    let select = page_select(&format!("ORDER BY {DEFAULT_ORDER} LIMIT {PAGE} OFFSET {skipped}"));
    Query { path, select, keys: 0..=0 }
}

/// Its columns are named as in the CSV's header.
pub fn export() -> String {
    format!("SELECT o.id, s.number AS station, {VALUES} FROM {TABLES} ORDER BY {DEFAULT_ORDER}")
}

fn days_of_a_station(more: &str) -> Query {
    Query {
        path: format!(
            "/observation/?station__number=0{KEY}099999&date__gte=2023-03-01&count={PAGE}{more}"
        ),
        select: page_select(&format!(
            "WHERE s.number = '0' || {KEY} || '099999' AND o.date >= '2023-03-01' \
             ORDER BY o.date LIMIT {PAGE}"
        )),
        keys: FIRST_STATION..=FIRST_STATION + STATIONS - 1,
    }
}

fn page_select(rest: &str) -> String {
    format!("SELECT o.id, o.station_id, s.number AS station_number, {VALUES} FROM {TABLES} {rest}")
}
