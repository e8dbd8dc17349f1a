//! Keys and positions within a JSON field.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Value, json};

use super::support::Reader;
use crate::conformance::support::{migrated, quoted};

on_every_backend!(
    a_path_is_compared_and_sorted_by_its_kind_of_value,
    a_path_follows_any_key_or_position
);

fn documents(backend: Backend, rows: &[(String, String)]) -> Reader {
    let project = migrated(
        backend,
        "data:
  shelf: {roles: {view: public}, fields: {name: string}}
  doc: {roles: {view: public}, fields: {name: string, shelf: relation?, data: json?}}",
    );
    let rows: Vec<_> =
        rows.iter().map(|(name, data)| format!("('{name}', 1, {})", quoted(data))).collect();
    project.sql(&format!(
        "INSERT INTO app_shelf (name) VALUES ('top'), ('bare');
         INSERT INTO app_doc (name, shelf_id, data) VALUES {}, ('absent', NULL, NULL)",
        rows.join(", ")
    ));
    Reader::of(project)
}

/// What each row holds under `v`: the numbers ascending, the strings ascending, and then the rest.
const VALUES: [(&str, &str); 20] = [
    ("minus", "-2.5"),
    ("one", "1"),
    ("five", "5"),
    ("ten", "10"),
    ("even", "9007199254740992"),
    ("odd", "9007199254740993"),
    ("cents", "12345678901234567890.12"),
    ("more", "12345678901234567890.13"),
    ("digit", r#""5""#),
    ("upper", r#""OAK""#),
    ("word", r#""null""#),
    ("lower", r#""oak""#),
    ("spaced", r#""oak ""#),
    ("truth", r#""true""#),
    ("accent", r#""É\"%\\""#),
    ("yes", "true"),
    ("no", "false"),
    ("list", r#"[5,"oak"]"#),
    ("object", r#"{"a":1,"b":[9007199254740993]}"#),
    ("nil", "null"),
];

const LOOKUPS: &[(&str, &str)] = &[
    ("=5", "five"),
    ("=5.0", "five"),
    ("=1e1", "ten"),
    ("=1", "one"),
    ("=0", ""),
    (r#"="5""#, "digit"),
    ("=true", "yes"),
    ("=false", "no"),
    (r#"="true""#, "truth"),
    ("=oak", "lower"),
    ("=oak ", "spaced"),
    (r#".exact="OAK""#, "upper"),
    (r#"=É"%\"#, "accent"),
    (r#"=[5.0, "oak"]"#, "list"),
    (r#"=[5, "OAK"]"#, ""),
    (r#"={"b": [9007199254740993], "a": 1}"#, "object"),
    (r#"={"b": [9007199254740992], "a": 1}"#, ""),
    ("=9007199254740993", "odd"),
    ("=12345678901234567890.120", "cents"),
    ("=null", "nil missing absent"),
    (r#"="null""#, "word"),
    (".isnull=true", "nil missing absent"),
    (".lt=5", "minus one"),
    (".lte=5", "minus one five"),
    (".gt=9007199254740992", "odd cents more"),
    (".gte=12345678901234567890.121", "more"),
    (".range=-2.5,9", "minus one five"),
    (".lt=oak", "digit upper word"),
    (".gt=oak", "spaced truth accent"),
    (r#".lte="9""#, "digit"),
    (".range=oak,p", "lower spaced"),
    (".in=5,oak,true", "five lower yes"),
    (r#".in=["5", 9007199254740993]"#, "odd digit"),
    (".contains=oak", "lower spaced"),
    (".contains=5", "digit"),
    (r#".contains="%\"#, "accent"),
    (".startswith=t", "truth"),
    (".endswith=k", "lower"),
    (".iexact=Oak", "upper lower"),
    (".icontains=é", "accent"),
    (".istartswith=NU", "word"),
    (".iendswith=K ", "spaced"),
    (r".regex=^\d", "digit"),
    (".iregex=^o.k$", "upper lower"),
    (".gt=(id * 2)", "even odd cents more"),
];

fn a_path_is_compared_and_sorted_by_its_kind_of_value(backend: Backend) {
    // They are stored in reverse, so that the order of ids is not the sorted one.
    let mut rows = vec![("missing".to_owned(), "{}".to_owned())];
    rows.extend(
        VALUES
            .iter()
            .rev()
            .map(|(name, value)| ((*name).to_owned(), format!(r#"{{"v":{value}}}"#))),
    );
    let mut reader = documents(backend, &rows);
    let stored = || rows.iter().map(|(name, _)| name.as_str()).chain(["absent"]);

    for (lookup, names) in LOOKUPS {
        let (found, rest): (Vec<_>, Vec<_>) =
            stored().partition(|name| names.split(' ').any(|one| one == *name));
        reader.finds(&[
            (format!("doc?data.v{lookup}"), found.join(" ")),
            (format!("doc?-data__v{lookup}"), rest.join(" ")),
        ]);
    }

    let ascending: Vec<&str> = VALUES[..15].iter().map(|(name, _)| *name).collect();
    let descending: Vec<&str> = ascending.iter().rev().copied().collect();
    let others = "missing nil object list no yes absent";
    for (sign, order) in [
        ("", format!("{} {others}", ascending.join(" "))),
        ("-", format!("{others} {}", descending.join(" "))),
    ] {
        reader.finds(&[(format!("doc?ordering={sign}data.v"), &order)]);
        reader.walks(&format!("doc?ordering={sign}data.v"), 1, &order);
    }

    for (name, value) in VALUES {
        let (case, value) = (format!("doc?name={name}&fields=data.v"), format!("[[{value}]]"));
        reader.checks.equal(&case, reader.table(&case).to_string(), value);
    }
    reader.tables(&[
        (
            "doc?name.in=cents,odd,digit,yes,list&fields=(data.v + 1)",
            "null; null; null; '12345678901234567891.12'; '9007199254740994'",
        ),
        ("doc?fields=data.v:SUM", "'24709372200978617778.75'"),
        (
            "doc?name.in=five,digit,lower,spaced,upper&fields=data.v,id:COUNT",
            "5, 1; '5', 1; OAK, 1; oak, 1; 'oak ', 1",
        ),
        ("doc?name.in=even,odd,lower,spaced,upper&fields=data.v:COUNT(distinct=true)", "5"),
        ("doc?name.in=nil,missing,absent&fields=data.v:COUNT", "0"),
        ("doc?name.in=nil,missing,absent&fields=data.v,id:COUNT", "null, 3"),
        (
            r#"doc?fields=name&OR={"data.v": 5, "data.v": "oak", "data.v": true}"#,
            "yes; lower; five",
        ),
        (r#"doc?fields=name&OR={"data.v": "\"5\""}"#, "digit"),
        ("shelf?fields=name&doc.data.v=oak", "top"),
    ]);
    let values = reader.json("doc/values/data.v?name.in=ten,five,digit,nil,missing");
    assert_eq!(values, json!({"count": 3, "results": [5, 10, "5"]}));
}

const ODD_KEYS: [&str; 16] = [
    "key", "KEY", "a b", "a\"b", "it's", r"a\b", "é", "🌾", "$", "*", "a[0]", "{a}", "a-b", "007",
    "year", "?",
];

fn a_path_follows_any_key_or_position(backend: Backend) {
    let odd: serde_json::Map<_, _> =
        ODD_KEYS.iter().zip(1..).map(|(key, at)| ((*key).to_owned(), json!(at))).collect();
    let deep = (0..8).fold(json!(1), |inner, _| json!({"d": inner}));
    let rows = [
        ("odd", Value::from(odd)),
        ("listed", json!({"s": [3, [4, 5], {"k": "x"}]})),
        ("keyed", json!({"s": {"0": 3, "1": {"0": 4}}})),
        ("scalar", json!({"s": 3, "gt": 1, "in": {"k": 2}})),
        ("bare", json!([7, {"s": 3}])),
        ("deep", deep),
    ];
    let mut reader =
        documents(backend, &rows.map(|(name, data)| (name.to_owned(), data.to_string())));

    for (key, number) in ODD_KEYS.iter().zip(1..) {
        reader.finds(&[
            (format!("doc?data.{key}={number}"), "odd"),
            (format!("doc?data.{key}.gt={number}"), ""),
        ]);
        reader.tables(&[(format!("doc?name=odd&fields=data.{key}"), number.to_string())]);
    }
    reader.finds(&[
        ("doc?data.s.0=3", "listed keyed"),
        ("doc?data__s__1__0__gte=4", "listed keyed"),
        ("doc?data.s.1.1=5", "listed"),
        ("doc?data.s.2.k=x", "listed"),
        ("doc?data.s.3.isnull=false", ""),
        ("doc?data.s.-1.isnull=false", ""),
        ("doc?data.s.99999999999999999999.isnull=false", ""),
        ("doc?data.s.0.0.isnull=false", ""),
        ("doc?data.s.k.isnull=false", ""),
        ("doc?data.s=3", "scalar"),
        ("doc?data.0=7", "bare"),
        ("doc?data.1.s=3", "bare"),
        ("doc?data.7.isnull=false", ""),
        ("doc?data.gt.exact=1", "scalar"),
        ("doc?data.gt.gt=0", "scalar"),
        ("doc?data.in.k=2", "scalar"),
        ("doc?data.d.d.d.d.d.d.d.d=1", "deep"),
        ("doc?data.d.d.d.d.d.d.d.d.d=1", "query.too_large"),
    ]);
    reader.tables(&[
        (
            "doc?name.in=listed,keyed,scalar&fields=data.s.0,data.s.1",
            r#"3, [4,5]; 3, {"0":4}; null, null"#,
        ),
        ("shelf?fields=doc.data.s.0", "[null,3,3,null,null,null]; []"),
    ]);
}
