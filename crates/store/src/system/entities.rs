//! The system tables that are read and written as entities.

/// What an entity with no relations and no hooks must declare.
macro_rules! stands_alone {
    () => {
        #[derive(Debug, Clone, Copy, EnumIter, DeriveRelation)]
        pub enum Relation {}

        impl ActiveModelBehavior for ActiveModel {}
    };
}

pub mod job {
    use sea_orm::entity::prelude::*;

    #[derive(Debug, Clone, Copy, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
    #[sea_orm(rs_type = "String", db_type = "Text", rename_all = "snake_case")]
    pub enum State {
        Waiting,
        Queued,
        Running,
        Succeeded,
        Failed,
        Cancelled,
    }

    #[derive(Debug, Clone, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "gristmill_job")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i64,
        /// The command's words.
        pub command: String,
        /// A JSON object.
        pub options: String,
        /// Empty for an attempt with no valid token.
        pub user_name: String,
        /// `local`, or the caller's address.
        pub origin: String,
        pub request_id: Option<String>,
        /// A hash of the user and their idempotency key.
        pub retry_key: Option<String>,
        /// A keyed hash of the command and its options, secrets included.
        pub fingerprint: Option<String>,
        pub cancel_requested: bool,
        pub state: State,
        pub created: DateTimeUtc,
        /// When its latest attempt did.
        pub started: Option<DateTimeUtc>,
        pub attempt: i64,
        /// The process that runs or ran it.
        pub holder: Option<String>,
        /// `None` for a job that ran where it was asked for.
        pub worker_type: Option<String>,
        pub priority: i64,
        pub payload: Option<Vec<u8>>,
        pub release_id: Option<i64>,
        pub parent: Option<i64>,
        pub schedule: Option<String>,
        /// In milliseconds since 1970.
        pub due: Option<i64>,
        pub finished: Option<DateTimeUtc>,
        pub exit_status: Option<i32>,
        /// JSON.
        pub result: Option<String>,
        pub error_code: Option<String>,
        pub error: Option<String>,
        pub error_hint: Option<String>,
        pub error_field: Option<String>,
    }

    stands_alone!();
}

pub mod commit {
    use sea_orm::entity::prelude::*;

    #[derive(Debug, Clone, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "gristmill_commit")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i64,
        pub job: i64,
        pub recorded: DateTimeUtc,
        /// A JSON [`JobResult`](crate::JobResult).
        pub result: Option<String>,
    }

    stands_alone!();
}

pub mod user {
    use sea_orm::entity::prelude::*;

    #[derive(Debug, Clone, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "gristmill_user")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub name: String,
        pub email: String,
        pub first_name: String,
        pub last_name: String,
        pub is_active: bool,
        #[sea_orm(column_name = "group_names")]
        pub groups: crate::Names,
        pub created: DateTimeUtc,
    }

    stands_alone!();
}

pub mod group {
    use sea_orm::entity::prelude::*;

    #[derive(Debug, Clone, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "gristmill_group")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub name: String,
        pub description: String,
        /// It only orders the groups, and grants nothing.
        pub parent: Option<String>,
    }

    stands_alone!();
}

pub mod token {
    use sea_orm::entity::prelude::*;

    #[derive(Debug, Clone, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "gristmill_token")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: String,
        pub user_name: String,
        pub label: String,
        /// SHA-256 of the token.
        pub digest: String,
        /// `None` means all of its user's.
        pub roles: Option<crate::Names>,
        pub issued: DateTimeUtc,
        pub expires: DateTimeUtc,
        pub revoked: Option<DateTimeUtc>,
    }

    stands_alone!();
}

pub mod entry {
    use sea_orm::entity::prelude::*;

    #[derive(Debug, Clone, Copy, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
    #[sea_orm(rs_type = "String", db_type = "Text", rename_all = "snake_case")]
    pub enum Kind {
        Config,
        State,
        Host,
        Key,
        Notification,
        Webhook,
        Dataset,
        Module,
        Trigger,
        Agent,
    }

    #[derive(Debug, Clone, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "gristmill_entry")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub kind: Kind,
        #[sea_orm(primary_key, auto_increment = false)]
        pub name: String,
        pub sealed: Vec<u8>,
        pub updated: DateTimeUtc,
    }

    stands_alone!();
}
