//! Which version of a module runs, and which of its files reach storage.

use std::os::unix::fs::symlink;

use gristmill_tests::{Backend, Cluster, Member, Project, eventually};

use super::support::{Site, holds, rows, run};

/// A machine whose working folder is a copy of the module as it is now.
fn copy_of(site: &Site) -> Project {
    let machine = Cluster::machine();
    run(machine.shell(r#"cp -R "$FROM"/. ."#).env("FROM", site.cluster.project.path(".")))
        .success();
    machine
}

/// Restarts a gateway in its own folder, with the home that it had.
#[track_caller]
fn restart(site: &mut Site, mut gateway: Member) -> Member {
    gateway.stop();
    let machine = std::mem::replace(&mut gateway.machine, Cluster::machine());
    let gateway = site.cluster.serve_on(machine, "command-gateway");
    site.url = gateway.url().to_owned();
    gateway
}

#[track_caller]
fn runs(site: &Site, edition: &str) {
    site.run("task app show").success().stderr_contains(&format!("edition {edition}"));
}

#[test]
fn an_edit_and_its_revert_are_installed_and_an_old_folder_is_not() {
    let mut site = Site::new(Backend::Postgres);
    let _others = ["scheduler", "worker"].map(|role| site.cluster.serve(role));
    let [edited, old, never_seen] = [(); 3].map(|()| copy_of(&site));
    let [edited, old] = [edited, old].map(|each| site.cluster.serve_on(each, "command-gateway"));
    site.url = old.url().to_owned();
    runs(&site, "first");

    edited.machine.write("scripts/show.sh", "echo edition second\n");
    let edited = restart(&mut site, edited);
    runs(&site, "second");
    site.url = old.url().to_owned();
    eventually("the other gateway to take it up", || {
        site.run("task app show").success().stderr.contains("edition second")
    });

    let mut old = restart(&mut site, old);
    old.logs(&["a later version of the modules is installed"]);
    runs(&site, "second");
    let fresh = site.cluster.serve_on(never_seen, "command-gateway");
    site.url = fresh.url().to_owned();
    runs(&site, "second");

    edited.machine.write("scripts/show.sh", old.machine.read("scripts/show.sh"));
    let _edited = restart(&mut site, edited);
    runs(&site, "first");
    let bare = site.cluster.serve("command-gateway");
    site.url = bare.url().to_owned();
    runs(&site, "first");
}

#[test]
fn a_job_runs_the_version_and_the_data_that_it_was_queued_with() {
    for backend in [Backend::Sqlite, Backend::Postgres] {
        let site = Site::new(backend);
        let before = site.submit_locally("task app show");
        site.write_edition("second");
        site.cluster.project.write("data/rows.csv", "NAME,SIZE\nlater,9\n");
        let site = site.start();

        let earlier =
            site.run(&format!("job get {before} --follow")).stderr_contains("edition first");
        if backend != Backend::Sqlite {
            earlier.success().stderr_contains("b,2");
        }
        site.run("task app show --priority 5")
            .success()
            .stderr_contains("edition second")
            .stderr_contains("later,9");
    }
}

#[test]
fn new_data_reaches_workers_and_makes_no_new_version() {
    let mut site = Site::new(Backend::Postgres).start();
    let old = site.cluster.serve_on(copy_of(&site), "command-gateway");
    site.run("import items").success();
    site.cluster.project.write("data/rows.csv", "NAME,SIZE\nc,3\n");
    site.run("import items").success();
    assert_eq!(site.names(), ["a", "b", "c"]);
    let versions = "SELECT DISTINCT modules::json->0->>'version' FROM gristmill_release";
    assert_eq!(rows(&site.cluster.project, versions).len(), 1);

    // Were data a change, this would put the first edition back.
    site.write_edition("second");
    let _newer = site.cluster.serve(&site.with_module("command-gateway"));
    old.machine.write("data/rows.csv", "NAME,SIZE\nd,4\n");
    let _old = restart(&mut site, old);
    runs(&site, "second");
}

#[test]
fn dot_files_and_the_home_folder_never_reach_storage() {
    let mut site = Site::new(Backend::Postgres);
    let project = &site.cluster.project;
    for path in [".env", ".git/config", "scripts/.netrc", "state/notes.txt", "data/.old.csv"] {
        project.write(path, format!("keep out: {path}"));
    }
    symlink(".env", project.path("env.txt")).unwrap();
    symlink("state", project.path("linked")).unwrap();
    project.write("notes.txt", "part of the module");
    site.cluster.set("home", site.cluster.project.path("state"));

    site.submit_locally("task app show");

    assert!(holds(&site.cluster.storage(), "part of the module"));
    for text in ["keep out", ".env", "state/", Cluster::SECRET_KEY] {
        assert!(!holds(&site.cluster.storage(), text), "{text}");
    }
}
