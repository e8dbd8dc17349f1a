//! Runs a script in an image, through Podman, Docker or Apptainer.

use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use rustix::fs::OFlags;
use rustix::process::{getegid, geteuid};

use super::{
    End, Finish, Launch, ROOT, SCRIPT, TMP, Usage, WORK, answer, bare_command, find_program,
    host_path,
};

const OCI: [&str; 2] = ["podman", "docker"];
const APPTAINER: [&str; 2] = ["apptainer", "singularity"];
/// What a runtime needs to find its storage and its registries. None reaches the container.
const INHERITED: [&str; 11] = [
    "PATH",
    "HOME",
    "XDG_",
    "DBUS_SESSION_BUS_ADDRESS",
    "CONTAINERS_",
    "DOCKER_",
    "REGISTRY_AUTH_FILE",
    "APPTAINER_CACHEDIR",
    "APPTAINER_TMPDIR",
    "HTTPS_PROXY",
    "NO_PROXY",
];
/// An image has these too, so assets add to them rather than hide them.
const SHARED_FOLDERS: &str = "bin etc lib lib64 opt sbin var usr usr/bin usr/lib usr/sbin usr/share usr/local usr/local/bin \
    usr/local/lib usr/local/share";
const USAGE: &str = ".gristmill-usage";
/// An OCI container is no child of ours. So it ends itself when its stdin closes, and says what it used.
const WRAPPER: &str = r#"exec 3<&0
bash "$0" </dev/null 3<&- & script=$!
{ read -r _ <&3; kill -9 $script; } >/dev/null 2>&1 &
wait $script 2>/dev/null; status=$?
{ times; for file in /sys/fs/cgroup/{memory.peak,memory.events,memory/memory.{max_usage_in_bytes,oom_control}}; do
  [[ -r $file ]] && echo "$(<"$file")"; done; } >"$1"
exit $status"#;

#[derive(Clone)]
pub struct Runtime {
    program: PathBuf,
    is_oci: bool,
}

pub struct Image {
    runtime: Runtime,
    /// The runtime's id for it, or the path of its file.
    pub reference: String,
}

fn unavailable(cause: String, hint: &str) -> Error {
    Error::new(Code::EnvironmentLacking, cause, hint)
}

impl Runtime {
    /// With no `wanted`, the first that is installed and can run `image`.
    pub fn find(wanted: Option<&str>, image: &str) -> Result<Self> {
        let usual = OCI.into_iter().filter(|_| !image.starts_with('/')).chain(APPTAINER);
        let names: Vec<&str> = wanted.map_or_else(|| usual.collect(), |name| vec![name]);
        let program =
            names.iter().find_map(|name| find_program(name, &host_path())).ok_or_else(|| {
                let cause = format!(
                    "the image `{image}` needs {}, which is not installed",
                    names.join(" or ")
                );
                unavailable(
                    cause,
                    "install it where the app runs, or change the setting `container_runtime`",
                )
            })?;
        Ok(Self { is_oci: !APPTAINER.iter().any(|name| program.ends_with(name)), program })
    }

    fn command(&self) -> Command {
        let mut command = bare_command(&self.program);
        command.envs(std::env::vars_os().filter(|(name, _)| {
            INHERITED.iter().any(|start| name.to_string_lossy().starts_with(start))
        }));
        command
    }

    /// What `name` stands for on this machine now. It is pulled if it is not here, by Apptainer into `cache`.
    pub fn image(self, name: &str, cache: &Path) -> Result<Image> {
        let lacking = |why: String| {
            unavailable(
                format!("cannot get the image `{name}`: {why}"),
                "check its name, and that the worker can reach it",
            )
        };
        let reference = if self.is_oci {
            let id =
                || answer(self.command().args(["image", "inspect", "--format", "{{.Id}}", name]));
            id().or_else(|_| {
                answer(self.command().args(["pull", "--quiet", name])).and_then(|_| id())
            })
            .map_err(lacking)?
        } else {
            let path = if name.starts_with('/') {
                name.into()
            } else {
                self.pulled(name, cache).map_err(lacking)?
            };
            Some(path)
                .filter(|path| path.is_file())
                .ok_or_else(|| lacking("there is no such file".to_owned()))?
                .display()
                .to_string()
        };
        Ok(Image { runtime: self, reference })
    }

    fn pulled(&self, name: &str, cache: &Path) -> Result<PathBuf, String> {
        let path = cache.join(format!("{}.sif", name.replace('/', "%")));
        if !path.exists() {
            let passing = std::fs::create_dir_all(cache)
                .and_then(|()| tempfile::tempdir_in(cache))
                .map_err(|error| error.to_string())?;
            let file = passing.path().join("image.sif");
            answer(
                self.command().args(["--quiet", "pull"]).arg(&file).arg(format!("docker://{name}")),
            )?;
            std::fs::rename(file, &path).map_err(|error| error.to_string())?;
        }
        Ok(path)
    }
}

impl Image {
    /// Whether its reference is its content's hash, and it has a way of its own to stop.
    pub fn is_oci(&self) -> bool {
        self.runtime.is_oci
    }

