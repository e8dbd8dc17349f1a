//! Every error code, with its kind. Callers match on the text, so a code is never renamed or reused.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorKind {
    /// The request itself is malformed.
    Usage,
    /// The request is well formed, and the data or specs that it brings are not.
    Invalid,
    NotFound,
    Unauthenticated,
    Forbidden,
    /// Too large, or too often.
    Exhausted,
    /// It cannot be done to what is stored now.
    Conflict,
    Unsupported,
    Cancelled,
    /// Trying again later may work.
    Unavailable,
    Internal,
}

impl ErrorKind {
    pub fn http_status(self) -> u16 {
        match self {
            Self::Usage => 400,
            Self::Unauthenticated => 401,
            Self::Forbidden => 403,
            Self::NotFound => 404,
            Self::Unsupported => 405,
            Self::Conflict | Self::Cancelled => 409,
            Self::Invalid => 422,
            Self::Exhausted => 429,
            Self::Internal => 500,
            Self::Unavailable => 503,
        }
    }

    pub fn grpc_code(self) -> tonic::Code {
        match self {
            Self::Usage | Self::Invalid => tonic::Code::InvalidArgument,
            Self::NotFound => tonic::Code::NotFound,
            Self::Unauthenticated => tonic::Code::Unauthenticated,
            Self::Forbidden => tonic::Code::PermissionDenied,
            Self::Exhausted => tonic::Code::ResourceExhausted,
            Self::Conflict => tonic::Code::FailedPrecondition,
            Self::Unsupported => tonic::Code::Unimplemented,
            Self::Cancelled => tonic::Code::Cancelled,
            Self::Unavailable => tonic::Code::Unavailable,
            Self::Internal => tonic::Code::Internal,
        }
    }

    pub fn exit_status(self) -> u8 {
        if self == Self::Usage { 2 } else { 1 }
    }
}

macro_rules! codes {
    ($($variant:ident = $text:literal, $kind:ident;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Code {
            $($variant,)*
        }

        impl Code {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)*
                }
            }

            pub fn named(text: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|code| code.as_str() == text)
            }

            pub fn kind(self) -> ErrorKind {
                match self {
                    $(Self::$variant => ErrorKind::$kind,)*
                }
            }
        }
    };
}

