//! Files that are easily read as something that they are not.

use gristmill_tests::{Backend, Project};
use serde_json::json;

use super::support::{listed, run};
use crate::imports::support::{check, fails, import, project, reports};

/// `rule` maps the column `v` to a field of the type `field`.
fn pairs(field: &str, rule: &str) -> Project {
    let spec = format!(
        "data: {{item: {{fields: {{name: string, v: {field}?}}}}}}
import: {{items: {{source: file, file: rows.csv, data: {{item: {{map: {{name: k, v: {rule}}}}}}}}}}}"
    );
    project(Backend::Sqlite, &spec)
}

#[test]
fn a_number_is_judged_with_its_column_after_its_unit_is_cut_off() {
    let suffix = "{provider: remove_suffix, suffix: ' kg'}";
    for formatter in [suffix.to_owned(), format!("[lower, {suffix}, number]")] {
        let project = pairs("float", &format!("{{column: v, formatter: {formatter}}}"));
        fails(import(&project, "k;v\na;1.500 kg", &[]), "import.ambiguous");
        check(&project, "k;v\na;1.500 kg\nb;2,5 kg", "item 2 created");
        assert_eq!(listed(&project, "item", "v"), ["1500.0", "2.5"]);
    }
}

#[test]
fn a_whole_number_with_three_more_digits_is_not_guessed() {
    let project = pairs("integer", "v");
    for text in ["k;v\na;1,000", "k,v\na,1.000"] {
        fails(import(&project, text, &[]), "import.ambiguous");
    }
    run(&project, "item save a v=1.000").exits(1).stderr_contains("could be 1.000 or 1000");
}

#[test]
fn each_file_of_a_join_is_judged_by_itself() {
    let spec = "data: {item: {fields: {name: string, x: float, v: float}}}
import: {items: {source: csv_files, files: {k: a.csv, j: b.csv}, data: {item: {map: {name: k, x: x, v: v}}}}}";
    let project = project(Backend::Sqlite, spec);
    project.write("a.csv", "k,x\na,1.5\nb,1.500");
    project.write("b.csv", "j;v\na;1.500\nb;2.500");
    fails(run(&project, "import"), "import.ambiguous").stderr_contains("b.csv");
    project.write("b.csv", "j;v\na;1.500\nb;2,5");
    reports(run(&project, "import"), "item 2 created");
    assert_eq!(listed(&project, "item", "x,v"), ["1.5 1500.0", "1.5 2.5"]);
}

#[test]
fn a_few_odd_letters_are_western_and_a_repeated_header_is_no_row() {
    let project = pairs("string", "v");
    check(&project, b"k,v\na,Troms\xf8\nk,v\nb,Price \xa35", "item 2 created, 1 rejected")
        .stderr_contains("repeats the header");
    assert_eq!(listed(&project, "item", "v"), ["Tromsø", "Price £5"]);
}

#[test]
fn json_keeps_its_types_and_columns_are_not_taken_for_a_record() {
    let project = pairs("json", "v");
    check(&project, r#"[{"k": "a", "v": "123"}, {"k": "b", "v": 123}]"#, "item 2 created");
    assert_eq!(run(&project, "item list --fields v").json(), json!([{"v": "123"}, {"v": 123}]));
    for text in [r#"{"k": {"0": "a"}, "v": {"0": 1}}"#, r#"{"k": ["a", "b"], "v": [1, 2]}"#] {
        fails(import(&project, text, &[]), "import.ambiguous").stderr_contains("hold columns");
    }

    let project = pairs("date", "v");
    check(&project, r#"[{"k": "a", "v": 20240125}]"#, "item 1 created");
    assert_eq!(listed(&project, "item", "v"), ["2024-01-25"]);
}

#[test]
fn a_new_module_keeps_row_labels_versions_and_codes_and_leaves_totals_out() {
    let project = Project::new(Backend::Sqlite);
    project.write("towns.csv", ",version,part\nOslo,1.1,12-\nRome,1.10,13-\nTotal,,\n");
    run(&project, "new shop --from towns.csv").success();
    reports(run(&project, "--module shop import"), "town 2 created");
    assert_eq!(
        listed(&project, "--module shop town", "column,version,part"),
        ["Oslo 1.1 12-", "Rome 1.10 13-"]
    );
}
