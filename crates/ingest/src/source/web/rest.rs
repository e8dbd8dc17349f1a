//! `rest_api`: the records of a JSON API, page by page.
//!
//! A short page never ends the paging, since servers cap the size that is asked for.

use std::borrow::Cow;

use foldhash::HashSet;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Paging, PagingKind, RestSource, excerpt};
use reqwest::{StatusCode, Url, header};
use serde_json::Value as Json;
use xxhash_rust::xxh3::xxh3_128;

use super::client::{Ask, Client, Failure, failed, parse_url, set_param, shown};
use crate::source::cursor::plain;
use crate::source::records::{RecordRows, find, locate};
use crate::source::{Cursor, Deliver, Origin, Paged, Reader};

const MAX_PAGE_BYTES: usize = 128 << 20;

struct Page {
    body: Json,
    /// From the `Link` header.
    link: Option<String>,
}

enum Next {
    Url(Url),
    Stop(&'static str),
}

struct Pager<'p> {
    paging: &'p Paging,
    first: Url,
    pages: u64,
    records: u64,
    /// Digests of the URLs asked for, and of the pages' records.
    seen: HashSet<u128>,
}

impl Reader<'_> {
    pub(in crate::source) fn read_rest(
        &self,
        source: &RestSource,
        deliver: Deliver,
    ) -> Result<Option<Cursor>> {
        let mut first = parse_url(&source.url)?;
        if !source.params.is_empty() {
            first.query_pairs_mut().extend_pairs(&source.params);
        }
        let (mut cursor, incremental) =
            (self.cursor(&format!("{first} {:?}", source.body))?, self.import.incremental.as_ref());
        if let Some((param, start)) = incremental
            .and_then(|each| each.param.as_ref())
            .zip(cursor.as_ref().and_then(|cursor| cursor.start.as_ref()))
        {
            set_param(&mut first, param, &plain(start));
        }
        if let Some((paging, start)) =
            source.paging.as_ref().and_then(|paging| Some((paging, paging.start.as_ref()?)))
        {
            set_param(&mut first, &paging.param, start);
        }
        let (name, mut client) = (shown(&first), Client::new(self.workshop, &source.http)?);
        let mut rows = RecordRows::new(self.wanted, Origin::named(&name), None);
        let mut pager = source.paging.as_ref().map(|paging| Pager {
            paging,
            first: first.clone(),
            pages: 0,
            records: 0,
            seen: HashSet::default(),
        });
        let (mut url, mut path, mut pages, mut count) =
            (first.clone(), source.records.clone(), 0, 0);
        let stopped = loop {
            // Django REST Framework answers so for the page after the last.
            let may_end = pager.as_ref().is_some_and(|pager| {
                pages > 0
                    && pager.paging.kind == PagingKind::Page
                    && pager.paging.more.is_none()
                    && pager.paging.total.is_none()
            });
            let ask = Ask {
                url: &url,
                trusted: &first,
                body: source.body.as_ref(),
                etag: None,
                allowed: may_end.then_some(StatusCode::NOT_FOUND),
            };
            let Some(page) = client.fetch(&ask, read_page)? else {
                break "the next page does not exist";
            };
            pages += 1;
            if path.is_none() && page.body.is_object() {
                path = locate(&name, &page.body, self.wanted)?
                    .inspect(|path| self.findings.detect(&name, None, "records", path));
            }
            let list = records(&name, &page.body, path.as_deref().unwrap_or("."))?;
            let list = list.as_array().map_or(
                if list.is_null() { &[] } else { std::slice::from_ref(&*list) },
                Vec::as_slice,
            );
            for record in list {
                count += 1;
                rows.add(count, Ok(record), deliver)?;
                if let Some((cursor, value)) = cursor
                    .as_mut()
                    .zip(incremental.and_then(|each| find(record, &each.column, false)))
                {
                    cursor.see(&value)?;
                }
            }
            let next = pager.as_mut().map(|pager| pager.next(&url, &page, list)).transpose();
            match next.map_err(|error| Error {
                cause: format!("{name}: page {pages} {}", error.cause),
                ..error
            })? {
                Some(Next::Url(next)) => url = next,
                Some(Next::Stop(why)) => {
                    let next = source.paging.as_ref().and_then(|paging| paging.next.as_ref());
                    if let Some(path) = next.filter(|path| {
                        pages == 1 && count > 0 && find(&page.body, path, false).is_none()
                    }) {
                        self.findings.warn(format!(
                            "{name} has nothing at `{path}`, so only its first page was read; if it has more, correct `paging.next`"
                        ));
                    }
                    break why;
                }
                None => {
                    if page.link.is_some()
                        || ["next", "next_cursor", "next_page"]
                            .iter()
                            .any(|key| page.body[key].is_string())
                    {
                        self.findings.warn(format!(
                            "{name} seems to have more pages, and the import has no `paging`"
                        ));
                    }
                    break "the import has no `paging`";
                }
            }
        };
        // A few records may all lack a key that is optional. If they lack every one, they are other records.
        if rows.unseen().len() == self.wanted.required().collect::<HashSet<_>>().len() {
            rows.check_all_were_seen(&name)?;
        }
        for column in rows.unseen() {
            self.findings.warn(format!(
                "no record of {name} had `{column}`, so it was null; they have: {}",
                rows.paths.join(", ")
            ));
        }
        if let Some(incremental) = incremental.filter(|_| {
            count > 0
                && cursor
                    .as_ref()
                    .is_some_and(|cursor| cursor.reached.is_none() && cursor.start.is_none())
        }) {
            self.findings.warn(format!(
                "no record of {name} had `{}`, so the next run starts from the beginning",
                incremental.column
            ));
        }
        self.findings.paged(Paged { pages, stopped });
        rows.flush(deliver).map(|()| cursor)
    }
}

