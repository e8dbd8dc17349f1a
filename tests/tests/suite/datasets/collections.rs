//! `collection`, the processors, and the `data` commands.

use gristmill_tests::{Backend, Project, on_every_backend, shared};

use crate::providers::support::module;
use crate::sources::support::run;

on_every_backend!(queries_are_joined_on_their_index_and_processed);

const SPEC: &str = "data:
  shop: {fields: {name: string, city: string?, open: boolean?, staff: integer?, code: {type: 'string?', encrypted: true}}}
  sale: {fields: {shop: relation, day: date, count: integer}}
plugin:
  data_processor: {providers: {top: {option: {rows: {type: int, default: 1}}}}}
  field_processor: {providers: {growth_ratio: }}";
const TOP: &str = "\ndef exec(self, dataset, column, rows): return dataset.nlargest(rows, column)";

fn shops(backend: Backend) -> Project {
    let project = module(backend, SPEC, &[("data_processor/top", TOP)]);
    let real = shared("fixtures/zimagi-modules/market-research/plugins/field_processor");
    std::os::unix::fs::symlink(real, project.path("plugins/field_processor")).expect("a link");
    let sale = |day: &str, count: u32| serde_json::json!({"day": format!("2024-01-0{day}"), "count": count});
    let rows = [
        serde_json::json!({"name": "=b", "city": "Oslo", "open": true, "staff": 4, "sale": [sale("1", 1), sale("2", 2)]}),
        serde_json::json!({"name": "a", "open": false, "staff": 2, "sale": [sale("2", 5)]}),
        serde_json::json!({"name": "c", "city": "Oslo"}),
    ];
    let changes: Vec<_> = rows
        .into_iter()
        .map(|row| serde_json::json!({"op": "save", "type": "shop", "row": row}))
        .collect();
    project.run(["write", &serde_json::json!(changes).to_string()]).success();
    project
}

#[track_caller]
fn made(project: &Project, arguments: &str) -> String {
    run(project, "data remove d --force").success();
    run(project, &format!("data save d {arguments}")).success();
    project
        .run(["data", "rows", "d", "--format", "csv"])
        .success()
        .stdout
        .trim()
        .replace('\n', " / ")
}

fn queries_are_joined_on_their_index_and_processed(backend: Backend) {
    let project = shops(backend);
    let both = "index_field=name shop:fields=staff sale:fields=name=shop__name,total=count:SUM";
    let cases = [
        (both, "name,shop_staff,sale_total / '=b,4,3 / a,2,5 / c,,"),
        (
            &format!("{both} required_types=sale \"processors=sort('~sale_total')\""),
            "name,shop_staff,sale_total / a,2,5 / '=b,4,3",
        ),
        (
            &format!("{both} 'processors=top(shop_staff, rows=2)' remove_fields=sale_total"),
            "name,shop_staff / '=b,4 / a,2",
        ),
        (
            "index_field=day merge_fields=shop__name sale:fields=count prefix_column_query=false prefix_column_identity=false",
            "day,count_b,count_a / 2024-01-01,1, / 2024-01-02,2,5",
        ),
        ("shop:fields=city shop:processors=drop_na,drop_duplicates", "shop_city / Oslo"),
        (
            r#"shop:fields=name 'shop:filters={"staff__gt": 1}' shop:filters.open=false prefix_column_query=false"#,
            "name / a",
        ),
        (
            "prefix_column_query=false shop:order=-staff,name shop:limit=2 shop:filters.staff__gt=0 \
             \"shop:fields=staff, id, n = bool_to_number(open), t = combined_text(city, append='staff,name', separator='-'), r = growth_ratio(id, 'staff')\"",
            "staff,id,n,t,r / 4,1,1,Oslo-4-=b,25.0 / 2,2,0,2-a,100.0",
        ),
        (
            "--provider period index_field=day merge_fields=shop__name sale:fields=count remove_fields=sale_b_count \
             \"period_fields=<query>_<identity>_text = combined_text(<query>_<identity>_count, append='day')\"",
            "day,sale_a_count,sale_b_text,sale_a_text / 2024-01-01,,\"1,2024-01-01\",2024-01-01 / 2024-01-02,5,\"2,2024-01-02\",\"5,2024-01-02\"",
        ),
    ];
    for (arguments, expected) in cases {
        assert_eq!(made(&project, arguments), expected, "{arguments}");
    }
}

#[test]
fn a_dataset_is_made_again_by_its_name_and_a_failure_keeps_the_old_one() {
    let project = shops(Backend::Sqlite);
    let rows = || run(&project, "data get d").success().json()["rows"].clone();
    let blobs = || {
        project
            .home()
            .join("blobs/datasets")
            .read_dir()
            .expect("a folder")
            .flatten()
            .flat_map(|entry| {
                entry.path().read_dir().map_or(vec![()], |inner| inner.map(drop).collect())
            })
            .count()
    };
    run(&project, "data save d shop:fields=name processors=shuffle").success();
    run(&project, "shop save d").success();
    assert_eq!(rows(), 3);
    run(&project, "data save d").success();
    let mistakes = [
        ("shop:fields=nmae", "did you mean `name`?"),
        ("shpo:fields=name", "did you mean `shop`?"),
        ("shop:fields=code", "is encrypted"),
        ("resample=W", "--provider period"),
        ("index_feild=name", "did you mean `index_field`?"),
        ("shop:fields=name sale:fields=day", "has no `index_field`"),
        ("'processors=sort(name)'", "has no column `name`"),
        ("'processors=top(shop_name, rows=x)'", "needs a whole number"),
        ("--provider period index_field=name", "is no date or time"),
    ];
    for (arguments, message) in mistakes {
        run(&project, &format!("data save d {arguments}")).exits(2).stderr_contains(message);
    }
    assert_eq!((rows(), blobs()), (4.into(), 1));
    assert_eq!(run(&project, "data clear --force").success().json()["removed"], 1);
    assert_eq!((run(&project, "data list").success().json(), blobs()), (serde_json::json!([]), 0));
}
