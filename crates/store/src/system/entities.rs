//! The system tables that are read and written as entities.

pub mod job {
    use sea_orm::entity::prelude::*;

    #[derive(Debug, Clone, Copy, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
    #[sea_orm(rs_type = "String", db_type = "Text", rename_all = "snake_case")]
    pub enum State {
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
        pub user_name: String,
        pub state: State,
        pub started: DateTimeUtc,
        /// While it runs, its process keeps this ahead of the clock.
        pub lease_until: Option<DateTimeUtc>,
        pub finished: Option<DateTimeUtc>,
        pub exit_status: Option<i32>,
        /// JSON.
        pub result: Option<String>,
        pub error_code: Option<String>,
        pub error: Option<String>,
    }

    #[derive(Debug, Clone, Copy, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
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

    #[derive(Debug, Clone, Copy, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}
