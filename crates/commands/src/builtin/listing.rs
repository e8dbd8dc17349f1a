//! Searches and flags for the short lists of Gristmill's own things, which are encrypted or computed, and so are sifted here.

use std::cmp::Ordering;

use gristmill_expression::values::{items, plain};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Filter, Operand, did_you_mean, split_list};
use gristmill_spec_compiler::excerpt;
use serde_json::{Value as Json, json};

use crate::options::Options;
use crate::resource::{COLUMNS, SEARCH, SEARCH_ANY};
use crate::tree::{Parameter, Shape};
use crate::{Report, Session};

const LOOKUPS: &str = "exact, in, contains, icontains, startswith and endswith";

pub(super) fn searches() -> Vec<Parameter> {
    vec![
        Parameter::positional(
            SEARCH,
            Shape::Many,
            "SEARCH",
            format!("A name, or FIELD=VALUE with the lookups {LOOKUPS}"),
        ),
        Parameter::switch(SEARCH_ANY, "or", "Any search may hold, and not all"),
    ]
}

/// `base` begins their internal names.
pub(super) fn parameters(base: &str) -> Vec<Parameter> {
    let flags = [
        Parameter::flag(
            &format!("{base}_order"),
            "order",
            Shape::Many,
            "A,-B",
            "Sort by these fields",
        ),
        Parameter::flag(
            &format!("{base}_limit"),
            "limit",
            Shape::Count,
            "N",
            "Show at most this many",
        ),
        Parameter::switch(&format!("{base}_count"), "count", "Show only how many there are"),
        Parameter::flag(COLUMNS, "fields", Shape::Many, "A,B", "Show only these fields"),
    ];
    searches().into_iter().chain(flags).collect()
}

fn field<'j>(item: &'j Json, name: &str) -> Result<&'j Json> {
    item.get(name).ok_or_else(|| {
        let known: Vec<&str> =
            item.as_object().into_iter().flatten().map(|(name, _)| name.as_str()).collect();
        Error::new(
            Code::Usage,
            format!("there is no field `{}`", excerpt(name)),
            did_you_mean(name, &known, "fields"),
        )
    })
}

fn holds(filter: &Filter, item: &Json) -> Result<bool> {
    let unsupported = || {
        Error::new(
            Code::Usage,
            "this list cannot be searched in that way",
            format!("its lookups are {LOOKUPS}"),
        )
    };
    let each =
        |filters: &[Filter]| filters.iter().map(|one| holds(one, item)).collect::<Result<Vec<_>>>();
    Ok(match filter {
        Filter::Key(key) => item["name"] == key.as_str(),
        Filter::Not(inner) => !holds(inner, item)?,
        Filter::All(filters) => !each(filters)?.contains(&false),
        Filter::Any(filters) => each(filters)?.contains(&true),
        Filter::Term { name, operand: Operand::Text(wanted) } => {
            let name = name.replace("__", ".");
            let (name, lookup) = name.split_once('.').unwrap_or((&name, "exact"));
            let fits: fn(&str, &str) -> bool = match lookup {
                "exact" => |text, wanted| text == wanted,
                "in" => |text, wanted| match serde_json::from_str::<Vec<Json>>(wanted) {
                    Ok(listed) => listed.iter().any(|one| plain(one) == text),
                    Err(_) => split_list(wanted).iter().any(|one| one == text),
                },
                "contains" => |text, wanted| text.contains(wanted),
                "icontains" => |text, wanted| text.to_lowercase().contains(&wanted.to_lowercase()),
                "startswith" => |text, wanted| text.starts_with(wanted),
                "endswith" => |text, wanted| text.ends_with(wanted),
                _ => return Err(unsupported()),
            };
            items(field(item, name)?).iter().any(|value| fits(&plain(value), wanted))
        }
        _ => return Err(unsupported()),
    })
}

/// Those that the searches match. Secrets must have been masked, or a search could spell them out.
pub(super) fn matching(all: Vec<Json>, options: &Options) -> Result<Vec<Json>> {
    let filters = options
        .list(SEARCH)
        .iter()
        .map(|search| Filter::from_search(search))
        .collect::<Result<Vec<_>>>()?;
    let filter = if options.flag(SEARCH_ANY) && !filters.is_empty() {
        Filter::Any(filters)
    } else {
        Filter::All(filters)
    };
    all.into_iter()
        .filter_map(|item| holds(&filter, &item).map(|holds| holds.then_some(item)).transpose())
        .collect()
}

fn compare(left: &Json, right: &Json) -> Ordering {
    let number = |value: &Json| value.as_f64().unwrap_or(f64::INFINITY);
    number(left).total_cmp(&number(right)).then_with(|| plain(left).cmp(&plain(right)))
}

impl Session {
    /// `all` are objects, of which a table shows `names` unless others are asked for.
    pub(super) async fn show_found(
        &self,
        base: &str,
        options: &Options,
        all: Vec<Json>,
        names: &[&str],
    ) -> Result<()> {
        let mut found = matching(all, options)?;
        if options.flag(&format!("{base}_count")) {
            let report = Report::of_object(json!({"count": found.len()}));
            self.output.report(report.with_text(found.len().to_string())).await;
            return Ok(());
        }
        for key in options.list(&format!("{base}_order")).iter().rev() {
            let name = key.trim_start_matches(['-', '~']);
            found.first().map(|item| field(item, name)).transpose()?;
            found.sort_by(|left, right| {
                if name == key {
                    compare(&left[name], &right[name])
                } else {
                    compare(&right[name], &left[name])
                }
            });
        }
        match options.count(&format!("{base}_limit"), "`--limit`")? {
            0 => {}
            limit => found.truncate(limit as usize),
        }
        let asked = options.list(COLUMNS);
        if asked.is_empty() {
            self.show_list(found, names).await;
        } else {
            let part = |item: &Json| {
                asked
                    .iter()
                    .map(|name| Ok((name.clone(), field(item, name)?.clone())))
                    .collect::<Result<Json>>()
            };
            self.show_list(
                found.iter().map(part).collect::<Result<_>>()?,
                &asked.iter().map(String::as_str).collect::<Vec<_>>(),
            )
            .await;
        }
        Ok(())
    }
}
