//! The value language, on a command line and in a profile.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Value, json};

use super::support::{ADMIN, ITEMS, Mill, each, fails, mill, prepare, text};

on_every_backend!(the_examples_of_zimagis_dialect_hold);

const TREES: &str = "data: {tree: {fields: {name: string, height: integer, zone: string}}}";
const GIVEN: &str = r#"
config save env prod
config save n 3 --type int
config save on true --type bool
config save off false --type bool
config save nil null --type json
config save k host
config save tags '["a","b"]' --type list
config save nums '[1,2]' --type list
config save db '{"host":"h1","ports":[80,81]}' --type dict
state save last 2024
state save m '{"x":1}' --type dict
tree save oak height=20 zone=n
tree save olive height=8 zone=s
tree save pine height=20 zone=n
"#;

fn examples() -> Vec<Value> {
    let plain = json!([
    ["@env", "prod"], ["@{env}", "prod"], ["@n", 3], ["@tags[1]", "b"], ["@db[ports][0]", 80], ["@db[@k]", "h1"],
    ["@db[nope]", "@db[nope]"], ["@missing", "@missing"], ["x-@{env}-y", "x-prod-y"], ["x-@env-y", "x-@env-y"],
    ["@env.csv", "@env.csv"], ["@{env}.csv", "prod.csv"], ["@db[host] @n", "h1 3"], ["t=@tags", "t=a,b"],
    ["t=@>>tags", r#"t=["a", "b"]"#], ["d=@db", r#"d={"host": "h1", "ports": [80, 81]}"#], ["f=@on", "f=True"],
    ["bob@example.com", "bob@example.com"], ["v=@nil", "v=@nil"], [["a", "@nil"], ["a"]], [{"@tags": 1}, {"a": 1, "b": 1}],
    ["$m[x]", 1], ["y${last}z", "y2024z"], ["x %%api", "x %%api"],
    ["?> @n > 2 ? big | small", "big"], ["?> '@env' == 'prod' ? 1 | 2", 1], ["?> @on ? @n * 2 | 0", 6], ["?> @off ? a | b", "b"],
    ]);
    let called = json!([["#keys(@db, prefix=p_)", ["p_host", "p_ports"]], ["#join(@tags, c)", ["a", "b", "c"]], ["#split(a-b, -)", ["a", "b"]],
            ["#value(@db, host)", "h1"], ["#default(@nil, 5)", 5], ["#default(@missing, 5)", "@missing"], ["Hi #capitalize(@env)!", "Hi Prod!"],
            ["#[v1]flatten(@tags, @nums)", ["a", "b", 1, 2]], ["@v1", ["a", "b", 1, 2]],
            ["&tree::name", ["oak", "olive", "pine"]], ["&tree:*:name", ["oak", "olive", "pine"]], ["&tree:o*:name", ["oak", "olive"]],
            ["&tree:oak:height", 20], ["&+tree:oak:height", [20]], ["&tree(zone=n)::name", ["oak", "pine"]], ["&-tree(zone=s)::name", "olive"],
            ["&!tree::height", [20, 8]], ["&tree:oak:name,height", {"name": "oak", "height": 20}], ["in &{tree:oak:zone} now", "in n now"],
            ["&tree:elm:height", null], ["in &{tree:elm:zone}", null],
    ]);
    // Zimagi crashes on these, or gives what nobody wants.
    let corrected = json!([
        ["x@@env", "x@env"],
        ["$$last", "$last"],
        ["@tags[9]", "@tags[9]"],
        ["t=@nums", "t=1,2"],
        ["?> @env == dev ? 1 | 2", 2],
        ["?> @on ? a : b", "a"],
        ["?> @missing ? a | b", "b"],
        ["?> @on ? two words | b", "two words"],
        ["?> $last == 2024 and @env == 'prod' ? a : b", "a"],
        ["?> $last == '2024' ? a : b", "a"],
        ["007", "007"],
        ["$5", "$5"]
    ]);
    [plain, called, corrected]
        .iter()
        .flat_map(|pairs| pairs.as_array().expect("a list").clone())
        .collect()
}

/// What each becomes as a profile's config.
#[track_caller]
fn worked_out(mill: &Mill, written: &[&Value]) -> Vec<Value> {
    let line = |(at, value): (usize, &&Value)| format!("  case{at}: {value}\n");
    let config: String = written.iter().enumerate().map(line).collect();
    let stored: String =
        (0..written.len()).map(|at| format!("  kept{at}: '@case{at}'\n")).collect();
    mill.project.write("profiles/main.yml", format!("config:\n{config}config_store:\n{stored}"));
    mill.run("run app main").success();
    let all = mill.list("config list");
    let kept = |at| {
        all.iter().find(|config| config["name"] == format!("kept{at}")).expect("a config")["value"]
            .clone()
    };
    (0..written.len()).map(kept).collect()
}

fn the_examples_of_zimagis_dialect_hold(backend: Backend) {
    let (mill, examples) = (mill(backend, TREES, &[]), examples());
    prepare(&mill, GIVEN);
    let found = worked_out(&mill, &examples.iter().map(|pair| &pair[0]).collect::<Vec<_>>());
    let wrong: Vec<_> =
        examples.iter().zip(&found).filter(|(pair, found)| pair[1] != **found).collect();
    assert!(wrong.is_empty(), "{wrong:?}");
}

#[test]
fn a_token_is_made_once_unless_it_is_renewed() {
    let mill = mill(Backend::Sqlite, ITEMS, &[]);
    let note = |value: &str| {
        mill.run(&format!("item save a 'note={value}'")).success();
        text(&mill.json("item get a")["note"])
    };
    let token = note("%%api:8");
    assert!(
        token.len() == 9 && token.starts_with('t') && token.chars().all(char::is_alphanumeric),
        "{token}"
    );
    assert_eq!(note("%%api:8"), token);
    let renewed = note("%!api:8");
    assert_ne!(renewed, token);
    assert_eq!((note("%%api:8"), note("%%api").len()), (renewed, 21));
}

#[test]
fn ordinary_text_passes_unharmed() {
    let mill = mill(Backend::Sqlite, ITEMS, &[]);
    prepare(&mill, "config save example.org no\nconfig save x no");
    for note in [
        "ann@example.org",
        "007",
        "$5",
        "R&D",
        "#1 (first)",
        "a && b",
        "## Title",
        "50%",
        "?",
        "http://h/?a=1&item=2#top",
        " x ",
    ] {
        assert_eq!(mill.json(&format!("item save a 'note={note}'"))["note"], note);
    }
    assert_eq!(mill.json("item save a note=@x --literal")["note"], "@x");
    assert_eq!(mill.json("item save a note=@@x")["note"], "@x");
}

#[test]
fn what_came_from_data_is_never_read_again() {
    let profile = "
config: {notes: '&item(name=a)::note'}
run:
  copy_<<value>>: {_foreach: [b], _command: item save, item_key: <<value>>, item_fields: {note: '@notes[0]'}}
  each: {_foreach: '@notes', _command: item save, item_key: c, item_fields: {note: <<value>>}}
  nested: {_profile: inner, given: '@notes[0]'}
  task: {_task: note, name: '@notes[0]'}
";
    let inner = "run: {save: {_command: item save, item_key: d, item_fields: {note: '@given'}}}";
    let mill = mill(Backend::Sqlite, ITEMS, &[("main", profile), ("inner", inner)]);
    let trap = "@hidden #capitalize(x) &{item:a:name} <<value>> @@";
    prepare(&mill, &format!("config save hidden leaked\nitem save a 'note={trap}' --literal"));
    prepare(&mill, "run app main\nitem save e 'note=&item:a:note'");
    assert_eq!(each(&mill.list("item list"), "note"), [trap; 5]);
    assert_eq!(super::support::trace(&mill), [trap]);
}

#[test]
fn a_lookup_has_the_callers_rights() {
    let spec = format!("{ITEMS}  vault: {{fields: {{name: string}}}}");
    let mill = mill(Backend::Sqlite, &spec, &[]).started();
    prepare(&mill, "vault save gold\nconfig save open plain\nconfig save shut hunter2 --secret");
    let (editor, auditor) =
        (mill.user("ed", "--groups editor"), mill.user("au", "--groups editor,config-auditor"));
    let save =
        |token: &str, value: &str| mill.run_as(token, &format!("item save a 'note={value}'"));
    let note = |token: &str, value: &str| text(&save(token, value).success().json()["note"]);
    assert_eq!([note(&editor, "@open"), note(&auditor, "@open")], ["@open", "plain"]);
    assert_eq!(note(&auditor, "@shut"), "@shut");
    assert_eq!(note(ADMIN, "&vault:gold:name"), "gold");
    for (token, value) in [(&editor, "&vault:gold:name"), (&editor, "%%api")] {
        fails(save(token, value), "access.denied");
    }
    assert_eq!(note(&editor, "&item:a:name"), "a");
    let shown = mill
        .run_as(ADMIN, "task core echo 'text=it is @shut'")
        .success()
        .stderr_contains("it is ********");
    assert!(!format!("{shown}{}", mill.json("job list")).contains("hunter2"));
}

#[test]
fn a_search_that_gives_nothing_does_not_mean_every_row() {
    let mill = mill(Backend::Sqlite, ITEMS, &[]);
    prepare(
        &mill,
        "item save a\nconfig save nil null --type json\nconfig save none '[]' --type list",
    );
    for search in ["@nil", "@none", "'name=&{item:gone:name}'"] {
        fails(mill.run(&format!("item clear {search} --force")), "value.invalid");
    }
    for search in ["'@nil'", "'@none'", "['name=&{item:gone:name}']", "['name=a', '@nil']"] {
        let step =
            format!("{{_command: item clear, force: true, instance_search_query: {search}}}");
        mill.project.write("profiles/main.yml", format!("run: {{wipe: {step}}}"));
        let outcome = mill.run("run app main").stderr_contains("gives nothing");
        assert!(!outcome.status.success(), "{outcome}");
    }
    assert_eq!(each(&mill.list("item list"), "name"), ["a"]);
}

#[test]
fn an_expression_is_bounded_and_cannot_reach_the_host() {
    let mill = mill(Backend::Sqlite, ITEMS, &[])
        .with("SECRET_KEY", "the-secret-key-of-this-one-test-0123456789");
    let deep = format!("{}x{}", "#capitalize(".repeat(40), ")".repeat(40));
    for value in [
        &deep,
        "#time_range(1900-01-01T00:00:00, 2900-01-01T00:00:00, seconds)",
        r#"?> __import__("os") ? a : b"#,
    ] {
        fails(mill.run(&format!("item save a 'note={value}'")), "value.invalid");
    }
    for value in ["@PATH", "$HOME", "@GRISTMILL_SECRET_KEY", "@SECRET_KEY"] {
        assert_eq!(mill.json(&format!("item save a 'note={value}'"))["note"], value);
    }
}

#[test]
fn a_profiles_guard_holds_whoever_runs_it() {
    let spec = format!(
        "{ITEMS}command: {{wipe: {{profile: wipe, groups_allowed: editor}}, sign: {{profile: sign, groups_allowed: editor}}}}"
    );
    let wipe =
        "run: {a: {_when: '?> @env != prod ? true : false', _command: item clear, force: true}}";
    let sign = "run: {a: {_command: item save, item_key: b, item_fields: {note: '@shut'}}}";
    let mill = mill(Backend::Sqlite, &spec, &[("wipe", wipe), ("sign", sign)]).started();
    prepare(&mill, "item save a\nconfig save env prod\nconfig save shut hunter2 --secret");
    let editor = mill.user("ed", "--groups editor");
    mill.run_as(&editor, "wipe").success();
    assert!(!mill.run_as(&editor, "sign").stderr_contains("`shut` is secret").status.success());
    assert_eq!(each(&mill.list("item list"), "name"), ["a"]);
}

#[test]
fn a_secret_stays_one_whatever_is_made_of_it() {
    let profile = r#"
config_store: {changed: '#substitute(@shut, Z, Y)', wrapped: {inner: '@shut'}, made: '%%db'}
run:
  json: {_module: core, _task: echo, text: {inner: '@shut'}}
  upper: {_module: core, _task: echo, text: '?> true ? upper(@shut) : no'}
  given: {_module: core, _task: echo, text: 'it is @api_password'}
"#;
    let mill = mill(Backend::Sqlite, ITEMS, &[("main", profile)]);
    prepare(&mill, "config save shut 'Zebra\"crossing' --secret");
    let shown = mill.run("run app main api_password=giraffe").success().to_string();
    assert_eq!(each(&mill.list("config list"), "value"), ["********"; 4]);
    assert_eq!(each(&mill.list("state list"), "value"), ["********"]);
    for part in ["crossing", "CROSSING", "giraffe"] {
        assert!(
            !shown.split_once("--- stdout").is_some_and(|(_, output)| output.contains(part)),
            "{shown}"
        );
        mill.stores_nowhere(part);
    }
}

#[test]
fn a_password_in_a_profile_is_taken_as_typed() {
    let spec = "data: {login: {fields: {name: string, author: string, pin: {type: string, encrypted: true}}}}";
    let profile = "
config: {first: Ann}
run:
  row: {_command: login save, login_key: a, login_fields: {pin: pa$$w@@rd, author: by @first}}
  config: {_command: config save, config_key: a, config_value: pa$$w@@rd, secret: true}
  task: {_task: note, name: 'db://ann:pa$$@host/x'}
";
    let mill = mill(Backend::Sqlite, spec, &[("main", profile)]);
    mill.run("run app main").success();
    assert_eq!(each(&mill.list("login list"), "pin author"), ["pa$$w@@rd by Ann"]);
    assert_eq!(mill.json("config get a --reveal")["value"], "pa$$w@@rd");
    assert_eq!(super::support::trace(&mill), ["db://ann:pa$$@host/x"]);
}
