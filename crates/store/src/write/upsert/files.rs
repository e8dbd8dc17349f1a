//! A row shows its file to all who may read the row, so only someone who may read the file can put it there.

use gristmill_proto::Result;
use gristmill_spec_compiler::{FieldType, Value};

use super::{Target, Upsert};
use crate::{Draft, Transaction, Violation};

impl Upsert<'_> {
    pub(super) async fn reject_unreadable_files(
        &self,
        transaction: &Transaction,
        drafts: &[Draft],
        targets: &mut [Target],
    ) -> Result<()> {
        for (at, field) in
            self.fields.iter().enumerate().filter(|(_, field)| field.field_type == FieldType::File)
        {
            let mut given = Vec::new();
            for (row, (draft, target)) in drafts.iter().zip(&*targets).enumerate() {
                let is_kept = matches!(target, Target::Stored(stored) if self.stored_value(draft, stored, at) == Some(&draft.values[at]));
                if let (Value::Text(id), false) =
                    (&draft.values[at], is_kept || target.is_settled())
                {
                    given.push((row, id.as_str()));
                }
            }
            if given.is_empty() {
                continue;
            }
            let ids = given.iter().map(|(_, id)| *id).collect();
            let readable = transaction.database.readable_files(&transaction.viewer(), ids).await?;
            for (row, id) in given.into_iter().filter(|(_, id)| !readable.contains(*id)) {
                targets[row] = Target::Rejected(Violation::new(
                    &field.name,
                    id,
                    "not the id of a file that you may read",
                ));
            }
        }
        Ok(())
    }
}
