//! Installing modules from folders and from git.

use std::process::Command;

use gristmill_tests::{Backend, Process, Project, WebReply, WebServer, on_every_backend};
use serde_json::json;

use super::support::{catalog, fails_with, json_of, rows, run, run_all};
use crate::access::support::{ADMIN, Team, listed, text};
use crate::gateway::support::{first_line, python};

on_every_backend!(a_module_is_added_updated_taken_back_and_removed, going_back_undoes_renames);

const BOOKS: &str = "data: {book: {roles: {view: public}, fields: {name: string}}}
import: {books: {source: file, file: books.csv, data: {book: {map: {name: name}}}}}";

/// Folders that start with a dot are no part of the project's own module, which stays empty.
fn write_module(project: &Project, name: &str, manifest: &str, spec: &str) {
    project.write(format!(".src/{name}/gristmill.yml"), format!("name: {name}\n{manifest}"));
    project.write(format!(".src/{name}/spec/main.yml"), spec);
}

fn git(project: &Project, name: &str, script: &str) -> String {
    let mut command = project.shell(&format!("cd .src/{name} && git() {{ command git -c user.name=t -c user.email=t@example.org \"$@\"; }} && {script}"));
    Process::spawn(command.env("GIT_CONFIG_GLOBAL", "/dev/null"))
        .wait()
        .success()
        .stdout
        .trim()
        .to_owned()
}

/// Returns the commit.
fn commit(project: &Project, name: &str) -> String {
    git(
        project,
        name,
        "git init -q -b main && git add -A && git commit -qm change && git rev-parse HEAD",
    )
}

fn url(project: &Project, name: &str) -> String {
    format!("file://{}", project.path(format!(".src/{name}")).display())
}

fn installed(project: &Project) -> String {
    listed(&json_of(project, "module list"), &["name", "label"])
}

fn a_module_is_added_updated_taken_back_and_removed(backend: Backend) {
    let project = Project::new(backend);
    write_module(&project, "app", "version: one\nscripts: setup.sh", BOOKS);
    project.write(".src/app/books.csv", "name\nEmma\n");
    project.write(".src/app/setup.sh", format!("touch {}", project.path("ran").display()));
    let first = commit(&project, "app");
    git(&project, "app", "git tag v1");
    run(&project, &format!("module add {}", url(&project, "app")))
        .success()
        .stderr_contains("which were not run");
    run_all(&project, "import");
    assert!(!project.path("ran").exists());
    run_all(&project, "module install app");
    assert!(project.path("ran").exists());

    let before = catalog(&project, backend);
    for (spec, code) in [
        ("data: {book: {fields: {name: strnig}}}", "module.invalid"),
        ("data: {book: {fields: {name: integer}}}", "schema.change_refused"),
    ] {
        write_module(&project, "app", "version: bad", spec);
        commit(&project, "app");
        fails_with(run(&project, "module update"), 1, code);
    }
    write_module(
        &project,
        "app",
        "version: two",
        &BOOKS.replace("name: string", "name: string, pages: integer?"),
    );
    let second = commit(&project, "app");
    assert_eq!(
        json_of(&project, "module update --plan")[0]["change"],
        "add the field `book.pages`"
    );
    assert_eq!((installed(&project), catalog(&project, backend)), ("app one".to_owned(), before));
    run_all(&project, "module update\n book save Emma pages=400");
    let shown = json_of(&project, "module get app");
    assert_eq!((&shown["commit"], &shown["earlier"][0]["label"]), (&json!(second), &json!("one")));

    fails_with(run(&project, "module rollback app"), 1, "schema.would_lose_data");
    run_all(&project, "module rollback app --allow-data-loss");
    assert_eq!(installed(&project), "app one");
    for (reference, label) in
        [("main", "two"), ("v1", "one"), (&second, "two"), (&first[..9], "one")]
    {
        run_all(&project, &format!("module update app reference={reference}"));
        assert_eq!(installed(&project), format!("app {label}"), "{reference}");
    }
    fails_with(run(&project, "module update app reference=nope"), 1, "module.fetch_failed");

    run(&project, "module remove app").success().stderr_contains("its tables stay");
    assert_eq!(
        (installed(&project), project.sql("SELECT name FROM app_book").concat()),
        (String::new(), vec!["Emma".to_owned()])
    );
    run_all(&project, "module remove app --allow-data-loss");
    assert!(!project.tables().contains(&"app_book".to_owned()));
}

