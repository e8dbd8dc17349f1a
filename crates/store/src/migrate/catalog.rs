//! What the database itself says of its tables.

use gristmill_proto::{Code, Error, Result};
use gristmill_query::Dialect;
use gristmill_spec_compiler::{Kind, Value};

use crate::Row;
use crate::driver::{Connection, Engine};
use crate::schema::{Column, Schema, Table, ddl};

const POSTGRES_TABLE: &str = "to_regclass(quote_ident($1))";
const MYSQL_TABLE: &str = "table_schema = DATABASE() AND table_name = ?";

pub(crate) struct Catalog<'c> {
    pub connection: &'c mut Connection,
    pub engine: Engine,
}

/// How a table differs from its record, in words that follow its name.
#[derive(Default)]
pub(crate) struct Drift {
    /// That it is gone, or each column that is, with the SQL that puts it back empty.
    pub lost: Vec<String>,
    pub missing: Vec<String>,
    /// Each is such as `the column note`.
    pub added: Vec<String>,
}

impl Catalog<'_> {
    /// `sql` is for SQLite, PostgreSQL and MySQL, and takes the table's name.
    async fn ask(&mut self, sql: [&str; 3], table: &str, width: usize) -> Result<Vec<Row>> {
        let sql = match self.engine.dialect() {
            Dialect::Sqlite => sql[0].to_owned(),
            Dialect::Postgres => sql[1].replace("TABLE", POSTGRES_TABLE),
            Dialect::MySql => sql[2].replace("TABLE", MYSQL_TABLE),
        };
        if sql.is_empty() {
            return Ok(Vec::new());
        }
        self.connection
            .query(&sql, &[&Value::Text(table.to_owned())], &vec![Kind::Text; width])
            .await
    }

    async fn names(&mut self, sql: [&str; 3], table: &str) -> Result<Vec<String>> {
        Ok(self.ask(sql, table, 1).await?.iter().map(|row| row[0].to_string()).collect())
    }

    pub async fn indexes(&mut self, table: &str) -> Result<Vec<String>> {
        let sql = [
            "SELECT name FROM pragma_index_list(?) WHERE origin = 'c'",
            "SELECT relname::text FROM pg_index JOIN pg_class ON oid = indexrelid WHERE indrelid = TABLE AND NOT indisprimary",
            "SELECT DISTINCT index_name FROM information_schema.statistics WHERE TABLE AND index_name <> 'PRIMARY'",
        ];
        self.names(sql, table).await
    }

    /// Each column's name, its type, and `YES` if it may be null.
    pub async fn columns(&mut self, table: &str) -> Result<Vec<Row>> {
        let sql = [
            "SELECT name, type, iif(\"notnull\", 'NO', 'YES') FROM pragma_table_info(?)",
            "SELECT attname::text, format_type(atttypid, atttypmod), CASE WHEN attnotnull THEN 'NO' ELSE 'YES' END \
             FROM pg_attribute WHERE attrelid = TABLE AND attnum > 0 AND NOT attisdropped",
            "SELECT column_name, column_type, is_nullable FROM information_schema.columns WHERE TABLE AND extra NOT LIKE '%INVISIBLE%'",
        ];
        self.ask(sql, table, 3).await
    }

    /// The names of the table's columns that the database lacks.
    pub async fn lost_columns(&mut self, table: &Table) -> Result<Vec<String>> {
        let found = self.columns(&table.name).await?;
        let names = table.columns.iter().map(|column| column.name.clone());
        Ok(names.filter(|name| found.iter().all(|row| row[0].to_string() != *name)).collect())
    }

    /// SQLite lets other programs store anything in a column of numbers, and would give it back as one.
    pub async fn check_values(&mut self, table: &Table) -> Result<()> {
        let quote = |name: &str| Dialect::Sqlite.quote(name);
        let case = |(at, column): (usize, &Column)| {
            let name = quote(&column.name);
            let is_wrong = match column.column_type.kind() {
                Kind::Integer | Kind::Duration => {
                    format!("typeof({name}) NOT IN ('integer', 'null')")
                }
                Kind::Float => format!("typeof({name}) IN ('text', 'blob')"),
                Kind::Boolean => format!("{name} NOT IN (0, 1)"),
                _ => return None,
            };
            Some(format!(" WHEN {is_wrong} THEN {at}"))
        };
        if self.engine != Engine::Sqlite {
            return Ok(());
        }
        let cases: String = table.columns.iter().enumerate().filter_map(case).collect();
        let sql = format!(
            "SELECT {}, CASE{cases} END AS gristmill_at FROM {} WHERE gristmill_at IS NOT NULL LIMIT 1",
            quote(&table.primary_key[0]),
            quote(&table.name)
        );
        let found = self.connection.query(&sql, &[], &[Kind::Integer; 2]).await?.concat();
        let [id, Value::Integer(at)] = &found[..] else { return Ok(()) };
        let Column { name, column_type, .. } = &table.columns[*at as usize];
        Err(Error::new(
            Code::DatabaseFailed,
            format!("in {}, {name} of the row with id {id} is no {column_type}", table.name),
            "another program wrote it; correct it with SQL, since a copy would change it",
        ))
    }

    pub async fn drift(&mut self, table: &Table) -> Result<Drift> {
        let (columns, mut drift) = (self.columns(&table.name).await?, Drift::default());
        if columns.is_empty() {
            let (engine, name) = (self.engine, &table.name);
            let parts =
                table.indexes.iter().flat_map(|index| ddl::index_parts(engine, table, name, index));
            let keys = (table.columns.iter().filter(|_| engine != Engine::Sqlite))
                .filter_map(|column| ddl::add_foreign_key(engine.dialect(), table, column));
            let sql: Vec<String> = [ddl::create_table(engine, table, name)]
                .into_iter()
                .chain(parts.map(|part| part.create))
                .chain(keys)
                .collect();
            drift.lost.push(format!("is gone, and this puts it back empty: {}", sql.join("; ")));
            return Ok(drift);
        }
        let sql = [
            "SELECT \"from\" FROM pragma_foreign_key_list(?)",
            "SELECT attname::text FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid AND attnum = conkey[1] \
             WHERE conrelid = TABLE AND contype = 'f'",
            "SELECT column_name FROM information_schema.key_column_usage WHERE TABLE AND referenced_table_name IS NOT NULL",
        ];
        let relations = self.names(sql, &table.name).await?;
        for column in &table.columns {
            let (name, expected) = (&column.name, ddl::sql_type(self.engine, table, column));
            let Some(found) = columns.iter().find(|row| row[0].to_string() == *name) else {
                drift.lost.push(format!(
                    "lacks the column {name}, and this puts it back empty: ALTER TABLE {} ADD COLUMN {}",
                    self.engine.dialect().quote(&table.name),
                    ddl::column_definition(self.engine, table, &column.clone().nullable())
                ));
                continue;
            };
            if normal(&found[1].to_string()) != normal(&expected) {
                drift.missing.push(format!("has {name} as {}, and not {expected}", found[1]));
            }
            if (found[2].to_string() == "YES") != column.nullable {
                drift.missing.push(format!(
                    "{} null in {name}",
                    if column.nullable { "refuses" } else { "allows" }
                ));
            }
            if column.references.is_some() && !relations.contains(name) {
                drift.missing.push(format!("lacks the foreign key of {name}"));
            }
        }
        let others = columns
            .iter()
            .map(|row| row[0].to_string())
            .filter(|name| table.column(name).is_none());
        drift.added.extend(others.map(|name| format!("the column {name}")));

        let mut indexes = self.indexes(&table.name).await?;
        for part in table
            .indexes
            .iter()
            .flat_map(|index| ddl::index_parts(self.engine, table, &table.name, index))
        {
            match indexes.iter().position(|name| *name == part.name) {
                Some(at) => drop(indexes.remove(at)),
                None => drift
                    .missing
                    .push(format!("lacks an index, which this puts back: {}", part.create)),
            }
        }
        drift.added.extend(indexes.iter().map(|name| format!("the index {name}")));
        let sql = [
            "SELECT 'the trigger ' || name FROM sqlite_schema WHERE type = 'trigger' AND tbl_name = ?",
            "SELECT 'the trigger ' || tgname FROM pg_trigger WHERE tgrelid = TABLE AND NOT tgisinternal \
             UNION ALL SELECT 'the check ' || conname FROM pg_constraint WHERE conrelid = TABLE AND contype = 'c' \
             UNION ALL SELECT 'the policy ' || polname FROM pg_policy WHERE polrelid = TABLE",
            "SELECT CONCAT('the trigger ', trigger_name) FROM information_schema.triggers \
             WHERE trigger_schema = DATABASE() AND event_object_table = ?",
        ];
        drift.added.extend(self.names(sql, &table.name).await?);
        Ok(drift)
    }

    /// What others have made that is tied to the table itself, and would not follow its name to a copy.
    pub async fn dependents(&mut self, table: &str, own: &Schema) -> Result<Vec<String>> {
        let sql = [
            "",
            "SELECT 'the table', relname::text FROM pg_constraint JOIN pg_class c ON c.oid = conrelid WHERE confrelid = TABLE \
             UNION SELECT 'the view', relname::text FROM pg_depend JOIN pg_rewrite r ON r.oid = objid JOIN pg_class c ON c.oid = ev_class \
               WHERE classid = 'pg_rewrite'::regclass AND refobjid = TABLE \
             UNION SELECT 'the publication', pubname::text FROM pg_publication_rel JOIN pg_publication p ON p.oid = prpubid WHERE prrelid = TABLE",
            "SELECT 'the table', table_name FROM information_schema.referential_constraints \
             WHERE unique_constraint_schema = DATABASE() AND referenced_table_name = ?",
        ];
        let rows = self
            .ask(sql, table, 2)
            .await?
            .into_iter()
            .filter(|row| own.table(&row[1].to_string()).is_none());
        Ok(rows.map(|row| format!("{} {}", row[0], row[1])).collect())
    }

    /// Whoever may use a table may use its copy. The other databases grant by name.
    pub async fn copy_grants(&mut self, from: &str, to: &str) -> Result<()> {
        let sql = "SELECT privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END \
                   FROM pg_class, aclexplode(relacl) WHERE oid = TABLE AND grantee <> relowner";
        for row in self.ask(["", sql, ""], from, 2).await? {
            self.connection.run(&format!("GRANT {} ON {to} TO {}", row[0], row[1])).await?;
        }
        Ok(())
    }

    /// The greatest id that a table has ever given out, or holds.
    pub async fn last_id(&mut self, table: &str) -> Result<i64> {
        let sql = [
            "SELECT CAST(seq AS TEXT) FROM sqlite_sequence WHERE name = ?",
            "SELECT pg_sequence_last_value(pg_get_serial_sequence(quote_ident($1), 'id'))::text",
            "SELECT CAST(auto_increment - 1 AS CHAR) FROM information_schema.tables WHERE TABLE",
        ];
        let given = self.names(sql, table).await?.first().and_then(|id| id.parse().ok());
        let sql = format!("SELECT MAX(id) FROM {}", self.engine.dialect().quote(table));
        let held = self.connection.query(&sql, &[], &[Kind::Integer]).await?.concat();
        Ok(given.max(held.first().and_then(Value::as_integer)).unwrap_or(0))
    }
}

