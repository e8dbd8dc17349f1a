//! What others have made in the database, and a change would have to touch.

use gristmill_proto::Result;

use super::catalog::Catalog;
use super::diff::{How, TableChange};
use crate::schema::Schema;
use crate::system::has_table;

/// The first, with a hint. `own` has the tables that Gristmill made. A restore does not keep their rows.
pub(crate) async fn obstacles(
    catalog: &mut Catalog<'_>,
    change: &TableChange,
    own: &Schema,
    keeps_rows: bool,
) -> Result<Option<(String, String)>> {
    let taken = |what: String| {
        let hint = "rename it in the database or in the spec, or use another database";
        Ok(Some((format!("{what} exists, and Gristmill did not make it"), hint.to_owned())))
    };
    if change.is_idle() {
        return Ok(None);
    }
    let is_own = |name: &str| own.tables.iter().any(|table| table.name.eq_ignore_ascii_case(name));
    if let Some(new) = change.new.as_ref().filter(|new| !is_own(&new.name))
        && has_table(catalog.connection, catalog.engine.dialect(), &new.name).await?
    {
        return taken(format!("the table {}", new.name));
    }
    let Some(old) = &change.old else { return Ok(None) };
    let drift = catalog.drift(old).await?;
    if let Some(lost) = drift.lost.first().filter(|_| keeps_rows) {
        let hint = "run that; `gristmill db restore --only` can then bring its values back";
        return Ok(Some((format!("{} {lost}", old.name), hint.to_owned())));
    }
    if keeps_rows && change.how == How::Rebuild {
        catalog.check_values(old).await?;
    }
    if change.how == How::Alter {
        let columns =
            change.columns().into_iter().map(|(_, column)| format!("the column {}", column.name));
        let parts = change
            .index_changes(catalog.engine)
            .added
            .into_iter()
            .map(|(_, part)| format!("the index {}", part.name));
        let clash = columns
            .chain(parts)
            .find(|wanted| drift.added.iter().any(|added| added.eq_ignore_ascii_case(wanted)));
        return clash.map_or(Ok(None), |what| taken(format!("in {}, {what}", old.name)));
    }
    let others = [drift.added, catalog.dependents(&old.name, own).await?].concat();
    Ok((!others.is_empty()).then(|| {
        (
            format!(
                "{} must be replaced, which would undo {}, and Gristmill did not make that",
                old.name,
                others.join(" and ")
            ),
            "drop that, and make it again afterwards".to_owned(),
        )
    }))
}
