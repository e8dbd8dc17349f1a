//! The first half of an import: one thread reads the source, while this one converts its rows
//! into a spool for each type.

use std::sync::mpsc;

use gristmill_proto::Result;
use gristmill_spec_compiler::Import;
use gristmill_store::Violation;

use crate::convert::Recipe;
use crate::rejects::Standing;
use crate::source::{Batch, WantedColumns};
use crate::spool::{Position, Record, Spool, SpoolWriter};
use crate::{Counts, Progress, Rejects, Surroundings, source};

pub(crate) struct Staged<'m> {
    pub read: u64,
    pub types: Vec<StagedType<'m>>,
}

pub(crate) struct StagedType<'m> {
    pub recipe: Recipe<'m>,
    pub records: Spool,
    /// Of the rows that are not among `records`.
    pub counts: Counts,
}

pub(crate) fn read<'m>(
    surroundings: &'m Surroundings,
    import: &'m Import,
    rejects: &mut Rejects,
) -> Result<Staged<'m>> {
    let source = source::open(import, &surroundings.places)?;
    rejects.files = source.file_names();
    rejects.limit_as(import);
    let (mut wanted, mut converters) = (WantedColumns::default(), Vec::new());
    for index in 0..import.targets.len() {
        let recipe = Recipe::new(&surroundings.model, import, index, &mut wanted)?;
        let (record, spool) = (recipe.blank_record(), SpoolWriter::new(&surroundings.scratch)?);
        converters.push(Converter { recipe, record, spool, counts: Counts::default() });
    }

    let (mut read, total) = (0, source.total_bytes());
    std::thread::scope(|scope| -> Result<()> {
        let (sender, batches) = mpsc::sync_channel(2);
        let (source, wanted) = (&source, &wanted);
        scope.spawn(move || {
            if let Err(error) = source.read(wanted, |batch| sender.send(Ok(batch)).is_ok()) {
                let _ = sender.send(Err(error));
            }
        });
        for batch in batches {
            let batch = batch?;
            converters
                .iter_mut()
                .try_for_each(|converter| converter.convert(&batch, read, rejects))?;
            read += batch.lines.len() as u64;
            surroundings.advance(Progress {
                activity: "reading".to_owned(),
                done: batch.bytes_read,
                total,
                in_bytes: true,
            })?;
        }
        Ok(())
    })?;

    let finish = |mut converter: Converter<'m>| {
        Ok(StagedType {
            records: converter.spool.spool()?,
            recipe: converter.recipe,
            counts: converter.counts,
        })
    };
    Ok(Staged { read, types: converters.into_iter().map(finish).collect::<Result<_>>()? })
}

struct Converter<'m> {
    recipe: Recipe<'m>,
    record: Record,
    spool: SpoolWriter,
    counts: Counts,
}

impl Converter<'_> {
    fn convert(&mut self, batch: &Batch, first_row: u64, rejects: &mut Rejects) -> Result<()> {
        let Self { recipe, record, spool, counts } = self;
        // A parent's columns repeat on each row of its children, so a run of them is converted once.
        // With a link, each row must reach the database, which may reject it.
        let collapses = recipe.links.is_empty() && !recipe.upsert.key(&record.draft).is_empty();
        let mut malformed = batch.malformed.iter().peekable();
        let mut is_held = false;
        for (index, &line) in batch.lines.iter().enumerate() {
            let (row, at) = (
                batch.row(index),
                Position { row: first_row + index as u64, file: batch.file, line },
            );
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
