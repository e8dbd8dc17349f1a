//! The first half of an import: one thread reads the source, while this one converts its rows
//! into a spool for each type.

use std::sync::{Arc, mpsc};

use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{Import, Source};
use gristmill_store::Violation;

use crate::convert::Recipe;
use crate::provider::{Owner, Providers};
use crate::rejects::Standing;
use crate::source::{Batch, Cursor, Findings, Reader, WantedColumns};
use crate::spool::{Position, Record, Spool, SpoolWriter};
use crate::workshop::{Workshop, cancelled};
use crate::{Counts, Progress, Rejects, Report};

pub(crate) struct Staged<'m> {
    /// With the rows read, and what reading them showed.
    pub report: Report,
    pub types: Vec<StagedType<'m>>,
    pub cursor: Option<Cursor>,
}

pub(crate) struct StagedType<'m> {
    pub recipe: Recipe<'m>,
    pub records: Spool,
    /// Of the rows that are not among `records`.
    pub counts: Counts,
}

pub(crate) fn read<'m>(
    workshop: &'m Workshop,
    import: &'m Import,
    rejects: &mut Rejects,
) -> Result<Staged<'m>> {
    rejects.limit_as(import);
    let keeps_text = matches!(&import.source, Source::Files { options, .. } if options.keeps_text);
    let (mut wanted, mut converters) = (
        WantedColumns { detects: import.detects, keeps_text, ..WantedColumns::default() },
        Vec::new(),
    );
    for index in 0..import.targets.len() {
        let recipe = Recipe::new(&workshop.model, import, index, &mut wanted)?;
        let (record, spool) = (recipe.blank_record(), SpoolWriter::new(&workshop.scratch)?);
        converters.push(Converter { recipe, record, spool, counts: Counts::default() });
    }

    let (findings, mut providers, mut read) =
        (Findings::default(), Providers::new(workshop, Owner::of(import)), 0);
    let reader = Reader { workshop, import, wanted: &wanted, findings: &findings };
    let cursor = std::thread::scope(|scope| {
        let (sender, batches) = mpsc::sync_channel::<Batch>(2);
        let reading = scope
            .spawn(move || reader.read(&mut |batch| sender.send(batch).map_err(|_| cancelled())));
        let mut origin = Arc::default();
        let converted = batches.into_iter().try_for_each(|batch| {
            if !Arc::ptr_eq(&origin, &batch.origin) {
                origin = Arc::clone(&batch.origin);
                rejects.files.push(origin.name.clone());
            }
            let first = Position { row: read, file: rejects.files.len() as u32 - 1, line: 0 };
            for converter in &mut converters {
                if batch
                    .series
                    .as_ref()
                    .is_none_or(|series| *series == converter.recipe.target.group)
                {
                    converter.recipe.consult(&batch, &wanted, &mut providers)?;
                    converter.convert(&batch, first, rejects)?;
                }
            }
            read += batch.lines.len() as u64;
            let (in_bytes, [done, total]) = (batch.bytes[1] > 0, batch.bytes);
            workshop.advance(Progress {
                activity: "reading".to_owned(),
                done: if in_bytes { done } else { read },
                total,
                in_bytes,
            })
        });
        if converted.is_err() {
            workshop.give_up();
        }
        converted.and(
            reading
                .join()
                .unwrap_or_else(|_| Err(Error::internal("the reader of the source stopped"))),
        )
    })?;
    providers.close();

    let finish = |mut converter: Converter<'m>| {
        Ok(StagedType {
            records: converter.spool.spool()?,
            recipe: converter.recipe,
            counts: converter.counts,
        })
    };
    let report = Report { import: import.name.clone(), read, ..findings.into_report() };
    Ok(Staged { report, cursor, types: converters.into_iter().map(finish).collect::<Result<_>>()? })
}

struct Converter<'m> {
    recipe: Recipe<'m>,
    record: Record,
    spool: SpoolWriter,
    counts: Counts,
}

impl Converter<'_> {
    fn convert(&mut self, batch: &Batch, first: Position, rejects: &mut Rejects) -> Result<()> {
        let Self { recipe, record, spool, counts } = self;
        // A parent's columns repeat on each row of its children, so a run of them is converted once.
        // With a link, each row must reach the database, which may reject it.
        let collapses = recipe.links.is_empty()
            && !recipe.has_providers()
            && !recipe.upsert.key(&record.draft).is_empty();
        let mut malformed = batch.malformed.iter().peekable();
        let mut is_held = false;
        for (index, &line) in batch.lines.iter().enumerate() {
            let (row, at) =
                (batch.row(index), Position { row: first.row + index as u64, line, ..first });
            let flaw = malformed.next_if(|(flawed, _)| *flawed == index);
            let is_same = |column: &usize| row.cell(*column) == batch.row(index - 1).cell(*column);
            if is_held && collapses && flaw.is_none() && recipe.columns.iter().all(is_same) {
                record.at = at;
                counts.repeated += 1;
                continue;
            }
            if is_held {
                spool.push(record)?;
            }
            record.at = at;
            let converted = match flaw {
                Some((_, why)) => Err(Violation::new("", "", why)),
                None if recipe.links.is_empty() => recipe
                    .convert(row, record)
                    .and_then(|()| recipe.upsert.prepare(&mut record.draft)),
                None => recipe.convert(row, record),
            };
            is_held = converted.is_ok();
            if let Err(violation) = converted {
                counts.rejected += 1;
                rejects.add(Standing::Lasting, at, &recipe.data.name, *violation)?;
            }
        }
        if is_held { spool.push(record) } else { Ok(()) }
    }
}
