//! The other processes, as the database lists them, and the calls that keep them prompt.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use gristmill_access::Keyring;
use gristmill_proto::cluster::scheduler_service_client::SchedulerServiceClient;
use gristmill_proto::cluster::worker_service_client::WorkerServiceClient;
use gristmill_proto::cluster::{CancelRequest, FollowRequest, QueuedJob, WakeRequest};
use gristmill_proto::{Code, Error, Result, is_loopback};
use gristmill_runtime::Settings;
use gristmill_store::{Database, Leader, Presence};
use tokio::sync::{RwLock, mpsc};
use tokio::task::{AbortHandle, JoinSet};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};

use crate::{Trouble, within_limit};

const REFRESH_EVERY: Duration = Duration::from_secs(1);
/// A hint that takes longer is of no use.
const CALL_LIMIT: Duration = Duration::from_secs(1);
const KEEP_ALIVE: Duration = Duration::from_secs(20);
const UNREAD_WAKES: usize = 1024;

#[derive(Debug, Default)]
pub struct Roster {
    pub leader: Option<Leader>,
    pub processes: Vec<Presence>,
}

impl Roster {
    pub fn has_worker(&self, worker_type: &str) -> bool {
        self.processes
            .iter()
            .flat_map(|process| &process.worker_types)
            .any(|own| own == worker_type)
    }

    fn process(&self, name: &str) -> Option<&Presence> {
        self.processes.iter().find(|process| process.name == name)
    }
}

