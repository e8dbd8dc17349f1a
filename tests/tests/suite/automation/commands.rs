//! A module's own commands, task providers and types of plugin.

use gristmill_tests::Backend;
use serde_json::json;

use super::support::{ADMIN, ITEMS, Mill, each, fails, mill, prepare, take_trace, traces};
use crate::providers::support::with_python;

fn with_files(spec: &str, files: &[(&str, &str)]) -> Mill {
    let mut mill = mill(Backend::Sqlite, &format!("{ITEMS}{spec}"), &[]);
    files.iter().for_each(|(path, text)| mill.project.write(path, text));
    mill.project = with_python(mill.project);
    mill
}

fn python_command(name: &str, body: &str) -> String {
    let body = body.replace('\n', "\n        ");
    format!(
        "from systems.commands.index import Command\nclass Own(Command('{name}')):\n    def exec(self):{body}\n"
    )
}

const GREET: &str = "
command:
  greet:
    someone:
      help: Greets somebody by name
      task: note
      groups_allowed: viewer
      parameters:
        name: {optional: false, help: Whom to greet, choices: [ann, bob]}
";

#[test]
fn a_task_becomes_a_command_like_any_other() {
    let mill = with_files(GREET, &[]).started();
    let (viewer, editor) = (mill.user("vi", "--groups viewer"), mill.user("ed", "--groups editor"));
    mill.run_as(&viewer, "greet someone --help")
        .success()
        .stdout_contains("Greets somebody by name")
        .stdout_contains("Whom to greet");
    mill.run("greet someone ann").success();
    mill.run_as(&viewer, "greet someone bob").success();
    assert_eq!(take_trace(&mill), "ann bob");

    mill.run_as(&viewer, "greet someone eve").exits(2).stderr_contains("ann");
    mill.run_as(&viewer, "greet someone").exits(2);
    assert!(!mill.run_as(&editor, "greet someone ann").status.success());
    fails(mill.run_as(&viewer, "task app note name=x"), "access.denied");
    assert_eq!(take_trace(&mill), "");

    mill.run_as(&viewer, "greet someone ann --schedule 1S").success();
    traces(&mill, "ann");
}

#[test]
fn a_profile_becomes_one_and_its_steps_have_the_callers_rights() {
    let spec = "command: {fill: {profile: main, groups_allowed: [viewer, editor], parameters: {size: {type: int, default: 3}}}}";
    let profile =
        "run: {save: {_command: item save, item_key: 'n@{size}', item_fields: {size: '@size'}}}";
    let mill = with_files(spec, &[("profiles/main.yml", profile)]).started();
    let (viewer, editor) = (mill.user("vi", "--groups viewer"), mill.user("ed", "--groups editor"));
    mill.run_as(&editor, "fill").success();
    mill.run_as(&editor, "fill --size 4").success();
    mill.run_as(&editor, "fill --size many").exits(2);
    fails(mill.run_as(&viewer, "fill --size 5"), "access.denied").stderr_contains("editor");
    assert_eq!(each(&mill.list("item list"), "name size"), ["n3 3", "n4 4"]);
}

#[test]
fn a_program_in_any_language_calls_commands() {
    let spec = "command: {add: {program: [sh, add.sh], groups_allowed: [viewer, editor]}}";
    let script = r#"
read -r start; echo '{"result": {"protocol": 1}}'
read -r call
echo '{"log": "adding"}'
echo '{"run": ["item", "save", "@x"]}'; read -r answer
echo "{\"result\": $answer}"
read -r end
"#;
    let mill = with_files(spec, &[("add.sh", script)]).started();
    let (viewer, editor) =
        (mill.user("vi", "--groups viewer"), mill.user("ed", "--groups editor,config-auditor"));
    prepare(&mill, "config save x wrong");
    assert_eq!(mill.run_as(&viewer, "add").success().json()["error"]["code"], "access.denied");
    assert_eq!(
        mill.run_as(&editor, "add").success().stderr_contains("adding").json()["result"]["name"],
        "@x"
    );
    let jobs = mill.list("job list --limit 2");
    assert_eq!(
        (each(&jobs, "command user"), &jobs[0]["parent"]),
        (vec!["item save ed".to_owned(), "add ed".to_owned()], &jobs[1]["id"])
    );
}

