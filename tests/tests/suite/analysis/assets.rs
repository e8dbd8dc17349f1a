//! Assets, and who can read them.

use serde_json::json;

use super::support::{Mill, app, each, fails, lab, members, prepare, ran, shell, text};

const SCRIPT: &str = r#"emit said "$(tool) $(other) $(<ref.fa) $(<"$GRISTMILL_ROOT/opt/x/data") $(echo b a | tr ' ' '\n' | sort | xargs)""#;

fn with_assets() -> Mill {
    let mill = lab(&app("version: '1', assets: [tools, more], outputs: {said: text}", SCRIPT));
    for (path, content) in [
        (".a/README.md", "# Tools\nFor tests."),
        (".a/usr/bin/tool", "#!/bin/sh\necho tool"),
        (".a/opt/x/data", "first"),
        (".a/work/ref.fa", "ref"),
        (".b/bin/other", "#!/usr/bin/env bash\necho other"),
        (".b/opt/x/data", "second"),
    ] {
        mill.project.write(path, content);
    }
    shell(&mill, "chmod +x .a/usr/bin/tool .b/bin/other; tar -C .b -czf .b.tgz .");
    prepare(&mill, "asset create tools .a\nasset create more .b.tgz --readme More");
    mill
}

#[test]
fn they_unpack_at_the_root_in_order_and_can_be_searched() {
    let mill = with_assets();
    let first = ran(&mill, "app run it");
    assert_eq!(first["outputs"]["said"], "tool other ref second a b");
    assert_eq!(
        members(&mill.json("asset get tools"), "readme files"),
        "# Tools\nFor tests. [\"/opt/x/data\",\"/usr/bin/tool\",\"/work/ref.fa\"]"
    );
    for (search, found) in [
        ("REF.", vec!["tools"]),
        ("mo", vec!["more"]),
        ("x/data", vec!["more", "tools"]),
        ("absent", vec![]),
    ] {
        assert_eq!(each(&mill.list(&format!("asset list {search}")), "name"), found, "{search}");
    }
    shell(
        &mill,
        "gristmill asset download tools --to .out && mkdir .c && tar -C .c -xzf .out/tools.tar.gz && diff -r .a .c",
    );

    shell(&mill, "touch -d 2001-01-01 .a/work/ref.fa; gristmill asset create tools .a");
    assert_eq!(ran(&mill, "app run it")["reused_from"], first["id"]);
    shell(&mill, "echo new > .a/work/ref.fa; gristmill asset create tools .a");
    assert!(text(&ran(&mill, "app run it --dry-run")["reason"]).starts_with("an asset differs"));
    assert_eq!(
        ran(&mill.with("SANDBOX", "off"), "app run it")["outputs"]["said"],
        "tool other new second a b"
    );
}

#[test]
fn a_private_asset_serves_a_shared_app_and_stays_out_of_its_forks() {
    let mill = with_assets().started();
    let (ann, id) =
        (mill.user("ann", "--groups app-author"), text(&mill.json("asset get tools")["id"]));
    prepare(
        &mill,
        "app publish it\napp share it --users ann\nproject save open\nproject share open --view public\nfile copy /assets/more.tar.gz --to open:/assets/",
    );
    prepare(&mill, "asset remove tools --force\nfile collect --older-than 0 --force");
    assert_eq!(
        mill.run_as(&ann, "app run it").success().json()[0]["outputs"]["said"],
        "tool other ref second a b"
    );
    fails(mill.run_as(&ann, &format!("file cat {id}")), "file.not_found");
    fails(mill.run_as(&ann, "app run it --keep-failed"), "access.denied");
    assert_eq!(mill.run_as(&ann, "asset list").success().json()[0]["name"], "open:more");
    mill.run_as(&ann, "app fork it mine").success().stderr_contains("lacks the asset `tools`");
    fails(mill.run_as(&ann, "app run mine"), "app.failed").stderr_contains("ref.fa");

    mill.client.write("own/README.md", "Mine");
    mill.client.write("own/work/a", "a");
    assert_eq!(mill.run_as(&ann, "asset create own own").success().json()["files"], json!(1));
}

#[test]
fn an_archive_cannot_reach_out() {
    let mill = lab(&app(
        "assets: trap, outputs: {said: text}",
        r#"emit said "$(cat /opt/secret.key /usr/secret.key 2>&1 || true)""#,
    ));
    let home = mill.project.home().display().to_string();
    prepare(&mill, "config save a b");
    shell(
        &mill,
        &format!(
            "mkdir -p .t/in .u .v/work/in; echo x > .t/x; tar -C .t/in -Pcf up.tar ../x; echo x > .v/work/in/x; ln -s '{home}' .u/opt; tar -C .u -cf link.tar ."
        ),
    );
    shell(
        &mill,
        "rm .u/opt; mkdir .u/opt; echo x > .u/opt/planted; cp link.tar through.tar; tar -C .u -rf through.tar opt/planted; echo no tar > plain.txt",
    );
    for (rest, said) in [
        ("up.tar --readme x", "leads out"),
        (".v --readme x", "the sandbox has its own"),
        ("plain.txt --readme x", "cannot be an asset"),
        (".t", "needs a readme"),
    ] {
        fails(mill.run(&format!("asset create trap {rest}")), "app.bad_input")
            .stderr_contains(said);
    }
    prepare(&mill, "asset create trap link.tar --readme x");
    assert!(
        text(&ran(&mill, "app run it")["outputs"]["said"])
            .starts_with("cat: /opt/secret.key: No such file")
    );
    prepare(&mill, "asset create trap through.tar --readme x");
    fails(mill.run("app run it"), "app.bad_input");
    assert!(!mill.project.home().join("planted").exists());
}
