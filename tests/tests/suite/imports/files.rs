//! Finding and reading files. None of it depends on the database, so SQLite stands for all.

use gristmill_tests::{Backend, Process, Project};

use super::support::{
    check, check_with, fails, import, project, read_rejects, rejects, reports, rows,
};

const SPEC: &str = "
data:
  item: {fields: {name: string, note: text?}}
import:
  items: {source: csv_file, file: rows.csv, data: {item: {map: {name: NAME, note: NOTE}}}}
";
const ITEMS: &str = "SELECT name, note FROM app_item";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_spelling_of_one_file_gives_the_same_rows() {
    let project = project(Backend::Sqlite, SPEC);
    check(&project, "NAME,NOTE\n00601,\"é, \"\"x\"\"\"\nb,\n", "item 2 created");
    assert_eq!(rows(&project, ITEMS), ["00601 é, \"x\"", "b NULL"]);

    let plain = "NAME,NOTE\r\n00601,\"é, \"\"x\"\"\"\r\nb,";
    let marked = format!("\u{feff}{plain}");
    let spellings: [(Vec<u8>, &[&str]); 19] = [
        (plain.into(), &[]),
        ("NAME;NOTE\n00601;é, \"x\"\nb;".into(), &[]),
        ("NAME, NOTE\n00601, \"é, \"\"x\"\"\"\nb, ".into(), &[]),
        (plain.replace('\n', "").into(), &[]),
        (marked.replace("NAME", "\"NAME\"").into(), &[]),
        (marked.clone().into(), &["encoding=windows-1252"]),
        (utf16(&marked, u16::to_le_bytes), &[]),
        (utf16(&marked, u16::to_be_bytes), &[]),
        (utf16(plain, u16::to_le_bytes), &["encoding=utf-16le"]),
        (b"NAME,NOTE\n00601,\"\xe9, \"\"x\"\"\"\nb,\"\"".into(), &["encoding=latin-1"]),
        ("NOTE\tNAME\né, \"x\"\t00601\n\tb".into(), &["separator=tab"]),
        ("NAME;;NOTE;\n00601;;é, \"x\";\nb;;;".into(), &["separator=;"]),
        (format!("\nA report\n\n,\nof, two, rows\n{plain}\n\n,\n  \n").into(), &["header=2"]),
        (utf16(plain, u16::to_le_bytes), &[]),
        (b"NAME,NOTE\n00601,\"\xe9, \"\"x\"\"\"\nb,\"\"".into(), &["encoding=cp1252"]),
        (format!("A report\nof, two, rows\n\n{plain}").into(), &[]),
        ("sep=|\nNAME|NOTE\n00601|é, \"x\"\nb|".into(), &[]),
        (plain.replace("NAME,NOTE", " name ,Note").into(), &[]),
        ("name,NAME,NOTE\nx,00601,\"é, \"\"x\"\"\"\ny,b,".into(), &[]),
    ];
    for (bytes, arguments) in spellings {
        check_with(&project, bytes, arguments, "item 2 unchanged");
    }
}

#[test]
fn a_misshapen_row_is_rejected_at_the_line_where_it_starts() {
    let project = project(Backend::Sqlite, SPEC);
    let csv =
        "NAME,NOTE\r\na,\"two\r\nlines\"\r\n\r\nshort\r\nlong,1,2\r\n\"b\"c,d\r\ne,5\" disk\r\n";

    check(&project, csv, "item 2 created, 3 rejected")
        .stderr_contains("rows.csv:5: item rejected: the row has 1 cell, and the header has 2")
        .stderr_contains("rows.csv:7: item rejected: text follows a closing quote");

    assert_eq!(rejects(&project), ["5 item.=", "6 item.=", "7 item.="]);
    assert_eq!(rows(&project, "SELECT name, length(note) FROM app_item"), ["a 10", "e 7"]);
}

