//! Keeps a serving process on the release that the database names.

use std::sync::Arc;
use std::time::Duration;

use gristmill_access::Caller;
use gristmill_proto::Result;
use gristmill_queue::{Trouble, within_limit};
use gristmill_store::Release;
use tokio::sync::watch;

use super::{Modules, modules_of};
use crate::{Engine, Origin};

const LOOK_EVERY: Duration = Duration::from_millis(250);
const RETRY_AFTER: Duration = Duration::from_secs(1);

impl Engine {
    /// For the engine of the folders that the process was given. Whenever another release is
    /// installed, `running` gets an engine for that. It never ends by itself.
    pub async fn follow_installs(self: Arc<Self>, running: watch::Sender<Arc<Self>>) {
        let (mut seen, mut trouble) =
            (None, Trouble::with("take up the modules that are installed"));
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            let current =
                within_limit(async { self.database().await?.current_release().await }).await;
            let Some(release) = current.ok().flatten().filter(|release| seen != Some(release.id))
            else {
                continue;
            };
            let present = Arc::clone(&running.borrow());
            let Some(engine) = trouble.note(self.engine_for(&release, &present).await) else {
                // Each try may compile the modules, and read whole tables.
                tokio::time::sleep(RETRY_AFTER).await;
                continue;
            };
            seen = Some(release.id);
            if !Arc::ptr_eq(&engine, &present) {
                tracing::info!(
                    release = release.id,
                    "now running the modules that were installed last"
                );
                running.send_replace(engine);
            }
            self.taken_up.send_replace(seen);
        }
    }

    /// Its own folders serve for as long as their versions are the installed ones, whatever their data.
    async fn engine_for(
        self: &Arc<Self>,
        release: &Release,
        present: &Arc<Self>,
    ) -> Result<Arc<Self>> {
        let versions = |release| -> Result<Vec<String>> {
            Ok(modules_of(release)?.into_iter().map(|module| module.version).collect())
        };
        let own = match self.release().await? {
            Some(id) => Some(self.database().await?.release(id).await?),
            None => None,
        };
        let engine = match &own {
            Some(own) if versions(own)? == versions(release)? => Arc::clone(self),
            _ if present.modules.release == Some(release.id) => Arc::clone(present),
            _ => Self::new(
                Arc::clone(&self.node),
                Modules::of_release(&self.node, release.id).await?,
            ),
        };
        if !engine.modules.is_empty() {
            engine.prepare(&Caller::admin(), &Origin::Local).await?;
        }
        self.database().await?.notice_migrations().await.map(|()| engine)
    }
}
