//! Who may do what in a project.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{HEAD, each, fails, lab, lab_on, members, paths, prepare, text};

on_every_backend!(each_level_allows_what_the_table_says);

fn each_level_allows_what_the_table_says(backend: Backend) {
    let mill = lab_on(backend, HEAD).started();
    let levels = ["stranger", "view", "upload", "contribute", "administer"];
    let tokens = levels.map(|name| mill.user(name, ""));
    mill.project.write("a.txt", "a\n");
    mill.client.write("a.txt", "a\n");
    mill.client.write("b.txt", "b\n");
    prepare(
        &mill,
        "project save lab\nfile upload a.txt --to lab:\napp publish head\napp share head --users public",
    );
    prepare(
        &mill,
        "project share lab --view view --upload upload --contribute contribute --administer administer",
    );
    for (least, line) in [
        (1, "file cat lab:/a.txt"),
        (1, "project get lab"),
        (2, "file upload b.txt --to lab:/ME/"),
        (2, "app run head table=lab:/a.txt --to lab:/ME"),
        (3, "file tag lab:/a.txt --tags ME"),
        (3, "file upload a.txt --to lab: --tags again-ME"),
        (3, "folder remove lab:/ME --force"),
        (4, "project save lab --description ours"),
        (4, "project share lab --view view"),
    ] {
        for (at, token) in tokens.iter().enumerate() {
            let outcome = mill.run_as(token, &line.replace("ME", levels[at]));
            match at {
                _ if at >= least => outcome.success(),
                0 => fails(
                    outcome,
                    if line.contains("save") { "row.conflict" } else { "project.not_found" },
                ),
                _ => fails(outcome, "access.denied"),
            };
        }
    }
    assert_eq!(members(&mill.json("project get lab"), "description files"), "ours 3");
}

#[test]
fn groups_and_tokens_decide_and_a_new_user_inherits_nothing() {
    let mill = lab(&format!("roles: {{wet: The lab}}{HEAD}")).started();
    let (ann, bob) = (mill.user("ann", "--groups wet"), mill.user("bob", ""));
    mill.client.write("a.txt", "a");
    let own = text(&mill.run_as(&ann, "file upload a.txt").success().json()[0]["id"]);
    fails(mill.run_as(&bob, &format!("file cat {own}")), "file.not_found");
    mill.run_as(&bob, "project save shared").success();
    fails(mill.run_as(&bob, "project share shared --view anne"), "row.not_found");
    fails(mill.run_as(&bob, "project save user-carl"), "command.usage");
    mill.run_as(&bob, "project share shared --upload group:wet").success();
    let narrow = text(&mill.json("token create ann --roles wet")["token"]);
    mill.run_as(&narrow, "file upload a.txt --to shared:").success();
    fails(mill.run_as(&narrow, &format!("file cat {own}")), "file.not_found");
    fails(mill.run_as(&narrow, "project save more"), "access.denied");
    fails(mill.run_as(&bob, "project share shared --remove bob"), "command.usage")
        .stderr_contains("no administrator");
    fails(mill.run_as(&ann, "project share user-ann --administer bob --view ann"), "command.usage")
        .stderr_contains("their own");

    prepare(&mill, "user remove ann --force");
    let again = mill.user("ann", "");
    assert_eq!(
        mill.run_as(&again, "file list --all-projects").success().json(),
        serde_json::json!([])
    );
    assert!(paths(&mill, "--all-projects").contains("-ann:/a.txt"));
    assert_eq!(
        each(
            mill.run_as(&bob, "project list").success().json().as_array().expect("a list"),
            "name level"
        ),
        ["shared administer"]
    );
}
