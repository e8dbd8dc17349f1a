//! Expressions as columns, as the values of filters and as sort keys.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use super::support::Reader;
use crate::conformance::support::migrated;

on_every_backend!(
    each_operator_gives_its_kind_of_value,
    a_result_out_of_range_or_a_bad_expression_fails_the_query,
    expressions_filter_and_sort,
);

const SPEC: &str = "data:
  site: {roles: {view: public}, fields: {name: string, height: integer?}}
  sample:
    roles: {view: public}
    fields:
      name: string
      site: relation?
      whole: integer?
      other: integer?
      big: big_integer?
      ratio: float?
      price: {type: decimal?, max_digits: 22, decimal_places: 2}
      rate: {type: decimal?, max_digits: 10, decimal_places: 4}
      word: string?
      day: date?
      due: date?
      sold: boolean?";

fn samples(backend: Backend) -> Reader {
    let project = migrated(backend, SPEC);
    project.sql(
        "INSERT INTO app_site (name, height) VALUES ('north', 100), ('(south)', NULL);
         INSERT INTO app_sample (name, site_id, whole, other, big, ratio, price, rate, word, day, due) VALUES
           ('a', 1, 7, 2, 9007199254740993, 2.5, '12345678901234567890.12', '0.1000', 'oak', '2024-02-28', '2024-03-01'),
           ('b', 2, -7, 2, -9223372036854775808, -0.5, '-0.10', '0.2000', 'É ', '2023-12-31', '2023-01-01'),
           ('c', NULL, 2147483647, 0, 9223372036854775807, 0, '0.20', '0.0000', '', '9999-12-31', '0001-01-01');
         INSERT INTO app_sample (name) VALUES ('d')",
    );
    Reader::of(project)
}