pub struct Peers {
    database: Database,
    keyring: Arc<Keyring>,
    own_name: String,
    tls: ClientTlsConfig,
    allow_plaintext: bool,
    roster: Mutex<Option<(Arc<Roster>, Instant)>>,
    /// By URL.
    channels: Mutex<HashMap<String, Channel>>,
    own_scheduler: OnceLock<mpsc::Sender<Vec<QueuedJob>>>,
    /// Each call that is under way holds it for reading.
    calls: Arc<RwLock<()>>,
    trouble: Mutex<Trouble>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Peers {
    pub fn new(
        database: Database,
        keyring: Arc<Keyring>,
        own_name: &str,
        settings: &Settings,
    ) -> Result<Arc<Self>> {
        let mut tls = match settings.tls.read_authority()? {
            Some(pem) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        if let Some((certificate, key)) = settings.tls.read_identity()? {
            tls = tls.identity(Identity::from_pem(certificate, key));
        }
        Ok(Arc::new(Self {
            database,
            keyring,
            own_name: own_name.to_owned(),
            tls,
            allow_plaintext: settings.allow_plaintext,
            roster: Mutex::default(),
            channels: Mutex::default(),
            own_scheduler: OnceLock::new(),
            calls: Arc::default(),
            trouble: Mutex::new(Trouble::with(
                "wake the leader, which will find new jobs by itself",
            )),
        }))
    }

    pub fn own_name(&self) -> &str {
        &self.own_name
    }

    /// As it was a moment ago.
    pub async fn roster(&self) -> Result<Arc<Roster>> {
        self.roster_within(2 * REFRESH_EVERY).await
    }

    pub async fn roster_within(&self, age: Duration) -> Result<Arc<Roster>> {
        let known = locked(&self.roster).clone().filter(|(_, read)| read.elapsed() < age);
        match known {
            Some((roster, _)) => Ok(roster),
            None => Box::pin(self.fresh_roster()).await,
        }
    }

    pub async fn fresh_roster(&self) -> Result<Arc<Roster>> {
        let (leader, processes) = (self.database.leader().await?, self.database.processes().await?);
        let urls = || {
            processes
                .iter()
                .flat_map(|each| [&each.command_url, &each.scheduler_url, &each.worker_url])
                .flatten()
        };
        locked(&self.channels).retain(|url, _| urls().any(|known| known == url));
        let roster = Arc::new(Roster { leader, processes });
        *locked(&self.roster) = Some((Arc::clone(&roster), Instant::now()));
        Ok(roster)
    }

    /// For the scheduler in this process: every wake, from here or from elsewhere.
    pub fn wakes(&self) -> mpsc::Receiver<Vec<QueuedJob>> {
        let (sender, receiver) = mpsc::channel(UNREAD_WAKES);
        self.own_scheduler.get_or_init(|| sender);
        receiver
    }

    pub fn wake_own_scheduler(&self, jobs: Vec<QueuedJob>) {
        self.own_scheduler.get().and_then(|scheduler| scheduler.try_send(jobs).ok());
    }

    /// Tells the leader of queued jobs, or with none, that something else has changed. It does not wait.
    pub fn wake(self: &Arc<Self>, jobs: Vec<QueuedJob>) {
        self.wake_own_scheduler(jobs.clone());
        let (peers, under_way) = (Arc::clone(self), Arc::clone(&self.calls).try_read_owned());
        tokio::spawn(async move {
            let call = async {
                let roster = peers.roster().await?;
                let leader = roster.leader.as_ref().filter(|leader| leader.name != peers.own_name);
                let url =
                    leader.and_then(|leader| roster.process(&leader.name)?.scheduler_url.as_ref());
                let Some(url) = url else { return Ok(()) };
                let mut client = SchedulerServiceClient::new(peers.channel(url)?);
                client
                    .wake(peers.request(WakeRequest { jobs })?)
                    .await
                    .map(drop)
                    .map_err(|why| unreachable(url, why))
            };
            let outcome = tokio::time::timeout(CALL_LIMIT, call).await;
            // A command line says nothing of it: its job is safe either way.
            if peers.own_name_is_listed() {
                locked(&peers.trouble)
                    .note(outcome.unwrap_or_else(|why| Err(unreachable("the leader", why))));
            }
            drop(under_way);
        });
    }

    fn own_name_is_listed(&self) -> bool {
        locked(&self.roster)
            .as_ref()
            .is_some_and(|(roster, _)| roster.process(&self.own_name).is_some())
    }

    /// Lets the calls that are under way end, before the process does.
    pub async fn settle(&self) {
        drop(self.calls.write().await);
    }

    /// Tells a job's holder that it has been cancelled. If that fails, the holder sees it in the database.
    pub async fn cancel(&self, holder: &str, job_id: i64) {
        let call = async {
            let url = self.roster().await.ok()?.process(holder)?.worker_url.clone()?;
            let mut client = WorkerServiceClient::new(self.channel(&url).ok()?);
            client.cancel(self.request(CancelRequest { job_id }).ok()?).await.ok()
        };
        let _ = tokio::time::timeout(CALL_LIMIT, call).await;
    }

    /// Follows every worker for ever, and passes on the jobs that they have changed.
    pub async fn follow_workers(
        self: Arc<Self>,
        changed: impl Fn(&[i64]) + Clone + Send + Sync + 'static,
    ) {
        let (mut tasks, mut followed) = (JoinSet::new(), HashMap::<String, AbortHandle>::new());
        loop {
            if let Ok(roster) = within_limit(self.fresh_roster()).await {
                let others =
                    roster.processes.iter().filter(|process| process.name != self.own_name);
                let urls: Vec<&String> =
                    others.filter_map(|process| process.worker_url.as_ref()).collect();
                followed
                    .extract_if(|url, task| task.is_finished() || !urls.contains(&url))
                    .for_each(|(_, task)| task.abort());
                for url in urls {
                    let follow =
                        || tasks.spawn(Arc::clone(&self).follow(url.clone(), changed.clone()));
                    followed.entry(url.clone()).or_insert_with(follow);
                }
            }
            while tasks.try_join_next().is_some() {}
            tokio::time::sleep(REFRESH_EVERY).await;
        }
    }

    async fn follow(self: Arc<Self>, url: String, changed: impl Fn(&[i64])) -> Option<()> {
        let mut client = WorkerServiceClient::new(self.channel(&url).ok()?);
        let news = client.follow(self.request(FollowRequest {}).ok()?).await;
        let news = news.inspect_err(|why| tracing::debug!(url, %why, "cannot follow a worker"));
        let mut news = news.ok()?.into_inner();
        loop {
            changed(&news.message().await.ok()??.job_ids);
        }
    }

    /// Admits a call from another of the cluster's processes.
    pub fn admit<T>(&self, request: &tonic::Request<T>) -> Result<()> {
        let header = request.metadata().get("authorization").and_then(|value| value.to_str().ok());
        self.keyring.check_service_token(header.unwrap_or_default())
    }

    fn request<T>(&self, message: T) -> Result<tonic::Request<T>> {
        let mut request = tonic::Request::new(message);
        let token = self.keyring.service_token().parse().map_err(Error::internal)?;
        request.metadata_mut().insert("authorization", token);
        Ok(request)
    }

    pub fn channel(&self, url: &str) -> Result<Channel> {
        if let Some(channel) = locked(&self.channels).get(url) {
            return Ok(channel.clone());
        }
        let mut endpoint =
            Endpoint::from_shared(url.to_owned()).map_err(|why| unreachable(url, why))?;
        let host = endpoint.uri().host().unwrap_or_default().to_owned();
        if url.starts_with("https:") {
            let tls = self.tls.clone().domain_name(host.trim_matches(['[', ']']));
            endpoint = endpoint.tls_config(tls).map_err(|why| unreachable(url, why))?;
        } else if !self.allow_plaintext && !is_loopback(&host) {
            return Err(unreachable(url, "it has no TLS, and `allow_plaintext` is not set"));
        }
        let channel = endpoint
            .connect_timeout(CALL_LIMIT)
            .http2_keep_alive_interval(KEEP_ALIVE)
            .connect_lazy();
        Ok(locked(&self.channels).entry(url.to_owned()).or_insert(channel).clone())
    }
}

fn unreachable(url: &str, why: impl std::fmt::Display) -> Error {
    Error::new(
        Code::Unreachable,
        format!("cannot call {url}: {why}"),
        "check `advertise_host` and the TLS settings",
    )
}
