//! Providers: the named implementations of a source, formatter or other plugin.

use std::time::Duration;

use serde_json::{Map, Value as Json};

#[derive(Debug, Clone)]
pub struct Provider {
    /// Such as `source`.
    pub plugin: String,
    pub name: String,
    /// `core` for one that is built in.
    pub module: String,
    /// The providers that it inherits from, the nearest first.
    pub bases: Vec<String>,
    /// Each with the name of its class, the strongest first.
    pub mixins: Vec<(String, Option<String>)>,
    /// The program and its arguments. If empty, its code is sought by its name.
    pub command: Vec<String>,
    /// How long it may stay silent.
    pub timeout: Duration,
    pub max_rows: u64,
    pub options: Vec<ProviderOption>,
}

#[derive(Debug, Clone)]
pub struct ProviderOption {
    pub name: String,
    /// `None` takes anything.
    pub option_type: Option<ParameterType>,
    pub required: bool,
    pub default: Json,
    /// The stored configuration that supplies it when it is not given.
    pub config: Option<String>,
    pub help: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ParameterType {
    Text,
    Integer,
    Float,
    Boolean,
    /// One value counts as a list of one.
    List,
    Map,
}

impl Provider {
    /// The kind of provider that is the body of a module's command. Its name is its words, joined by `/`.
    pub const COMMAND: &str = "command";

    /// For code that no `plugin` section declares.
    pub fn undeclared(plugin: &str, name: &str, module: &str) -> Self {
        Self {
            plugin: plugin.to_owned(),
            name: name.to_owned(),
            module: module.to_owned(),
            bases: Vec::new(),
            mixins: Vec::new(),
            command: Vec::new(),
            timeout: Duration::from_secs(365 * 86_400),
            max_rows: 0,
            options: Vec::new(),
        }
    }

    pub fn is_built_in(&self) -> bool {
        self.module == "core"
    }

    /// Checks the keywords of a call, and fills in defaults. One that declares no option takes any.
    /// The error follows the provider's name.
    pub fn check_keywords(
        &self,
        mut given: Map<String, Json>,
    ) -> Result<Map<String, Json>, String> {
        let is_known = |name: &&String| self.options.iter().any(|option| option.name == **name);
        if let Some(unknown) = given.keys().find(|name| !self.options.is_empty() && !is_known(name))
        {
            let known: Vec<&str> = self.options.iter().map(|option| option.name.as_str()).collect();
            return Err(format!("has no option `{unknown}`; it has {}", known.join(", ")));
        }
        for ProviderOption { name, option_type, required, default, config, .. } in &self.options {
            let value = given.entry(name).or_insert(Json::Null);
            let wanted = match (option_type, &*value) {
                (_, Json::Null) if *required => return Err(format!("needs the option `{name}`")),
                (_, Json::Null) => {
                    *value = if config.is_some() { Json::Null } else { default.clone() };
                    continue;
                }
                (Some(ParameterType::Text), other) if !other.is_string() => "text",
                (Some(ParameterType::Integer), other) if !other.is_i64() => "a whole number",
                (Some(ParameterType::Float), other) if !other.is_number() => "a number",
                (Some(ParameterType::Boolean), other) if !other.is_boolean() => "true or false",
                (Some(ParameterType::Map), other) if !other.is_object() => "a map",
                (Some(ParameterType::List), other) if !other.is_array() => {
                    *value = Json::Array(vec![value.take()]);
                    continue;
                }
                _ => continue,
            };
            return Err(format!("needs {wanted} for its option `{name}`"));
        }
        Ok(given)
    }
}
