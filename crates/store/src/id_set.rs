//! A set of ids at about one bit each, so that sets of millions of rows stay small.

use std::collections::BTreeMap;

const PAGE_WORDS: usize = 16;
const PAGE_BITS: i64 = PAGE_WORDS as i64 * 64;

#[derive(Debug, Clone, Default)]
pub struct IdSet {
    pages: BTreeMap<i64, [u64; PAGE_WORDS]>,
    len: u64,
}

fn place(id: i64) -> (i64, usize, u64) {
    let offset = id.rem_euclid(PAGE_BITS) as usize;
    (id.div_euclid(PAGE_BITS), offset / 64, 1 << (offset % 64))
}

impl IdSet {
    pub fn insert(&mut self, id: i64) {
        let (page, word, bit) = place(id);
        let word = &mut self.pages.entry(page).or_default()[word];
        self.len += u64::from(*word & bit == 0);
        *word |= bit;
    }

    pub fn contains(&self, id: i64) -> bool {
        let (page, word, bit) = place(id);
        self.pages.get(&page).is_some_and(|words| words[word] & bit != 0)
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// From the lowest id to the highest.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = i64> {
        self.pages.iter().flat_map(|(&page, words)| {
            let is_set = |offset: &i64| words[*offset as usize / 64] >> (offset % 64) & 1 == 1;
            (0..PAGE_BITS).filter(is_set).map(move |offset| page * PAGE_BITS + offset)
        })
    }
}

impl FromIterator<i64> for IdSet {
    fn from_iter<I: IntoIterator<Item = i64>>(ids: I) -> Self {
        let mut set = Self::default();
        ids.into_iter().for_each(|id| set.insert(id));
        set
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holds_any_id_once_and_in_order() {
        let set: IdSet = [1024, i64::MAX, -1, 63, 64, 63, i64::MIN].into_iter().collect();
        assert_eq!(set.iter().collect::<Vec<_>>(), [i64::MIN, -1, 63, 64, 1024, i64::MAX]);
        assert_eq!(set.len(), 6);
        assert!(set.contains(64) && !set.contains(65));
    }
}
