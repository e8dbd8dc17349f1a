//! Writes paths into JSON.

use gristmill_spec_compiler::{Kind, Value};
use serde_json::Value as Json;

use super::writer::Writer;
use super::{Dialect, sqlite};

/// A key that is also a position in a list.
fn position(key: &str) -> Option<u16> {
    key.parse().ok().filter(|position: &u16| position.to_string() == key)
}

impl Writer<'_, '_> {
    /// What lies under `keys`, or null if that is a JSON null or not of `kind`: JSON, decimal or text.
    pub fn json_at(&mut self, document: String, keys: &[String], kind: Kind) -> String {
        if self.dialect == Dialect::Sqlite {
            let step =
                |key: &String| Json::from_iter([Json::from(key.as_str()), position(key).into()]);
            let steps = self.bind(Value::Text(keys.iter().map(step).collect::<Json>().to_string()));
            return format!("{}({document}, {steps}, '{}')", sqlite::JSON_AT, kind.name());
        }
        let found = keys.iter().fold(document, |within, key| self.json_step(&within, key));
        match (self.dialect, kind) {
            (Dialect::Postgres, Kind::Decimal) => {
                format!("CASE WHEN jsonb_typeof({found}) = 'number' THEN {found}::numeric END")
            }
            (Dialect::Postgres, Kind::Text) => {
                format!(
                    "(CASE WHEN jsonb_typeof({found}) = 'string' THEN {found} #>> '{{}}' END COLLATE \"C\")"
                )
            }
            (Dialect::Postgres, _) => format!("NULLIF({found}, 'null'::jsonb)"),
            (_, Kind::Decimal) => format!(
                "CASE WHEN JSON_TYPE({found}) IN ('INTEGER', 'UNSIGNED INTEGER', 'DOUBLE', 'DECIMAL') \
                 THEN CAST(JSON_UNQUOTE({found}) AS DECIMAL(65, 30)) END"
            ),
            (_, Kind::Text) => format!(
                "(CASE WHEN JSON_TYPE({found}) = 'STRING' THEN JSON_UNQUOTE({found}) END COLLATE utf8mb4_bin)"
            ),
            // MariaDB puts spaces into what it extracts.
            _ => format!(
                "NULLIF(CAST(/*M! JSON_COMPACT */({found}) AS CHAR) COLLATE utf8mb4_bin, 'null')"
            ),
        }
    }

    fn json_step(&mut self, within: &str, key: &str) -> String {
        if self.dialect == Dialect::Postgres {
            let bound = self.bind(Value::Text(key.to_owned()));
            return if position(key).is_some() {
                format!("({within} #> ARRAY[{bound}])")
            } else {
                format!("({within} -> {bound})")
            };
        }
        let member = self.bind(Value::Text(format!("$.{}", Json::from(key))));
        match position(key) {
            // MySQL takes anything that is no list for a list of one.
            Some(at) => format!(
                "JSON_EXTRACT({within}, IF(JSON_TYPE({within}) = 'ARRAY', '$[{at}]', {member}))"
            ),
            None => format!("JSON_EXTRACT({within}, {member})"),
        }
    }
}