#[test]
fn dependencies_are_fetched_unless_given_and_cycles_are_reported() {
    let project = Project::new(Backend::Sqlite);
    let needs =
        |name: &str| format!("modules: [{{remote: '{}', reference: main}}]", url(&project, name));
    write_module(&project, "app", &needs("loans"), BOOKS);
    write_module(
        &project,
        "loans",
        &needs("app"),
        "data: {loan: {fields: {name: string, book: relation}}}",
    );
    ["app", "loans"].iter().for_each(|name| drop(commit(&project, name)));
    fails_with(run(&project, "module add .src/loans"), 1, "module.invalid")
        .stderr_contains("modules need");
    assert_eq!(installed(&project), "");

    write_module(&project, "app", "version: fetched", BOOKS);
    commit(&project, "app");
    write_module(&project, "app", "version: given", BOOKS);
    run_all(&project, "module add .src/loans --module .src/app");
    assert_eq!(installed(&project), "app given, loans null");
    fails_with(run(&project, "module remove app"), 1, "row.in_use");
    run_all(&project, "module remove loans\n module remove app\n module add .src/loans");
    assert_eq!(installed(&project), "app fetched, loans null");

    // A folder finds among the installed modules what it needs.
    write_module(
        &project,
        "fines",
        "modules: [loans]",
        "data: {fine: {fields: {name: string, loan: relation}}}",
    );
    run_all(
        &project,
        "book save Emma\n loan save first book=Emma\n --module .src/fines fine save late loan=first",
    );
    assert_eq!(rows(&project, "--module .src/fines fine", "name,loan"), ["late first"]);
}

fn going_back_undoes_renames(backend: Backend) {
    let project = Project::new(backend);
    let install = |version: &str, data: &str, fields: &str| {
        let spec = format!("data: {{{data} fields: {{name: string, {fields}}}}}}}");
        write_module(&project, "app", &format!("version: {version}"), &spec);
        run_all(&project, "module add .src/app");
    };
    install("one", "book: {", "x: string, y: string");
    run_all(&project, "book save Emma x=X y=Y");
    // Between them, they swap the two fields.
    install("two", "work: {was: book,", "t: {type: string, was: x}, y: string");
    install("three", "work: {", "t: string, x: {type: string, was: y}");
    install("four", "work: {", "y: {type: string, was: t}, x: string");
    fails_with(run(&project, "module rollback app one"), 1, "schema.change_refused")
        .stderr_contains("one version at a time");
    assert_eq!(rows(&project, "work", "x,y"), ["Y X"]);
    run_all(&project, &"module rollback app\n".repeat(3));
    assert_eq!(
        (installed(&project), rows(&project, "book", "x,y")),
        ("app one".into(), vec!["X Y".into()])
    );
    fails_with(run(&project, "module rollback app"), 1, "row.not_found");
    run_all(&project, "module rollback app two\n module rollback app one");
    fails_with(run(&project, "module update app"), 1, "schema.change_refused");
}

#[test]
fn an_update_after_a_rollback_makes_the_renames_again() {
    let project = Project::new(Backend::Sqlite);
    for fields in ["x: string", "y: {type: string, was: x}", "y: string, z: string?"] {
        write_module(
            &project,
            "app",
            "",
            &format!("data: {{book: {{fields: {{name: string, {fields}}}}}}}"),
        );
        run_all(&project, "module add .src/app");
    }
    run_all(
        &project,
        "module rollback app\n module rollback app\n book save Emma x=X\n module update",
    );
    assert_eq!(rows(&project, "book", "y,z"), ["X null"]);
}

#[test]
fn a_rollback_is_refused_while_another_module_adds_to_a_type_that_it_would_take_away() {
    let project = Project::new(Backend::Sqlite);
    for more in ["", ", loan: {fields: {name: string}}"] {
        let spec = format!("data: {{book: {{fields: {{name: string}}}}{more}}}");
        write_module(&project, "app", "", &spec);
        run_all(&project, "module add .src/app");
    }
    write_module(&project, "fines", "modules: [app]", "data: {loan: {fields: {fine: float?}}}");
    run_all(&project, "module add .src/fines\n loan save first fine=2.5");
    fails_with(run(&project, "module rollback app --allow-data-loss"), 1, "schema.change_refused")
        .stderr_contains("`fines` adds to `loan`");
    assert_eq!(rows(&project, "loan", "name,fine"), ["first 2.5"]);
}

#[test]
fn a_module_that_hides_rows_goes_only_with_consent() {
    let project = Project::new(Backend::Sqlite);
    write_module(&project, "app", "", "data: {book: {fields: {name: string}}}");
    write_module(&project, "guard", "modules: [app]", "data: {book: {mixins: [group]}}");
    run_all(
        &project,
        "module add .src/app\n module add .src/guard\n group save staff\n book save Emma groups=staff",
    );
    for line in ["module remove guard", "--module .src/app book list"] {
        run(&project, line).exits(1).stderr_contains("that groups hide would be open");
    }
    run_all(&project, "module remove guard --allow-data-loss");
    assert_eq!(rows(&project, "book", "name"), ["Emma"]);
}

#[test]
fn an_old_copy_under_any_name_takes_nothing_back() {
    let project = Project::new(Backend::Sqlite);
    let old = "data: {book: {fields: {name: string, note: text?}}}";
    project.write(".src/copy/gristmill.yml", "name: app\n");
    project.write(".src/copy/spec/main.yml", old);
    for spec in [old, &old.replace("note:", "pages: integer?, note:")] {
        write_module(&project, "app", "", spec);
        run_all(&project, "module add .src/app");
    }
    fails_with(run(&project, "--module .src/copy book list"), 1, "module.outdated");
}

