//! Which commands a data type gets, and who may run them.

use crate::report::Report;
use crate::roles::PUBLIC;
use crate::yaml::Node;
use crate::{DataType, Operation, Verb};

pub struct Generated {
    pub word: &'static str,
    pub verb: Verb,
    operation: Operation,
    /// The option that turns it off.
    switch: &'static str,
}

const GENERATED: [Generated; 5] = [
    Generated { word: "list", verb: Verb::List, operation: Operation::List, switch: "allow_list" },
    Generated {
        word: "get",
        verb: Verb::Get,
        operation: Operation::Retrieve,
        switch: "allow_access",
    },
    Generated {
        word: "save",
        verb: Verb::Save,
        operation: Operation::Update,
        switch: "allow_update",
    },
    Generated {
        word: "remove",
        verb: Verb::Remove,
        operation: Operation::Destroy,
        switch: "allow_remove",
    },
    Generated {
        word: "clear",
        verb: Verb::Clear,
        operation: Operation::Clear,
        switch: "allow_clear",
    },
];

/// Those that neither the type's `disable_ops` nor the command's `options` turn off.
pub fn generated(
    data: &DataType,
    options: Option<&Node>,
    report: &Report,
) -> Vec<&'static Generated> {
    if let Some(options) = options {
        let switches = GENERATED.each_ref().map(|generated| generated.switch);
        options.check_keys("a resource's options", &[&switches, &["save_fields"]], report);
        options.map_at("save_fields", report);
        options.warn_no_effect("save_fields", "give each field to `save` as `FIELD=VALUE`", report);
    }
    let is_on = |generated: &&Generated| {
        let switch = options.and_then(|options| options.flag_at(generated.switch, report));
        switch.unwrap_or(true) && data.allows(generated.operation)
    };
    GENERATED.iter().filter(is_on).collect()
}

/// The roles that the type gives for `verb`, or `None` if it gives none.
pub fn roles(data: &DataType, verb: Verb) -> Option<Vec<String>> {
    let viewers = if matches!(verb, Verb::List | Verb::Get) { &data.view_roles[..] } else { &[] };
    let granted = [viewers, &data.edit_roles].concat();
    (!granted.is_empty()).then(|| memberships(granted))
}

/// Drops repeats, and `public`, which opens the data API but no command.
pub fn memberships(mut roles: Vec<String>) -> Vec<String> {
    roles.retain(|role| role != PUBLIC);
    roles.sort();
    roles.dedup();
    roles
}
