//! What reading a source has shown, for the report.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::Table;
use crate::Report;

const MAX_REMARKS: usize = 100;

/// A choice that the spec left open, and that is not the usual one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Detection {
    /// The key that would fix it, and that key's value.
    pub option: &'static str,
    pub value: String,
    pub column: Option<String>,
    /// The first in which it was found, and the number of them.
    pub file: String,
    pub files: u64,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Paged {
    pub pages: u64,
    /// Why there were no more.
    pub stopped: &'static str,
}

#[derive(Default)]
pub(crate) struct Findings {
    report: Mutex<Report>,
    tables: Mutex<Vec<Table>>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Findings {
    pub fn detect(
        &self,
        file: &str,
        column: Option<&str>,
        option: &'static str,
        value: impl ToString,
    ) {
        let (all, value) = (&mut locked(&self.report).detected, value.to_string());
        let is_same = |known: &Detection| {
            known.option == option && known.value == value && known.column.as_deref() == column
        };
        match all.iter().position(is_same) {
            Some(at) => all[at].files += 1,
            None if all.len() < 10 * MAX_REMARKS => all.push(Detection {
                option,
                value,
                column: column.map(str::to_owned),
                file: file.to_owned(),
                files: 1,
            }),
            None => {}
        }
    }

    pub fn warn(&self, text: String) {
        let warnings = &mut locked(&self.report).warnings;
        match warnings.len() {
            MAX_REMARKS => warnings
                .push("there are more warnings of the source, which are not shown".to_owned()),
            count if count < MAX_REMARKS => warnings.push(text),
            _ => {}
        }
    }

    pub fn notice(&self, text: String) {
        let notices = &mut locked(&self.report).notices;
        notices.extend((notices.len() < MAX_REMARKS).then_some(text));
    }

    pub(super) fn paged(&self, paged: Paged) {
        locked(&self.report).paged = Some(paged);
    }

    pub(super) fn discover(&self, table: Table) {
        locked(&self.tables).push(table);
    }

    pub fn tables(&self) -> Vec<Table> {
        locked(&self.tables).clone()
    }

    /// The start of the import's report.
    pub fn into_report(self) -> Report {
        self.report.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}
