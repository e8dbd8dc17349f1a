//! What an import tells its caller, during and after.

use serde_json::{Map, Value as Json, json};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Progress {
    /// Such as `reading` or `storing observations`.
    pub activity: String,
    pub done: u64,
    pub total: u64,
    /// Whether `done` and `total` count bytes rather than rows.
    pub in_bytes: bool,
}

/// What became of the rows that were read, for one type.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub created: u64,
    pub updated: u64,
    pub unchanged: u64,
    /// A later row had the same identity, and won.
    pub repeated: u64,
    pub rejected: u64,
    /// Stored rows that the source lacked, under `mode: replace`. They are not among those read.
    pub removed: Option<u64>,
}

impl Counts {
    /// They add up to the rows read.
    pub fn outcomes(&self) -> [(&'static str, u64); 5] {
        let Self { created, updated, unchanged, repeated, rejected, .. } = *self;
        [
            ("created", created),
            ("updated", updated),
            ("unchanged", unchanged),
            ("repeated", repeated),
            ("rejected", rejected),
        ]
    }
}

#[derive(Debug, Clone, Default)]
pub struct Report {
    pub import: String,
    pub read: u64,
    /// By type, in the order of loading.
    pub data: Vec<(String, Counts)>,
    /// Values that became null, and the like.
    pub warnings: Vec<String>,
    pub notices: Vec<String>,
}

impl Report {
    pub fn has_rejects(&self) -> bool {
        self.data.iter().any(|(_, counts)| counts.rejected > 0)
    }

    /// Adds the counts of another run, as [`Self::to_json`] gave them.
    pub fn add_json(&mut self, other: &Json) {
        let number = |value: &Json| value.as_u64().unwrap_or(0);
        self.read += number(&other["read"]);
        for (name, more) in other["data"].as_object().into_iter().flatten() {
            let at = self.data.iter().position(|(known, _)| known == name).unwrap_or_else(|| {
                self.data.push((name.clone(), Counts::default()));
                self.data.len() - 1
            });
            let counts = &mut self.data[at].1;
            counts.created += number(&more["created"]);
            counts.updated += number(&more["updated"]);
            counts.unchanged += number(&more["unchanged"]);
            counts.repeated += number(&more["repeated"]);
            counts.rejected += number(&more["rejected"]);
        }
    }

    pub fn to_json(&self) -> Json {
        let counts = |counts: &Counts| Json::from_iter(counts.outcomes());
        let data: Map<_, _> =
            self.data.iter().map(|(name, each)| (name.clone(), counts(each))).collect();
        let removed: Map<_, _> = self
            .data
            .iter()
            .filter_map(|(name, each)| Some((name.clone(), each.removed?.into())))
            .collect();
        let mut report = json!({"import": self.import, "read": self.read, "data": data});
        if !removed.is_empty() {
            report["removed"] = removed.into();
        }
        report
    }
}
