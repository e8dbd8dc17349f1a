//! Named values that are stored encrypted: configuration, state, hosts and keys.

use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::Value;
use sea_orm::ActiveValue::Set;
use sea_orm::sea_query::{ExprTrait, OnConflict};
use sea_orm::{
    ActiveEnum, ColumnTrait, DatabaseConnection, EntityTrait, IntoActiveModel, Iterable,
    QueryFilter, QueryOrder,
};

use serde_json::Value as Json;

use super::entities::entry::{self, Column};
pub use super::entities::entry::{Kind as EntryKind, Model as Entry};
use super::ledger::clock;
use crate::cipher::reseal;
use crate::driver::orm_failure;
use crate::{Cipher, Database, Transaction};

const KEY: [Column; 2] = [Column::Kind, Column::Name];

impl Entry {
    pub fn seal(cipher: &dyn Cipher, kind: EntryKind, name: &str, text: &str) -> Result<Self> {
        let mut entry = Self { kind, name: name.to_owned(), sealed: Vec::new(), updated: clock() };
        entry.sealed = cipher.seal(&entry.context(), text.as_bytes())?;
        Ok(entry)
    }

    pub fn open(&self, cipher: &dyn Cipher) -> Result<String> {
        String::from_utf8(cipher.open(&self.context(), &self.sealed)?).map_err(Error::internal)
    }

    fn context(&self) -> String {
        format!("{} {}", self.kind.to_value(), self.name)
    }
}

impl Database {
    /// State lives with the rows, since a cursor must be able to commit with them.
    async fn entries_of(&self, kind: EntryKind) -> Result<DatabaseConnection> {
        if kind == EntryKind::State { Ok(self.0.rows.orm()) } else { self.ledger().await.cloned() }
    }

    pub async fn entry(&self, kind: EntryKind, name: &str) -> Result<Option<Entry>> {
        entry::Entity::find_by_id((kind, name.to_owned()))
            .one(&self.entries_of(kind).await?)
            .await
            .map_err(orm_failure)
    }

    /// What an entry holds. The secret key must be loaded if there is one of that name.
    pub async fn entry_json(&self, kind: EntryKind, name: &str) -> Result<Option<Json>> {
        let open = |entry: Entry| {
            serde_json::from_str(&entry.open(self.cipher()?)?).map_err(Error::internal)
        };
        self.entry(kind, name).await?.map(open).transpose()
    }

    /// In the order of their names.
    pub async fn entry_names(&self, kind: EntryKind) -> Result<Vec<String>> {
        let names = sea_orm::QuerySelect::column(
            sea_orm::QuerySelect::select_only(entry::Entity::find()),
            Column::Name,
        );
        names
            .filter(Column::Kind.eq(kind))
            .order_by_asc(Column::Name)
            .into_tuple()
            .all(&self.entries_of(kind).await?)
            .await
            .map_err(orm_failure)
    }

    pub async fn save_entry(&self, entry: Entry) -> Result<()> {
        self.insert_entry(
            entry,
            OnConflict::columns(KEY).update_columns([Column::Sealed, Column::Updated]).to_owned(),
        )
        .await
    }

    /// Leaves one that is there already.
    pub async fn add_entry(&self, entry: Entry) -> Result<()> {
        self.insert_entry(entry, OnConflict::columns(KEY).do_nothing_on(KEY).to_owned()).await
    }

    async fn insert_entry(&self, entry: Entry, if_present: OnConflict) -> Result<()> {
        let connection = self.entries_of(entry.kind).await?;
        let insert = entry::Entity::insert(entry.into_active_model()).on_conflict(if_present);
        insert.exec_without_returning(&connection).await.map(drop).map_err(orm_failure)
    }

    /// With no name, all of the kind. Returns how many there were.
    pub async fn remove_entries(&self, kind: EntryKind, name: Option<&str>) -> Result<u64> {
        let wanted = sea_orm::Condition::all()
            .add(Column::Kind.eq(kind))
            .add_option(name.map(|name| Column::Name.eq(name)));
        Ok(entry::Entity::delete_many()
            .filter(wanted)
            .exec(&self.entries_of(kind).await?)
            .await
            .map_err(orm_failure)?
            .rows_affected)
    }

    /// Puts every entry under the current key, and returns how many changed. Keys come last, so
    /// that a process which lacks an old key is refused for as long as anything needs it.
    pub async fn reseal_entries(&self) -> Result<u64> {
        let mut count = 0;
        for kind in EntryKind::iter() {
            for name in self.entry_names(kind).await? {
                let Some(entry) = self.entry(kind, &name).await? else { continue };
                let Some(fresh) = reseal(self.cipher()?, &entry.context(), &entry.sealed)? else {
                    continue;
                };
                // A value that was saved meanwhile is not overwritten.
                let is_same = Column::Kind
                    .eq(kind)
                    .and(Column::Name.eq(name))
                    .and(Column::Sealed.eq(entry.sealed));
                let update = entry::Entity::update_many()
                    .set(entry::ActiveModel { sealed: Set(fresh), ..Default::default() });
                count += update
                    .filter(is_same)
                    .exec(&self.entries_of(kind).await?)
                    .await
                    .map_err(orm_failure)?
                    .rows_affected;
            }
        }
        Ok(count)
    }
}

impl Transaction {
    /// Stores state that commits with the rows. `None` removes it.
    pub async fn set_state(&mut self, name: &str, json: Option<&Json>) -> Result<()> {
        let [first, second, third, fourth] = [1, 2, 3, 4].map(|at| self.dialect.placeholder(at));
        let key = [Value::Text(EntryKind::State.to_value()), Value::Text(name.to_owned())];
        let remove =
            format!("DELETE FROM gristmill_entry WHERE kind = {first} AND name = {second}");
        self.connection.change(&remove, &key).await?;
        let Some(json) = json else { return Ok(()) };
        let entry =
            Entry::seal(self.database.cipher()?, EntryKind::State, name, &json.to_string())?;
        let add = format!(
            "INSERT INTO gristmill_entry (kind, name, sealed, updated) VALUES ({first}, {second}, {third}, {fourth})"
        );
        let values = [&key[0], &key[1], &Value::Binary(entry.sealed), &super::now()];
        self.connection.execute(&add, &values).await.map(drop)
    }
}
