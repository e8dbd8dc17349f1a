//! What an import, a calculation or a dataset gets from its job.

use std::sync::Arc;

use gristmill_ingest::{Places, Surroundings};
use gristmill_plugin::{Host, Note};
use gristmill_proto::Result;
use tokio::sync::mpsc;

use super::task::job_variables;
use crate::Session;

impl Session {
    /// Passes on what providers and sources say while `work` runs.
    pub(super) async fn with_surroundings<T, F: Future<Output = T>>(
        &self,
        work: impl FnOnce(Surroundings) -> F,
    ) -> Result<T> {
        let ((model, database), job, settings) =
            (self.prepared().await?, self.job().await?, &self.settings);
        let (notes, mut said) = mpsc::channel(16);
        let host = Host {
            model: Arc::clone(model),
            folders: self.modules.folders.clone(),
            home: settings.home.clone(),
            python: settings.python.clone(),
            installs_requirements: settings.python_installs,
            env: job_variables(self, model).await?,
            secrets: [self.output.secrets(), settings.secrets()].concat(),
            notes,
        };
        let work = work(Surroundings {
            model: Arc::clone(model),
            database: database.clone(),
            job: job.clone(),
            host,
            authority: settings.tls.read_authority()?,
            is_part: self.baggage.part.is_some(),
            context: None,
            is_patient: self.claim.is_some(),
            is_dry_run: false,
            resets: false,
            places: Places::default(),
            scratch: settings.home.clone(),
            progress: Arc::new(self.output.progress_sink()),
            cancelled: self.canceller.subscribe(),
        });
        let (has_ended, mut ended) = tokio::sync::oneshot::channel();
        let work = async {
            let outcome = work.await;
            let _ = has_ended.send(());
            outcome
        };
        // A source that has been left behind may hold a sender for ever.
        let pass_on = async {
            loop {
                tokio::select! {
                    biased;
                    Some(Note { text, is_warning }) = said.recv() => match is_warning {
                        true => self.output.warning(text).await,
                        false => self.output.info(text).await,
                    },
                    _ = &mut ended => return,
                }
            }
        };
        Ok(tokio::join!(work, pass_on).0)
    }
}
