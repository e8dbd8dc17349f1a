//! What an import tells its caller, during and after.

use serde_json::{Map, Value as Json, json};

use crate::{Detection, Paged};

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
    /// The rows read for this type.
    pub fn read(&self) -> u64 {
        self.outcomes().iter().map(|(_, count)| count).sum()
    }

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
    /// The import's name, or the calculation's.
    pub import: String,
    pub read: u64,
    /// By type, in the order of loading.
    pub data: Vec<(String, Counts)>,
    /// Values that became null, and the like.
    pub warnings: Vec<String>,
    pub notices: Vec<String>,
    pub detected: Vec<Detection>,
    pub paged: Option<Paged>,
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

    /// `noun` is the key for its name.
    pub fn to_json(&self, noun: &str) -> Json {
        let counts = |counts: &Counts| Json::from_iter(counts.outcomes());
        let data: Map<_, _> =
            self.data.iter().map(|(name, each)| (name.clone(), counts(each))).collect();
        let removed: Map<_, _> = self
            .data
            .iter()
            .filter_map(|(name, each)| Some((name.clone(), each.removed?.into())))
            .collect();
        let mut report = json!({noun: self.import, "read": self.read, "data": data});
        if !removed.is_empty() {
            report["removed"] = removed.into();
        }
        if self.data.iter().any(|(_, counts)| counts.read() != self.read) {
            report["read_for"] =
                self.data.iter().map(|(name, counts)| (name.clone(), counts.read())).collect();
        }
        if !self.detected.is_empty() {
            let detection = |Detection { option, value, column, file, files }: &Detection| json!({"option": option, "value": value, "column": column, "file": file, "files": files});
            report["detected"] = self.detected.iter().map(detection).collect();
        }
        if let Some(Paged { pages, stopped }) = &self.paged {
            report["paging"] = json!({"pages": pages, "stopped": stopped});
        }
        report
    }
}
