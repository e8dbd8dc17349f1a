//! `webhook`: the URLs to which notices may be posted. Only these are ever called.

use gristmill_notices::{check_webhook_secret, check_webhook_url, new_webhook_secret};
use gristmill_proto::Result;
use gristmill_store::EntryKind;
use serde_json::{Value as Json, json};

use super::{MANAGERS, READERS};
use crate::builtin::entries::Shelf;
use crate::builtin::group;
use crate::options::Options;
use crate::output::MASK;
use crate::tree::{Command, Effect, Parameter, Permission, Secrecy, Shape, handler};
use crate::{Event, Report, Session};

pub(super) const WEBHOOKS: Shelf = Shelf("webhook", EntryKind::Webhook);
const URL: &str = "url";
const SECRET: &str = "secret";

pub(super) fn describe() -> Vec<Command> {
    let command = |word, summary: &str, roles: &[&str], effect, handler| {
        Command::new(&["webhook", word], summary, Permission::roles(roles), effect, handler)
    };
    let save = command(
        "save",
        "Store a webhook, and print the secret that signs its notices",
        &MANAGERS,
        Effect::Changes,
        handler!(save),
    );
    // Many services put their token in the URL.
    let url = Parameter::positional(URL, Shape::One, "URL", "Where notices are posted")
        .required()
        .secret(Secrecy::Whole);
    let secret = Parameter::flag(
        SECRET,
        SECRET,
        Shape::One,
        "TEXT",
        "Sign with this [default: the one it has, or a new one]",
    )
    .secret(Secrecy::Whole);
    group(
        "Store the URLs that notices are posted to",
        [
            (
                command("list", "List the webhooks", &READERS, Effect::Reads, handler!(list)),
                Vec::new(),
            ),
            (Command { shows_secret_once: true, ..save }, vec![WEBHOOKS.key(), url, secret]),
            (
                command("remove", "Remove a webhook", &MANAGERS, Effect::Removes, handler!(remove)),
                vec![WEBHOOKS.key(), Parameter::force()],
            ),
        ],
    )
}

async fn list(session: &Session, _: &Options) -> Result<()> {
    let show = |hook: Json| {
        let (scheme, rest) =
            hook[URL].as_str().and_then(|url| url.split_once("://")).unwrap_or_default();
        let host = rest
            .split(['/', '?', '#'])
            .next()
            .and_then(|place| place.rsplit('@').next())
            .unwrap_or_default();
        json!({"name": hook["name"], "url": format!("{scheme}://{host}/{MASK}"), "updated": hook["updated"]})
    };
    session
        .show_list(
            WEBHOOKS.read_all(session).await?.into_iter().map(show).collect(),
            &["name", "url", "updated"],
        )
        .await;
    Ok(())
}

async fn save(session: &Session, options: &Options) -> Result<()> {
    let (name, url) = (WEBHOOKS.name(options)?, options.text(URL).unwrap_or_default());
    check_webhook_url(url)?;
    let stored = WEBHOOKS.read(session, name).await?.unwrap_or_default();
    let known =
        options.text(SECRET).filter(|secret| !secret.is_empty()).or(stored[SECRET].as_str());
    let secret = known.map_or_else(new_webhook_secret, |secret| Ok(secret.to_owned()))?;
    check_webhook_secret(&secret)?;
    WEBHOOKS.write(session, name, &json!({URL: url, SECRET: secret})).await?;
    let event = match known {
        Some(_) => Event::Report(Report::of_object(json!({SECRET: null})).with_text("")),
        None => Event::Secret { name: SECRET, value: secret },
    };
    session.output.send(event).await;
    Ok(())
}

async fn remove(session: &Session, options: &Options) -> Result<()> {
    WEBHOOKS.remove(session, Some(WEBHOOKS.name(options)?)).await
}
