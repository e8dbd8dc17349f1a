//! The sandbox for a script that uses the machine's own programs.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, PoisonError};
use std::{fs, io};

use super::overlay::{is_folder, link_the_rest, merge_folder};
use super::{
    Launch, PROGRAMS, ROOT, SCRIPT, TMP, WORK, answer, bare_command, find_program, host_path,
};

const SYSTEM: [&str; 7] = ["/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32"];
/// What programs need of `/etc`, where credentials also live. A `*` stands for any ending.
const CONFIGURATION: &str = "alternatives ld.so.cache localtime passwd group nsswitch.conf hosts resolv.conf os-release \
    protocols services mime.types ssl/certs ssl/openssl.cnf pki/tls/certs pki/ca-trust fonts R perl java* ImageMagick* texmf matplotlibrc";
const SYSTEM_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
/// Where the machine's folders are when assets have taken their places.
const HOST: &str = "/.host";
const COPIES: &str = ".copies";
/// As the first process, the script takes all others with it, and its use of the CPU is counted.
const FLAGS: &str = "--unshare-all --die-with-parent --new-session --as-pid-1 --cap-drop ALL --proc /proc --dev /dev";

pub struct Bubblewrap {
    program: PathBuf,
    /// Each with its target, if it is a link.
    system: Vec<(PathBuf, Option<PathBuf>)>,
    configuration: Vec<PathBuf>,
    shared: Vec<PathBuf>,
    private: Vec<PathBuf>,
    copying: Mutex<()>,
    pub(super) search_path: OsString,
}

impl Bubblewrap {
    /// Scripts may read `shared` too, and never `private`. The error says why it does not work here.
    pub fn find(shared: &[PathBuf], private: &[PathBuf]) -> Result<Self, String> {
        let program = find_program("bwrap", &host_path()).ok_or("bubblewrap is not installed")?;
        let system = SYSTEM.iter().map(PathBuf::from).filter(|path| path.exists());
        let absolute = |path: &PathBuf| {
            path.metadata()
                .and_then(|_| std::path::absolute(path))
                .map_err(|error| format!("{} of `sandbox_paths`: {error}", path.display()))
        };
        let shared = shared.iter().map(absolute).collect::<Result<Vec<_>, _>>()?;
        let own = std::env::split_paths(&host_path())
            .filter(|folder| shared.iter().any(|path| folder.starts_with(path)))
            .collect::<Vec<_>>();
        let found = Self {
            program,
            system: system.map(|path| (path.clone(), path.read_link().ok())).collect(),
            configuration: configuration(),
            search_path: std::env::join_paths(
                own.into_iter().chain(std::env::split_paths(SYSTEM_PATH)),
            )
            .unwrap_or_default(),
            shared,
            private: private.to_vec(),
            copying: Mutex::default(),
        };
        let mut trial = found.start();
        found
            .system
            .iter()
            .for_each(|(path, target)| found.mount_system(&mut trial, path, target.as_deref()));
        answer(trial.args(["bash", "-c", ":"])).map(|_| found)
    }

    fn start(&self) -> Command {
        let mut command = bare_command(&self.program);
        command.args(FLAGS.split(' ')).env("PATH", &self.search_path);
        command
    }

    fn mount_system(&self, command: &mut Command, path: &Path, target: Option<&Path>) {
        match target {
            Some(target) => drop(command.arg("--symlink").arg(target).arg(path)),
            None => self.show(command, path, path),
        }
    }

    /// Mounts one of the machine's folders, less what is private within it.
    fn show(&self, command: &mut Command, path: &Path, at: &Path) {
        command.arg("--ro-bind").arg(path).arg(at);
        let real = path.canonicalize().unwrap_or_default();
        for private in self.private.iter().filter_map(|private| private.canonicalize().ok()) {
            match private.strip_prefix(&real) {
                Ok(inner) if private.is_dir() => command.arg("--tmpfs").arg(at.join(inner)),
                Ok(inner) => command
                    .args(["--ro-bind", "/dev/null"])
                    .arg(at.iter().chain(inner).collect::<PathBuf>()),
                Err(_) => command,
            };
        }
    }