    pub(super) fn command(&self, launch: &Launch) -> io::Result<Command> {
        let (mut command, mut mounts) = (self.runtime.command(), launch.own_mounts());
        if launch.has_root {
            asset_mounts(&launch.folder.join(ROOT), Path::new(""), &mut mounts)?;
        }
        if self.is_oci() {
            let is_podman = self.runtime.program.ends_with("podman");
            // Either way, its files belong to us.
            let user = if is_podman {
                "0:0".to_owned()
            } else {
                format!("{}:{}", geteuid().as_raw(), getegid().as_raw())
            };
            command.args("run --rm --interactive --cap-drop ALL --security-opt no-new-privileges --security-opt label=disable".split(' '));
            command.args([
                "--log-driver",
                "none",
                "--entrypoint",
                "bash",
                "--user",
                &user,
                "--name",
                &name_of(launch),
            ]);
            command
                .args(is_podman.then_some("--http-proxy=false"))
                .args((!launch.network).then_some("--network=none"));
            command.args(
                launch.memory_bytes.iter().flat_map(|bytes| {
                    [format!("--memory={bytes}"), format!("--memory-swap={bytes}")]
                }),
            );
            command.arg("--workdir").arg(launch.seen(WORK)).stdin(Stdio::piped());
        } else {
            command.args("--silent exec --containall --no-home --no-eval --no-privs --no-mount bind-paths,cwd,hostfs".split(' '));
            command.args(geteuid().is_root().then_some("--userns"));
            command
                .args(["--net", "--network=none"].into_iter().filter(|_| !launch.network))
                .arg("--pwd")
                .arg(launch.seen(WORK));
        }
        for (path, at, is_writable) in mounts {
            let [path, at] = [path, at].map(|path| path.display().to_string());
            if path.contains([':', ',', '"', '\\', '\n']) {
                return Err(io::Error::other(format!(
                    "{at} cannot be mounted, since its path has one of : , \" \\"
                )));
            }
            command.arg(if self.is_oci() { "--volume" } else { "--bind" });
            command.arg(format!("{path}:{at}:{}", if is_writable { "rw" } else { "ro" }));
        }
        let [script, usage] = [SCRIPT, USAGE].map(|name| launch.seen(TMP).join(name));
        command.arg(&self.reference);
        if self.is_oci() {
            command.args(["-c", WRAPPER]).args([script, usage])
        } else {
            command.arg("bash").arg(script)
        };
        Ok(command)
    }

    /// Puts the container's own figures in place of those of the runtime's client.
    pub(super) fn conclude(&self, launch: &Launch, finish: Finish) -> Finish {
        if !self.is_oci() {
            return finish;
        }
        let (mut report, flags) =
            (String::new(), (OFlags::NOFOLLOW | OFlags::NONBLOCK).bits() as i32);
        let file = std::fs::File::options()
            .read(true)
            .custom_flags(flags)
            .open(launch.folder.join(TMP).join(USAGE));
        if file.and_then(|file| file.take(4096).read_to_string(&mut report)).is_err()
            || !matches!(finish.end, End::Exited(_))
        {
            let _ = answer(self.runtime.command().args(["rm", "--force", &name_of(launch)]));
        }
        let time = |text: &str| {
            let (minutes, seconds) = text.strip_suffix('s')?.split_once('m')?;
            Duration::try_from_secs_f64(
                minutes.parse::<f64>().ok()? * 60.0 + seconds.parse::<f64>().ok()?,
            )
            .ok()
        };
        let cpu = report
            .split_whitespace()
            .filter_map(time)
            .fold(Duration::ZERO, Duration::saturating_add);
        let was_killed = report
            .lines()
            .any(|line| line.strip_prefix("oom_kill ").is_some_and(|count| count != "0"));
        Finish {
            end: if was_killed && matches!(finish.end, End::Exited(status) if !status.success()) {
                End::OutOfMemory
            } else {
                finish.end
            },
            usage: Usage {
                cpu,
                peak_bytes: report.lines().find_map(|line| line.parse().ok()).unwrap_or(0),
            },
            ..finish
        }
    }
}

/// No other container has it.
fn name_of(launch: &Launch) -> String {
    format!(
        "gristmill-{:016x}",
        xxhash_rust::xxh3::xxh3_64(launch.folder.as_os_str().as_encoded_bytes())
    )
}

/// A link would be followed out here, so it stands for its target, and only if that is an asset's too.
fn asset_mounts(
    root: &Path,
    folder: &Path,
    mounts: &mut Vec<(PathBuf, PathBuf, bool)>,
) -> io::Result<()> {
    for entry in std::fs::read_dir(root.join(folder))? {
        let entry = entry?;
        let inner = folder.join(entry.file_name());
        if entry.file_type()?.is_dir()
            && SHARED_FOLDERS.split(' ').any(|shared| inner == Path::new(shared))
        {
            asset_mounts(root, &inner, mounts)?;
            continue;
        }
        let target = entry
            .path()
            .read_link()
            .ok()
            .and_then(|target| Some(root.join(target.strip_prefix("/").ok()?)));
        match target.unwrap_or_else(|| entry.path()).canonicalize() {
            Ok(real) if real.starts_with(root) => {
                mounts.push((real, Path::new("/").join(inner), true))
            }
            _ => {
                return Err(io::Error::other(format!(
                    "the link /{} leads out of the assets",
                    inner.display()
                )));
            }
        }
    }
    Ok(())
}
