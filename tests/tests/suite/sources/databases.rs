//! A query on another database.

use gristmill_tests::{Backend, Project, on_every_backend};

use super::support::{ITEMS, items_from, listed, run, stored};
use crate::imports::support::{fails, project, reports};

on_every_backend!(
    a_query_is_read_from_where_the_last_run_ended,
    every_kind_of_value_comes_over_whole
);

fn connect(project: &Project, other: &Project) {
    let url = other
        .database_url()
        .unwrap_or_else(|| format!("sqlite://{}", other.home().join("data.db").display()));
    project.run(["config", "save", "other", &url, "--secret"]).success();
}

fn a_query_is_read_from_where_the_last_run_ended(backend: Backend) {
    let other = items_from(backend, "source: file");
    other.run(["migrate"]).success();
    other.sql(
        "CREATE TABLE stock (name varchar(20), day date, price decimal(10, 3), count integer, ok boolean, seen varchar(20));
         INSERT INTO stock VALUES ('00601', '2024-01-25', 1234.5, 12000, true, 'a'), ('Zürich', '2024-02-03', -0.125, 7, false, 'b''\\')",
    );
    let project = items_from(
        Backend::Sqlite,
        "source: sql_query, connection: other, query: 'SELECT * FROM stock -- all', incremental: {column: seen}",
    );
    connect(&project, &other);
    reports(run(&project, "import"), "item 2 created");
    other.sql("INSERT INTO stock (name, seen) VALUES ('c', 'c')");
    reports(run(&project, "import"), "item 1 created, 1 unchanged");
    reports(run(&project, "import"), "item 1 unchanged");
    assert_eq!(stored(&project), ITEMS);

    reports(run(&project, "import 'query=SELECT * FROM stock;'"), "item 3 unchanged")
        .stderr_contains("read from its start");
    fails(
        run(&project, "import 'query=SELECT name, seen FROM stock WHERE 1 = 0'"),
        "import.missing_column",
    );
    fails(run(&project, "import 'query=SELECT * FROM stok'"), "import.source_failed")
        .stderr_contains("stok");
    fails(
        run(&project, "import incremental=null 'query=DELETE FROM stock RETURNING *'"),
        "import.source_failed",
    );
    assert_eq!(other.sql("SELECT count(*) FROM stock"), [["3"]]);
}

fn every_kind_of_value_comes_over_whole(backend: Backend) {
    const FIELDS: &str = "name,big,exact,ratio,at,clock,doc,bytes,note";
    let data = "data: {thing: {fields: {name: string, big: big_integer, exact: decimal, ratio: float, at: datetime, clock: time, doc: json, bytes: binary, note: text}}}";
    let other = project(backend, data);
    let values = r#"big=9007199254740993 exact=12345678901234567890.12 ratio=0.30000000000000004 at=2024-01-02T03:04:05.25Z clock=07:30 'doc={"a":[1]}' bytes=AP8= note=é"#;
    run(&other, &format!("thing save a {values}")).success();
    let map: Vec<String> = FIELDS.split(',').map(|field| format!("{field}: {field}")).collect();
    let import = format!(
        "import: {{things: {{source: sql_query, connection: other, query: SELECT * FROM app_thing, incremental: {{column: at}}, data: {{thing: {{map: {{{}}}}}}}}}}}",
        map.join(", ")
    );
    let project = project(Backend::Sqlite, &format!("{data}\n{import}"));
    connect(&project, &other);
    reports(run(&project, "import"), "thing 1 created");
    reports(run(&project, "import"), "thing 1 unchanged");
    assert_eq!(listed(&project, "thing", FIELDS), listed(&other, "thing", FIELDS));
}
