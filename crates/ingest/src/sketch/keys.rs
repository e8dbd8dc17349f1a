//! Guesses what tells a table's rows apart, and which columns name the rows of another.

use foldhash::HashSet;

use super::names::word;
use super::{Column, Draft};

const KEY_WORDS: [&str; 7] = ["id", "code", "key", "number", "no", "sku", "name"];
/// Pairs are sought among so many of the first columns that could be part of a key.
const MAX_PAIRED: usize = 6;
const KEY_TYPES: [&str; 5] = ["string", "integer", "big_integer", "date", "datetime"];

fn could_be_key(column: &Column) -> bool {
    KEY_TYPES.contains(&column.guess.type_name)
        && !column.profile.has_nulls
        && column.guess.null_values.is_empty()
        && column.profile.hashes().is_some()
}

fn is_unique(draft: &Draft, places: &[usize]) -> bool {
    let columns: Vec<&[u64]> =
        places.iter().filter_map(|&at| draft.columns[at].profile.hashes()).collect();
    let mut seen = HashSet::default();
    (0..draft.rows as usize)
        .all(|row| seen.insert([columns[0][row], columns[columns.len() - 1][row]]))
}

fn last_word(column: &Column) -> String {
    word(&column.header).rsplit('_').next().unwrap_or_default().to_owned()
}

pub(super) fn find(drafts: &mut [Draft]) {
    for draft in drafts.iter_mut().filter(|draft| draft.rows > 0) {
        // Any column of measurements may happen to have no repeats, so it must be first or be named like a key.
        let rank = |at: usize| {
            KEY_WORDS
                .iter()
                .position(|key| *key == last_word(&draft.columns[at]))
                .or((at == 0).then_some(KEY_WORDS.len()))
        };
        let singles = (0..draft.columns.len()).filter(|&at| {
            could_be_key(&draft.columns[at]) && rank(at).is_some() && is_unique(draft, &[at])
        });
        draft.key = singles.min_by_key(|&at| (at > 0, rank(at))).into_iter().collect();
    }
    for own in 0..drafts.len() {
        for at in 0..drafts[own].columns.len() {
            let is_free = |other: &usize| {
                *other != own && !reaches(drafts, *other, own) && drafts[own].key != [at]
            };
            drafts[own].columns[at].relation = (0..drafts.len())
                .filter(is_free)
                .find(|&other| names_rows_of(&drafts[own].columns[at], &drafts[other]));
        }
    }
    for draft in drafts.iter_mut().filter(|draft| draft.key.is_empty() && draft.rows > 0) {
        let is_naming = |at: &usize| {
            let column = &draft.columns[*at];
            *at < 2
                || column.relation.is_some()
                || column.guess.type_name.starts_with("date")
                || KEY_WORDS.contains(&last_word(column).as_str())
        };
        let places: Vec<usize> = (0..draft.columns.len())
            .filter(|&at| could_be_key(&draft.columns[at]))
            .filter(is_naming)
            .take(MAX_PAIRED)
            .collect();
        let mut pairs = places.iter().enumerate().flat_map(|(index, &first)| {
            places[index + 1..].iter().map(move |&second| vec![first, second])
        });
        draft.key = pairs.find(|pair| is_unique(draft, pair)).unwrap_or_default();
    }
}

fn reaches(drafts: &[Draft], from: usize, to: usize) -> bool {
    drafts[from]
        .columns
        .iter()
        .filter_map(|column| column.relation)
        .any(|next| next == to || reaches(drafts, next, to))
}

fn names_rows_of(column: &Column, other: &Draft) -> bool {
    let [key] = other.key[..] else { return false };
    let (key, name) = (&other.columns[key], word(&column.header));
    // Small numbers and dates are among one another's by chance, so their names must agree too.
    let is_named_alike = name.contains(&other.name)
        || name == word(&key.header) && name != "id" && !key.guess.type_name.starts_with("date");
    let is_likely =
        is_named_alike || column.guess.type_name == "string" && key.guess.type_name == "string";
    let (Some(own), Some(keys), true) = (column.profile.hashes(), key.profile.hashes(), is_likely)
    else {
        return false;
    };
    let keys: HashSet<&u64> = keys.iter().collect();
    own.iter().any(|&hash| hash != 0) && own.iter().all(|hash| *hash == 0 || keys.contains(hash))
}
