//! `secret rotate`: moves everything that is encrypted to a new key.

use gristmill_proto::Result;
use gristmill_store::JobResult;
use serde_json::json;

use super::group;
use crate::options::Options;
use crate::tree::{Command, Effect, Permission, handler};
use crate::{Report, Session};

pub(super) fn describe() -> Vec<Command> {
    let rotate = Command {
        details: "With the key in the home folder, this makes the new key. With the key in the settings, first give every \
                  process the new one as GRISTMILL_SECRET_KEY and the old one as GRISTMILL_OTHER_SECRET_KEYS.\n\n\
                  If it is cut short, everything can still be read; run it again. Tokens stay valid."
            .to_owned(),
        ..Command::new(&["secret", "rotate"], "Encrypt all secrets and encrypted fields under a new key", Permission::roles(&[]), Effect::Changes, handler!(rotate))
    };
    group("Manage the secret key", [(rotate, Vec::new())])
}

async fn rotate(session: &Session, _: &Options) -> Result<()> {
    let (keyring, database) = (session.keyring().await?, session.database().await?);
    session.job().await?;
    let advice = match keyring.add_key()? {
        Some(file) => {
            format!("the new key is first in {}; back that file up again", file.display())
        }
        None => "everything is under GRISTMILL_SECRET_KEY; the other keys are no longer needed"
            .to_owned(),
    };
    // Until a pass finds nothing, since another process may have written with the old key meanwhile.
    let mut count = 0;
    loop {
        match session
            .unless_cancelled(async {
                Ok(database.reseal_fields().await? + database.reseal_entries().await?)
            })
            .await?
        {
            0 => break,
            changed => count += changed,
        }
    }
    let value = json!({"key_id": keyring.current_id()?, "reencrypted": count});
    session.conclude(JobResult { exit_status: 0, value: value.clone() });
    session.output.report(Report::of_object(value)).await;
    session.output.info(advice).await;
    Ok(())
}