    /// What a link can lead to in place of a mount, for each of which bubblewrap reads all the others. A file is copied
    /// beside the programs, and again when it changes.
    fn stand_in(&self, path: &Path, programs: &Path) -> io::Result<Option<PathBuf>> {
        let original = path.metadata()?;
        if !original.is_file() {
            return Ok(None);
        }
        let name = Path::new(COPIES).join(path.strip_prefix("/").unwrap_or(path));
        let (copy, modified) = (programs.join(&name), original.modified()?);
        let _turn = self.copying.lock().unwrap_or_else(PoisonError::into_inner);
        if !copy.metadata().is_ok_and(|copy| {
            copy.len() == original.len() && copy.modified().ok() == Some(modified)
        }) {
            let unfinished = programs.join(COPIES).join("next");
            fs::create_dir_all(copy.parent().unwrap_or(programs))?;
            let mut file = fs::File::create(&unfinished)?;
            io::copy(&mut fs::File::open(path)?, &mut file)?;
            file.set_modified(modified)?;
            fs::rename(unfinished, copy)?;
        }
        Ok(Some(Path::new(PROGRAMS).join(name)))
    }

    pub(super) fn command(&self, launch: &Launch) -> io::Result<Command> {
        let (mut command, root) = (self.start(), launch.folder.join(ROOT));
        command.args(launch.network.then_some("--share-net"));
        let of_root = |path: &Path| root.join(path.strip_prefix("/").unwrap_or(path));
        let is_taken = |path: &Path| launch.has_root && of_root(path).symlink_metadata().is_ok();
        for (path, target) in self.system.iter().filter(|(path, _)| is_taken(path)) {
            target.iter().try_for_each(|target| merge_folder(&of_root(path), &root, target))?;
        }
        for (path, target) in &self.system {
            if is_taken(path) && is_folder(&of_root(path)) {
                let aside = Path::new(HOST).join(path.strip_prefix("/").unwrap_or(path));
                link_the_rest(&of_root(path), path, &aside)?;
                self.show(&mut command, path, &aside);
            } else {
                self.mount_system(&mut command, path, target.as_deref());
            }
        }
        for path in self
            .configuration
            .iter()
            .filter(|path| !is_taken(path) && (launch.network || !path.ends_with("resolv.conf")))
        {
            match self.stand_in(path, launch.programs) {
                Ok(Some(target)) => command.arg("--symlink").arg(target).arg(path),
                _ => command.arg("--ro-bind-try").arg(path).arg(path),
            };
        }
        if launch.has_root {
            mount_assets(&mut command, &root, Path::new("/"))?;
        }
        for (path, at, is_writable) in launch.own_mounts() {
            command.arg(if is_writable { "--bind" } else { "--ro-bind" }).arg(path).arg(at);
        }
        self.shared.iter().for_each(|path| self.show(&mut command, path, path));
        command
            .arg("--chdir")
            .arg(launch.seen(WORK))
            .arg("bash")
            .arg(launch.seen(TMP).join(SCRIPT));
        Ok(command)
    }
}

fn configuration() -> Vec<PathBuf> {
    let present: Vec<PathBuf> =
        fs::read_dir("/etc").into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    let matching = |pattern: &str| match format!("/etc/{pattern}").strip_suffix('*') {
        Some(start) => present
            .iter()
            .filter(|path| path.to_string_lossy().starts_with(start))
            .cloned()
            .collect(),
        None => vec![Path::new("/etc").join(pattern)],
    };
    CONFIGURATION.split(' ').flat_map(matching).filter(|path| path.exists()).collect()
}

/// A link is made again inside, since a mount would follow it out here.
fn mount_assets(command: &mut Command, folder: &Path, at: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (path, at) = (entry.path(), at.join(entry.file_name()));
        match path.read_link() {
            Ok(target) => drop(command.arg("--symlink").arg(target).arg(at)),
            Err(_) if ["/etc", "/etc/ssl"].map(Path::new).contains(&&*at) && path.is_dir() => {
                mount_assets(command, &path, &at)?
            }
            Err(_) => drop(command.arg("--bind").arg(path).arg(at)),
        }
    }
    Ok(())
}
