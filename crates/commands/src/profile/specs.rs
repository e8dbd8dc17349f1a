//! The components `roles` and `models`, which write specs through the template packages.

use gristmill_expression::values::plain;
use gristmill_proto::{Code, Error, Result};
use serde_json::{Map, Value as Json};

/// The packages that make a type and its fields, each with its variables.
pub(super) fn of_model(
    name: &str,
    mut variables: Map<String, Json>,
) -> Result<Vec<(String, Map<String, Json>)>> {
    let fields = match variables.shift_remove("fields").unwrap_or_default() {
        Json::Object(fields) => fields,
        Json::Null => Map::new(),
        _ => {
            return Err(Error::new(
                Code::BadProfile,
                "`fields` is no map",
                "write `NAME: {type: string}`",
            )
            .at_field("fields"));
        }
    };
    variables.insert("name".to_owned(), name.into());
    variables.insert("fields".to_owned(), fields.keys().cloned().collect());
    let mut packages = vec![("data/model".to_owned(), variables)];
    for (field, given) in fields {
        // `options` may also stand beside `type`, and the type may stand alone.
        let mut variables = given.as_object().cloned().unwrap_or_default();
        let kind = variables.shift_remove("type").unwrap_or(given);
        let options =
            variables.shift_remove("options").and_then(|options| options.as_object().cloned());
        variables.extend(options.into_iter().flatten());
        variables.extend([
            // So they take the place of those in the specs that Zimagi wrote.
            ("nested".to_owned(), true.into()),
            ("data_name".to_owned(), name.into()),
            ("field_name".to_owned(), field.into()),
        ]);
        packages.push((format!("field/{}", plain(&kind)), variables));
    }
    Ok(packages)
}