#[test]
fn zimagis_classes_use_messages_options_state_and_commands() {
    let spec = "
command_mixins:
  sized: {class: SizedMixin, parameters: {least: {parser: variable, type: int, optional: --least, default: 2}}}
command_base:
  reports: {class: ReportsBase, mixins: [sized], groups_allowed: [viewer]}
command:
  report:
    big:
      base: reports
      parameters:
        loud: {parser: flag, flag: --loud}
        labels: {parser: variables, optional: true}
        extra: {parser: fields}
      parse: [least, loud, labels]
";
    let command = python_command(
        "report.big",
        "
rows = self.exec_local('item list', {'instance_search_query': [f'size.gte={self.least}']})
self.set_state('runs', self.get_state('runs', 0) + 1)
self.success(self.shout('counted') if self.loud else 'counted')
self.warning(f'for {self.active_user.name}')
self.data('Rows', len(rows), 'count')
self.silent_data('seen', [self.get_state('runs'), self.labels, self.options.get('least')])",
    );
    let mixin = "from systems.commands.index import CommandMixin\nclass SizedMixin(CommandMixin('sized')):\n    def shout(self, text):\n        return text.upper()\n";
    let mill = with_files(
        spec,
        &[("commands/report/big.py", &command), ("commands/mixins/sized.py", mixin)],
    )
    .started();
    prepare(&mill, "item save a size=1\nitem save b size=2\nitem save c size=3");
    assert_eq!(mill.json("report big"), json!({"count": 2, "seen": [1, [], 2]}));
    let loud = mill
        .run_as(&mill.user("vi", "--groups viewer"), "report big x y --least 3 --loud")
        .success();
    assert_eq!(
        loud.stderr_contains("COUNTED").stderr_contains("for vi").json(),
        json!({"count": 1, "seen": [2, ["x", "y"], 3]})
    );
}

#[test]
fn a_class_that_needs_djangos_models_says_so() {
    for body in [
        "\nself._item.all()",
        "\nself.save_instance(None, 'a')",
        "\nfrom django.db import models",
        "\nfrom data.item.models import Item",
    ] {
        let command = python_command("old", body);
        let mill = with_files(
            "command_base: {own: {}}\ncommand: {old: {base: own}}",
            &[("commands/old.py", &command)],
        );
        mill.run("old").exits(1).stderr_contains("Django's models");
    }
}

#[test]
fn a_command_that_calls_itself_is_stopped() {
    let script = r#"read -r s; echo '{"result": {"protocol": 1}}'; read -r c; echo '{"run": ["again"]}'; read -r a; echo "{\"result\": $a}"; read -r e"#;
    let mill = with_files("command: {again: {program: [sh, again.sh]}}", &[("again.sh", script)]);
    mill.run("again").success().stdout_contains("16");
}

#[test]
fn a_secret_parameter_is_masked() {
    let spec = "command: {sign: {task: core echo, parameters: {text: {secret: true}}}}";
    let mill = with_files(spec, &[]).started();
    let outcome = mill.run_as(ADMIN, "sign --text hunter2").success().stderr_contains("********");
    assert!(!outcome.stderr.contains("hunter2"));
    mill.stores_nowhere("hunter2");
}