/// The expression's values in the rows `a`, `b` and `c`. In `d` every field is null, and so is it.
const OF_FIELDS: &[(&str, &str)] = &[
    ("whole + other", "9; -5; 2147483647"),
    ("whole - other", "5; -9; 2147483647"),
    ("whole * whole", "49; 49; 4611686014132420609"),
    ("whole + 1", "8; -6; 2147483648"),
    ("-whole", "-7; 7; -2147483647"),
    ("whole - -other", "9; -5; 2147483647"),
    ("whole / other", "3.5; -3.5; null"),
    ("other / 3", "0.6666666666666666; 0.6666666666666666; 0.0"),
    ("whole % other", "1; -1; null"),
    ("whole % -4", "3; -3; 3"),
    ("whole ^ other", "49.0; 49.0; 1.0"),
    ("other ^ 0.5", "1.4142135623730951; 1.4142135623730951; 0.0"),
    ("whole * 0.5", "3.5; -3.5; 1073741823.5"),
    ("big % 10", "3; -8; 7"),
    ("big % -1", "0; 0; 0"),
    ("big - whole", "9007199254740986; -9223372036854775801; 9223372034707292160"),
    ("ratio + whole", "9.5; -7.5; 2147483647.0"),
    ("-ratio * 2", "-5.0; 1.0; 0.0"),
    ("ratio % 2", "0.5; -0.5; 0.0"),
    ("whole % ratio", "2.0; 0.0; null"),
    ("1 / ratio", "0.4; -2.0; null"),
    ("price + 0.01", "'12345678901234567890.13'; '-0.09'; '0.21'"),
    ("0.1 + price", "'12345678901234567890.22'; '0'; '0.3'"),
    ("price - rate", "'12345678901234567890.02'; '-0.3'; '0.2'"),
    ("price * rate", "'1234567890123456789.012'; '-0.02'; '0'"),
    ("price * other", "'24691357802469135780.24'; '-0.2'; '0'"),
    ("price + big", "'12354686100489308883.12'; '-9223372036854775808.1'; '9223372036854775807.2'"),
    ("price % rate", "'0.02'; '-0.1'; null"),
    ("-price", "'-12345678901234567890.12'; '0.1'; '-0.2'"),
    ("rate + ratio", "2.6; -0.3; 0.0"),
    ("rate / 3", "0.03333333333333333; 0.06666666666666667; 0.0"),
    ("1 / rate", "10.0; 5.0; null"),
    ("rate ^ 2", "0.01; 0.04; 0.0"),
    ("word + name", "oaka; É b; c"),
    (r#"'it''s ' + word + """?""#, r#"it's oak"?; it's É "?; it's "?"#),
    (r"word + '),(\%:=$1'", r"oak),(\%:=$1; É ),(\%:=$1; ),(\%:=$1"),
    ("due + 1", "2024-03-02; 2023-01-02; 0001-01-02"),
    ("day - 59", "2023-12-31; 2023-11-02; 9999-11-02"),
    ("day + other", "2024-03-01; 2024-01-02; 9999-12-31"),
    ("due - day", "2; -364; -3652058"),
    ("(due + 1) - due", "1; 1; 1"),
    ("day.year * 100 + day__month", "202402; 202312; 999912"),
    ("site.height + whole", "107; null; null"),
    ("site + '!'", "north!; (south)!; null"),
];

const OF_CONSTANTS: &[(&str, &str)] = &[
    ("1 + 2 * 3", "7"),
    ("(1 + 2) * 3", "9"),
    ("10 - 4 - 3", "3"),
    ("2 * 7 % 4", "2"),
    ("1 + 7 % 4", "4"),
    ("8 / 4 / 2", "1.0"),
    ("8 / 4 * 2", "4.0"),
    ("2 ^ 3 ^ 2", "512.0"),
    ("-2 ^ 2", "-4.0"),
    ("2 ^ -1", "0.5"),
    ("3 * 2 ^ 2", "12.0"),
    ("1--1", "2"),
    ("1 / 0", "null"),
    ("1 % 0", "null"),
    ("1 / 0 + 1", "null"),
    ("0.1 + 0.2", "0.30000000000000004"),
    ("9007199254740992 + 1", "9007199254740993"),
    ("'a' + \"b\"", "ab"),
];

fn each_operator_gives_its_kind_of_value(backend: Backend) {
    let mut reader = samples(backend);
    for (expression, values) in OF_FIELDS {
        reader.tables(&[(format!("sample?fields=(x={expression})"), format!("{values}; null"))]);
    }
    for (expression, value) in OF_CONSTANTS {
        reader.tables(&[(format!("sample?name=a&fields=(x={expression})"), value)]);
    }

    assert_eq!(
        reader.json(
            "sample/json?name=a&fields=(whole * 2),(inside=whole + 1),outside=(whole - 1),day.year"
        ),
        json!([{"(whole * 2)": 14, "inside": 8, "outside": 6, "day.year": 2024}])
    );
    assert_eq!(
        reader.get("sample/csv?name=b&fields=(n=whole * 2),(t='=' + name)").body,
        "n,t\n-14,'=b\n"
    );
}

fn a_result_out_of_range_or_a_bad_expression_fails_the_query(backend: Backend) {
    let mut reader = samples(backend);
    for (row, field, expression) in [
        ("a", "ratio", "10 ^ 400"),
        ("a", "ratio", "ratio ^ 1000"),
        ("a", "ratio", "ratio * 10 ^ 308"),
        ("a", "big", "big * big"),
        ("c", "big", "big + 1"),
        ("c", "big", "whole * whole * whole"),
        ("b", "big", "big - 1"),
        ("b", "big", "-big"),
    ] {
        reader.tables(&[
            (format!("sample?name={row}&fields=(x={expression})"), "query.bad_value"),
            (format!("sample?name={row}&{field}.lt=({expression})"), "query.bad_value"),
        ]);
    }
    reader
        .tables(&[("sample?name=c&fields=(day + 1),(due - 1),(due + whole)", "null, null, null")]);
    for (expression, code) in [
        ("whole +", "malformed"),
        ("whole other", "malformed"),
        ("(whole", "malformed"),
        ("'open", "malformed"),
        ("", "malformed"),
        ("whole + word", "malformed"),
        ("word * 2", "malformed"),
        ("word - word", "malformed"),
        ("-word", "malformed"),
        ("day + due", "malformed"),
        ("day * 2", "malformed"),
        ("day + ratio", "malformed"),
        ("sold + 1", "malformed"),
        ("site.sample.whole + 1", "malformed"),
        ("hwole + 1", "unknown_field"),
    ] {
        reader.tables(&[(format!("sample?fields=(x={expression})"), format!("query.{code}"))]);
    }

    let nested = |depth: usize| format!("{}7{}", "(".repeat(depth), ")".repeat(depth));
    let sum = |terms: usize| format!("({})", vec!["other"; terms].join("+"));
    let text = |length: usize| format!("('{}')", "x".repeat(length));
    for (expression, expected) in [
        (nested(16), "7"),
        (nested(18), "query.too_large"),
        (sum(50), "100"),
        (sum(101), "query.too_large"),
        (text(1990), &"x".repeat(1990)),
        (text(2001), "query.too_large"),
    ] {
        reader.tables(&[(format!("sample?name=a&fields=x={expression}"), expected)]);
    }
}

fn expressions_filter_and_sort(backend: Backend) {
    let mut reader = samples(backend);
    reader.finds(&[
        ("sample?whole=(other * 3 + 1)", "a"),
        ("sample?whole.gt=(other)", "a c"),
        ("sample?whole__gte=(site__height - 93)", "a"),
        ("sample?whole.lt=(15 / 2)", "a b"),
        ("sample?whole.lte=(ratio * 14)", "a b"),
        ("sample?-whole.gt=(other)", "b d"),
        ("sample?whole.gt=(1 / other)", "a"),
        ("sample?~whole.gt=(1 / other)", "b c d"),
        ("sample?big=(9007199254740992 + 1)", "a"),
        ("sample?big=(9007199254740991 + 1)", ""),
        ("sample?price.lt=(price + 0.01)", "a b c"),
        ("sample?price=(rate - 0.3)", "b"),
        ("sample?price.gt=(whole + 0)", "a b"),
        ("sample?rate.gt=(price * 100)", "b"),
        ("sample?ratio.gt=(rate)", "a"),
        ("sample?due.gt=(day - 1)", "a"),
        ("sample?day.month=(other)", "a"),
        ("sample?word=('o' + name + 'k')", "a"),
        ("sample?word=('O' + name + 'K')", ""),
        ("sample?word=('É')", ""),
        ("sample?word=('É' + ' ')", "b"),
        ("sample?word.gt=(name + 'z')", "a b"),
        ("site?sample.whole.lt=(height)", "north"),
        (r#"sample?OR={"whole": "(other - 9)", "ratio.gt": "(other)"}"#, "a b"),
        ("site?name.exact=(south)", "(south)"),
        ("site?name.contains=(south)", "(south)"),
        ("site?name.in=(south),north", "north (south)"),
        ("site?name=(south)", "query.unknown_field"),
        ("sample?whole.exact=(7)", "query.bad_value"),
        ("sample?whole=(word)", "query.bad_value"),
        ("sample?day.gt=(whole)", "query.bad_value"),
        ("sample?ordering=(whole * ratio)", "c b a d"),
        ("sample?ordering=-(whole * ratio)", "d a b c"),
        ("sample?ordering=(-whole + other)", "c a b d"),
        ("sample?ordering=(whole / other)", "b a c d"),
        ("sample?ordering=(price * 2)", "b c a d"),
        ("sample?ordering=(word + name)", "c a b d"),
        ("sample?ordering=(due - day)", "c b a d"),
        ("sample?ordering=(other * 1),-name", "c b a d"),
        ("sample?ordering=(2)", "a b c d"),
    ]);
    reader.tables(&[
        ("sample?fields=name,(twice=whole * 2)&twice.lt=20&ordering=twice", "b, -14; a, 14"),
        (
            "sample?fields=name,(half=whole / other)&half.isnull=true&ordering=-name",
            "d, null; c, null",
        ),
        ("sample?fields=(both=word + name)&both.icontains=é", "É b"),
        ("sample?fields=(next=due + 1)&next=2023-01", "2023-01-02"),
        ("sample?fields=(whole=other * 2)&whole=7", "4"),
    ]);
}
