//! Types, fields and keys.

use gristmill_spec_compiler::*;

use crate::support::*;

fn field(declaration: &str) -> Field {
    let model = model(&spec(&format!("data:\n  t:\n    fields:\n      f: {declaration}")));
    model.types[0].known_field("f").clone()
}

/// Identity, key, address and unique sets of `t`, on one line.
#[track_caller]
fn keys(definitions: &str) -> String {
    let model = model(&spec(definitions));
    let DataType { identity, key, address, unique, .. } = data(&model, "t");
    format!("{identity:?} {key} {address} {unique:?}").replace('"', "")
}

#[test]
fn field_types_take_their_limits_from_spelling_and_options() {
    let text = |max_length, format| FieldType::Text { max_length, format };
    let decimal = |digits, places, padded| FieldType::Decimal { digits, places, padded };
    let cases = [
        ("string", text(Some(256), TextFormat::Plain)),
        ("{type: string, max_length: 11}", text(Some(11), TextFormat::Plain)),
        ("{type: '@django.CharField', options: {max_length: 9}}", text(Some(9), TextFormat::Plain)),
        ("{type: '@django.TextField', max_length: 9}", text(None, TextFormat::Plain)),
        ("url", text(Some(2048), TextFormat::Url)),
        ("'@django.URLField'", text(Some(200), TextFormat::Url)),
        ("email", text(Some(254), TextFormat::Email)),
        ("'@django.PositiveBigIntegerField'", FieldType::Integer { bits: 64, unsigned: true }),
        ("decimal", decimal(38, 10, false)),
        ("{type: decimal, max_digits: 9, decimal_places: 2}", decimal(9, 2, true)),
        ("'@fields.CSVField'", FieldType::Json(JsonShape::List)),
        (
            "{type: 'relation?', relation: self, on_delete: '@django.SET_NULL'}",
            FieldType::Relation { target: TypeId(0), on_delete: OnDelete::SetNull },
        ),
    ];
    for (declaration, expected) in cases {
        assert_eq!(field(declaration).field_type, expected, "{declaration}");
    }
    assert!(field("'@fields.EncryptedCharField'").encrypted);
    assert!(field("{type: text, db_index: yes}").indexed);
}

