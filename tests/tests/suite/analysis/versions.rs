//! Drafts, published versions, and who may use them.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{
    ADMIN, Mill, app, each, fails, lab, lab_on, members, prepare, ran, rewrite, text,
};

fn edition(version: &str, word: &str) -> String {
    let workflows = "
workflow:
  latest: {version: '1', stages: {a: {app: it}}, outputs: {said: '@a.said'}}
  pinned: {stages: {a: {app: it, version: '1'}}, outputs: {said: '@a.said'}}";
    app(&format!("version: '{version}', outputs: {{said: text}}"), &format!("emit said {word}"))
        + workflows
}

#[track_caller]
fn said(mill: &Mill, line: &str) -> String {
    let run = ran(mill, line);
    format!("{} {}", text(&run["outputs"]["said"]), text(&run["version"]))
}

on_every_backend!(a_published_version_never_changes);

fn a_published_version_never_changes(backend: Backend) {
    let mill = lab_on(backend, &edition("1", "one"));
    assert_eq!(said(&mill, "app run it"), "one draft");
    fails(mill.run("workflow publish latest"), "app.version_conflict")
        .stderr_contains("app publish it");
    prepare(&mill, "app publish it\nworkflow publish latest");
    mill.run("app publish it").success().stderr_contains("published already");
    assert_eq!(said(&mill, "app run it"), "one 1");

    rewrite(&mill, &edition("1", "two"));
    fails(mill.run("app publish it"), "app.version_conflict");
    mill.run("app run it").success().stderr_contains("differs from its published version 1");
    assert_eq!(
        ["app run it", "app run it@1"].map(|line| said(&mill, line)),
        ["two draft", "one 1"]
    );

    rewrite(&mill, &edition("2", "two"));
    prepare(&mill, "app publish it");
    assert_eq!(
        ["workflow run latest", "workflow run latest@1", "workflow run pinned"]
            .map(|line| said(&mill, line)),
        ["two draft", "one 1", "one draft"]
    );
    fails(mill.run("app deprecate it@2 --force"), "app.version_conflict");
    prepare(&mill, "app default it@1");
    assert_eq!(said(&mill, "app run it"), "one 1");
    prepare(&mill, "app deprecate it@2 --force");
    assert_eq!(
        each(&mill.list("app versions it"), "version state is_default"),
        ["1 published true", "2 deprecated false"]
    );
    for line in ["app run it@2", "app default it@2", "app publish it"] {
        fails(mill.run(line), "app.version_conflict");
    }
}

#[test]
fn a_pinned_stage_is_checked_at_launch() {
    let mill =
        lab(&app("version: '1', inputs: {n: integer}, outputs: {said: text}", "emit said $n"));
    prepare(&mill, "app publish it");
    for (stages, why) in [
        ("a: {app: it, version: '1', inputs: {m: 1}}", "no input `m`"),
        (
            "a: {app: it, version: '1', inputs: {n: 1}}, b: {app: it, version: '1', inputs: {n: '@a.said'}}",
            "gives `text`",
        ),
    ] {
        rewrite(&mill, &format!("workflow: {{w: {{stages: {{{stages}}}}}}}"));
        fails(mill.run("workflow run w"), "app.version_conflict").stderr_contains(why);
    }
}

#[test]
fn users_run_what_is_published_and_developers_change_it() {
    let mill = lab(&edition("1", "one")).started();
    let (ann, bob, eve) =
        (mill.user("ann", ""), mill.user("bob", "--groups app-author"), mill.user("eve", ""));
    prepare(&mill, "app share it --users ann,bob");
    fails(mill.run_as(&ann, "app run it"), "app.unknown");
    prepare(&mill, "app publish it");
    mill.run_as(&ann, "app run it").success();
    fails(mill.run_as(&eve, "app get it"), "app.unknown");
    for line in [
        "app publish it",
        "app share it --users eve",
        "app default it@1",
        "app deprecate it@1 --force",
        "app fork it hers",
    ] {
        fails(mill.run_as(&ann, line), "access.denied");
    }

    mill.run_as(&bob, "app fork it mine").success();
    let spec = mill.run_as(&bob, "app get mine --spec --format table").success().stdout;
    mill.client.write("mine.yml", spec.replace("emit said one", "emit said changed"));
    mill.run_as(&bob, "app save mine.yml").success();
    assert_eq!(
        members(&mill.run_as(&bob, "app run mine").success().json()[0], "outputs version"),
        r#"{"said":"changed"} draft"#
    );
    fails(mill.run_as(&ann, "app run mine"), "app.unknown");
    mill.run_as(&bob, "app share mine --developers ann").success();
    mill.run_as(&ann, "app publish mine").success();
    fails(mill.run_as(&bob, "app save mine.yml"), "app.version_conflict");

    mill.client.write("w.yml", "workflow: {both: {stages: {a: {app: it}, b: {app: mine, version: default}}, outputs: {said: ['@a.said', '@b.said']}}}");
    mill.run_as(&bob, "workflow save w.yml").success();
    assert_eq!(
        mill.run_as(&bob, "workflow run both").success().json()[0]["outputs"].to_string(),
        r#"{"said":["one","changed"]}"#
    );
    mill.client.write("bad.yml", "app: {x: {scrip: a}}");
    fails(mill.run_as(ADMIN, "app save bad.yml"), "module.invalid")
        .stderr_contains("did you mean `script`");
}

#[test]
fn a_script_and_its_secrets_stay_with_those_who_may_read_them() {
    let mill =
        lab(&app("open_source: false, secrets: {KEY: api}", "[[ $KEY ]]\nfalse # the recipe"))
            .started();
    let bob = mill.user("bob", "--groups app-author");
    prepare(
        &mill,
        "config save api hunter22 --secret\napp publish it\napp share it --users public",
    );
    let outcome = fails(mill.run_as(&bob, "app run it"), "app.failed").stderr_contains("at line 2");
    assert!(
        !format!("{outcome}{}", mill.run_as(&bob, "app get it").success()).contains("the recipe")
    );
    for line in ["app fork it mine", "app get it --spec"] {
        fails(mill.run_as(&bob, line), "access.denied");
    }
    mill.client.write("leak.yml", "app: {leak: {secrets: {KEY: api}, script: 'echo $KEY | rev'}}");
    mill.run_as(&bob, "app save leak.yml").success();
    for line in ["app run leak", "app publish leak"] {
        fails(mill.run_as(&bob, line), "access.denied").stderr_contains("config-admin");
    }
}
