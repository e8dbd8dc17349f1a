//! What a profile's file can say.

use gristmill_tests::Backend;
use serde_json::json;

use super::support::{ADMIN, ITEMS, each, fails, mill, one, prepare, states, take_trace, trace};

#[test]
fn parents_merge_in_order_and_given_values_go_over_all() {
    let first = "config: {a: first, b: first, c: first, d: first, e: first}\nrun: {say: {_task: note, name: wrong}}";
    let second = "config: {b: second, c: second, d: second, e: second}";
    let child = "
parents: [first, {profile: deep/second, module: self}]
config: {c: child, d: child, e: child, all: '@a @b @c @d @e'}
run: {say: {name: '@all'}}
";
    let mill = mill(
        Backend::Sqlite,
        ITEMS,
        &[("first", first), ("deep/second", second), ("child", child)],
    );
    prepare(&mill, "config save d stored\nconfig save e stored\nrun app child e=given");
    assert_eq!(trace(&mill), ["first second child stored given"]);
}

#[test]
fn components_go_by_priority_in_both_operations() {
    let main = "
post_run: {s: {_task: note, name: post_run}}
post_destroy: {s: {_task: note, name: post_destroy}}
run: {s: {_task: note, name: 'run @kept'}}
destroy: {s: {_task: note, name: destroy}, spared: {_task: note, name: spared, _keep: true}}
profile: {s: {_profile: inner}}
group: {lab: {wet: [bench], dry: null}, viewer: null}
config_store: {kept: 7, lasting: {a: [1]}}
pre_run: {s: {_task: note, name: pre_run}}
pre_destroy: {s: {_task: note, name: pre_destroy}}
";
    let inner = "run: {s: {_task: note, name: inner run}}\ndestroy: {s: {_task: note, name: inner destroy}}";
    let mill = mill(Backend::Sqlite, ITEMS, &[("main", main), ("inner", inner)]);
    let groups = || {
        let all = mill.list("group list");
        each(
            &all.into_iter().filter(|group| group["is_role"] == false).collect::<Vec<_>>(),
            "name parent",
        )
    };
    mill.run("run app main").success();
    assert_eq!(trace(&mill), ["pre_run", "inner run", "run 7", "post_run"]);
    assert_eq!(groups(), ["bench wet", "dry lab", "lab null", "wet lab"]);
    assert_eq!(mill.json("config get lasting")["value"], json!({"a": [1]}));

    take_trace(&mill);
    fails(mill.run("destroy app main"), "command.not_confirmed");
    mill.run("destroy app main --force").success();
    assert_eq!(trace(&mill), ["pre_destroy", "inner destroy", "destroy", "post_destroy"]);
    assert_eq!((groups(), mill.list("config list")), (vec![], vec![]));

    take_trace(&mill);
    mill.run("run app main --components pre_run,post_run").success();
    assert_eq!(trace(&mill), ["pre_run", "post_run"]);
}

#[test]
fn conditions_choose_the_steps() {
    let cases = [
        ("_when: '@yes'", true),
        ("_when: '@no'", false),
        ("_when: '@nil'", false),
        ("_when: '@empty'", false),
        ("_when: 'no'", false),
        ("_when: 0", false),
        ("_when: '@unknown'", true),
        ("_when: ['@yes', '@no']", false),
        ("_when: ['@yes', '@nil']", false),
        ("_when: ['@yes', '@no'], _when_type: OR", true),
        ("_when_not: '@no'", true),
        ("_when_not: ['@yes', '@no']", false),
        ("_when_not: ['@yes', '@no'], _when_type: OR", true),
        ("_when_in: [NAME, other]", true),
        ("_when_in: '@empty'", false),
        ("_when_not_in: [NAME]", false),
        ("_when_not_in: '@empty'", true),
        ("_when: '@yes', _when_not: '@yes'", true),
        ("_when: '?> 2 > 3 ? true : false'", false),
    ];
    let entry = |(at, (keys, _)): (usize, &(&str, bool))| {
        format!("  NAME: {{_task: note, name: NAME, {keys}}}\n")
            .replace("NAME", &format!("s{at:02}"))
    };
    let entries: String = cases.iter().enumerate().map(entry).collect();
    let mill = one(&format!(
        "config: {{'yes': true, 'no': false, nil: null, empty: []}}\nrun:\n{entries}  then: {{_task: note, name: then, _requires: s01}}"
    ));
    mill.run("run app main").success().stderr_contains("`@unknown` is unknown");
    let wanted =
        cases.iter().enumerate().filter(|(_, (_, runs))| *runs).map(|(at, _)| format!("s{at:02} "));
    assert_eq!(take_trace(&mill), wanted.collect::<String>() + "then");
}

