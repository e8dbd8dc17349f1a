//! Files, folders, file fields, collection and backups.

use std::fs;

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use super::support::{
    ADMIN, HEAD, blob, blob_count, content, each, fails, lab, lab_on, members, paths, prepare, ran,
    shell, text, traced, traces,
};

/// From FIPS 180-2.
const ABC: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
const SAMPLES: &str = "
roles: {viewer: Reads samples, editor: Changes samples}
data:
  sample: {roles: {view: viewer, edit: editor}, fields: {name: string, reads: 'file?', note: 'string?'}}
import:
  samples: {source: file, file: samples.csv, max_rejects: 1, data: {sample: {map: {name: NAME, reads: READS}}}}
";

on_every_backend!(
    a_tree_goes_in_and_comes_out_the_same,
    files_are_labelled_moved_and_restored,
    a_row_shows_and_keeps_its_file
);

fn a_tree_goes_in_and_comes_out_the_same(backend: Backend) {
    let mill = lab_on(backend, HEAD);
    for (path, content) in [
        ("in/a.txt", "abc"),
        ("in/sub/b.txt", "abc"),
        ("in/sub/é $x*:y.bin", "\0\n"),
        ("in/empty", ""),
        ("in-2/c.txt", "c"),
    ] {
        mill.project.write(path, content);
    }
    let stored = mill.list("file upload in in-2 --to /data/");
    assert_eq!(members(&stored[0], "path size sha256"), format!("/data/in/a.txt 3 {ABC}"));
    assert_eq!(blob_count(&mill), 4);
    assert_eq!(each(&mill.list("file upload in in-2 --to /data/"), "id"), each(&stored, "id"));

    assert_eq!(paths(&mill, "'/data/*/*.txt'"), "/data/in/a.txt /data/in-2/c.txt");
    assert_eq!(paths(&mill, "'data/in/**/?.txt'"), "/data/in/a.txt /data/in/sub/b.txt");
    assert_eq!(paths(&mill, "/data/in name.endswith=.bin"), r"/data/in/sub/é $x\*\:y.bin");
    assert_eq!(
        mill.run(r"file cat '/data/in/sub/é $x\*\:y.bin' --literal").success().stdout,
        "\0\n"
    );
    assert_eq!(
        each(&mill.list("folder list"), "path"),
        ["/data", "/data/in", "/data/in-2", "/data/in/sub"]
    );
    prepare(&mill, "file download /data/in --to out");
    shell(&mill, "diff -r in out/in");

    mill.project.write("out/in/a.txt", "mine");
    fails(mill.run("file download /data/in --to out"), "row.conflict");
    assert_eq!(mill.project.read("out/in/a.txt"), "mine");
    prepare(&mill, "file download /data/in --to out --overwrite");
    shell(&mill, "diff -r in out/in");
}

#[test]
fn new_content_at_a_path_leaves_the_old_as_it_was() {
    let mill = lab(HEAD);
    let upload = |content: &str| {
        mill.project.write("a.txt", content);
        mill.list("file upload a.txt")[0]["id"].clone()
    };
    let (first, second) = (upload("one"), upload("two"));
    assert_eq!(
        [&first, &second, &json!("/a.txt")].map(|file| content(&mill, file)),
        ["one", "two", "two"]
    );
    assert_eq!(upload("one"), first);
    assert_eq!(content(&mill, &json!("/a.txt")), "one");
    assert_eq!(each(&mill.list("file list"), "is_latest"), ["true", "false"]);
    prepare(&mill, "file remove /a.txt --force\nfile restore /a.txt");
    assert_eq!(content(&mill, &json!("/a.txt")), "one");
}

fn files_are_labelled_moved_and_restored(backend: Backend) {
    let mill = lab_on(backend, HEAD);
    mill.project.write("a.txt", "a");
    mill.project.write("b.txt", "b");
    let id =
        text(&mill.list("file upload a.txt --to /x/ --tags raw,old --property lane=1,2")[0]["id"]);
    prepare(
        &mill,
        "file upload b.txt --to /x/renamed.txt\nfile tag /x/a.txt --tags -old --property kit=k\nproject save lab",
    );
    assert_eq!(
        members(&mill.json(&format!("file get {id}")), "tags properties"),
        r#"["raw"] {"kit":"k","lane":"1,2"}"#
    );
    for (search, found) in [
        ("--tags raw", "/x/a.txt"),
        ("--tags -raw", "/x/renamed.txt"),
        ("--property kit=", "/x/a.txt"),
        ("--property kit=z", ""),
    ] {
        assert_eq!(paths(&mill, search), found, "{search}");
    }
    assert_eq!(
        members(&mill.list("file copy /x/a.txt --to lab:")[0], "id path"),
        format!("{id} lab:/a.txt")
    );
    prepare(
        &mill,
        "folder create /x/empty\nfile move /x/renamed.txt --to /x/deep/\nfolder move /x /y/z",
    );
    assert_eq!(paths(&mill, "--all-projects"), "lab:/a.txt /y/z/a.txt /y/z/deep/renamed.txt");
    assert_eq!(each(&mill.list("folder list /y"), "path"), ["/y/z", "/y/z/deep", "/y/z/empty"]);

    fails(mill.run("file remove /y --force"), "file.bad_path");
    fails(mill.run("folder remove /y"), "command.not_confirmed");
    fails(mill.run("project remove lab --force"), "row.in_use");
    prepare(&mill, "folder remove /y --force");
    assert_eq!((paths(&mill, ""), mill.list("file list --removed").len()), (String::new(), 2));
    prepare(&mill, "file restore /y/z/deep");
    assert_eq!(paths(&mill, ""), "/y/z/deep/renamed.txt");
}

