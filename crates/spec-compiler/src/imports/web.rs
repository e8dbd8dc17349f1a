//! The options of sources that are reached over HTTP.

use std::time::Duration;

use crate::code::Code;
use crate::report::Report;
use crate::yaml::{Entry, Node};
use crate::{Auth, AuthScheme, HttpOptions, Paging, PagingKind, RestSource};

pub const AUTH_KEYS: &[&str] = &["type", "config", "name"];
pub const PAGING_KEYS: &[&str] =
    &["type", "param", "start", "next", "more", "total", "stop_when_empty", "max_pages"];
const DEFAULT_MAX_PAGES: u64 = 1_000_000;
const RATES: std::ops::RangeInclusive<f64> = 0.001..=1e6;

pub fn http(node: &Node, report: &Report) -> HttpOptions {
    let gap = |rate: &Node| {
        let gap = rate.scalar()?.parse().ok().filter(|rate| RATES.contains(rate));
        if gap.is_none() {
            rate.reject("a number of requests a second", "write one from 0.001 to 1000000", report);
        }
        gap.map(|rate: f64| Duration::from_secs_f64(1.0 / rate))
    };
    HttpOptions {
        headers: pairs(node, "headers", report),
        auth: node.get("auth").and_then(|node| auth(node, report)),
        retries: node.integer_at("retries", 0..=100, report).unwrap_or_default(),
        timeout: Duration::from_secs(node.integer_at("timeout", 1..=86_400, report).unwrap_or(1)),
        gap: node.get("rate_limit").and_then(gap).unwrap_or_default(),
    }
}

pub fn rest(node: &Node, report: &Report) -> Option<RestSource> {
    let url = node.name_at("url", report)?;
    if !["http://", "https://"].iter().any(|scheme| url.text.starts_with(scheme)) {
        report.error(
            Code::InvalidValue,
            url.span,
            "this is no web address",
            "begin it with `https://`",
        );
    }
    Some(RestSource {
        url: url.to_string(),
        params: pairs(node, "params", report),
        body: node.get("body").map(Node::to_json),
        records: node.string_at("records", report),
        paging: node.get("paging").and_then(|node| paging(node, report)),
        http: http(node, report),
    })
}

/// A list gives its name once for each item.
fn pairs(node: &Node, key: &str, report: &Report) -> Vec<(String, String)> {
    let each = |entry: &Entry| -> Vec<_> {
        entry
            .value
            .names(report)
            .iter()
            .map(|value| (entry.key.to_string(), value.to_string()))
            .collect()
    };
    node.map_at(key, report).iter().flat_map(each).collect()
}

fn auth(node: &Node, report: &Report) -> Option<Auth> {
    type Make = fn(String) -> AuthScheme;
    let schemes: [(&str, (Make, bool)); 4] = [
        ("bearer", (|_| AuthScheme::Bearer, false)),
        ("basic", (|_| AuthScheme::Basic, false)),
        ("header", (AuthScheme::Header, true)),
        ("param", (AuthScheme::Param, true)),
    ];
    node.check_keys("`auth`", &[AUTH_KEYS], report);
    node.require("`auth`", &["type", "config"], node.span, report);
    let (make, is_named) = node.get("type")?.one_of(&schemes, report)?;
    if is_named {
        node.require("this kind of `auth`", &["name"], node.span, report);
    }
    let scheme = make(node.string_at("name", report).unwrap_or_default());
    Some(Auth { scheme, config: node.string_at("config", report)? })
}

fn paging(node: &Node, report: &Report) -> Option<Paging> {
    use PagingKind::{Cursor, Link, Offset, Page};
    node.check_keys("`paging`", &[PAGING_KEYS], report);
    node.require("`paging`", &["type"], node.span, report);
    let word = node.get("type")?;
    let kind = word.one_of(
        &[("page", Page), ("offset", Offset), ("cursor", Cursor), ("link", Link)],
        report,
    )?;
    let is_counted = matches!(kind, Page | Offset);
    if kind == Cursor {
        node.require("paging by cursor", &["next"], node.span, report);
    }
    let start = match is_counted {
        true => Some(
            node.integer_at("start", 0..=u32::MAX, report)
                .unwrap_or(u32::from(kind == Page))
                .to_string(),
        ),
        false => node.string_at("start", report),
    };
    Some(Paging {
        kind,
        param: node.text_at("param", report).or(word.scalar())?.to_owned(),
        start,
        next: node.string_at("next", report),
        more: node.string_at("more", report),
        total: node.string_at("total", report),
        // A cursor may lead through an empty page to more.
        stops_when_empty: node.flag_at("stop_when_empty", report).unwrap_or(is_counted),
        max_pages: node.integer_at("max_pages", 1..=u64::MAX, report).unwrap_or(DEFAULT_MAX_PAGES),
    })
}
