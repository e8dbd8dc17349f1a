//! PostgreSQL. One binary encoding serves parameters, arrays and `COPY`.

use bigdecimal::BigDecimal;
use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, Timelike};
use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{Kind, Value};
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::types::{Oid, PgInterval};
use sqlx::postgres::{
    PgArgumentBuffer, PgArguments, PgConnectOptions, PgConnection, PgRow, PgTypeInfo,
};
use sqlx::{
    Arguments, AssertSqlSafe, ConnectOptions, Connection, Decode, Encode, Postgres, Row, Type,
    ValueRef,
};

use super::failure::{first_connection, unavailable};
use super::{
    Decoded, Driver, Engine, LEDGER_CONNECTIONS, LEDGER_IDLE_SECONDS, Pool, bad_url, failure, float,
};
use crate::DatabaseOptions;
use crate::schema::ColumnType;

/// The first with unique indexes in which nulls are equal.
const MIN_VERSION: u32 = 15;
/// PostgreSQL counts from 2000-01-01.
const EPOCH_DAYS: i32 = 730_120;
const EPOCH_MICROS: i64 = 946_684_800_000_000;
const DAY_MICROS: i64 = 86_400_000_000;
const JSONB_VERSION: u8 = 1;
/// Small enough that the server works on one piece while the next is encoded.
const COPY_PIECE_BYTES: usize = 64 << 10;

pub(super) async fn open(url: &str, options: &DatabaseOptions) -> Result<(Engine, Pool, Pool)> {
    let connect: PgConnectOptions = url.parse().map_err(bad_url)?;
    let connect = if connect.get_application_name().is_none() {
        connect.application_name("gristmill")
    } else {
        connect
    };
    let mut probe = first_connection(connect.connect()).await?;
    let encoding: String =
        sqlx::query_scalar("SHOW server_encoding").fetch_one(&mut probe).await.map_err(failure)?;
    let version = probe.server_version_num().map_or(MIN_VERSION, |number| number / 10_000);
    probe.close().await.map_err(failure)?;
    if version < MIN_VERSION || encoding != "UTF8" {
        let why = format!(
            "it is PostgreSQL {version} in {encoding}, and must be {MIN_VERSION} or later in UTF8"
        );
        return Err(unavailable(&why));
    }
    // The ledger's statements all go by an index. Left to itself, the planner would scan a table that
    // was small when it planned, and keep that plan as the table grows.
    let session = format!(
        "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; SET jit = off; \
         SET plan_cache_mode = force_generic_plan; SET default_transaction_isolation = 'read committed'; \
         SET idle_in_transaction_session_timeout = '{LEDGER_IDLE_SECONDS}s'"
    );
    let rows = Pool::new(options.connections, |pool| {
        Driver::Postgres(pool.connect_lazy_with(connect.clone()))
    });
    let ledger = Pool::new::<Postgres>(LEDGER_CONNECTIONS, |pool| {
        let pool = pool.after_connect(move |connection, _| {
            let session = AssertSqlSafe(session.clone());
            Box::pin(async move { sqlx::raw_sql(session).execute(connection).await.map(drop) })
        });
        Driver::Postgres(pool.connect_lazy_with(connect.disable_statement_logging()))
    });
    Ok((Engine::Postgres, rows, ledger))
}

/// The type's id, and that of an array of it.
fn type_ids(kind: Kind) -> (u32, u32) {
    match kind {
        Kind::Text => (25, 1009),
        Kind::Integer => (20, 1016),
        Kind::Float => (701, 1022),
        Kind::Decimal => (1700, 1231),
        Kind::Boolean => (16, 1000),
        Kind::Date => (1082, 1182),
        Kind::DateTime => (1184, 1185),
        Kind::Time => (1083, 1183),
        Kind::Duration => (1186, 1187),
        Kind::Uuid => (2950, 2951),
        Kind::Json => (3802, 3807),
        Kind::Binary => (17, 1001),
    }
}

