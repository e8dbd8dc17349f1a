//! Apps that name an image, on real Podman and Apptainer. The image holds this machine's bash and sleep.

use gristmill_tests::{Outcome, installed};
use serde_json::json;

use super::sandbox::{PROBE, PROBE_KEYS, probed, with_key};
use super::support::{Mill, app, eventually, fails, lab, prepare, ran, rewrite, shell, text};

const MAKE_ROOT: &str = r#"set -e; mkdir -p .image/root/usr/bin
for file in $(ldd /bin/bash /bin/sleep /usr/bin/env | grep -o '/[^ :]*'); do cp -L --parents "$file" .image/root; done
cp /bin/bash .image/root/bin/sh"#;

fn with_podman() -> Mill {
    let mut mill = with_key(lab(""));
    let folder = mill.project.path(".image").display().to_string();
    mill.project.write(
        ".image/storage.conf",
        format!(
            "[storage]\ndriver = 'vfs'\ngraphroot = '{folder}/graph'\nrunroot = '{folder}/run'\n"
        ),
    );
    // These suit a machine with no systemd, that cannot raise its limits.
    let settings = format!(
        "[containers]\ndefault_ulimits = ['nofile=1024:1024', 'nproc=4096:4096']\n[engine]\nruntime = 'runc'\ncgroup_manager = 'cgroupfs'\nevents_logger = 'none'\nlock_type = 'file'\ntmp_dir = '{folder}/tmp'\n"
    );
    mill.project.write(".image/containers.conf", settings);
    mill.project = mill
        .project
        .with_env("CONTAINERS_STORAGE_CONF", format!("{folder}/storage.conf"))
        .with_env("CONTAINERS_CONF", format!("{folder}/containers.conf"));
    shell(&mill, MAKE_ROOT);
    tag(&mill, "one");
    mill
}

fn tag(mill: &Mill, edition: &str) {
    shell(
        mill,
        &format!(
            "cd .image; echo {edition} > root/edition; tar -C root -cf root.tar . && podman import --quiet root.tar localhost/tools:latest"
        ),
    );
}

const EDITION: &str = r#"echo "$(</edition) $(tool)" > out; emit out out; emit said "$(<out)""#;

fn with_asset(mill: &Mill) {
    mill.project.write(".asset/usr/bin/tool", "#!/bin/bash\necho tool");
    shell(mill, "chmod +x .asset/usr/bin/tool; gristmill asset create tools .asset --readme Tools");
}

#[test]
fn podman_confines_it_and_a_moved_tag_is_no_match() {
    let mill = with_podman();
    rewrite(&mill, &app(&format!("image: localhost/tools, {PROBE_KEYS}"), PROBE));
    assert_eq!(probed(&mill), json!([]));

    with_asset(&mill);
    rewrite(
        &mill,
        &app(
            "image: localhost/tools, assets: tools, packages: sleep, outputs: {said: text, out: file}",
            EDITION,
        ),
    );
    let first = ran(&mill, "app run it");
    assert_eq!(
        (&first["outputs"]["said"], &ran(&mill, "app run it")["reused_from"]),
        (&json!("one tool"), &first["id"])
    );
    assert!(
        mill.json(&format!("analysis get {}", first["id"]))["peak_memory_bytes"].as_u64() > Some(0)
    );
    tag(&mill, "two");
    let second = ran(&mill, "app run it");
    assert_eq!(second["outputs"]["said"], "two tool");
    assert!(
        text(&second["reason"]).contains("the version of `localhost/tools` differs"),
        "{second}"
    );

    rewrite(&mill, &app("image: localhost/tools, packages: samtools", "true"));
    fails(mill.run("app run it"), "app.failed")
        .stderr_contains("the image lacks the package `samtools`");
}

#[test]
fn a_container_ends_with_its_job_or_its_process() {
    let mill = with_podman();
    rewrite(&mill, &app("image: localhost/tools", "echo began; sleep 300"));
    let ends: [fn(gristmill_tests::Process) -> Outcome; 2] =
        [|run| fails(run.interrupt(), "job.cancelled"), gristmill_tests::Process::kill];
    for end in ends {
        let mut run = mill.spawn("app run it --no-reuse");
        run.wait_for("the script to begin", |run| run.stderr().contains("began").then_some(()));
        end(run);
        eventually("the container to go", || shell(&mill, "podman ps --all --quiet").is_empty());
    }
}

#[test]
fn apptainer_confines_it_and_a_changed_file_is_no_match() {
    let mut mill = with_key(lab("")).with("CONTAINER_RUNTIME", "apptainer");
    let (tools, image) = (
        installed("TEST_CLUSTER_TOOLS").join("../apptainer/bin"),
        mill.project.path(".image/tools.sif").display().to_string(),
    );
    let build = |mill: &Mill, edition: &str| {
        shell(
            mill,
            &format!(
                "echo {edition} > .image/root/edition; PATH='{}':$PATH apptainer --silent build --force '{image}' .image/root",
                tools.display()
            ),
        );
    };
    shell(&mill, MAKE_ROOT);
    build(&mill, "one");
    rewrite(&mill, &app(&format!("image: {image}, {PROBE_KEYS}"), PROBE));
    fails(mill.run("app run it planted=a port=1 f=.image/root/edition"), "app.environment");
    mill.project = mill.project.with_env(
        "PATH",
        format!("{}:{}", tools.display(), std::env::var("PATH").expect("a PATH")),
    );
    assert_eq!(probed(&mill), json!([]));

    with_asset(&mill);
    rewrite(
        &mill,
        &app(
            &format!("image: {image}, assets: tools, outputs: {{said: text, out: file}}"),
            EDITION,
        ),
    );
    assert_eq!(ran(&mill, "app run it")["outputs"]["said"], "one tool");
    build(&mill, "two");
    assert_eq!(ran(&mill, "app run it")["outputs"]["said"], "two tool");
    prepare(&mill, "file verify /it");
}
