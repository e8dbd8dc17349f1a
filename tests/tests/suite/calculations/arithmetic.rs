//! Two values of a row.

use gristmill_tests::{Backend, Project, on_every_backend, shared};
use serde_json::Value;

use crate::access::support::Team;
use crate::imports::support::{check, project, reports};
use crate::sources::support::{listed, python, run};

on_every_backend!(
    one_statement_and_the_long_way_give_what_python_does,
    a_result_that_does_not_fit_rejects_only_its_row,
    the_fifty_calculations_of_the_schools_module_run,
);

const ROWS: &str = "data:
  row:
    fields: {name: string, a: float?, b: integer?, price: decimal?, real: float?, whole: integer?, cents: {type: 'decimal?', max_digits: 9, decimal_places: 2}}
import: {rows: {source: file, file: rows.csv, data: {row: {map: {name: name, a: a, b: b, price: price}}}}}
calculation:
  real: {calculation: addition, data: row, field: real, params: {a: a, b: b}}
  whole: {calculation: addition, data: row, field: whole, params: {a: a, b: b}, formatter: integer}
  cents: {calculation: division, data: row, field: cents, params: {a: price, b: 8}, requires: whole, tags: [money]}";

fn one_statement_and_the_long_way_give_what_python_does(backend: Backend) {
    let project = project(backend, ROWS);
    let script = "
import json, random
random.seed(1)
rows = [(0.29, 100), (-0.5, 1), (-1.5, 0), (None, 3), (2.0, None), (0.0, -4)] + [(random.uniform(-99, 99), random.randint(-99, 99)) for _ in range(200)]
open('rows.csv', 'w').write('name,a,b,price\\n' + ''.join(f'{at},{a},{b},\\n' for at, (a, b) in enumerate(rows)).replace('None', ''))
ways = {'addition': lambda a, b: a + b, 'subtraction': lambda a, b: b - a, 'multiplication': lambda a, b: a * b,
    'division': lambda a, b: a / b if b else None, 'pchange': lambda a, b: (a - b) / b if b else None}
def both(way, a, b):
    result = None if None in (a, b) else way(a, b)
    return {'real': result, 'whole': None if result is None else int(result)}
print(json.dumps({name: [both(way, *row) for row in rows] for name, way in ways.items()}))";
    let expected: Value = serde_json::from_str(&python(&project, script)).expect("JSON");
    run(&project, "import").success();
    let numbers = |rows: &Value| -> Vec<_> {
        rows.as_array()
            .expect("rows")
            .iter()
            .map(|row| (row["real"].as_f64(), row["whole"].as_i64()))
            .collect()
    };
    for (provider, expected) in expected.as_object().expect("providers") {
        let line = format!("calculate real whole --reset calculation={provider}");
        let nulls = numbers(expected).iter().filter(|(real, _)| real.is_none()).count();
        let notice = format!("{nulls} of the rows had no result");
        run(&project, &line).success().stderr_contains(&notice);
        assert_eq!(
            numbers(&run(&project, "row list --limit 0 --order id").json()),
            numbers(expected),
            "{provider}"
        );
        // A validator keeps it from being one statement.
        reports(
            run(&project, &format!("{line} validators.number.min=-1e99")),
            "row 206 unchanged; row 206 unchanged",
        )
        .stderr_contains(&notice);
    }
}

fn a_result_that_does_not_fit_rejects_only_its_row(backend: Backend) {
    let project = project(backend, ROWS);
    check(&project, "name,a,b,price\nx,1.5,1,0.20\ny,3e9,1,1\nz,,1,", "row 3 created");
    reports(
        run(&project, "calculate --tags money --dry-run"),
        "row 1 updated, 1 unchanged, 1 rejected; row 2 updated, 1 unchanged",
    );
    assert_eq!(listed(&project, "row", "whole,cents"), ["null null"; 3]);
    let outcome = reports(
        run(&project, "calculate --tags money"),
        "row 1 updated, 1 unchanged, 1 rejected; row 2 updated, 1 unchanged",
    );
    assert_eq!(
        outcome
            .stderr_contains("row:2: row rejected: whole `3000000001`: outside the range")
            .json()[0]["calculation"],
        "whole"
    );
    assert_eq!(listed(&project, "row", "whole,cents"), ["2 0.03", "null 0.13", "null null"]);

    reports(run(&project, "calculate real filters.a__lt=2"), "row 1 updated");
    run(&project, "row save x a=null").success();
    reports(run(&project, "calculate real"), "row 1 updated, 1 unchanged");
    reports(run(&project, "calculate real --reset"), "row 1 updated, 2 unchanged");
    assert_eq!(listed(&project, "row", "real"), ["null", "3000000001.0", "null"]);
    run(&project, "calculate rael")
        .exits(2)
        .stderr_contains("calculation.unknown")
        .stderr_contains("did you mean `real`?");
}