#[test]
fn bad_paths_are_named_and_store_nothing() {
    let mill = lab(HEAD);
    mill.project.write("one/a.txt", "1");
    mill.project.write("two/a.txt", "2");
    for (line, code) in [
        ("file upload absent", "file.not_found"),
        ("file upload one/a.txt --to /a/../b", "file.bad_path"),
        ("file upload one/a.txt two/a.txt", "file.bad_path"),
        ("file upload one/a.txt --to other:/", "project.not_found"),
        ("file upload /dev/null", "file.bad_path"),
        ("file cat /absent", "file.not_found"),
        ("file list /absent", "file.not_found"),
        (&format!("file upload one/a.txt --to /{}", "x".repeat(256)), "file.bad_path"),
    ] {
        fails(mill.run(line), code);
    }
    assert_eq!((paths(&mill, ""), blob_count(&mill)), (String::new(), 0));
}

#[test]
fn damage_is_found_on_every_reading_and_mended_by_an_upload() {
    let mill = lab(HEAD);
    mill.project.write("a.txt", "abc");
    prepare(&mill, "file upload a.txt");
    fs::write(blob(&mill, "/a.txt"), "abd").expect("the blob is writable");
    for line in [
        "file cat /a.txt",
        "file download /a.txt --to out",
        "file verify /",
        "app run head table=:/a.txt",
    ] {
        fails(mill.run(line), "storage.damaged");
    }
    assert_eq!(shell(&mill, "ls -A out"), "");
    assert_eq!(mill.json("file get /a.txt")["is_damaged"], true);
    prepare(&mill, "file upload a.txt\nfile verify /");
    assert_eq!(members(&mill.json("file get /a.txt"), "is_damaged sha256"), format!("false {ABC}"));
}

fn a_row_shows_and_keeps_its_file(backend: Backend) {
    let mill = lab_on(backend, SAMPLES).started();
    let [viewer, editor, other] = [("v", "viewer"), ("e", "editor"), ("o", "db-admin")]
        .map(|(name, role)| mill.user(name, &format!("--groups {role}")));
    mill.project.write("a.fq", "reads");
    mill.project.write("b.fq", "private");
    let id = text(&mill.json("sample save s1 reads=a.fq")["reads"]);
    let private = text(&mill.list("file upload b.fq")[0]["id"]);
    assert_eq!(mill.run_as(&viewer, &format!("file cat {id}")).success().stdout, "reads");
    fails(mill.run_as(&other, &format!("file cat {id}")), "file.not_found");
    fails(mill.run_as(&editor, &format!("sample save s2 reads={private}")), "row.invalid");
    mill.run_as(&editor, &format!("sample save s1 reads={id} note=same")).success();
    mill.client.write("c.fq", "sent");
    let sent = mill.run_as(&editor, "sample save s3 reads=c.fq").success().json();
    assert_eq!(
        mill.run_as(&viewer, &format!("file cat {}", text(&sent["reads"]))).success().stdout,
        "sent"
    );
    let change = json!([{"op": "save", "type": "sample", "row": {"name": "s4", "reads": private}}]);
    mill.run_as(ADMIN, &format!("write '{change}'")).success();

    mill.project.write(
        "samples.csv",
        format!("NAME,READS\ns5,{private}\ns6,file-000000000000000000000000\n"),
    );
    mill.run("import").exits(3).stderr_contains("not the id of a file");
    prepare(&mill, "folder remove / --force\nsample remove s4 --force\nsample remove s5 --force");
    assert_eq!(mill.json("file collect --older-than 0 --force"), json!({"files": 1, "bytes": 7}));
    assert_eq!(content(&mill, &json!(id)), "reads");
}