fn encode(value: &Value, out: &mut Vec<u8>) -> Result<(), BoxDynError> {
    match value {
        Value::Null => {}
        Value::Text(text) => out.extend_from_slice(text.as_bytes()),
        Value::Integer(number) => out.extend(number.to_be_bytes()),
        Value::Float(number) => out.extend(number.to_be_bytes()),
        Value::Decimal(number) => {
            let mut buffer = PgArgumentBuffer::default();
            let _ = Encode::<Postgres>::encode_by_ref(
                &number.with_scale(number.fractional_digit_count().max(0)),
                &mut buffer,
            )?;
            out.extend_from_slice(&buffer);
        }
        Value::Boolean(flag) => out.push(u8::from(*flag)),
        Value::Date(date) => out.extend((date.num_days_from_ce() - EPOCH_DAYS).to_be_bytes()),
        Value::DateTime(moment) => {
            out.extend((moment.timestamp_micros() - EPOCH_MICROS).to_be_bytes())
        }
        Value::Time(time) => {
            let micros = i64::from(time.num_seconds_from_midnight()) * 1_000_000
                + i64::from(time.nanosecond() / 1000);
            out.extend(micros.to_be_bytes());
        }
        // Microseconds, then no days and no months.
        Value::Duration(micros) => out.extend(micros.to_be_bytes().into_iter().chain([0; 8])),
        Value::Uuid(uuid) => out.extend_from_slice(uuid.as_bytes()),
        Value::Json(json) => out.extend([JSONB_VERSION].into_iter().chain(json.bytes())),
        Value::Binary(bytes) => out.extend_from_slice(bytes),
    }
    Ok(())
}

/// The length, or -1 for null, and then the value.
fn encode_framed(value: &Value, out: &mut Vec<u8>) -> Result<(), BoxDynError> {
    let start = out.len();
    out.extend((-1_i32).to_be_bytes());
    if !value.is_null() {
        encode(value, out)?;
        let length = i32::try_from(out.len() - start - 4)?;
        out[start..start + 4].copy_from_slice(&length.to_be_bytes());
    }
    Ok(())
}

enum Parameter<'v> {
    One(&'v Value),
    Array(Kind, &'v [&'v Value]),
}

impl Type<Postgres> for Parameter<'_> {
    /// Zero leaves the type to the server. It is used for null alone.
    fn type_info() -> PgTypeInfo {
        PgTypeInfo::with_oid(Oid(0))
    }
}

impl Encode<'_, Postgres> for Parameter<'_> {
    fn encode_by_ref(&self, out: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        match self {
            Self::One(Value::Null) => return Ok(IsNull::Yes),
            Self::One(value) => encode(value, out)?,
            Self::Array(kind, values) => {
                // One dimension, no flags, the element type, the length, and the first index.
                for word in [1, 0, type_ids(*kind).0, u32::try_from(values.len())?, 1] {
                    out.extend(word.to_be_bytes());
                }
                values.iter().try_for_each(|value| encode_framed(value, out))?;
            }
        }
        Ok(IsNull::No)
    }

    fn produces(&self) -> Option<PgTypeInfo> {
        let id = match self {
            Self::One(value) => type_ids(value.kind()?).0,
            Self::Array(kind, _) => type_ids(*kind).1,
        };
        Some(PgTypeInfo::with_oid(Oid(id)))
    }
}

pub(super) fn arguments<'v>(
    values: impl Iterator<Item = &'v Value>,
    arrays: &'v [(Kind, Vec<&'v Value>)],
) -> Result<PgArguments> {
    let mut arguments = PgArguments::default();
    let arrays = arrays.iter().map(|(kind, values)| Parameter::Array(*kind, values));
    values
        .map(Parameter::One)
        .chain(arrays)
        .try_for_each(|parameter| arguments.add(parameter))
        .map_err(Error::internal)?;
    Ok(arguments)
}

