//! A job's numbered messages, kept so that a follower can leave and come back.

use gristmill_proto::Result;
use sea_orm::ActiveValue::Set;
use sea_orm::sea_query::{ExprTrait, OnConflict};
use sea_orm::{ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect};

use super::entities::message;
use crate::Database;
use crate::driver::orm_failure;

impl Database {
    /// Each is its sequence number and its bytes. One that is stored already is left, so this can be retried.
    pub async fn add_messages(&self, job: i64, messages: &[(u64, Vec<u8>)]) -> Result<()> {
        insert(self.ledger().await?, job, messages).await
    }

    /// In order, from the one after `after`.
    pub async fn messages(&self, job: i64, after: u64, limit: u64) -> Result<Vec<Vec<u8>>> {
        let later = message::Column::Job
            .eq(job)
            .and(message::Column::Sequence.gt(i64::try_from(after).unwrap_or(i64::MAX)));
        let page = message::Entity::find()
            .filter(later)
            .order_by_asc(message::Column::Sequence)
            .limit(limit);
        Ok(page
            .all(self.ledger().await?)
            .await
            .map_err(orm_failure)?
            .into_iter()
            .map(|message| message.body)
            .collect())
    }

    /// The number of a job's last stored message, or 0.
    pub async fn last_message(&self, job: i64) -> Result<u64> {
        let numbers = message::Entity::find()
            .select_only()
            .column(message::Column::Sequence)
            .filter(message::Column::Job.eq(job));
        let last = numbers
            .order_by_desc(message::Column::Sequence)
            .into_tuple::<i64>()
            .one(self.ledger().await?)
            .await;
        Ok(last.map_err(orm_failure)?.unwrap_or(0) as u64)
    }
}

pub(super) async fn insert(
    ledger: &impl ConnectionTrait,
    job: i64,
    messages: &[(u64, Vec<u8>)],
) -> Result<()> {
    if messages.is_empty() {
        return Ok(());
    }
    let record = |(sequence, body): &(u64, Vec<u8>)| message::ActiveModel {
        job: Set(job),
        sequence: Set(*sequence as i64),
        body: Set(body.clone()),
    };
    let key = [message::Column::Job, message::Column::Sequence];
    let insert = message::Entity::insert_many(messages.iter().map(record))
        .on_conflict(OnConflict::columns(key).do_nothing_on(key).to_owned());
    insert.exec_without_returning(ledger).await.map(drop).map_err(orm_failure)
}
