//! Plain arithmetic on a row's own numbers, done by one `UPDATE`.

use gristmill_proto::Result;
use gristmill_query::{Filter, Plan, Request, Unrestricted};
use gristmill_spec_compiler::{Calculator, Formatter, Formula, Import, Param, Source};
use gristmill_store::Computation;

use super::plan::Visit;
use super::templates::Evaluator;
use crate::provider::{Owner, Providers};
use crate::workshop::Workshop;
use crate::{Conclude, Counts, Report, load};

pub(crate) struct Shortcut<'s> {
    workshop: &'s Workshop,
    import: &'s Import,
    formula: &'s Formula,
    computation: Computation<'s>,
}

impl<'s> Shortcut<'s> {
    pub fn of(workshop: &'s Workshop, import: &'s Import) -> Option<Self> {
        let (Source::Calculation(formula), [target]) = (&import.source, &import.targets[..]) else {
            return None;
        };
        let (Calculator::Pair(arithmetic), false) =
            (&formula.calculator, formula.has_record || import.disable_save)
        else {
            return None;
        };
        let (data, rule) = (&workshop.model[formula.data], &target.map.last()?.rule);
        // A trigger must be told which rows changed.
        if workshop.model.watchers(data.id).next().is_some() {
            return None;
        }
        let truncates = match (&rule.validators[..], &rule.formatters[..]) {
            ([], [] | [Formatter::Number]) => false,
            ([], [Formatter::Integer]) => true,
            _ => return None,
        };
        let operand =
            |wanted: &str| match &formula.params.iter().find(|(name, _)| name == wanted)?.1 {
                Param::Column(name) => data.field(name).map(Ok),
                Param::Number(number) => Some(Err(number)),
                Param::Query(_) => None,
            };
        let computation = Computation::new(
            data,
            data.field(&formula.written.1)?,
            *arithmetic,
            [operand("a")?, operand("b")?],
            truncates,
        )?;
        Some(Self { workshop, import, formula, computation })
    }

    /// `None`, with nothing changed, if some row needs the long way.
    pub fn take(self, conclude: &mut Option<Conclude>) -> Result<Option<Report>> {
        let (workshop, model) = (self.workshop, &*self.workshop.model);
        let mut evaluator = Evaluator::new(model, Providers::new(workshop, Owner::of(self.import)));
        let filters = Visit::new(model, self.formula)?.filters(&mut evaluator)?;
        evaluator.providers.close();
        workshop.block_on(self.update(filters, conclude))
    }

    async fn update(
        self,
        filters: Vec<Filter>,
        conclude: &mut Option<Conclude>,
    ) -> Result<Option<Report>> {
        let Self { workshop, import, formula, computation } = self;
        let model = &*workshop.model;
        let request = Request { filters, fields: vec!["id".to_owned()], ..Request::default() };
        let among = (!request.filters.is_empty())
            .then(|| Plan::new(model, &Unrestricted, formula.data, &request).map(Plan::unordered))
            .transpose()?;
        let mut transaction = workshop.begin(&[formula.data]).await?;
        let Some([read, empty, updated]) = workshop
            .unless_cancelled(transaction.compute(&computation, among.as_ref(), workshop.resets))
            .await?
        else {
            return transaction.roll_back().await.map(|()| None);
        };
        let counts =
            Counts { updated, unchanged: read.saturating_sub(updated), ..Counts::default() };
        let report = Report {
            import: import.name.clone(),
            read: counts.read(),
            data: vec![(model[formula.data].name.clone(), counts)],
            notices: super::no_results(empty, formula).into_iter().collect(),
            ..Report::default()
        };
        load::end(workshop, import, transaction, report, conclude.take()).await.map(Some)
    }
}