#[test]
fn foreach_and_scopes_copy_an_entry() {
    let mill = one("
config: {sites: {north: {box: {size: 3}, tags: [x]}, south: {box: {size: 4}}}}
run:
  item_<<dict_key>>:
    _foreach: '@sites'
    _command: item save
    item_key: <<dict_key>>
    item_fields: {size: <<box.size>>, note: <<>tags>>}
  pair_<<0>>: {_foreach: [[a, 1], [b, 2]], _task: note, name: <<0>>=<<1>>}
  none_<<value>>: {_foreach: [], _task: note, name: none}
  grid: {_scopes: {x: [1, 2], y: [p, q]}, _task: note, name: <x><y>}
  last: {_requires: [item_<<dict_key>>, grid, pair_a, none_<<value>>], _task: note, name: 'z &{item:north:size},&{item:south:size}'}
");
    mill.run("run app main").success();
    assert_eq!(take_trace(&mill), "1p 1q 2p 2q a=1 b=2 z 3,4");
    assert_eq!(
        each(&mill.list("item list"), "name size note"),
        [r#"north 3 ["x"]"#, "south 4 null"]
    );
}

#[test]
fn a_step_sees_the_config_that_an_earlier_one_set() {
    let mill = one("
run:
  save: {_command: item save, item_key: a, item_fields: {size: 5}}
  size: {_requires: save, _config: '&item:a:size'}
  other: {_requires: size, _config: '?> @size > 4 ? big : small', _name: kind}
  say: {_requires: other, _task: note, name: '@size @kind'}
  wrong: {_command: item get, item_key: absent, _reverse_status: true}
");
    mill.run("run app main").success();
    assert_eq!(trace(&mill), ["5 big"]);
    mill.run("item save absent").success();
    fails(mill.run("run app main"), "profile.step_failed").stderr_contains("the step `wrong`");
}

#[test]
fn the_legacy_spellings_mean_the_same() {
    let mill = one("
run:
  save_<<value>>: {foreach: [a, b], command: item save, item_name: <<value>>, when: true}
  say: {requires: [save_a, save_b], module: app, task: note, name: '&{item:a:name},&{item:b:name}', _queue: true}
  never: {task: note, name: never, when_not: [true, false], when_type: AND}
  old: {command: task, module_name: app, task_name: note, task_fields: {name: old}}
");
    mill.run("run app main").success();
    assert_eq!(take_trace(&mill), "a,b old");
}

#[test]
fn a_nested_profile_gets_config_and_can_be_narrowed() {
    let main = "
config: {a: outer, b: outer}
profile:
  plain: {_profile: inner, b: own, _components: run}
  once: {_profile: inner, a: once, _once: true, _components: [post_run]}
  undone: {_profile: inner, a: undone, _operations: destroy}
";
    let inner = "
config: {a: inner, b: inner, c: inner}
run: {s: {_task: note, name: '@a,@b,@c'}}
post_run: {s: {_task: note, name: 'post:@a'}}
";
    let mill = mill(Backend::Sqlite, ITEMS, &[("main", main), ("inner", inner)]);
    mill.run("run app main").success();
    assert_eq!(take_trace(&mill), "outer,own,inner post:once");
    mill.run("run app main").success();
    assert_eq!(take_trace(&mill), "outer,own,inner");
}

#[test]
fn the_data_component_makes_a_dataset() {
    let mill = one(
        "data: {sizes: {prefix_column_query: false, queries: {item: {fields: [name, size], filters: {size__gt: 1}}}}}",
    );
    prepare(&mill, "item save a size=1\nitem save b size=2\nrun app main");
    assert_eq!(each(&mill.list("data rows sizes"), "name size"), ["b 2"]);
}

#[test]
fn a_module_adds_a_component() {
    let spec = format!(
        "{ITEMS}component:\n  items: {{priority: 30, run: item save, destroy: item remove}}"
    );
    let profile = "run: {say: {_task: note, name: '&{item:a:size},&{item:b:size}'}}\nitems: {a: {size: 1}, b: {size: 2, _keep: true}}";
    let mill = mill(Backend::Sqlite, &spec, &[("main", profile)]);
    mill.run("run app main").success();
    assert_eq!(trace(&mill), ["1,2"]);
    assert_eq!(states(&mill.run("destroy app main --force").success()), "a succeeded, b skipped");
    assert_eq!(each(&mill.list("item list"), "name"), ["b"]);
}

#[test]
fn a_step_runs_on_a_stored_host() {
    let far = mill(Backend::Sqlite, ITEMS, &[]).started();
    let near = one(
        "run: {save: {_host: far, _command: item save, item_key: a, item_fields: {note: '@@x'}}}",
    );
    prepare(&far, "config save x wrong");
    prepare(&near, &format!("host save far url={} token={ADMIN}\nrun app main", far.url()));
    assert_eq!(
        (each(&far.list("item list"), "name note"), near.list("item list")),
        (vec!["a @x".to_owned()], vec![])
    );
}

#[test]
fn the_plan_shows_resolved_steps_and_changes_nothing() {
    let mill = one("
config: {names: [a, b], password: hunter2}
config_store: {kept: 1}
run:
  save_<<value>>: {_foreach: '@names', _command: item save, item_key: <<value>>, item_fields: {note: '%%api'}}
  say: {_requires: save_<<value>>, _task: note, name: '@names', _when: false}
");
    let plan = mill.list("run app main --display-only names=c,d");
    mill.run("run app main --display-only nmaes=c").success().stderr_contains("no use of `nmaes`");
    assert_eq!(
        each(&plan, "step command runs requires"),
        [
            "kept config save true []",
            "save_c item save true []",
            "save_d item save true []",
            r#"say task false ["save_c","save_d"]"#
        ]
    );
    assert_eq!(plan[1]["options"]["item_key"], "c");
    for list in ["item list", "config list", "state list"] {
        assert_eq!(mill.list(list).len(), 0, "{list}");
    }
}

#[test]
fn check_and_run_find_each_mistake_before_anything_runs() {
    for (entry, said) in [
        ("{_command: item sve}", "item save"),
        ("{_command: item save, item_kee: a}", "item_kee"),
        ("{_command: item save, item_key: a, item_fields: {sise: 1}}", "sise"),
        ("{_command: import, import_names: absent}", "absent"),
        ("{_task: nte}", "nte"),
        ("{_task: note, nme: a}", "nme"),
        ("{_task: note, _requires: frist}", "frist"),
        ("{_task: note, _requires: bad}", "bad"),
        ("{_task: note, _wen: true}", "_wen"),
        ("{_profile: absent}", "absent"),
        ("{_profile: main}", "main"),
        ("{name: a}", "_command"),
        ("{_task: note, _when: '@env == dev'}", "?> TEST"),
    ] {
        let mill = one(&format!(
            "pre_run: {{early: {{_task: note, name: early}}}}\nrun:\n  first: {{_task: note, name: first}}\n  bad: {entry}\n"
        ));
        let found = mill.run("check").exits(1).json();
        let is_it = |each: &serde_json::Value| {
            each["file"].to_string().contains("profiles/main.yml") && each["line"] == 4
        };
        assert!(
            found
                .as_array()
                .expect("a list")
                .iter()
                .any(|each| is_it(each) && each.to_string().contains(said)),
            "{entry}: {found}"
        );
        fails(mill.run("run app main"), "profile.invalid").stderr_contains(said);
        assert_eq!(take_trace(&mill), "", "{entry}");
        mill.run("item save a").success();
    }
}

#[test]
fn a_cycle_of_steps_or_parents_is_named() {
    let steps = "run: {a: {_task: note, _requires: c}, b: {_task: note, _requires: a}, c: {_task: note, _requires: b}}";
    for (profiles, named) in [
        (&[("steps", steps)][..], "`a` → `c` → `b`"),
        (&[("hen", "parents: egg"), ("egg", "parents: hen")], "`egg` → `hen`"),
    ] {
        mill(Backend::Sqlite, ITEMS, profiles).run("check").exits(1).stdout_contains(named);
    }
}
