//! What a provider, an import, a calculation or a dataset gets from its job.

use std::sync::Arc;

use gristmill_ingest::{Places, Surroundings};
use gristmill_plugin::{Host, Note};
use gristmill_proto::Result;
use gristmill_spec_compiler::Model;
use tokio::sync::mpsc;

use super::task::job_variables;
use crate::Session;

impl Session {
    pub(crate) async fn host(&self, model: &Arc<Model>, notes: mpsc::Sender<Note>) -> Result<Host> {
        Ok(Host {
            model: Arc::clone(model),
            folders: self.modules.folders.clone(),
            home: self.settings.home.clone(),
            python: self.settings.python.clone(),
            installs_requirements: self.settings.python_installs,
            env: if self.started_job().is_some() {
                job_variables(self, model).await?
            } else {
                Vec::new()
            },
            secrets: [self.output.secrets(), self.settings.secrets()].concat(),
            notes,
        })
    }

    pub(crate) async fn pass_on(&self, Note { text, is_warning }: Note) {
        if is_warning { self.output.warning(text).await } else { self.output.info(text).await }
    }

    /// Passes on what providers and sources say while `work` runs.
    pub(super) async fn with_surroundings<T, F: Future<Output = T>>(
        &self,
        work: impl FnOnce(Surroundings) -> F,
    ) -> Result<T> {
        let ((model, database), job, settings) =
            (self.prepared().await?, self.job().await?, &self.settings);
        let (notes, said) = mpsc::channel(16);
        let host = self.host(model, notes).await?;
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
        Ok(self.passing_on_notes(said, work).await)
    }

    pub(super) async fn passing_on_notes<T>(
        &self,
        mut said: mpsc::Receiver<Note>,
        work: impl Future<Output = T>,
    ) -> T {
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
                    Some(note) = said.recv() => self.pass_on(note).await,
                    _ = &mut ended => return,
                }
            }
        };
        tokio::join!(work, pass_on).0
    }
}