codes! {
    Usage = "command.usage", Usage;
    NotConfirmed = "command.not_confirmed", Usage;
    NotSupported = "command.not_supported", Unsupported;
    BadSetting = "settings.invalid", Usage;
    ModuleUnreadable = "module.unreadable", Invalid;
    ModuleFetchFailed = "module.fetch_failed", Conflict;
    ModuleOutdated = "module.outdated", Conflict;
    BadTemplate = "module.bad_template", Invalid;
    ModuleInvalid = "module.invalid", Invalid;

    UnknownField = "query.unknown_field", Usage;
    UnknownLookup = "query.unknown_lookup", Usage;
    BadQueryValue = "query.bad_value", Usage;
    BadQuery = "query.malformed", Usage;
    QueryTooLarge = "query.too_large", Usage;
    QueryTimedOut = "query.timed_out", Usage;

    RowNotFound = "row.not_found", NotFound;
    RowAmbiguous = "row.ambiguous", Conflict;
    RowInvalid = "row.invalid", Invalid;
    RowInUse = "row.in_use", Conflict;
    RowConflict = "row.conflict", Conflict;
    RowChanged = "row.changed", Conflict;

    UnknownImport = "import.unknown", Usage;
    BadOverride = "import.bad_override", Usage;
    SourceMissing = "import.no_file", NotFound;
    SourceUnreadable = "import.unreadable", Invalid;
    ColumnMissing = "import.missing_column", Invalid;
    TooManyRejects = "import.too_many_rejects", Invalid;
    SourceAmbiguous = "import.ambiguous", Invalid;
    SourceTooLarge = "import.too_large", Invalid;
    SourceFailed = "import.source_failed", Conflict;
    UnknownCalculation = "calculation.unknown", Usage;
    CalculationFailed = "calculation.failed", Invalid;
    BadDataset = "dataset.invalid", Usage;
    DatasetNotFound = "dataset.not_found", NotFound;
    ProviderMissing = "provider.no_code", NotFound;
    ProviderFailed = "provider.failed", Invalid;
    ConfigMissing = "config.missing", NotFound;

    MigrationRefused = "schema.change_refused", Conflict;
    WouldLoseData = "schema.would_lose_data", Conflict;
    SchemaChanged = "schema.changed", Conflict;
    TableTaken = "schema.table_taken", Conflict;
    NewerFormat = "schema.newer_format", Conflict;

    BackupNotFound = "backup.not_found", NotFound;
    BackupDamaged = "backup.damaged", Invalid;
    BackupWrongKey = "backup.wrong_key", Conflict;
    DatabaseInUse = "backup.database_in_use", Conflict;

    DatabaseUnavailable = "database.unavailable", Unavailable;
    DatabaseBusy = "database.busy", Unavailable;
    DatabaseFailed = "database.failed", Internal;

    JobNotFound = "job.not_found", NotFound;
    Cancelled = "job.cancelled", Cancelled;
    Interrupted = "job.interrupted", Conflict;
    KeyReused = "job.key_reused", Conflict;
    TimedOut = "job.timed_out", Conflict;
    DependencyFailed = "job.dependency_failed", Conflict;
    PartFailed = "job.part_failed", Conflict;
    LockHeld = "job.lock_held", Conflict;
    CannotRerun = "job.cannot_rerun", Conflict;

    BadSchedule = "schedule.invalid", Usage;
    BadValue = "value.invalid", Usage;
    UnknownProfile = "profile.unknown", Usage;
    BadProfile = "profile.invalid", Usage;
    StepFailed = "profile.step_failed", Conflict;
    UnexpectedSuccess = "command.unexpected_success", Conflict;
    UnknownChannel = "channel.unknown", Usage;
    BadTrigger = "trigger.invalid", Usage;
    TriggerLoop = "trigger.loop", Conflict;
    UnknownTask = "task.unknown", Usage;
    TaskFailed = "task.failed", Invalid;
    NoticeUndelivered = "notice.undelivered", Conflict;

    ProjectNotFound = "project.not_found", NotFound;
    FileNotFound = "file.not_found", NotFound;
    BadPath = "file.bad_path", Usage;
    UploadMismatch = "file.mismatch", Conflict;
    UnknownApp = "app.unknown", Usage;
    BadInput = "app.bad_input", Usage;
    VersionConflict = "app.version_conflict", Conflict;
    AppFailed = "app.failed", Invalid;
    AppOutOfMemory = "app.out_of_memory", Conflict;
    BadOutput = "app.bad_output", Invalid;
    EnvironmentLacking = "app.environment", Conflict;
    NoSandbox = "app.no_sandbox", Conflict;
    TooDemanding = "app.too_demanding", Conflict;
    WorkerBusy = "app.worker_busy", Conflict;
    StageFailed = "workflow.stage_failed", Conflict;

    QueueUnavailable = "queue.unavailable", Unavailable;
    StorageUnavailable = "storage.unavailable", Unavailable;
    BlobMissing = "storage.missing", NotFound;
    BlobDamaged = "storage.damaged", Internal;

    SignInNeeded = "access.sign_in_needed", Unauthenticated;
    BadToken = "access.bad_token", Unauthenticated;
    Denied = "access.denied", Forbidden;
    IssuerUnavailable = "access.issuer_unavailable", Unavailable;

    KeyMissing = "secret.key_missing", Conflict;
    WrongKey = "secret.wrong_key", Conflict;
    SecretDamaged = "secret.damaged", Internal;

    RouteNotFound = "api.not_found", NotFound;
    MethodNotAllowed = "api.method_not_allowed", Unsupported;
    RateLimited = "api.rate_limited", Exhausted;
    TooLarge = "api.too_large", Exhausted;
    BadBody = "api.bad_body", Usage;
    BadMediaType = "api.bad_media_type", Usage;
    Overloaded = "api.overloaded", Unavailable;
    UploadNotFound = "api.upload_not_found", NotFound;
    Unreachable = "api.unreachable", Unavailable;
    Stopping = "api.stopping", Unavailable;
    CannotListen = "api.cannot_listen", Unavailable;

    Io = "system.io", Internal;
    Internal = "system.internal", Internal;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_code_is_distinct_and_documented() {
        let docs = include_str!("../../../docs/errors.md");
        for code in Code::ALL {
            assert_eq!(
                docs.matches(&format!("| `{}` |", code.as_str())).count(),
                1,
                "{}",
                code.as_str()
            );
            assert_eq!(Code::ALL.iter().filter(|other| other.as_str() == code.as_str()).count(), 1);
        }
    }
}