#[test]
fn a_module_in_a_subfolder_is_no_part_of_the_folder_above() {
    let project = Project::new(Backend::Sqlite);
    project.write("shop/gristmill.yml", "name: shop");
    project.write("shop/spec/main.yml", "data: {item: {fields: {name: string}}}");
    run_all(&project, "module add ./shop\n item save nail");
    assert_eq!(project.sql("SELECT name FROM shop_item"), [["nail"]]);
}

#[test]
fn a_private_repository_needs_its_password_once_and_it_is_never_shown() {
    let project = Project::new(Backend::Sqlite).with_env("no_proxy", "127.0.0.1");
    write_module(&project, "app", "version: one", BOOKS);
    commit(&project, "app");
    let root = project.path(".src");
    let server = WebServer::start(move |request, _| {
        if request.header("authorization") != "Basic YW5uOmh1bnRlcjI=" {
            return WebReply::new(401, "").with("WWW-Authenticate", "Basic");
        }
        // What git's own server does for its two requests.
        let (is_first, input) = (request.path().ends_with("/info/refs"), root.join("request"));
        std::fs::write(&input, &request.body).expect("the request is kept");
        let mut git = Command::new("git");
        git.args(["upload-pack", "--stateless-rpc"])
            .args(is_first.then_some("--advertise-refs"))
            .arg(root.join("app"));
        let answer = git
            .stdin(std::fs::File::open(input).expect("the request"))
            .output()
            .expect("git runs")
            .stdout;
        let (opening, kind) = if is_first {
            (&b"001e# service=git-upload-pack\n0000"[..], "advertisement")
        } else {
            (&[][..], "result")
        };
        WebReply::new(200, [opening, &answer].concat())
            .with("Content-Type", &format!("application/x-git-upload-pack-{kind}"))
    });
    let remote = server.url("/app.git");
    fails_with(run(&project, &format!("module add {remote}")), 1, "module.fetch_failed");
    run_all(&project, &format!("module add {remote} username=ann password=hunter2"));
    write_module(&project, "app", "version: two", BOOKS);
    commit(&project, "app");
    run_all(&project, "module update app");
    assert_eq!(installed(&project), "app two");
    for line in ["module get app", "job list", "job get 2"] {
        assert!(!json_of(&project, line).to_string().contains("hunter2"), "{line}");
    }
}

#[test]
fn over_ssh_both_ends_prove_who_they_are() {
    let project = Project::new(Backend::Sqlite);
    write_module(&project, "app", "version: one", BOOKS);
    commit(&project, "app");
    let mut server = Process::spawn(&mut python(&project, "git_over_ssh.py"));
    let keys = first_line(&mut server);
    let add = |user: &str, host: Option<&str>| {
        let remote = format!("ssh://git@127.0.0.1:{}/.src/app", keys["port"]);
        let mut command = project.command(["module", "add", &remote]);
        command.arg(format!("private_key={}", text(&keys[user])));
        command.args(host.map(|host| format!("host_key=127.0.0.1 {}", text(&keys[host]))));
        Process::spawn(&mut command).wait()
    };
    for (user, host, cause) in [
        ("user", None, "Host key verification failed"),
        ("user", Some("other_host"), "Host key"),
        ("other_user", Some("host"), "Permission denied"),
    ] {
        let outcome = add(user, host);
        assert!(outcome.stderr.contains(cause), "{outcome}");
        assert_eq!((outcome.status.code(), installed(&project)), (Some(1), String::new()));
    }
    add("user", Some("host")).success();
    write_module(&project, "app", "version: two", BOOKS);
    commit(&project, "app");
    run_all(&project, "module update app");
    assert_eq!(installed(&project), "app two");
}

#[test]
fn a_remote_command_line_pushes_its_folder_and_its_schedules_run_as_its_user() {
    let team = Team::new(Backend::Sqlite, "data: {shelf: {fields: {name: string}}}");
    let (installer, auditor) =
        (team.user("ann", "module-admin"), team.user("bob", "module-auditor"));
    write_module(
        &team.client,
        "shop",
        "",
        &format!(
            "{BOOKS}\nschedule: {{takeover: {{when: 1D, command: user save ann --groups admin}}}}"
        ),
    );
    team.client.write(".src/shop/books.csv", "name\nEmma\n");
    team.denies(&auditor, "module add .src/shop");
    team.fails(&installer, "module add .src/shop", "access.denied")
        .stderr_contains("`user save` needs");
    assert!(!team.project.tables().contains(&"shop_book".to_owned()));
    team.denies(&installer, &format!("module add {}", url(&team.client, "shop")));

    write_module(
        &team.client,
        "shop",
        "",
        &format!("{BOOKS}\nschedule: {{checks: {{when: 1D, command: check}}}}"),
    );
    team.json(&installer, "module add .src/shop");
    team.prepare("import\n shelf save top");
    assert_eq!(team.server.get("/book/1/").success().json()["name"], "Emma");
    assert_eq!(text(&team.json(ADMIN, "schedule get checks")["owner"]), "ann");

    // It stays when the server starts again with only its own folder.
    let Team { server, project, .. } = team;
    server.terminate().success();
    assert_eq!(project.serve().get("/book/1/").success().json()["name"], "Emma");
}