#[test]
fn a_module_adds_a_task_provider_a_type_of_plugin_and_settings() {
    let spec = "
plugin:
  task:
    providers:
      measure: {requirement: {unit: {type: str}}}
  converter:
    providers:
      feet: {option: {factor: {type: float, default: 3.0}}}
";
    let task = "
import os
from django.conf import settings
from systems.plugins.index import BaseProvider
class Provider(BaseProvider('task', 'measure')):
    def execute(self, results, params):
        length = self.command.get_provider('converter', self.field_unit).convert(int(params['metres']))
        self.command.info(f\"{length} {os.environ['SITE']} {settings.SITE_LABEL}\")
";
    let base = "
from systems.plugins.index import BasePlugin
class BaseProvider(BasePlugin('converter')):
    def convert(self, metres):
        return metres * self.field_factor
";
    let feet = "from systems.plugins.index import BaseProvider\nclass Provider(BaseProvider('converter', 'feet')):\n    pass\n";
    let mill = with_files(
        spec,
        &[
            ("gristmill.yml", "name: app\nenv: {SITE: north}"),
            (
                "django.py",
                "from settings.config import Config\nSITE_LABEL = Config.string('SITE', 'none').upper()\n",
            ),
            ("tasks/more.yml", "tall: {provider: measure, unit: feet, options: {metres: 1}}"),
            ("plugins/task/measure.py", task),
            ("plugins/converter/base.py", base),
            ("plugins/converter/feet.py", feet),
        ],
    );
    mill.run("task app tall metres=2").success().stderr_contains("6.0 north NORTH");
    assert_eq!(mill.json("item save a 'note=@SITE @SITE_LABEL'")["note"], "north NORTH");
}

#[test]
fn what_has_no_meaning_here_says_what_to_use() {
    let mill = with_files("services: {cache: {image: redis}}\nworkers: {gpu: {image: cuda}}", &[]);
    assert_eq!(each(&mill.list("check"), "severity code"), ["warning spec.no_effect"; 2]);
    mill.run("log list --order created").success().stderr_contains("`--order` has no effect");
    mill.run("group save lab --provider role")
        .success()
        .stderr_contains("`--provider` has no effect");
    mill.run("cache clear").success().stderr_contains("has no effect here");
    mill.run("version --debug").success().stderr_contains("GRISTMILL_LOG");
    fails(mill.run("service follow worker"), "command.not_supported").stderr_contains("job get");
}

#[test]
fn the_common_flags_work() {
    let mill = with_files("", &[]);
    assert_eq!(
        mill.json(r#"item save --json '{"item_key": "a", "item_fields": {"size": 2}}'"#)["size"],
        2
    );
    mill.run("item get absent --reverse-status").success();
    fails(mill.run("item get a --reverse-status"), "command.unexpected_success");
    assert_eq!(mill.run("task core echo text=said --verbosity 0").success().stderr, "");
    prepare(&mill, "config save item_list_fields size,name");
    assert_eq!(mill.json("item list"), json!([{"size": 2, "name": "a"}]));
    mill.run("service lock wait ready --timeout 1").exits(1);
    prepare(&mill, "service lock set ready\nservice lock wait ready");
}

#[test]
fn what_a_command_calls_keeps_its_secrets() {
    let spec = "
command_base: {own: {groups_allowed: editor}}
command:
  called: {base: own, parameters: {pin: {secret: true, default: by-default}}}
  stepped: {profile: main, parameters: {pin: {secret: true}}}
  peek: {base: own}
";
    let called = python_command(
        "called",
        "\nself.exec_local('item save', {'item_key': 'a', 'item_fields': {'size': self.pin}})",
    );
    let peek = python_command("peek", "\nself.set_state('shut', self.get_state('shut') + '!')");
    let profile = "run: {a: {_command: item save, item_key: a, item_fields: {size: '@pin'}}}";
    let mill = with_files(
        spec,
        &[
            ("commands/called.py", &called),
            ("commands/peek.py", &peek),
            ("profiles/main.yml", profile),
        ],
    )
    .started();
    for line in ["called --pin hunter2", "called", "stepped --pin hunter2"] {
        mill.run(line).exits(1).stderr_contains("********");
    }
    mill.stores_nowhere("hunter2");
    assert!(!mill.json("job list").to_string().contains("by-default"));

    prepare(&mill, "state save shut word --secret\npeek");
    fails(mill.run_as(&mill.user("ed", "--groups editor"), "peek"), "access.denied");
    assert_eq!(
        super::support::members(&mill.json("state get shut --reveal"), "value secret"),
        "word! true"
    );
}

#[test]
fn gristmills_own_lists_take_searches() {
    let mill = with_files("", &[]);
    prepare(
        &mill,
        "config save a_one 10 --type int\nconfig save a_two 9 --type int\nconfig save b hunter2 --secret",
    );
    let names = |rest: &str| each(&mill.list(&format!("config list {rest}")), "name").join(" ");
    assert_eq!(names("name.startswith=a_ --order value"), "a_two a_one");
    assert_eq!(names("b value=9 --or --order -name --limit 1"), "b");
    assert_eq!(names("'~name.in=a_one,b'"), "a_two");
    assert_eq!(names("value.startswith=hun"), "");
    assert_eq!(mill.json("config list a_one --fields value"), json!([{"value": 10}]));
    assert_eq!(mill.json("user list --count"), json!({"count": 1}));
    for wrong in ["nmae=b", "name.regex=b"] {
        fails(mill.run(&format!("config clear {wrong} --force")), "command.usage");
    }
    assert_eq!(mill.json("config clear name.startswith=a_ --force"), json!({"removed": 2}));
    assert_eq!(names(""), "b");
    assert_eq!(mill.json("log list 'command=config save' --count --limit 1"), json!({"count": 3}));
    assert_eq!(mill.list("log list status=success 'command=config save'").len(), 3);
}