#[test]
fn nullability_and_defaults() {
    let cases = [
        ("float?", true, None),
        ("{type: float, null: on}", true, None),
        ("{type: string, default: 007}", false, Some("007")),
        ("{type: string, default: no}", false, Some("no")),
        ("{type: boolean, default: no}", false, Some("false")),
        ("{type: email, default: bob@example.com}", false, Some("bob@example.com")),
        ("{type: string, blank: true}", false, Some("")),
        ("{type: integer, blank: true, default: null}", false, None),
        ("list", false, Some("[]")),
        ("list?", true, None),
        ("{type: '@zimagi.DictionaryField', options: {'null': true}}", false, Some("{}")),
        ("{type: json, default: {b: [1, 007], a: '2'}}", false, Some(r#"{"a":"2","b":[1,"007"]}"#)),
    ];
    for (declaration, nullable, default) in cases {
        let field = field(declaration);
        let shown = field.default.map(|value| value.to_string());
        assert_eq!((field.nullable, shown.as_deref()), (nullable, default), "{declaration}");
    }
}

#[test]
fn choices_come_in_three_forms() {
    for (written, label) in [("[1, 2]", "1"), ("[[1, One], [2, Two]]", "One"), ("{1: One}", "One")]
    {
        let choices = field(&format!("{{type: integer, choices: {written}}}")).choices;
        assert_eq!(choices[0], Choice { value: Value::Integer(1), label: label.to_owned() });
    }
}

#[test]
fn keys_default_from_each_other() {
    let cases = [
        ("fields: {a: string}", "[] id id []"),
        ("fields: {name: string}", "[name] name id []"),
        ("id_fields: a, fields: {a: string, name: string}", "[a] a id []"),
        ("id_fields: [a, b], fields: {a: string, b: date}", "[a, b] id id []"),
        ("id_fields: [p_id], fields: {p: relation}", "[p] id id []"),
        ("id_fields: [p, a], fields: {p: relation, a: date}, meta: {scope: p}", "[p, a] a id []"),
        ("key: a, fields: {p: relation, a: date}, meta: {scope: p}", "[p, a] a id []"),
        ("id: a, fields: {a: string}", "[a] a a []"),
        ("fields: {a: {type: uuid, primary_key: true}}", "[a] a a []"),
        ("base: name_resource", "[name] name name []"),
        ("base: name_resource, id_fields: a, fields: {a: date}", "[a] name name [[name]]"),
        ("base: id_resource, id: a, fields: {a: date}", "[a] name a []"),
        ("base: id_resource, fields: {name: null}", "[] id id []"),
        ("base: environment, id_fields: [environment_id, name]", "[name] name id []"),
        ("id_fields: [a, created], fields: {a: date}", "[] id id []"),
        (
            "fields: {name: {type: string, unique: true}, a: date, p: '@django.OneToOneField'}, \
             meta: {unique_together: [[a, name], [name, a]]}",
            "[name] name id [[a, name], [p]]",
        ),
    ];
    for (definition, expected) in cases {
        assert_eq!(
            keys(&format!("data: {{p: {{}}, t: {{{definition}}}}}")),
            expected,
            "{definition}"
        );
    }
}

#[test]
fn deleting_a_field_drops_the_whole_of_an_inherited_set() {
    let definitions = "
data_base:
  child:
    base: id_resource
    id_fields: [p_id, name]
    fields: {p: relation}
    meta: {unique_together: [p, name], scope: p}
data:
  p: {}
  t: {base: child, key: day, fields: {name: null, day: date}}";
    assert_eq!(keys(definitions), "[p, day] day id []");
}

#[test]
fn a_type_beats_its_mixins_and_they_beat_its_base() {
    let model = model(&spec(
        "
data_base:
  base: {fields: {a: date, b: date, c: date, d: date}}
data_mixins:
  early: {fields: {b: float, c: float, d: float}}
  inner: {fields: {c: uuid}}
  late: {mixins: inner, aliases: [last], fields: {d: uuid}}
data:
  t: {base: base, mixins: [early, last], fields: {d: time, type: text, meta: {type: json}}}",
    ));
    let fields = model.types[0].declared_fields();
    let shown: Vec<String> =
        fields.map(|f| format!("{}:{}", f.name, f.field_type.name())).collect();
    assert_eq!(shown, ["a:date", "b:float", "c:uuid", "d:time", "type:text", "meta:json"]);
}

#[test]
fn a_misplaced_meta_takes_effect() {
    let text = "data: {t: {fields: {a: date, meta: {ordering: [-a]}}}}";
    let model = compile(&spec(text)).model.unwrap();
    assert_eq!(field_names(&model.types[0]), ["id", "a", "created", "updated"]);
    assert_eq!(model.types[0].ordering, [SortField { path: "a".into(), descending: true }]);
}

#[test]
fn extend_inherits_keys_and_fields_but_no_roles() {
    let model = model(&spec(
        "
data:
  dog: {extend: animal, fields: {breed: string}}
  animal:
    id: tag
    api: false
    roles: {view: public}
    hidden_fields: [price]
    fields: {tag: string, price: float}
    meta: {ordering: tag}
import:
  dogs: {source: csv_file, data: {dog: {map: {id: ID}}}}",
    ));
    let (dog, animal) = (data(&model, "dog"), data(&model, "animal"));
    assert_eq!(field_names(dog), ["id", "tag", "price", SOURCE_ID, "breed", "created", "updated"]);
    assert!(dog.fields.iter().all(|field| (field.owner == dog.id) == (field.name == "breed")));
    assert_eq!((&dog.identity, &dog.address), (&animal.identity, &animal.address));
    assert_eq!(dog.ordering, animal.ordering);
    assert!(dog.known_field("price").hidden);
    assert!(dog.api && dog.view_roles.is_empty() && dog.unique.is_empty());
    assert_eq!(animal.unique, [[SOURCE_ID]]);
}

#[test]
fn reverse_names_step_aside_for_fields_and_for_each_other() {
    let model = model(&spec(
        "
_port: &port {type: relation, relation: port}
data:
  port: {fields: {ship: string}}
  ship: {fields: {port: relation}}
  trip:
    fields:
      start: *port
      end: *port
      via: *port
      unseen: {<<: *port, related_name: +}
      booked: {<<: *port, related_name: '%(class)s_bookings'}",
    ));
    let names: Vec<&str> = model.types[0].reverse.iter().map(|r| r.name.as_str()).collect();
    assert_eq!(names, ["trip_bookings", "ship_set", "trip", "trip_set", "trip_via"]);
}

#[test]
fn built_in_types_appear_only_when_needed_and_get_no_commands() {
    let names = |model: &Model| model.types.iter().map(|t| t.table.clone()).collect::<Vec<_>>();
    let grouped = model(&spec("data: {job: {mixins: group}}"));
    assert_eq!(names(&grouped), ["job", "core_group"]);
    assert!(grouped.types[1].auto_create);
    assert!(grouped.commands.iter().all(|command| command.words[0] == "job"));

    let owned = model(&spec("data: {file: {fields: {user: relation}}}"));
    assert_eq!(names(&owned), ["file", "core_user", "core_group"]);
}

#[test]
fn a_type_called_user_is_the_modules_own_unless_it_was_written_for_zimagi() {
    let text = "data: {user: {fields: {age: 'integer?'}}}";
    let own = model(&spec(text));
    assert_eq!(field_names(&own.types[0]), ["id", "age", "created", "updated"]);
    assert_eq!(own.commands.len(), 5);

    let extended = model(&zimagi_spec(text));
    let user = data(&extended, "user");
    assert!(user.field("age").is_some() && user.field("email").is_some());
}

#[test]
fn labels_and_routes_follow_the_verbose_name() {
    let model = model(&spec("data: {job_category: {}, t: {meta: {verbose_name: tree stand}}}"));
    let shown = |t: &DataType| format!("{}, {}, {}", t.label, t.plural_label, t.route);
    assert_eq!(shown(&model.types[0]), "job category, job categories, job_category");
    assert_eq!(shown(&model.types[1]), "tree stand, tree stands, tree_stand");
}

#[test]
fn the_examples_in_the_reference_compile() {
    let blocks = include_str!("../../../../docs/spec.md").split("```yaml\n").skip(1);
    let text: String = blocks.filter_map(|block| block.split("```").next()).collect();
    let model = model(&spec(&text));
    assert_eq!(data(&model, "tree").identity, ["park", "tag"]);
    assert_eq!(command(&model, "park trees list").priority, 5);
}
