//! Imports and their overrides.

use gristmill_spec_compiler::*;

use crate::support::*;

const TYPES: &str = "
data:
  town: {fields: {name: string}}
  park:
    fields: {name: string, town: relation, oldest: {type: 'relation?', relation: tree}}
    meta: {scope: town}
  tag: {auto_create: true, fields: {name: string}}
  tree:
    fields:
      name: string
      park: relation?
      parent: {type: 'relation?', relation: tree}
      tags: {type: relations, relation: tag}
";

fn import_of(rules: &str) -> String {
    format!("{TYPES}import:\n  it: {{source: csv_file, {rules}}}")
}

fn tree_relation(modules: fn(&str) -> [ModuleSource; 1], relation: &str) -> RelationRule {
    let text =
        import_of(&format!("data: {{tree: {{map: {{name: N}}, relations: {{{relation}}}}}}}"));
    model(&modules(&text)).imports[0].targets[0].relations[0].clone()
}

fn overridden(modules: &[ModuleSource], name: &str, arguments: &[&str]) -> Result<Import, String> {
    let pairs = arguments.iter().filter_map(|argument| argument.split_once('='));
    let pairs: Vec<_> = pairs.map(|(key, value)| (key.to_owned(), value.to_owned())).collect();
    override_work(modules, Work::Import, name, &pairs).map_err(|errors| rendered(&errors))
}

#[test]
fn scopes_flatten_into_paths() {
    let word = |path: &str, text: &str| (path.to_owned(), Input::ColumnOrConstant(text.into()));
    let constant = |path: &str, text: &str| (path.to_owned(), Input::Constant(Some(text.into())));
    let cases = [
        ("{town: TOWN}", word("town.name", "TOWN")),
        ("{town_id: TOWN}", word("town.name", "TOWN")),
        ("{town__name: {column: TOWN}}", column("town.name", "TOWN")),
        ("{town.name: {value: 007}}", constant("town.name", "007")),
        ("{town_id: {data: town, column: T, key_field: id}}", column("town.id", "T")),
        ("{oldest: {scope: {park: {scope: {town: T}}}}}", word("oldest.park.town.name", "T")),
        ("{town: '#remove_suffix(T, suffix=\", UK\")'}", column("town.name", "T")),
    ];
    for (scope, expected) in cases {
        let rule = tree_relation(spec, &format!("park: {{column: PARK, scope: {scope}}}"));
        assert_eq!(terms(&rule.search), [column("name", "PARK"), expected], "{scope}");
    }
}

#[test]
fn a_missing_target_rejects_the_row_unless_something_says_otherwise() {
    let cases = [
        ("park: P", Missing::Reject, Missing::Null),
        ("park: {column: P, required: false}", Missing::Null, Missing::Null),
        ("park: {column: P, required: true}", Missing::Reject, Missing::Reject),
        ("park: {column: P, missing: null}", Missing::Null, Missing::Null),
        ("park: {column: P, scope: {town: T}, missing: create}", Missing::Create, Missing::Create),
        ("tags: {column: T, required: true}", Missing::Create, Missing::Create),
    ];
    for (relation, usually, in_zimagi) in cases {
        assert_eq!(tree_relation(spec, relation).missing, usually, "{relation}");
        assert_eq!(tree_relation(zimagi_spec, relation).missing, in_zimagi, "{relation}");
    }
}

#[test]
fn types_load_after_those_that_they_look_up() {
    let cases = [
        ("tree: {map: {name: N, parent: P, tags: T}}, tag: {map: {name: T}}", "tag tree"),
        (
            "tag: {map: {name: {column: N, validators: {exists: {data: town}}}}}, \
             town: {map: {name: N}}",
            "town tag",
        ),
        (
            "tree: {map: {name: N, park: {column: P, required: true}}}, \
             park: {map: {name: P, town: T, oldest: N}}, town: {map: {name: T}}",
            "town park tree",
        ),
        (
            "tree: {map: {name: N, park: P}}, \
             park: {requires: tree, map: {name: P, town: T}}",
            "tree park",
        ),
    ];
    for (targets, expected) in cases {
        let model = model(&spec(&import_of(&format!("data: {{{targets}}}"))));
        assert_eq!(loading_order(&model, &model.imports[0]).join(" "), expected);
    }
}

