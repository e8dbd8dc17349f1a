//! `module create` and `template generate`.

use gristmill_tests::{Backend, Project};
use serde_json::json;

use super::support::{fails_with, json_of, run, run_all};

#[test]
fn the_built_in_templates_make_a_module_that_works() {
    let project = Project::new(Backend::Sqlite);
    run_all(&project, "module create shop");
    fails_with(run(&project, "module create shop"), 2, "command.usage");
    let project = project.with_module("shop");
    let generate = |line: &str| run(&project, &format!("template generate shop {line}"));
    for line in [
        "user/role name=clerk",
        "data/model name=tag",
        "data/model name=item edit_roles=clerk view_roles=clerk,public",
    ] {
        generate(line).success();
    }
    for kind in
        "string text url integer big_integer float boolean date datetime duration binary list dict"
            .split(' ')
    {
        generate(&format!("field/{kind} data_name=item field_name=a_{kind}")).success();
    }
    generate("field/foreign_key data_name=item field_name=main related_data_name=tag reverse_related_name=main_of").success();
    generate("field/many_to_many data_name=item field_name=tags related_data_name=tag").success();
    generate("field/string data_name=item field_name=zip nullable=false default=007 max_length=5 help=a:\"#b").success();
    run_all(&project, "tag save t\n item save first a_integer=3 main=t tags=t");
    assert_eq!(
        json_of(&project, "item get first --fields a_integer,main,tags,zip"),
        json!({"a_integer": 3, "main": "t", "tags": ["t"], "zip": "007"})
    );

    generate("data/model name=later --display-only").success().stdout_contains("\"later\":");
    fails_with(generate("data/model name=item"), 1, "row.conflict");
    fails_with(generate("data/model name=../../x"), 2, "command.usage");
    fails_with(
        generate("field/foreign_key data_name=tag field_name=x related_data_name=nope"),
        1,
        "module.invalid",
    );
    generate("field/text data_name=itme field_name=x").exits(2).stderr_contains("no type `itme`");
    generate("data/model nmae=x").exits(2).stderr_contains("did you mean `name`?");
    assert!(
        !project.path("shop/spec/data/later.yml").exists()
            && !project.path("shop/spec/data/tag").exists()
    );
}

#[test]
fn a_modules_own_package_has_zimagis_form() {
    let project = Project::new(Backend::Sqlite);
    project.write_spec("# Mine.\ndata: {book: {fields: {name: string}}}");
    let index = "
variables:
  name: {help: The field, required: true}
  kinds: {default: [a, b]}
  script: {default: false}
map:
  field.yml: {target: spec/main.yml, location: data.book.fields}
  run.sh:
    target: bin/<{ name }>.sh
    when: <{ script }>
    template: false
    permissions: '755'
directories:
  - out/<{ name }>
commands: [touch ran]";
    project.write("templates/field/choice/index.yml", index);
    project.write("templates/field/choice/field.yml", "<{ name }>:\n  type: string?\n  choices:\n#% for kind in kinds %#\n    - <{ kind | upper }>\n#% endfor %#\n");
    project.write("templates/field/choice/run.sh", "echo '<{ name }>'");
    run(&project, "template generate app field/choice name=kind")
        .success()
        .stderr_contains("not run: touch ran");
    assert!(
        project.path("out/kind").is_dir()
            && !project.path("bin").exists()
            && !project.path("ran").exists()
    );
    assert!(project.read("spec/main.yml.1.before").starts_with("# Mine."));
    run_all(
        &project,
        "template generate app field/choice name=grade kinds=[\"x\"] script=true\n book save Emma kind=B grade=X",
    );
    let output = gristmill_tests::Process::spawn(
        &mut project.shell("sh -c 'test -x bin/grade.sh && . bin/grade.sh'"),
    )
    .wait();
    assert_eq!(output.success().stdout, "<{ name }>\n");
}
