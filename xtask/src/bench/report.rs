//! Judges comparisons against their targets, and writes them as a Markdown table.

use std::fmt;

use anyhow::{Result, ensure};

use super::measure::{Comparison, Summary};

const TABLE_HEAD: &str = "\
| Case | Gristmill | Compared with | Its figure | Ratio | Target | Result |
|---|--:|---|--:|--:|---|---|";

/// Prints each line as soon as it is measured, and counts the targets that are missed.
pub struct Table {
    missed: usize,
}

impl Table {
    pub fn start() -> Self {
        println!("{TABLE_HEAD}");
        Self { missed: 0 }
    }

    pub fn add(&mut self, row: Row) {
        println!("{row}");
        self.missed += usize::from(row.is_missed());
    }

    /// A line for a figure that is compared with nothing.
    pub fn add_alone(&mut self, case: &str, figure: &str, target: &str, is_met: bool) {
        let result = if is_met { "met" } else { "**missed**" };
        println!("| {case} | {figure} | | | | {target} | {result} |");
        self.missed += usize::from(!is_met);
    }

    /// The same, with no target either.
    pub fn add_reference(&self, case: &str, figure: &str) {
        println!("| {case} | {figure} | | | | none | reference |");
    }

    pub fn verdict(&self) -> Result<()> {
        ensure!(self.missed == 0, "targets missed: {}", self.missed);
        Ok(())
    }
}

/// Displays as a line of the table.
pub struct Row {
    pub case: String,
    pub baseline: &'static str,
    pub unit: Unit,
    pub target: Target,
    pub comparison: Comparison,
}

#[derive(Clone, Copy)]
pub enum Unit {
    Seconds,
    Milliseconds,
    Microseconds,
    Kilobytes,
    Megabytes,
    PerSecond,
    JobsPerSecond,
    RowsPerSecond,
}

/// A ratio is of medians, ours over the baseline's. Other limits are in the row's unit.
#[derive(Clone, Copy)]
pub enum Target {
    Reference,
    Ratio(f64),
    TimesAsFast(f64),
    /// For a rate, where more is better.
    RatioAtLeast(f64),
    /// No run of ours may pass it.
    Ceiling(f64),
    /// Either limit will do.
    RatioOrBudget {
        ratio: f64,
        budget: f64,
    },
    /// For two figures of our own: no run of either may pass the ceiling.
    RatioAndCeiling {
        ratio: f64,
        ceiling: f64,
    },
}

impl Row {
    fn is_missed(&self) -> bool {
        !self.target.is_met_by(&self.comparison)
    }

    fn goal(&self) -> String {
        let unit = self.unit;
        match self.target {
            Target::Reference => "none".to_owned(),
            Target::Ratio(ratio) => format!("≤ {ratio}×"),
            Target::TimesAsFast(times) => format!("≤ 1/{times}"),
            Target::RatioAtLeast(ratio) => format!("≥ {ratio}×"),
            Target::Ceiling(ceiling) => format!("≤ {ceiling} {unit}"),
            Target::RatioOrBudget { ratio, budget } => format!("≤ {ratio}×, or ≤ {budget} {unit}"),
            Target::RatioAndCeiling { ratio, ceiling } => {
                format!("≤ {ratio}×, and both ≤ {ceiling} {unit}")
            }
        }
    }
}

impl Unit {
    /// The median, then the lowest and highest.
    pub fn show(self, Summary { lowest, median, highest }: &Summary) -> String {
        let places = match self {
            Self::Seconds => 2,
            Self::Milliseconds => 1,
            _ => 0,
        };
        format!("{median:.places$} {self} ({lowest:.places$}–{highest:.places$})")
    }
}

impl Target {
    fn is_met_by(self, comparison: &Comparison) -> bool {
        let Comparison { subject, baseline } = comparison;
        match self {
            Self::Reference => true,
            Self::Ratio(ratio) => comparison.ratio() <= ratio,
            Self::TimesAsFast(times) => comparison.ratio() <= times.recip(),
            Self::RatioAtLeast(ratio) => comparison.ratio() >= ratio,
            Self::Ceiling(ceiling) => subject.highest <= ceiling,
            Self::RatioOrBudget { ratio, budget } => {
                comparison.ratio() <= ratio || subject.median <= budget
            }
            Self::RatioAndCeiling { ratio, ceiling } => {
                comparison.ratio() <= ratio && subject.highest.max(baseline.highest) <= ceiling
            }
        }
    }
}

impl fmt::Display for Row {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let result = match self.target {
            Target::Reference => "reference",
            _ if self.is_missed() => "**missed**",
            _ => "met",
        };
        write!(
            formatter,
            "| {} | {} | {} | {} | {:.2}× | {} | {result} |",
            self.case,
            self.unit.show(&self.comparison.subject),
            self.baseline,
            self.unit.show(&self.comparison.baseline),
            self.comparison.ratio(),
            self.goal(),
        )
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Seconds => "s",
            Self::Milliseconds => "ms",
            Self::Microseconds => "µs",
            Self::Kilobytes => "kB",
            Self::Megabytes => "MB",
            Self::PerSecond => "req/s",
            Self::JobsPerSecond => "jobs/s",
            Self::RowsPerSecond => "rows/s",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn meets(target: Target, subject: f64, baseline: f64) -> bool {
        target.is_met_by(&Comparison::of(vec![(subject, baseline)]))
    }

    #[test]
    fn each_target_can_be_met_and_missed() {
        assert!(meets(Target::Ratio(1.25), 10.0, 8.0));
        assert!(!meets(Target::Ratio(1.25), 10.1, 8.0));

        assert!(meets(Target::TimesAsFast(3.0), 5.0, 15.0));
        assert!(!meets(Target::TimesAsFast(3.0), 5.1, 15.0));

        assert!(meets(Target::RatioAtLeast(20.0), 8000.0, 400.0));
        assert!(!meets(Target::RatioAtLeast(20.0), 7999.0, 400.0));

        assert!(meets(Target::Ceiling(200.0), 200.0, 20.0));
        assert!(!meets(Target::Ceiling(200.0), 201.0, 20.0));

        let either = Target::RatioOrBudget { ratio: 5.0, budget: 30.0 };
        assert!(meets(either, 29.0, 1.0));
        assert!(meets(either, 40.0, 9.0));
        assert!(!meets(either, 40.0, 7.0));

        let both = Target::RatioAndCeiling { ratio: 1.25, ceiling: 150.0 };
        assert!(meets(both, 120.0, 100.0));
        assert!(!meets(both, 130.0, 100.0));
        assert!(!meets(both, 140.0, 151.0));
    }
}