#[test]
fn null_values_add_up_and_keep_their_spelling() {
    let model = model(&spec(&import_of(
        "null_values: [NULL, ''], mode: replace, data: {town: {null_values: 1.10, mode: upsert, \
         map: {name: {column: N, null_values: [no, NULL]}}}, tag: {map: {name: N}}}",
    )));
    let [town, tag] = &model.imports[0].targets[..] else { panic!() };
    assert_eq!(town.map[0].rule.null_values, ["NULL", "", "1.10", "no"]);
    assert_eq!((town.mode, tag.mode), (Mode::Upsert, Mode::Replace));
}

#[test]
fn the_legacy_flat_form_names_one_type() {
    let rules = "data: tree, map: {name: N}, relations: {park_id: {data: park, column: P, id: id}}";
    let model = model(&zimagi_spec(&import_of(rules)));
    assert_eq!(terms(&model.imports[0].targets[0].relations[0].search), [column("id", "P")]);
}

#[test]
fn validators_and_formatters_take_their_options() {
    let model = model(&spec(&import_of(
        "data: {town: {map: {name: {column: [A, B], formatter: [{provider: joiner, join: 0}, \
         date], validators: {string: {pattern: 'a|b'}, number: {min: -0.50}}}}}}",
    )));
    let rule = &model.imports[0].targets[0].map[0].rule;
    assert_eq!(rule.input, Input::Columns(vec!["A".into(), "B".into()]));
    assert!(
        matches!(&rule.formatters[..], [Formatter::Joiner { join }, Formatter::Date { format }]
        if join == "0" && format == "%Y-%m-%d")
    );
    let [
        Validator::String { pattern: Some(pattern), .. },
        Validator::Number { min: Some(min), .. },
    ] = &rule.validators[..]
    else {
        panic!("{:?}", rule.validators)
    };
    assert!(pattern.is_match("bc") && !pattern.is_match("cb"));
    assert_eq!(min.to_string(), "-0.5");
}

#[test]
fn overrides_are_text_unless_they_are_json_or_null() {
    let weather = fixtures(&["weather"]);
    let csv = |arguments: &[&str]| match overridden(&weather, "gsod", arguments).unwrap().source {
        Source::Files { patterns, options } => (patterns, options),
        other => panic!("{other:?}"),
    };
    assert_eq!(csv(&["file=*.csv"]).0, ["*.csv"]);
    assert_eq!(csv(&["file=[ab].csv"]).0, ["[ab].csv"]);
    assert_eq!(csv(&["file=~"]).0, ["~"]);
    assert_eq!(csv(&[r#"file=["a", "b"]"#]).0, ["a", "b"]);
    assert!(csv(&["file=null"]).0.is_empty());
    assert_eq!(csv(&["separator=;"]).1.separator, Some(b';'));
    assert_eq!(csv(&[r"separator=\t"]).1.separator, Some(b'\t'));
    assert_eq!(csv(&["encoding=latin-1"]).1.encoding.unwrap().name(), "windows-1252");
}

#[test]
fn overrides_merge_deeply() {
    let arguments =
        ["max_rejects=5", "mode=replace", "data.station.map.name=TITLE", "data__observation=null"];
    let import = overridden(&fixtures(&["weather"]), "gsod", &arguments).unwrap();
    let [station] = &import.targets[..] else { panic!() };
    assert_eq!((import.max_rejects, station.mode), (Some(5), Mode::Replace));
    assert_eq!(station.map[1].rule.input, Input::Column("TITLE".into()));
    assert_eq!(station.map.len(), 5);
    assert_eq!(import.spec["max_rejects"], 5);
}

#[test]
fn bad_overrides_are_errors_even_in_a_zimagi_module() {
    let noaa = fixtures(&["zimagi-modules/noaa-stations"]);
    assert_eq!(
        overridden(&noaa, "test", &["max_year=2016", "min_yaer=2016"]).unwrap_err(),
        "<command line>:3:1: error[spec.unknown_key]: unknown key `min_yaer` in an import\n \
         3 | min_yaer=2016\n   | ^^^^^^^^\n   = help: did you mean `min_year`?\n"
    );
    let error = |name, argument| overridden(&noaa, name, &[argument]).unwrap_err();
    assert!(error("tset", "tags=a").contains("spec.unknown_import"));
    assert!(error("test", "min_year=soon").contains("spec.wrong_shape"));
    assert!(error("test", "data.station.map.id=ID").contains("spec.unsuitable_field"));
    assert!(error("test", &format!("{}a=1", "a.".repeat(100_000))).contains("spec.limit"));
}
