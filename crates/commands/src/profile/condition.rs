//! Whether a step is wanted: `_keep`, and the four kinds of `_when`.

use gristmill_expression::values::{is_true, items, may_expand, plain};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;
use serde_json::Value as Json;

use super::Operation;
use super::action::Working;
use super::entry::CONDITIONS;

const COMPARISONS: [&str; 8] = [" == ", " != ", " < ", " > ", " <= ", " >= ", " and ", " or "];

impl Working<'_, '_> {
    /// `None` if that is out of reach. Only its first condition counts.
    pub async fn is_wanted(&mut self) -> Result<Option<bool>> {
        let entry = &self.step.entry;
        if self.order.operation == Operation::Destroy
            && is_true(&self.control("keep", "keep").await?)
        {
            return Ok(Some(false));
        }
        let Some((key, written)) =
            CONDITIONS.into_iter().find_map(|key| Some((key, entry.control(key)?)))
        else {
            return Ok(Some(true));
        };
        // In a list of its own, a condition that becomes null would be dropped, and not be false.
        let (conditions, mut found, misses) = (
            written.as_array().map_or(std::slice::from_ref(written), Vec::as_slice),
            Vec::new(),
            self.values.misses,
        );
        for condition in conditions {
            let text = condition.as_str().unwrap_or_default();
            if !text.starts_with("?>") && COMPARISONS.iter().any(|sign| text.contains(sign)) {
                let cause = format!("`{}` is a text, and not a test", excerpt(text));
                return Err(Error::new(Code::BadProfile, cause, "write `?> TEST ? true : false`")
                    .at_field(key));
            }
            match self.values.if_sure(condition).await.map_err(|error| error.at_field(key))? {
                Ok(value)
                    if self.values.misses > misses
                        && value == *condition
                        && may_expand(condition)
                        && !key.ends_with("_in") =>
                {
                    let (label, name) = (&self.step.label, excerpt(&plain(condition)));
                    self.values
                        .session
                        .output
                        .warning(format!("{label}: `{name}` is unknown, and so counts as true"))
                        .await;
                    found.push(value);
                }
                Ok(Json::Array(more))
                    if !written.is_array() && (!more.is_empty() || key.ends_with("_in")) =>
                {
                    found.extend(more)
                }
                Ok(value) => found.push(value),
                Err(_) => return Ok(None),
            }
        }
        let wants = !key.contains("_not");
        if key.ends_with("_in") {
            return Ok(Some(
                found.iter().flat_map(items).any(|name| plain(name) == self.step.name) == wants,
            ));
        }
        let holds = |value: &Json| is_true(value) == wants;
        match self
            .control("when_type", "when_type")
            .await?
            .as_str()
            .map(str::to_uppercase)
            .as_deref()
        {
            _ if found.is_empty() => Ok(Some(!wants)),
            None | Some("AND") => Ok(Some(found.iter().all(holds))),
            Some("OR") => Ok(Some(found.iter().any(holds))),
            Some(_) if !self.unsure.is_empty() => Ok(None),
            Some(_) => Err(Error::new(
                Code::BadProfile,
                "`_when_type` is neither AND nor OR",
                "correct it",
            )
            .at_field("when_type")),
        }
    }
}
