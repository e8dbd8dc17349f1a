//! The settings that modules contribute, through `env` and `django.py`. Gristmill's own are never among them.

use gristmill_expression::values::{World, plain};
use gristmill_plugin::SETTINGS;
use gristmill_proto::Result;
use gristmill_spec_compiler::{Module, Provider};
use serde_json::{Map, Value as Json, json};

use super::{Reach, Values};
use crate::conversation::Conversation;
use crate::tree::Secrecy;

const READERS: [&str; 4] = ["module-admin", "module-auditor", "config-admin", "config-auditor"];

impl Values<'_> {
    pub(super) async fn setting(&mut self, name: &str) -> Result<Option<Json>> {
        let (session, now) = (self.session, self.now());
        match name {
            "time.now" | "time.now_string" => {
                return Ok(Some(now.format("%Y-%m-%dT%H:%M:%S").to_string().into()));
            }
            "time.now_date_string" => return Ok(Some(now.date_naive().to_string().into())),
            _ => {}
        }
        let name = name.strip_prefix("settings.").unwrap_or(name);
        let may_read = self.is_authored || session.caller.has_any(&READERS);
        let Some(model) = session.modules.model.as_ref().filter(|_| may_read) else {
            return Ok(None);
        };
        let declared =
            model.modules.iter().rev().flat_map(|module| &module.env).find(|(own, _)| own == name);
        let mut found = declared.map(|(_, value)| Json::from(value.as_str()));
        let has_python = |module: &&Module| {
            session.modules.folders[module.source].join(&module.lib).join("django.py").is_file()
        };
        if self.reach > Reach::Specs
            && name == name.to_uppercase()
            && let Some(module) = model.modules.iter().rfind(has_python)
        {
            let read = || async {
                let provider = Provider::undeclared(SETTINGS, "django", &module.name);
                let mut python = Conversation::open(session, &provider, Map::new()).await?;
                python.call(json!({"call": "run"})).await
            };
            found =
                session.python_settings.get_or_try_init(read).await?.get(name).cloned().or(found);
        }
        let is_secret = |value: &Json| {
            name.to_uppercase().contains("KEY")
                || Secrecy::Guessed(Vec::new()).covers(name, &plain(value))
        };
        Ok(found.filter(|value| !is_secret(value)))
    }
}