/// So that the id of a removed row is never given out again. `schema` is SQLite's, such as `main`.
pub(crate) fn set_last_id(dialect: Dialect, schema: &str, table: &str, id: i64) -> String {
    let name = ddl::literal(dialect, &Value::Text(table.to_owned()));
    match dialect {
        Dialect::Sqlite => format!(
            "DELETE FROM {schema}.sqlite_sequence WHERE name = {name}; INSERT INTO {schema}.sqlite_sequence VALUES ({name}, {id})"
        ),
        Dialect::Postgres => format!(
            "SELECT setval(pg_get_serial_sequence(quote_ident({name}), 'id'), {}, {})",
            id.max(1),
            id > 0
        ),
        Dialect::MySql => format!(
            "ALTER TABLE {} AUTO_INCREMENT = {}",
            dialect.quote(table),
            id.saturating_add(1)
        ),
    }
}

/// A type as any of its spellings.
fn normal(sql_type: &str) -> String {
    const ALIASES: [(&str, &str); 7] = [
        (" collate \"c\"", ""),
        ("character varying", "varchar"),
        ("timestamp with time zone", "timestamptz"),
        (" without time zone", ""),
        ("tinyint(1)", "boolean"),
        (", ", ","),
        (" /* mariadb-5.3 */", ""),
    ];
    let name = ALIASES
        .iter()
        .fold(sql_type.to_lowercase(), |name, (alias, usual)| name.replace(alias, usual));
    // MariaDB gives each integer a width, which means nothing.
    name.split_once("int(").map_or(name.clone(), |(size, _)| format!("{size}int"))
}
