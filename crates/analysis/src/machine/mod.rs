//! What one process has for running scripts: its cores and memory, its sandbox, and its folders.

mod environment;
mod scratch;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use gristmill_plugin::sandbox::{Bubblewrap, Isolation, machine_memory};
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::{AppSettings, SandboxRule};
use gristmill_spec_compiler::{App, spell_size};
use scratch::Scratch;
pub(crate) use scratch::{RunFolder, Shape};
use tokio::sync::{OnceCell, Semaphore, SemaphorePermit};

use crate::blocking;
use crate::reuse::Environment;

/// Memory is counted in these, so that it fits a semaphore.
const MEMORY_UNIT: u64 = 1 << 20;
const MAX_REMEMBERED: usize = 256;

pub struct Machine {
    pub cores: u32,
    pub memory_bytes: u64,
    settings: Arc<AppSettings>,
    home: PathBuf,
    private: Vec<PathBuf>,
    free_cores: Semaphore,
    free_memory: Semaphore,
    bubblewrap: OnceCell<Result<Arc<Bubblewrap>, String>>,
    scratch: OnceLock<Result<Arc<Scratch>>>,
    /// By run and app, so that a workflow's stages share one look, and the next run looks again.
    setups: Mutex<HashMap<(i64, String), Setup>>,
    /// The hashes of programs and images, each with the state of its file.
    hashes: Mutex<HashMap<PathBuf, (environment::Stamp, String)>>,
}

/// How an app runs here.
#[derive(Clone)]
pub(crate) struct Setup {
    pub isolation: Isolation,
    pub environment: Environment,
    /// Set when it is not sandboxed, although that was wanted.
    pub warning: Option<String>,
}

/// Its cores and memory are free again when it is dropped.
pub(crate) struct Share<'m> {
    _permits: [SemaphorePermit<'m>; 2],
}

impl Machine {
    /// `private` is what no script may see.
    pub fn new(settings: Arc<AppSettings>, home: PathBuf, private: Vec<PathBuf>) -> Arc<Self> {
        let cores = settings.cores.unwrap_or_else(|| {
            std::thread::available_parallelism().map_or(1, |count| count.get() as u32)
        });
        let memory_bytes = settings.memory_bytes.or_else(machine_memory).unwrap_or(1 << 40);
        Arc::new(Self {
            cores,
            memory_bytes,
            settings,
            home,
            private,
            free_cores: Semaphore::new(cores as usize),
            free_memory: Semaphore::new(memory_bytes.div_ceil(MEMORY_UNIT) as usize),
            bubblewrap: OnceCell::new(),
            scratch: OnceLock::new(),
            setups: Mutex::default(),
            hashes: Mutex::default(),
        })
    }

    /// Refuses what could never fit.
    pub(crate) fn check_fits(&self, name: &str, cores: u32, memory_bytes: u64) -> Result<()> {
        let (needs, has, flag) = match () {
            () if cores > self.cores => (format!("{cores} cores"), self.cores.to_string(), "cores"),
            () if memory_bytes > self.memory_bytes => (
                format!("{} of memory", spell_size(memory_bytes)),
                spell_size(self.memory_bytes),
                "memory",
            ),
            () => return Ok(()),
        };
        let hint = format!(
            "ask for less with `--{flag}`, use a larger worker, or correct the setting `worker_{flag}`"
        );
        Err(Error::new(
            Code::TooDemanding,
            format!("`{name}` needs {needs}, and this machine has {has}"),
            hint,
        ))
    }

    /// Waits in line.
    pub(crate) async fn share(&self, cores: u32, memory_bytes: u64) -> Result<Share<'_>> {
        let cores = self.free_cores.acquire_many(cores).await.map_err(Error::internal)?;
        let memory = self
            .free_memory
            .acquire_many(memory_bytes.div_ceil(MEMORY_UNIT) as u32)
            .await
            .map_err(Error::internal)?;
        Ok(Share { _permits: [cores, memory] })
    }

    /// It blocks.
    pub(crate) fn run_folder(&self, shape: Shape) -> Result<RunFolder> {
        self.scratch
            .get_or_init(|| Scratch::open(&self.home.join("runs")))
            .as_ref()
            .map_err(Clone::clone)?
            .take(shape)
    }

    /// Removes its folders.
    pub fn close(&self) {
        self.scratch.get().into_iter().flatten().for_each(|scratch| scratch.close());
    }

    /// The sandbox for apps that name no image, or why there is none.
    pub async fn sandbox(&self) -> &Result<Arc<Bubblewrap>, String> {
        let (shared, private) = (self.settings.sandbox_paths.clone(), self.private.clone());
        let find = async {
            tokio::task::spawn_blocking(move || Bubblewrap::find(&shared, &private).map(Arc::new))
                .await
        };
        self.bubblewrap
            .get_or_init(async || find.await.unwrap_or_else(|error| Err(error.to_string())))
            .await
    }

    /// `run` is the job that was launched.
    pub(crate) async fn setup(
        self: &Arc<Self>,
        app: &App,
        run: i64,
        is_server: bool,
    ) -> Result<Setup> {
        let mut setup =
            Setup { isolation: Isolation::None, environment: Environment::new(), warning: None };
        if app.image.is_none() && self.settings.sandbox != SandboxRule::Off {
            match self.sandbox().await {
                Ok(bubblewrap) => setup.isolation = Isolation::Bubblewrap(Arc::clone(bubblewrap)),
                Err(why) if is_server && self.settings.sandbox == SandboxRule::Auto => {
                    let hint = "its operator can install bubblewrap, or with the setting `sandbox: optional` let scripts read all that the server can";
                    return Err(Error::new(
                        Code::NoSandbox,
                        format!("this server has no sandbox to run apps in: {why}"),
                        hint,
                    ));
                }
                Err(why) => {
                    setup.warning = Some(format!(
                        "there is no sandbox, so scripts can read all that you can, and reach the network: {why}"
                    ))
                }
            }
        }
        if app.image.is_none() && app.packages.is_empty() {
            return Ok(setup);
        }
        let (key, setups) = ((run, format!("{:?} {:?}", app.image, app.packages)), || {
            self.setups.lock().unwrap_or_else(PoisonError::into_inner)
        });
        if let Some(known) = setups().get(&key) {
            return Ok(known.clone());
        }
        let (machine, app) = (Arc::clone(self), app.clone());
        let setup = blocking(move || machine.with_environment(setup, &app)).await?;
        let mut setups = setups();
        if setups.len() >= MAX_REMEMBERED {
            setups.clear();
        }
        // A dry run has no number.
        setups.extend((run > 0).then(|| (key, setup.clone())));
        Ok(setup)
    }
}
