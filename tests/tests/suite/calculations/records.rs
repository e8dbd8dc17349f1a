//! Results that go into rows of their own, and the templates that describe those.

use gristmill_tests::{Backend, on_every_backend};

use crate::imports::support::{check, project, reports};
use crate::providers::support::module;
use crate::sources::support::{listed, run};

on_every_backend!(a_record_is_saved_after_its_parents);

const SPEC: &str = r#"data:
  shop: {fields: {name: string}}
  sale: {id_fields: [shop, day], fields: {shop: relation, day: date, price: decimal?, count: integer}}
  month: {id_fields: [shop, start], fields: {shop: relation, start: date, label: string}}
  figure: {id_fields: [sale], fields: {sale: relation, month: relation, value: decimal, note: string}}
import:
  sales: {source: file, file: rows.csv, data: {shop: {map: {name: shop}}, sale: {map: {day: day, price: price, count: count}, relations: {shop: {column: shop}}}}}
plugin: {function: {providers: {shout: }}}
calculation:
  takings:
    calculation: multiplication
    data: sale
    field: value
    params: {a: price, b: count}
    filters: {day__gt: "date() - years(500)"}
    validators: {number: {min: 0}}
    parents:
      month: {shop_id: "@shop_id", start: "date(@day.year, @day.month, 1)", label: "shout(shout('@{shop__name}'))"}
    record: {_data: figure, sale: "@id", month: "@month", note: "Sold on @day"}"#;

fn a_record_is_saved_after_its_parents(backend: Backend) {
    let project = module(
        backend,
        SPEC,
        &[("function/shout", "\ndef exec(self, text): return text.upper() + '!'")],
    );
    let csv = "shop,day,price,count\n@a + 1,2024-01-05,0.1,3\n@a + 1,2024-01-06,-1,1\nb,2024-01-07,,1\nb,2024-02-01,2.5,2";
    check(&project, csv, "shop 2 created, 2 repeated; sale 4 created");
    reports(
        run(&project, "calculate"),
        "month 2 created, 1 repeated; figure 2 created, 1 rejected",
    )
    .stderr_contains("1 of the rows had no result")
    .stderr_contains("below the minimum");
    assert_eq!(
        listed(&project, "figure", "sale.id,value,note,month.start,month.label"),
        ["1 0.3 Sold on 2024-01-05 2024-01-01 @A + 1!!", "4 5 Sold on 2024-02-01 2024-02-01 B!!"]
    );
    reports(
        run(&project, "calculate"),
        "month 2 unchanged, 1 repeated; figure 2 unchanged, 1 rejected",
    );
}

#[test]
fn check_finds_what_is_wrong_with_a_template() {
    let cases = [
        ("Sold on @day", "__import__('os').system('touch x')", "cannot be read"),
        ("Sold on @day", "eval('1')", "there is no function `eval`"),
        ("Sold on @day", "@dya", "did you mean `day`?"),
        ("b: count", "b: {field: count}", "add `limit: 1`"),
        (
            "b: count",
            "b: {field: count, limit: 1, filters: {day__range: '@day'}}",
            "`range` takes two",
        ),
        ("field: value", "field: month", "cannot hold a result"),
    ];
    for (good, bad, message) in cases {
        let outcome = project(Backend::Sqlite, &SPEC.replace(good, bad)).run(["check"]).exits(1);
        assert!(format!("{outcome}").contains(message), "{outcome}");
    }
}
