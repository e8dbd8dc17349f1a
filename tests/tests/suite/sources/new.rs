//! `new` and `spec schema`.

use gristmill_tests::{Backend, Project, checkout, shared};

use super::support::{listed, python, run};
use crate::imports::support::reports;

/// The fields of the spec that was made, without their comments.
fn fields(project: &Project) -> String {
    let spec = project.read("shop/spec/shop.yml");
    let types = spec
        .split("\nimport:")
        .next()
        .unwrap_or_default()
        .lines()
        .map(|line| line.split('#').next().unwrap_or_default().trim());
    types.filter(|line| !["", "data:", "fields:"].contains(line)).collect::<Vec<_>>().join("; ")
}

#[test]
fn a_new_module_imports_its_files_and_loses_nothing() {
    let project = Project::new(Backend::Sqlite);
    project.write("Customers.csv", "Kunden\n\nID;Name;Postal Code;Umsatz €;Since;Active\n1;Ann;00601;1.234,50;25.01.2024;yes\n2;Ann;10115;7,00;03.02.2024;no\n");
    project.write(
        "orders.jsonl",
        r#"{"customerId": 1, "day": "2024-01-02", "ship": {"fee": 1.5}, "tags": ["a"]}
{"customerId": 1, "day": "2024-01-03", "ship": {"fee": null}, "tags": []}
{"customerId": 2, "day": "2024-01-02", "ship": {"fee": 2}, "tags": []}"#,
    );
    project.write("log.csv", "name,created,null,2nd: try,n\nx,01/02/2024,12345678901234567890,NA,3000000000\nx,01/02/2024,12345678901234567890,4,3000000000\n");
    run(&project, "new shop --from Customers.csv orders.jsonl log.csv").success();
    assert_eq!(
        fields(&project),
        "customer:; key: code; code: integer; name: string; postal_code: string; umsatz: decimal; since: date; active: boolean; \
         order:; id_fields: [customer, day]; customer: {type: \"relation\", relation: customer}; day: date; ship_fee: float?; tags: json; \
         log:; key: id; name: string; created_at: string; null_value: string; column_2nd_try: integer?; n: big_integer"
    );
    assert!(
        project.read("shop/spec/shop.yml").contains("01/02/2024 could be 2024-02-01 or 2024-01-02")
    );
    reports(
        run(&project, "--module shop import"),
        "customer 2 created; order 3 created; log 2 created",
    );
    reports(
        run(&project, "--module shop import"),
        "customer 2 unchanged; order 3 unchanged; log 2 created, 2 removed",
    );
    assert_eq!(
        listed(
            &project,
            "--module shop order",
            "customer.postal_code,customer.umsatz,customer.since"
        ),
        ["00601 1234.5 2024-01-25", "00601 1234.5 2024-01-25", "10115 7 2024-02-03"]
    );

    run(&project, "new shop --from log.csv").exits(2).stderr_contains("holds other files");
    run(&project, "new other --from none.csv").exits(1);
    assert!(!project.path("other").exists());
}

#[test]
fn like_files_make_one_type_and_sheets_make_several() {
    let project = Project::new(Backend::Sqlite);
    let script = "
import openpyxl
book = openpyxl.Workbook(); book.active.append(['Read me'])
for title, rows in [('Parks', [['Code', 'Area'], ['N', 1.5], ['S', 2]]), ('Trees', [['Tag', 'Where'], [1, 'N'], [2, 'N']])]:
    sheet = book.create_sheet(title)
    for row in rows: sheet.append(row)
book.save('flora.xlsx')";
    python(&project, script);
    let gsod = shared("fixtures/gsod");
    run(&project, &format!("new shop --from flora.xlsx {}/201[56]/*.csv", gsod.display()))
        .success();
    assert!(
        fields(&project)
            .contains("tree:; key: tag; tag: integer; park: {type: \"relation\", relation: park}"),
        "{}",
        fields(&project)
    );
    assert!(fields(&project).contains("id_fields: [station, date]"), "{}", fields(&project));
    reports(
        run(&project, "--module shop import"),
        "park 2 created; tree 2 created; record 1086 created",
    );
}

#[test]
fn the_schema_accepts_real_specs_and_refuses_mistakes() {
    let project = Project::new(Backend::Sqlite);
    project.write("schema.json", project.run(["spec", "schema"]).success().stdout);
    let script = format!(
        "
import glob, json, jsonschema, ruamel.yaml
load = ruamel.yaml.YAML(typ='safe', pure=True).load
schema = json.load(open('schema.json'))
jsonschema.Draft7Validator.check_schema(schema)
validator = jsonschema.Draft7Validator(schema)
files = [file for root in [{:?}, {:?}] for file in glob.glob(root + '/**/spec/**/*.yml', recursive=True)]
for file in files:
    validator.validate(load(open(file)))
mistakes = ['dta: {{}}', 'data: {{a: {{fields: {{b: strng}}}}}}', 'data: {{a: {{fields: {{b: {{type: string, max_lenght: 1}}}}}}}}',
    'import: {{a: {{source: file, fiel: x}}}}', 'import: {{a: {{source: rest_api, paging: {{type: pages}}}}}}',
    'import: {{a: {{data: {{b: {{map: {{c: {{colum: x}}}}}}}}}}}}', 'calculation: {{a: {{calculation: addition, reverse: true}}}}']
print(len(files) > 20, [text for text in mistakes if validator.is_valid(load(text))])",
        shared("fixtures").display().to_string(),
        checkout("specs").display().to_string()
    );
    assert_eq!(python(&project, &script), "True []\n");
}