async fn read_page(mut response: reqwest::Response) -> Result<Option<Page>, Failure> {
    if response.status() == StatusCode::NOT_FOUND {
        return Ok(None);
    }
    let link = response
        .headers()
        .get_all(header::LINK)
        .iter()
        .find_map(|links| next_link(links.to_str().ok()?));
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        bytes.extend_from_slice(&chunk);
        if bytes.len() > MAX_PAGE_BYTES {
            return Err(Failure::Lasting(failed(
                format!("a page is larger than {} MiB", MAX_PAGE_BYTES >> 20),
                "ask for smaller pages, or read it with the source `file`",
            )));
        }
    }
    if response.status() == StatusCode::NO_CONTENT {
        return Ok(Some(Page { body: Json::Null, link }));
    }
    let body = serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes));
    let body = body.map_err(|error| {
        Failure::Lasting(failed(
            format!("its reply is not JSON: {error}"),
            "check the address; the source `file` reads other formats",
        ))
    })?;
    Ok(Some(Page { body, link }))
}

/// The target of `<URL>; rel="next"`, among others.
fn next_link(links: &str) -> Option<String> {
    links.split('<').filter_map(|link| link.split_once('>')).find_map(|(url, parameters)| {
        let (_, relations) = parameters
            .split(';')
            .filter_map(|each| each.split_once('='))
            .find(|(name, _)| name.trim().eq_ignore_ascii_case("rel"))?;
        relations
            .split([' ', '"', ','])
            .any(|relation| relation.eq_ignore_ascii_case("next"))
            .then(|| url.to_owned())
    })
}

fn records<'j>(name: &str, body: &'j Json, path: &str) -> Result<Cow<'j, Json>> {
    if path == "." {
        return Ok(Cow::Borrowed(body));
    }
    find(body, path, false).ok_or_else(|| {
        let keys: Vec<&str> =
            body.as_object().into_iter().flatten().map(|(key, _)| key.as_str()).collect();
        let cause = format!(
            "{name}: a reply has nothing at `{path}`; its keys are: {}",
            excerpt(&keys.join(", "))
        );
        Error::new(Code::SourceFailed, cause, "correct `records`")
    })
}

