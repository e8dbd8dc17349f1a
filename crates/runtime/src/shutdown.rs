//! Learns that the process has been told to stop.

/// Completes on Ctrl-C or SIGTERM. The handlers are in place once this returns, before any polling.
#[cfg(unix)]
pub fn stop_requested() -> impl Future<Output = ()> {
    use tokio::signal::unix::{SignalKind, signal};

    let signals = signal(SignalKind::interrupt())
        .and_then(|first| Ok((first, signal(SignalKind::terminate())?)));
    async move {
        // Without handlers, the signals keep their default effect of ending the process.
        let Ok((mut interrupt, mut terminate)) = signals else {
            return std::future::pending().await;
        };
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}

#[cfg(not(unix))]
pub async fn stop_requested() {
    if tokio::signal::ctrl_c().await.is_err() {
        std::future::pending().await
    }
}

/// Tells any number of tasks that the process is stopping.
#[derive(Clone)]
pub struct Stop(tokio::sync::watch::Receiver<bool>);

impl Stop {
    pub fn on_signal() -> Self {
        let (sender, receiver) = tokio::sync::watch::channel(false);
        let signal = stop_requested();
        tokio::spawn(async move {
            signal.await;
            sender.send_replace(true);
        });
        Self(receiver)
    }

    /// One that the caller sets off, by sending true or by dropping the sender.
    pub fn manual() -> (tokio::sync::watch::Sender<bool>, Self) {
        let (sender, receiver) = tokio::sync::watch::channel(false);
        (sender, Self(receiver))
    }

    pub fn is_stopping(&self) -> bool {
        *self.0.borrow()
    }

    pub async fn wait(&self) {
        self.unless_stopped(std::future::pending::<()>()).await;
    }

    /// `None` if the process is told to stop first.
    pub async fn unless_stopped<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let mut stopping = self.0.clone();
        tokio::select! {
            biased;
            _ = stopping.wait_for(|stopping| *stopping) => None,
            outcome = work => Some(outcome),
        }
    }
}