#[test]
fn a_file_that_cannot_be_trusted_stops_the_import() {
    let project = project(Backend::Sqlite, SPEC);
    let (unreadable, missing) = ("import.unreadable", "import.missing_column");
    let cases: [(Vec<u8>, &str, &str); 9] = [
        ("".into(), unreadable, "rows.csv has no header row"),
        ("NAME,NOTE\na,1\nb,\"open\nc,3\n".into(), unreadable, "rows.csv:3: a quote opens"),
        ("NAME,NOTE\na,\"open\nb,\"x\"\n".into(), unreadable, "rows.csv:2: a quote opens"),
        (
            b"NAME,NOTE\na,caf\xc3\xa9\nb,caf\xe9\n".into(),
            unreadable,
            "rows.csv:3: the text is not valid UTF-8",
        ),
        (format!("NAME,NOTE\na,{}", "x".repeat(9 << 20)).into(), unreadable, "longer than 8 MiB"),
        ("NAME,NOTE,NOTE\na,1,2\n".into(), unreadable, "2 columns named `NOTE`"),
        (
            "ID,NAME,NOTES\n1,a,b\n".into(),
            missing,
            "no column `NOTE`; its headers are: ID, NAME, NOTES",
        ),
        ("NAME,NOTES\n".into(), missing, "did you mean `NOTES`?"),
        ("NAME;TEXT\na;1\n".into(), missing, "its headers are: NAME, TEXT"),
    ];
    for (bytes, code, message) in cases {
        fails(import(&project, bytes, &[]), code).stderr_contains(message);
    }
    assert_eq!(rows(&project, ITEMS), [""; 0]);
}

#[test]
fn a_glob_reads_files_by_name_each_with_its_own_header() {
    let project = project(Backend::Sqlite, SPEC);
    let database = format!("sqlite://{}", project.home().join("data.db").display());
    let project = project
        .with_env("GRISTMILL_HOME", "data/home")
        .with_env("GRISTMILL_DATABASE_URL", database);
    for (path, csv) in [
        ("data/b/2.csv", "NOTE,NAME\nlast,shared\nx,\n"),
        ("data/a.csv", "NAME,NOTE\nshared,first\na,\n"),
        ("data/b/1.csv", "NAME,NOTE\n"),
        ("data/c.txt", "not CSV"),
        ("data/.old/d.csv", "not CSV"),
        ("data/home/e.csv", "not CSV"),
        ("odd [1].csv", "NAME,NOTE\nodd,\n"),
    ] {
        project.write(path, csv);
    }

    check_with(&project, "", &["file=data/**/*.csv"], "item 2 created, 1 repeated, 1 rejected");
    assert_eq!(rows(&project, ITEMS), ["a NULL", "shared last"]);
    assert_eq!(read_rejects(&project.read("rejects.csv"))[0][1..3], ["data/b/2.csv", "3"]);

    let list = r#"file=["odd [1].csv", "data/a.csv", "data/a.*"]"#;
    check_with(&project, "", &[list], "item 1 created, 1 updated, 1 unchanged");
}

#[test]
fn a_source_that_is_not_there_is_explained() {
    let project = project(Backend::Sqlite, SPEC);
    for (file, code, message) in [
        ("file=*.tsv", "import.no_file", "no file matches `*.tsv`"),
        (r#"file=["rows.csv", "more.csv"]"#, "import.no_file", "no file matches `more.csv`"),
        ("file=spec", "import.no_file", "`spec/*.csv`"),
        ("file=", "import.no_file", "name one"),
        ("file=~/*.csv", "import.no_file", "$HOME"),
        ("file=a**b", "import.no_file", "no valid glob"),
        ("file=null", "import.no_file", "names no file"),
        ("file=ftp://127.0.0.1/a.csv", "import.source_failed", "begin it with http://"),
    ] {
        fails(import(&project, "NAME,NOTE\na,", &[file]), code).stderr_contains(message);
    }
}

#[test]
fn a_specs_file_is_sought_in_its_module_and_an_override_in_the_current_folder() {
    let project = Project::new(Backend::Sqlite).with_module("shop");
    project.write("shop/gristmill.yml", "name: app");
    project.write("shop/items.yml", SPEC);
    project.write("shop/rows.csv", "NAME,NOTE\nin module,");
    project.write("shop/only.csv", "NAME,NOTE\nonly in module,");

    for (arguments, name) in [
        (&[][..], "in module"),
        (&["file=rows.csv"], "here"),
        (&["file=only.csv"], "only in module"),
    ] {
        check_with(&project, "NAME,NOTE\nhere,", arguments, "item 1 created");
        assert_eq!(rows(&project, "SELECT name FROM app_item ORDER BY id DESC LIMIT 1"), [name]);
    }
}

#[test]
fn a_source_may_be_a_pipe() {
    let project = project(Backend::Sqlite, SPEC);
    let script = r#"printf 'NAME,NOTE\na,b\n' | gristmill import file=/dev/stdin --format json"#;

    reports(Process::spawn(&mut project.shell(script)).wait(), "item 1 created");
}