impl Pager<'_> {
    /// An error's cause follows "page N".
    fn next(&mut self, url: &Url, page: &Page, records: &[Json]) -> Result<Next> {
        let Paging { kind, param, start, next, more, total, stops_when_empty, max_pages } =
            self.paging;
        (self.pages, self.records) = (self.pages + 1, self.records + records.len() as u64);
        let at = |path: &str| find(&page.body, path, false).map(Cow::into_owned);
        let declared = |key: &str, path: &str, found: Option<Json>| {
            failed(
                format!(
                    "has {} at `{path}`",
                    found.map_or("nothing".to_owned(), |json| excerpt(&json.to_string()))
                ),
                &format!("correct `paging.{key}`"),
            )
        };
        if let Some(path) = more {
            match at(path) {
                Some(Json::Bool(true)) => {}
                Some(Json::Bool(false)) => {
                    return Ok(Next::Stop("the last page said that there are no more"));
                }
                other => return Err(declared("more", path, other)),
            }
        }
        if let Some(path) = total {
            let total = at(path)
                .and_then(|total| plain(&total).parse::<u64>().ok())
                .ok_or_else(|| declared("total", path, at(path)))?;
            if self.records >= total {
                return Ok(Next::Stop("the total was reached"));
            }
            if records.is_empty() && *stops_when_empty && more.is_none() {
                return Err(failed(
                    format!("is empty, and only {} of {total} records have come", self.records),
                    "if pages count from 0, set `paging.start`; if the total is an estimate, remove `paging.total`",
                ));
            }
        }
        if records.is_empty() && *stops_when_empty && more.is_none() {
            return Ok(Next::Stop("a page was empty"));
        }
        let start = start.as_deref().and_then(|start| start.parse::<u64>().ok()).unwrap_or(0);
        let value = match (kind, next) {
            (PagingKind::Page, _) => Some((start + self.pages).to_string()),
            (PagingKind::Offset, _) => Some((start + self.records).to_string()),
            (_, Some(path)) => at(path)
                .filter(|value| !value.is_null() && *value != "" && *value != false)
                .as_ref()
                .map(plain),
            (_, None) => page.link.clone(),
        };
        let Some(value) = value else {
            return match next {
                Some(path) if more.is_some() || total.is_some() => {
                    Err(declared("next", path, None))
                }
                _ => Ok(Next::Stop(if *kind == PagingKind::Link {
                    "the last page had no link"
                } else {
                    "the last page had no cursor"
                })),
            };
        };
        let next = if *kind == PagingKind::Link {
            let next = url.join(&value).ok().filter(|next| next.origin() == self.first.origin());
            next.ok_or_else(|| {
                failed(
                    "links to another server".to_owned(),
                    "links are followed only within the origin of `url`",
                )
            })?
        } else {
            let mut next = self.first.clone();
            set_param(&mut next, param, &value);
            next
        };
        self.seen.insert(xxh3_128(url.as_str().as_bytes()));
        if self.seen.contains(&xxh3_128(next.as_str().as_bytes())) {
            let hint = "if that marks the end, declare how it is known: `paging.more`, or `paging.stop_when_empty`";
            return Err(failed("gives a cursor or link that was given before".to_owned(), hint));
        }
        if !records.is_empty()
            && !self.seen.insert(xxh3_128(&serde_json::to_vec(records).map_err(Error::internal)?))
        {
            return Err(failed(
                "has the same records as an earlier one".to_owned(),
                &format!("the server seems to ignore `{param}`; correct `paging.param`"),
            ));
        }
        if self.pages >= *max_pages {
            return Err(failed("is not the last".to_owned(), "raise `paging.max_pages`"));
        }
        Ok(Next::Url(next))
    }
}
