//! Judges comparisons against their targets, and writes them as a Markdown table.

use std::fmt;

use super::measure::{Comparison, Summary};

pub const TABLE_HEAD: &str = "\
| Case | Gristmill | Compared with | Its figure | Ratio | Target | Result |
|---|--:|---|--:|--:|---|---|";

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
    Kilobytes,
    Megabytes,
    PerSecond,
    JobsPerSecond,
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
    pub fn is_missed(&self) -> bool {
        !self.target.is_met_by(&self.comparison)
    }

    fn figure(&self, Summary { lowest, median, highest }: &Summary) -> String {
        let places = match self.unit {
            Unit::Seconds => 2,
            Unit::Milliseconds => 1,
            Unit::Kilobytes | Unit::Megabytes | Unit::PerSecond | Unit::JobsPerSecond => 0,
        };
        format!("{median:.places$} {} ({lowest:.places$}–{highest:.places$})", self.unit)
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
            self.figure(&self.comparison.subject),
            self.baseline,
            self.figure(&self.comparison.baseline),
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
            Self::Kilobytes => "kB",
            Self::Megabytes => "MB",
            Self::PerSecond => "req/s",
            Self::JobsPerSecond => "jobs/s",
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