fn the_fifty_calculations_of_the_schools_module_run(backend: Backend) {
    let fixture = |name| shared("fixtures/zimagi-modules").join(name);
    let project = crate::providers::support::with_python(Project::new(backend))
        .with_module(fixture("organizations"))
        .with_module(fixture("schools"));
    let script = format!(
        "
import csv, json, random, yaml
random.seed(2)
load = lambda name: yaml.safe_load(open({:?} + name))
calculations, imports = load('/spec/calculation.yml')['calculation'], load('/spec/import.yml')['import']
name = next(iter(imports))
rules = imports[name]['data']['school_year']['map']
rows = [{{rule['column']: round(random.random(), 4) if 'percent' in field else None for field, rule in rules.items() if 'column' in rule}} for _ in range(20)]
for at, row in enumerate(rows):
    row.update({{'year': 2020, 'student.size': random.randint(1, 40000), 'school.name': f'School {{at}}', 'school.city': 'x', 'school.state': 'y',
        'school.zip': 'z1', 'school.school_url': None, 'school.main_campus': 1, 'school.ownership': at % 3 + 1}})
    for field, rule in rules.items():
        if row.get(rule.get('column'), 0) is None and rule.get('validators'):
            row[rule['column']] = 1
with open('rows.csv', 'w') as file:
    writer = csv.DictWriter(file, rows[0]); writer.writeheader(); writer.writerows(rows)
value = lambda row, each, param: row[rules[each['params'][param]]['column']]
results = [{{each['field']: int(value(row, each, 'a') * value(row, each, 'b')) for each in calculations.values()}} for row in rows]
print(json.dumps([name, results]))",
        fixture("schools").display().to_string()
    );
    let [name, expected]: [Value; 2] =
        serde_json::from_str(&python(&project, &script)).expect("JSON");
    let import = [
        "import",
        name.as_str().expect("a name"),
        "source=csv_file",
        "file=rows.csv",
        "--format",
        "json",
    ];
    reports(
        project.run(import),
        "location 1 created, 19 repeated; school 20 created; school_year 20 created",
    );
    assert_eq!(
        project.run(["calculate", "--format", "json"]).success().json().as_array().map(Vec::len),
        Some(50)
    );
    let fields: Vec<&str> =
        expected[0].as_object().expect("fields").keys().map(String::as_str).collect();
    assert_eq!(fields.len(), 50);
    let list = [
        "school",
        "year",
        "list",
        "--order",
        "id",
        "--fields",
        &fields.join(","),
        "--format",
        "json",
    ];
    assert_eq!(project.run(list).success().json(), expected);
    assert_eq!(
        project.sql("SELECT DISTINCT ownership FROM schools_school ORDER BY 1").concat(),
        ["Private For-Profit", "Private Non-Profit", "Public"]
    );
}

#[test]
fn it_needs_the_right_to_read_its_sources_and_to_edit_its_target() {
    let spec = "roles: {clerk: Edits, reader: Reads}
data:
  pay: {roles: {view: reader}, fields: {amount: float}}
  row: {roles: {edit: clerk}, fields: {name: string, share: float?}}
calculation: {share: {calculation: stdev, data: row, field: share, params: {a: {data: pay, field: amount}}}}";
    let team = Team::new(Backend::Sqlite, spec);
    team.denies(&team.user("kim", "clerk"), "calculate");
    team.denies(&team.user("lee", "reader"), "calculate");
    let (both, runner) = (team.user("max", "clerk,reader"), team.user("noa", "data-admin"));
    for token in [&both, &runner] {
        team.json(token, "calculate --reset");
        team.denies(token, "calculate params.a.field=id");
    }
}
