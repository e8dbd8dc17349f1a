//! The second half of an import: stores the staged rows, a type at a time, in one transaction.
//!
//! A link to a row that the import has yet to store is set in a second pass. If that pass rejects
//! a row, which by then has been written, loading starts again without it.

mod late;
mod one_type;
mod replace;
mod resolve;

use std::collections::HashMap;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Import, Missing, Mode, Model, TypeId};
use gristmill_store::{IdSet, Transaction};

use crate::convert::Purpose;
use crate::stage::{Staged, StagedType};
use crate::workshop::Workshop;
use crate::{Conclude, Counts, Progress, Rejects, Report};

/// Below this, neither deferring foreign keys nor fresh statistics repay their cost.
const LARGE_LOAD: u64 = 10_000;
/// Each restart sheds one more level of rows that name a rejected row.
const MAX_RESTARTS: usize = 100;

pub(crate) async fn load(
    workshop: &Workshop,
    import: &Import,
    mut staged: Staged<'_>,
    rejects: &mut Rejects,
    conclude: Option<Conclude>,
) -> Result<Report> {
    let links = staged.types.iter().flat_map(|staged| &staged.recipe.links);
    let created = links.filter(
        |link| matches!(link.purpose, Purpose::Relation(rule) if rule.missing == Missing::Create),
    );
    let types: Vec<TypeId> = import
        .targets
        .iter()
        .map(|target| target.data)
        .chain(created.map(|link| link.search.data))
        .collect();

    let mut transaction = workshop.begin(&types).await?;
    let stored = async {
        let mut report =
            store(workshop, import, &mut staged, &types, &mut transaction, rejects).await?;
        if let Some((cursor, state)) =
            staged.cursor.as_ref().and_then(|cursor| Some((cursor, cursor.to_state()?)))
        {
            // Past a rejected row, no later run would read it again.
            if report.has_rejects() && import.max_rejects.is_none() {
                report.warnings.push("rows were rejected, so the cursor stays; with `max_rejects`, it moves past them".to_owned());
            } else {
                transaction.set_state(&cursor.state_name, Some(&state)).await?;
            }
        }
        workshop.store_state(&mut transaction).await.map(|()| report)
    };
    match stored.await {
        Ok(report) => end(workshop, import, transaction, report, conclude).await,
        Err(error) => Err(transaction.abandon(error).await),
    }
}

pub(crate) async fn end(
    workshop: &Workshop,
    import: &Import,
    transaction: Transaction,
    report: Report,
    conclude: Option<Conclude>,
) -> Result<Report> {
    match conclude {
        _ if import.disable_save || workshop.is_dry_run => transaction.roll_back().await?,
        Some(conclude) => transaction.commit_job(&workshop.job, Some(&conclude(&report))).await?,
        None => transaction.commit().await?,
    }
    Ok(report)
}

async fn store(
    workshop: &Workshop,
    import: &Import,
    staged: &mut Staged<'_>,
    types: &[TypeId],
    transaction: &mut Transaction,
    rejects: &mut Rejects,
) -> Result<Report> {
    let model = &*workshop.model;
    if staged.report.read >= LARGE_LOAD
        && !import.disable_save
        && !workshop.is_dry_run
        && !workshop.is_part
    {
        transaction.defer_foreign_keys_if_empty(model, types).await?;
    }
    if staged.types.iter().any(|staged| !staged.recipe.late_links().is_empty()) {
        transaction.set_restart_point().await?;
    }
    for staged in &mut staged.types {
        // Only another rule that writes the same family could keep a row that its own source lacks.
        let root = model.root(staged.recipe.data.id);
        if types.iter().filter(|&&data| model.root(data) == root).count() == 1 {
            staged.recipe.upsert.expect_removal_of_expendable_rows();
        }
    }
    let mut excluded = vec![IdSet::default(); staged.types.len()];
    for _ in 0..=MAX_RESTARTS {
        let report = staged.report.clone();
        let replaced = import.targets.iter().filter(|target| target.mode == Mode::Replace);
        let kept = replaced.map(|target| (model.root(target.data), IdSet::default())).collect();
        let attempt = Attempt { workshop, model, import, transaction, rejects, kept, report };
        if let Some(report) = attempt.run(&mut staged.types, &mut excluded).await? {
            return Ok(report);
        }
        rejects.forget_tentative();
        transaction.restart().await?;
    }
    let cause = format!(
        "a chain of over {MAX_RESTARTS} rows depends on a rejected row, so nothing was stored"
    );
    Err(Error::new(Code::TooManyRejects, cause, "correct the first rejected row"))
}

/// One pass over all the types.
struct Attempt<'a> {
    workshop: &'a Workshop,
    model: &'a Model,
    import: &'a Import,
    transaction: &'a mut Transaction,
    rejects: &'a mut Rejects,
    /// For each `extend` family with a type that is being replaced, the rows that the source holds.
    kept: HashMap<TypeId, IdSet>,
    report: Report,
}

impl Attempt<'_> {
    /// `None` when rows were added to `excluded`, and another attempt is needed.
    async fn run(
        mut self,
        types: &mut [StagedType<'_>],
        excluded: &mut [IdSet],
    ) -> Result<Option<Report>> {
        let mut loaded = Vec::new();
        for (staged, excluded) in types.iter_mut().zip(&*excluded) {
            loaded.push(self.load_type(staged, excluded).await?);
        }
        let mut is_settled = true;
        for ((staged, loaded), excluded) in types.iter().zip(&mut loaded).zip(excluded) {
            is_settled &= self.set_late_links(&staged.recipe, loaded, excluded).await?;
        }
        if !is_settled {
            return Ok(None);
        }

        self.remove_left_over(types, &mut loaded).await?;
        for (staged, loaded) in types.iter().zip(loaded) {
            self.report.warnings.extend(staged.recipe.warnings());
            self.report.data.push((staged.recipe.data.name.clone(), loaded.counts));
        }
        self.workshop.advance(Progress {
            activity: "committing".to_owned(),
            done: 0,
            total: 0,
            in_bytes: false,
        })?;
        Ok(Some(self.report))
    }

    fn advance(&self, activity: &str, data: TypeId, done: u64, total: u64) -> Result<()> {
        let activity = format!("{activity} {}", self.model[data].plural_label);
        self.workshop.advance(Progress { activity, done, total, in_bytes: false })
    }
}

/// What loading one type leaves for the steps after it.
struct Loaded {
    counts: Counts,
    /// The ids in its table beforehand, if it is being replaced.
    stored_before: Option<IdSet>,
    /// For the second pass: each stored row's id, whether it was unchanged, and its late keys.
    late: crate::spool::SpoolWriter,
}