#[test]
fn collection_waits_for_running_jobs_and_for_the_last_name() {
    let mill = traced(
        "workflow: {w: {stages: {first: {app: step, inputs: {word: a, gate: open}}, second: {app: step, inputs: {word: '@first.word'}}}}}",
    );
    mill.project.write("kept.txt", "input\n");
    prepare(&mill, "file upload kept.txt\nfile copy /kept.txt --to /twin.txt");
    let collect = || members(&mill.json("file collect --older-than 0 --force"), "files bytes");
    prepare(&mill, "file remove /twin.txt --force");
    assert_eq!(members(&mill.json("file collect --force"), "files bytes"), "0 0");
    assert_eq!(collect(), "1 0");

    let run = mill.spawn("workflow run w second.after=:/kept.txt");
    traces(&mill, "a");
    prepare(&mill, "file remove /kept.txt --force");
    assert_eq!(collect(), "0 0");
    mill.set_mark("open");
    run.wait().success();
    assert_eq!(content(&mill, &json!("/w/second/out.txt")), "input\na\n");
    assert_eq!((collect(), blob_count(&mill)), ("1 6".to_owned(), 2));
    fails(mill.run("file restore /kept.txt"), "file.not_found");
}

#[test]
fn a_backup_carries_files_versions_and_results_to_another_database() {
    let from = lab(HEAD).with("BACKUP_PASSPHRASE", "a long passphrase");
    from.project.write("t.csv", "1\n2\n3\n4\n");
    prepare(&from, "project save lab\napp publish head");
    let first = ran(&from, "workflow run peek table=t.csv --to lab:/out");
    let place = from.mark("backups").display().to_string();
    prepare(&from, &format!("db backup --to {place}"));

    let to = lab_on(Backend::Postgres, HEAD).with("BACKUP_PASSPHRASE", "a long passphrase");
    prepare(&to, &format!("db restore --from {place}\nfile verify lab:"));
    assert_eq!(content(&to, &first["outputs"]["top"]), "1\n2\n3\n");
    assert_eq!(ran(&to, "workflow run peek table=lab:/uploads/t.csv")["reused_from"], first["id"]);
    assert_eq!(each(&to.list("app versions head"), "version state"), ["1.0.0 published"]);
}

#[test]
fn a_backup_without_files_keeps_their_records() {
    let [from, to] = [(); 2].map(|()| lab(HEAD).with("BACKUP_PASSPHRASE", "a long passphrase"));
    from.project.write("a.txt", "a");
    let place = from.mark("backups").display().to_string();
    prepare(&from, &format!("file upload a.txt\ndb backup --no-files --to {place}"));
    prepare(&to, &format!("db restore --from {place}"));
    assert_eq!((paths(&to, ""), blob_count(&to)), ("/a.txt".to_owned(), 0));
}

#[test]
fn no_change_hides_a_file_or_guesses_which_is_meant() {
    let mill = lab(HEAD);
    for (path, content) in [("d1/f", "1"), ("d2/f", "2")] {
        mill.project.write(path, content);
    }
    prepare(&mill, "file upload d1 d2\nproject save lab\nfile copy /d1/f --to lab:");
    let id = text(&mill.json("file get /d1/f")["id"]);
    assert_eq!(mill.json(&format!("file get {id}"))["path"], "/d1/f");
    for (line, said) in [
        ("file move /d1/f /d2/f --to /both/", "would both be `f`"),
        ("file copy /d1/f /d2/f --to /both/", "would both be `f`"),
        ("file upload d2/f --to /d1/f/under", "/d1/f is a file"),
        ("app run head table=d2/f --to /d1/f", "/d1/f is a file"),
        ("folder move /d1 /d1/within", "into itself"),
        (&format!("file remove {id} --force"), "`lab:/f`"),
    ] {
        fails(mill.run(line), "file.bad_path").stderr_contains(said);
    }
    assert_eq!(paths(&mill, "--all-projects"), "lab:/f /d1/f /d2/f");
    prepare(&mill, "file remove /d1/f --force\nfile upload d2/f --to /d1/\nfile restore /d1/f");
    assert_eq!(content(&mill, &json!("/d1/f")), "2");
}

#[test]
fn content_that_was_sent_to_a_server_is_collected_too() {
    let mill = lab(HEAD).started();
    mill.client.write("a.txt", "sent");
    mill.run_as(ADMIN, "file upload a.txt").success();
    mill.run_as(ADMIN, "file remove /a.txt --force").success();
    assert_eq!(mill.json("file collect --older-than 0 --force"), json!({"files": 1, "bytes": 4}));
    assert_eq!(blob_count(&mill), 0);
}