/// Loads each row after its id, if there are `ids`, and before `shared`. `target` is `table (columns)`.
pub(crate) async fn copy_in(
    connection: &mut PgConnection,
    target: &str,
    types: &[ColumnType],
    ids: &[Value],
    rows: &[&[&Value]],
    shared: &[&Value],
) -> Result<()> {
    let mut ending = Vec::new();
    shared
        .iter()
        .try_for_each(|value| encode_framed(value, &mut ending))
        .map_err(Error::internal)?;
    let width = (types.len() + shared.len()) as i16;
    let mut copy = connection
        .copy_in_raw(&format!("COPY {target} FROM STDIN (FORMAT binary)"))
        .await
        .map_err(failure)?;
    let mut piece = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0".to_vec();
    for (at, row) in rows.iter().enumerate() {
        piece.extend(width.to_be_bytes());
        for (value, column_type) in ids.get(at).into_iter().chain(row.iter().copied()).zip(types) {
            match (value, column_type) {
                (Value::Integer(number), ColumnType::Integer { bits }) => {
                    let bytes = usize::from(bits / 8);
                    piece.extend((bytes as i32).to_be_bytes());
                    piece.extend_from_slice(&number.to_be_bytes()[8 - bytes..]);
                }
                _ => encode_framed(value, &mut piece).map_err(Error::internal)?,
            }
        }
        piece.extend_from_slice(&ending);
        if piece.len() >= COPY_PIECE_BYTES {
            copy.send(piece.as_slice()).await.map_err(failure)?;
            piece.clear();
        }
    }
    piece.extend((-1_i16).to_be_bytes());
    copy.send(piece).await.map_err(failure)?;
    copy.finish().await.map(drop).map_err(failure)
}

/// Dates and times are read here because the driver panics on `infinity`.
pub(super) fn decode(row: &PgRow, index: usize, kind: Kind) -> Decoded {
    const OUT_OF_RANGE: &str = "it is out of range";
    let raw = row.try_get_raw(index)?;
    if raw.is_null() {
        return Ok(Value::Null);
    }
    let bytes = raw.as_bytes()?;
    Ok(match kind {
        Kind::Text => Value::Text(raw.as_str()?.to_owned()),
        Kind::Integer => Value::Integer(Decode::<Postgres>::decode(raw)?),
        Kind::Float => float(f64::from_be_bytes(bytes.try_into()?)),
        Kind::Decimal => Value::decimal(&<BigDecimal as Decode<Postgres>>::decode(raw)?),
        Kind::Boolean => Value::Boolean(Decode::<Postgres>::decode(raw)?),
        Kind::Date => {
            let days = i32::from_be_bytes(bytes.try_into()?).checked_add(EPOCH_DAYS);
            Value::Date(days.and_then(NaiveDate::from_num_days_from_ce_opt).ok_or(OUT_OF_RANGE)?)
        }
        Kind::DateTime => {
            let micros = i64::from_be_bytes(bytes.try_into()?).checked_add(EPOCH_MICROS);
            Value::DateTime(micros.and_then(DateTime::from_timestamp_micros).ok_or(OUT_OF_RANGE)?)
        }
        Kind::Time => Value::Time(<NaiveTime as Decode<Postgres>>::decode(raw)?),
        Kind::Duration => {
            // PostgreSQL itself compares a month as 30 days.
            let PgInterval { months, days, microseconds } = Decode::<Postgres>::decode(raw)?;
            let days = (i64::from(months) * 30 + i64::from(days)).checked_mul(DAY_MICROS);
            Value::Duration(
                days.and_then(|days| days.checked_add(microseconds)).ok_or(OUT_OF_RANGE)?,
            )
        }
        Kind::Uuid => Value::Uuid(Decode::<Postgres>::decode(raw)?),
        Kind::Json => {
            kind.parse(std::str::from_utf8(bytes.strip_prefix(&[JSONB_VERSION]).unwrap_or(bytes))?)?
        }
        Kind::Binary => Value::Binary(bytes.to_vec()),
    })
}
