//! Users, groups and tokens.

use gristmill_proto::Result;
use sea_orm::ActiveValue::Set;
use sea_orm::sea_query::OnConflict;
use sea_orm::{
    ColumnTrait, Condition, ConnectionTrait, DatabaseTransaction, DeriveValueType, EntityTrait,
    IntoActiveModel, QueryFilter, QueryOrder, QuerySelect,
};

use super::analysis::forget_member;
use super::entities::{group, token, user};
pub use super::entities::{group::Model as Group, token::Model as Token, user::Model as User};
use super::ledger::clock;
use crate::Database;
use crate::driver::orm_failure;

/// A sorted set of names, stored as a JSON list.
#[derive(Debug, Clone, PartialEq, Eq, DeriveValueType)]
pub struct Names(String);

impl Names {
    pub fn to_vec(&self) -> Vec<String> {
        serde_json::from_str(&self.0).unwrap_or_default()
    }
}

impl From<Vec<String>> for Names {
    fn from(mut names: Vec<String>) -> Self {
        names.sort_unstable();
        names.dedup();
        Self(serde_json::Value::from(names).to_string())
    }
}

/// Given a user as stored, or new, returns what to store.
pub type UserChange<'c> = &'c (dyn Fn(User) -> Result<User> + Send + Sync);

impl Database {
    pub async fn user(&self, name: &str) -> Result<Option<User>> {
        user::Entity::find_by_id(name).one(self.ledger().await?).await.map_err(orm_failure)
    }

    pub async fn users(&self) -> Result<Vec<User>> {
        user::Entity::find()
            .order_by_asc(user::Column::Name)
            .all(self.ledger().await?)
            .await
            .map_err(orm_failure)
    }

    /// Creates the user if need be, and changes it under a lock, so that two changes both count.
    pub async fn save_user(&self, name: &str, change: UserChange<'_>) -> Result<User> {
        let blank = String::new;
        let new = User {
            name: name.to_owned(),
            email: blank(),
            first_name: blank(),
            last_name: blank(),
            is_active: true,
            groups: Vec::new().into(),
            created: clock(),
        };
        let transaction = self.ledger_transaction().await?;
        let lock =
            OnConflict::column(user::Column::Name).update_column(user::Column::Name).to_owned();
        user::Entity::insert(new.clone().into_active_model())
            .on_conflict(lock)
            .exec_without_returning(&transaction)
            .await
            .map_err(orm_failure)?;
        let user = change(
            user::Entity::find_by_id(name)
                .one(&transaction)
                .await
                .map_err(orm_failure)?
                .unwrap_or(new),
        )?;
        update_user(&transaction, user.clone()).await?;
        transaction.commit().await.map_err(orm_failure).map(|()| user)
    }

    /// Its tokens are revoked, so that a later user of the same name does not inherit them.
    pub async fn remove_user(&self, name: &str) -> Result<u64> {
        forget_member(self, &format!("user:{name}")).await?;
        let transaction = self.ledger_transaction().await?;
        let removed = user::Entity::delete_by_id(name)
            .exec(&transaction)
            .await
            .map_err(orm_failure)?
            .rows_affected;
        revoke(&transaction, token::Column::UserName.eq(name).into()).await?;
        transaction.commit().await.map_err(orm_failure).map(|()| removed)
    }

    pub async fn groups(&self) -> Result<Vec<Group>> {
        group::Entity::find()
            .order_by_asc(group::Column::Name)
            .all(self.ledger().await?)
            .await
            .map_err(orm_failure)
    }

    /// Makes the group if need be, and changes only what is given.
    pub async fn save_group(
        &self,
        name: &str,
        description: Option<&str>,
        parent: Option<Option<&str>>,
    ) -> Result<()> {
        let changed = [
            Some(group::Column::Name),
            description.and(Some(group::Column::Description)),
            parent.and(Some(group::Column::Parent)),
        ];
        let replace = OnConflict::column(group::Column::Name)
            .update_columns(changed.into_iter().flatten())
            .to_owned();
        let group = Group {
            name: name.to_owned(),
            description: description.unwrap_or_default().to_owned(),
            parent: parent.flatten().map(str::to_owned),
        };
        let insert = group::Entity::insert(group.into_active_model()).on_conflict(replace);
        insert.exec_without_returning(self.ledger().await?).await.map(drop).map_err(orm_failure)
    }

    /// Its members leave it.
    pub async fn remove_group(&self, name: &str) -> Result<u64> {
        forget_member(self, &format!("group:{name}")).await?;
        let transaction = self.ledger_transaction().await?;
        let removed = group::Entity::delete_by_id(name)
            .exec(&transaction)
            .await
            .map_err(orm_failure)?
            .rows_affected;
        let orphan = group::ActiveModel { parent: Set(None), ..Default::default() };
        let children =
            group::Entity::update_many().set(orphan).filter(group::Column::Parent.eq(name));
        children.exec(&transaction).await.map_err(orm_failure)?;
        for user in
            user::Entity::find().lock_exclusive().all(&transaction).await.map_err(orm_failure)?
        {
            let mut groups = user.groups.to_vec();
            if groups.extract_if(.., |group| group == name).count() > 0 {
                update_user(&transaction, User { groups: groups.into(), ..user }).await?;
            }
        }
        transaction.commit().await.map_err(orm_failure).map(|()| removed)
    }

    pub async fn token(&self, id: &str) -> Result<Option<Token>> {
        token::Entity::find_by_id(id).one(self.ledger().await?).await.map_err(orm_failure)
    }

    /// The latest first. With no user, everyone's.
    pub async fn tokens(&self, user: Option<&str>) -> Result<Vec<Token>> {
        let wanted = Condition::all().add_option(user.map(|user| token::Column::UserName.eq(user)));
        let latest = token::Entity::find()
            .filter(wanted)
            .order_by_desc(token::Column::Issued)
            .order_by_asc(token::Column::Id);
        latest.all(self.ledger().await?).await.map_err(orm_failure)
    }

    /// With `replace`, its user's other tokens are revoked.
    pub async fn add_token(&self, token: Token, replace: bool) -> Result<()> {
        let transaction = self.ledger_transaction().await?;
        if replace {
            revoke(&transaction, token::Column::UserName.eq(&token.user_name).into()).await?;
        }
        token::Entity::insert(token.into_active_model())
            .exec_without_returning(&transaction)
            .await
            .map_err(orm_failure)?;
        transaction.commit().await.map_err(orm_failure)
    }

    pub async fn revoke_token(&self, id: &str) -> Result<u64> {
        revoke(self.ledger().await?, token::Column::Id.eq(id).into()).await
    }
}

async fn update_user(transaction: &DatabaseTransaction, user: User) -> Result<()> {
    let update = user::Entity::update_many().filter(user::Column::Name.eq(&user.name));
    update
        .set(sea_orm::ActiveModelTrait::reset_all(user.into_active_model()))
        .exec(transaction)
        .await
        .map(drop)
        .map_err(orm_failure)
}

async fn revoke(ledger: &impl ConnectionTrait, which: Condition) -> Result<u64> {
    let update = token::Entity::update_many()
        .set(token::ActiveModel { revoked: Set(Some(clock())), ..Default::default() });
    Ok(update
        .filter(which.add(token::Column::Revoked.is_null()))
        .exec(ledger)
        .await
        .map_err(orm_failure)?
        .rows_affected)
}
