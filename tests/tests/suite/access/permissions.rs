//! Every command against every kind of caller.

use std::collections::BTreeSet;

use gristmill_tests::Backend;
use serde_json::Value;

use super::support::{ADMIN, Team, eventually, http, listed, project};

const SPEC: &str = "
roles: {viewer: Reads books, editor: Changes books}
data:
  book: {roles: {view: viewer, edit: editor}, fields: {name: string, pages: integer?}}
  vault: {fields: {name: string}}
  poster: {roles: {view: public}, fields: {name: string}}
  memo: {fields: {name: string}}
  draft: {roles: {edit: editor}, fields: {name: string}}
channels: {open: {}}
command_base:
  open: {groups_allowed: false}
command:
  memo: {resource: memo, base: open}
  draft: {resource: draft, api_enabled: false}
import:
  books: {source: csv_file, file: books.csv, data: {book: {map: {name: NAME}}}}
calculation:
  pages: {calculation: addition, data: book, field: pages, params: {a: 1, b: 2}}
";

/// Each is a user with just that role, but for `nobody`, who has none.
const USERS: &str = "nobody viewer editor db-admin user-admin user-auditor config-admin \
    config-auditor module-admin module-auditor data-admin data-auditor schedule-admin \
    schedule-auditor notification-admin notification-auditor job-auditor";
const ALL: &str = USERS;
const ONLY_ADMINS: &str = "";
const WATCHERS: &str = "schedule-admin schedule-auditor module-admin module-auditor";
const AUDITORS: &str = "user-auditor config-auditor module-auditor data-auditor schedule-auditor \
    notification-auditor job-auditor";

/// A command, its form, and who besides admins may run it. `ME` stands for the caller's name,
/// which a schedule of theirs has too, `JOB` for a job of theirs that has ended, and `SPARE` for
/// the id of a token of theirs.
const COMMANDS: &[(&str, &str, &str)] = &[
    ("version", "", ALL),
    ("check", "", "module-admin module-auditor"),
    ("migrate", "", "db-admin module-admin"),
    ("module list", "", "module-admin module-auditor"),
    ("module get", "module_key=app", "module-admin module-auditor"),
    ("module add", "remote=http://ann@127.0.0.1/app", "module-admin"),
    ("module update", "", "module-admin"),
    ("module rollback", "module_key=app&module_version=1.0.0&plan=true", "module-admin"),
    ("module remove", "module_key=app&plan=true", "module-admin"),
    ("db backup", "", "db-admin"),
    ("db snapshots", "", "db-admin"),
    ("db restore", "verify=true", "db-admin"),
    ("db clean", "", "db-admin"),
    ("db history", "", "db-admin module-admin"),
    ("db key", "", ONLY_ADMINS),
    ("import", "", "editor data-admin"),
    ("calculate", "", "editor data-admin"),
    ("spec schema", "", ALL),
    (
        "data save",
        r#"dataset_key=ME&dataset_fields={"poster:fields":"name"}&groups_keys=public"#,
        "data-admin",
    ),
    ("data list", "", ALL),
    ("data get", "dataset_key=admin", ALL),
    ("data rows", "dataset_key=admin", ALL),
    ("data remove", "dataset_key=ME", "data-admin"),
    ("data clear", "", "data-admin"),
    ("write", "changes=[]", ALL),
    ("project save", "project_key=of-ME", ALL),
    ("project list", "", ALL),
    ("project get", "project_key=of-ME", ALL),
    ("project share", "project_key=of-ME&view=public", ALL),
    ("project remove", "project_key=of-ME", ALL),
    ("folder create", "folder_path=/a", ALL),
    ("folder list", "", ALL),
    ("folder move", "folder_path=/a&destination=/b", ALL),
    ("folder remove", "folder_path=/b", ALL),
    ("file list", "", ALL),
    ("file collect", "", ONLY_ADMINS),
    ("asset list", "", ALL),
    ("analysis list", "", ALL),
    ("app list", "", ALL),
    ("workflow list", "", ALL),
    ("job list", "", ALL),
    ("job get", "log_key=JOB", ALL),
    ("job wait", "log_keys=JOB", ALL),
    ("job abort", "log_keys=JOB", ALL),
    ("job rerun", "log_keys=JOB", ALL),
    ("job clean", "", ONLY_ADMINS),
    ("log list", "", ALL),
    ("log get", "log_key=JOB", ALL),
    ("log wait", "log_keys=JOB", ALL),
    ("log abort", "log_keys=JOB", ALL),
    ("log rerun", "log_keys=JOB", ALL),
    ("log clean", "", ONLY_ADMINS),
    ("task", "module_key=core&task_key=echo", "module-admin"),
    ("run", "module_key=app&profile_key=test", "module-admin"),
    ("destroy", "module_key=app&profile_key=test", "module-admin"),
    ("test", "", "module-admin"),
    ("info", "", "module-admin module-auditor"),
    ("send", "communication_channel=open&communication_message=a", ALL),
    ("listen", "communication_channel=open&after=0&limit=1", ALL),
    ("channel list", "", ALL),
    ("trigger list", "", WATCHERS),
    ("scaling list", "", WATCHERS),
    ("scale", "", "schedule-admin"),
    ("service lock set", "key=flag", "schedule-admin"),
    ("service lock wait", "key=flag", "schedule-admin"),
    ("service lock clear", "key=flag", "schedule-admin"),
    ("cache clear", "", ALL),
    ("gpu", "", ALL),
    ("agent controller", "", ALL),
    ("agent archiver", "", ALL),
    ("module init", "", ALL),
    ("service follow", "", ALL),
    ("module save", "", ALL),
    ("module clear", "", ALL),
    ("schedule save", "", ALL),
    ("schedule clear", "", ALL),
    ("user clear", "", ALL),
    ("schedule list", "", ALL),
    ("schedule get", "scheduled_task_key=ME", ALL),
    ("schedule history", "scheduled_task_key=ME", ALL),
    ("schedule pause", "scheduled_task_key=ME", ALL),
    ("schedule resume", "scheduled_task_key=ME", ALL),
    ("schedule run", "scheduled_task_key=ME", ALL),
    ("schedule remove", "scheduled_task_key=ME", ALL),
    ("notification save", "notify_command=vault&notify_groups=viewer", "notification-admin"),
    ("notification list", "", "notification-admin notification-auditor"),
    ("notification remove", "notify_command=vault&notify_groups=editor", "notification-admin"),
    ("notification clear", "", "notification-admin"),
    ("webhook save", "webhook_key=ME&url=http://127.0.0.1", "notification-admin"),
    ("webhook list", "", "notification-admin notification-auditor"),
    ("webhook remove", "webhook_key=ME", "notification-admin"),
    ("cluster status", "", AUDITORS),
    ("lock list", "", AUDITORS),
    ("lock clear", "lock_key=ME", "schedule-admin"),
    ("user save", "user_key=guest", "user-admin"),
    ("user list", "", "user-admin user-auditor"),
    ("user get", "user_key=guest", "user-admin user-auditor"),
    ("user remove", "user_key=guest", "user-admin"),
    ("group save", "group_key=north", "user-admin"),
    ("group list", "", "user-admin user-auditor"),
    ("group get", "group_key=north", "user-admin user-auditor"),
    ("group remove", "group_key=north", "user-admin"),
    ("group children", "group_key=south", "user-admin"),
    ("group clear", "group_keys=south", "user-admin"),
    ("config save", "config_key=a&config_value=b", "config-admin"),
    ("config list", "", "config-admin config-auditor"),
    ("config get", "config_key=a", "config-admin config-auditor"),
    ("config remove", "config_key=a", "config-admin"),
    ("config clear", "", "config-admin"),
    ("state save", "state_key=a&state_value=b", "config-admin"),
    ("state list", "", "config-admin config-auditor"),
    ("state get", "state_key=a", "config-admin config-auditor"),
    ("state remove", "state_key=a", "config-admin"),
    ("state clear", "", "config-admin"),
    ("host save", r#"host_key=a&host_fields={"url":"http://127.0.0.1"}"#, ONLY_ADMINS),
    ("host list", "", ONLY_ADMINS),
    ("host get", "host_key=a", ONLY_ADMINS),
    ("host run", "host_key=absent&command=version", ONLY_ADMINS),
    ("host remove", "host_key=a", ONLY_ADMINS),
    ("host clear", "", ONLY_ADMINS),
    ("secret rotate", "", ONLY_ADMINS),
    ("book save", "book_key=a", "editor"),
    ("book list", "", "viewer editor"),
    ("book get", "book_key=a", "viewer editor"),
    ("book remove", "book_key=a", "editor"),
    ("book clear", "", "editor"),
    ("vault save", "vault_key=a", ONLY_ADMINS),
    ("vault list", "", ONLY_ADMINS),
    ("vault get", "vault_key=a", ONLY_ADMINS),
    ("vault remove", "vault_key=a", ONLY_ADMINS),
    ("vault clear", "", ONLY_ADMINS),
    ("poster save", "poster_key=a", ONLY_ADMINS),
    ("poster list", "", ONLY_ADMINS),
    ("poster get", "poster_key=a", ONLY_ADMINS),
    ("poster remove", "poster_key=a", ONLY_ADMINS),
    ("poster clear", "", ONLY_ADMINS),
    ("memo save", "memo_key=a", ALL),
    ("memo list", "", ALL),
    ("memo get", "memo_key=a", ALL),
    ("memo remove", "memo_key=a", ALL),
    ("memo clear", "", ALL),
    ("token list", "", ALL),
    ("token create", "", ALL),
    ("token revoke", "token_key=SPARE", ALL),
    // Last, since it ends the caller's token.
    ("user rotate", "user_key=ME", ALL),
];

/// Zimagi's, which only say what to use.
const REFUSED: [&str; 6] = [
    "service follow",
    "module save",
    "module clear",
    "schedule save",
    "schedule clear",
    "user clear",
];

/// Anyone may run these, and the file, app or run that they name decides. Each is given one that does not exist.
const BY_OBJECT: [(&str, &str, &str); 10] = [
    ("file get,file tag,file remove,file restore,file verify", "file_paths=/x", "file.not_found"),
    ("file copy,file move", "file_paths=/x&destination=/y", "file.not_found"),
    ("file upload", "file_sources=/etc/passwd", "file.not_found"),
    ("file download", "download_paths=/x", "file.not_found"),
    ("file cat", "cat_paths=/x", "file.not_found"),
    ("asset get,asset remove", "asset_key=x", "file.not_found"),
    ("asset create", "asset_key=x&asset_source=/etc", "file.not_found"),
    ("asset download", "download_asset=x", "file.not_found"),
    ("app save,workflow save", "spec_source=/etc/passwd", "file.not_found"),
    ("analysis get", "analysis_key=1", "job.not_found"),
];
const OF_VERSIONS: [&str; 8] =
    ["run", "get", "versions", "publish", "default", "deprecate", "share", "fork"];

/// Each command of those two tables, with its form and its error.
fn by_object() -> Vec<(String, &'static str, &'static str)> {
    let plain = BY_OBJECT.iter().flat_map(|&(names, form, code)| {
        names.split(',').map(move |name| (name.to_owned(), form, code))
    });
    let form = |verb| if verb == "fork" { "runnable_key=x&new_name=y" } else { "runnable_key=x" };
    let versions = ["app", "workflow"].into_iter().flat_map(|word| {
        OF_VERSIONS.map(|verb| (format!("{word} {verb}"), form(verb), "app.unknown"))
    });
    plain.chain(versions).collect()
}

struct Member {
    name: &'static str,
    header: String,
    job: String,
    spare: String,
}

/// The messages of a command that the server took up.
fn post(team: &Team, header: &str, command: &str, form: &str) -> Vec<Value> {
    let url = format!("{}/{}", team.url, command.replace(' ', "/"));
    let (status, body) = http(&url, Some(header), Some(form));
    assert_eq!(status, 200, "{command}: {body}");
    let parse = |text: &str| serde_json::from_str::<Value>(text).expect("JSON");
    body.lines().map(|line| parse(parse(line)["package"].as_str().expect("a package"))).collect()
}

/// `ok`, or the error's code.
fn verdict(messages: &[Value]) -> String {
    match messages.iter().find(|message| message["type"] == "ErrorMessage") {
        Some(error) => error["message"].as_str().and_then(|text| text.split(['[', ']']).nth(1)),
        None => messages.last().filter(|last| last["message"] == true).map(|_| "ok"),
    }
    .unwrap_or_else(|| panic!("no verdict in {messages:?}"))
    .to_owned()
}

fn datum(messages: &[Value], name: &str) -> String {
    let found = messages.iter().find(|message| message["name"] == name);
    let found = found.and_then(|message| message["data"].as_str());
    found.unwrap_or_else(|| panic!("no `{name}` in {messages:?}")).to_owned()
}

fn member(team: &Team, name: &'static str) -> Member {
    let admin = format!("Bearer {ADMIN}");
    let groups = if name == "nobody" { "" } else { name };
    post(team, &admin, "user save", &format!("user_key={name}&groups_keys={groups}"));
    let token = datum(&post(team, &admin, "token create", &format!("user_key={name}")), "token");
    let header = format!("Token {name} {token}");
    post(team, &header, "token create", "label=spare");
    let job = datum(&post(team, &header, "memo save", "memo_key=a"), "log_key");
    post(team, &header, "version", &format!("schedule=1D&schedule_name={name}"));
    post(team, &header, "version", &format!("run_once=true&lock_id={name}"));
    let tokens = post(team, &header, "token list", &format!("user_key={name}"));
    let table = tokens.iter().find_map(|message| message["data"].as_array()).expect("tokens");
    let spare = table.iter().find(|token| token["label"] == "spare").expect("the spare token");
    Member { name, header, job, spare: spare["id"].as_str().expect("an id").to_owned() }
}

/// The commands that the server lists for a caller. `core X` is another name for `X`.
fn offered(team: &Team, header: &str) -> BTreeSet<String> {
    let (status, body) = http(&team.url, Some(header), None);
    assert_eq!(status, 200, "{body}");
    let (mut nodes, mut names) =
        (vec![serde_json::from_str::<Value>(&body).expect("the answer is JSON")], Vec::new());
    while let Some(node) = nodes.pop() {
        match node["name"].as_str().filter(|_| node["_type"] == "action") {
            Some(name) => names.push(name.trim_start_matches("core ").to_owned()),
            None => {
                nodes.extend(node.as_object().into_iter().flat_map(|all| all.values().cloned()))
            }
        }
    }
    names.into_iter().collect()
}

fn bad_tokens(team: &Team) -> Vec<(&'static str, Option<String>)> {
    team.prepare("user save gone --groups admin");
    let revoked = team.token(ADMIN, "token create gone");
    let good = team.token(ADMIN, "user rotate gone");
    let expired = team.token(ADMIN, "token create gone --expires 1s");
    let (signed, _) = good.rsplit_once('.').expect("a JWT");
    let (_, other_signature) = revoked.rsplit_once('.').expect("a JWT");
    // The header is `{"alg":"none"}`.
    let unsigned = format!("eyJhbGciOiJub25lIn0.{}.", signed.split_once('.').expect("a JWT").1);
    eventually("the token to expire", || team.get(&expired, "/book/").status == 401);
    let bearer = |token: &str| Some(format!("Bearer {token}"));
    vec![
        ("no token", None),
        ("malformed", bearer("not.a.token")),
        ("expired", bearer(&expired)),
        ("revoked", bearer(&revoked)),
        ("wrongly signed", bearer(&format!("{signed}.{other_signature}"))),
        ("unsigned", bearer(&unsigned)),
    ]
}

#[test]
fn every_command_admits_just_the_callers_that_the_table_names() {
    let project = project(Backend::Sqlite, SPEC);
    project.write("profiles/test.yml", "run: {one: {_command: version}}");
    let team = Team::serving(project);
    team.project.write("books.csv", "NAME\nemma\n");
    let strangers = bad_tokens(&team);
    let members: Vec<Member> =
        USERS.split(' ').chain(["admin"]).map(|name| member(&team, name)).collect();
    let may = |member: &Member, who: &str| {
        member.name == "admin" || who.split(' ').any(|name| name == member.name)
    };

    for member in &members {
        let allowed = COMMANDS.iter().filter(|(.., who)| may(member, who));
        let expected: BTreeSet<String> = allowed
            .map(|&(name, ..)| name.to_owned())
            .chain(by_object().into_iter().map(|(name, ..)| name))
            .collect();
        assert_eq!(offered(&team, &member.header), expected, "for {}", member.name);
    }

    let mut faults = Vec::new();
    for (command, form, code) in by_object() {
        let messages = post(&team, &members[0].header, &command, form);
        faults.extend((verdict(&messages) != code).then(|| format!("`{command}`: {messages:?}")));
    }
    for &(command, form, who) in COMMANDS {
        for (kind, header) in &strangers {
            let url = format!("{}/{}", team.url, command.replace(' ', "/"));
            let (status, body) = http(&url, header.as_deref(), Some(form));
            let code = if header.is_some() { "access.bad_token" } else { "access.sign_in_needed" };
            if status != 401 || !body.contains(code) {
                faults.push(format!("`{command}`, {kind}: {status} {body}"));
            }
        }
        for member in &members {
            let form = form.replace("ME", member.name).replace("JOB", &member.job);
            let form = form.replace("SPARE", &member.spare);
            // Putting a command off gives nobody a right that they lack.
            let (expected, manners) = match may(member, who) {
                // It has got as far as looking at the address.
                true if command == "module add" => ("command.usage", &[""][..]),
                true if command == "scale" => ("command.usage", &[""][..]),
                true if command == "host run" => ("row.not_found", &[""][..]),
                true if REFUSED.contains(&command) => ("command.not_supported", &[""][..]),
                true => ("ok", &[""][..]),
                false => ("access.denied", &["", "&async_exec=true", "&schedule=1S"][..]),
            };
            for manner in manners {
                let messages = post(&team, &member.header, command, &format!("{form}{manner}"));
                if verdict(&messages) != expected {
                    faults.push(format!("`{command}`{manner}, {}: {messages:?}", member.name));
                }
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn a_command_that_is_not_offered_runs_only_locally() {
    let team = Team::new(Backend::Sqlite, SPEC);
    team.project.run(["draft", "save", "a"]).success();
    for command in ["draft list", "draft clear", "serve", "demo", "notification send"] {
        for form in ["", "async_exec=true", "schedule=1S"] {
            let messages = post(&team, &format!("Bearer {ADMIN}"), command, form);
            assert_eq!(verdict(&messages), "command.usage", "{command} {form}");
        }
    }
    team.run(ADMIN, "draft clear --force").exits(2);
    assert_eq!(team.project.sql("SELECT name FROM app_draft"), [["a"]]);
}

#[test]
fn a_user_admin_can_neither_become_an_admin_nor_act_for_one() {
    let team = Team::new(Backend::Sqlite, SPEC);
    let (manager, _) = (team.user("una", "user-admin"), team.user("boss", "admin"));
    let id = listed(&team.json(ADMIN, "token list boss"), &["id"]);
    for line in [
        "user save una --groups +admin",
        "user save una groups=admin",
        "user save new --groups viewer,admin",
        "user save boss --groups viewer",
        "user save boss is_active=false",
        "user save admin email=una@example.com",
        "user remove boss --force",
        "user rotate boss",
        "user rotate admin",
        "token create boss --roles viewer",
        &format!("token revoke {id}"),
    ] {
        team.denies(&manager, line);
    }
    team.fails(&manager, "group remove admin --force", "row.in_use");
    team.fails(&manager, "token create --roles admin", "row.invalid");
    assert_eq!(
        listed(&team.json(ADMIN, "user list"), &["name", "groups", "is_active"]),
        r#"admin ["admin"] true, boss ["admin"] true, una ["user-admin"] true"#
    );
}

#[test]
fn a_token_that_no_admin_issued_does_not_follow_its_user_to_admin() {
    let team = Team::new(Backend::Sqlite, SPEC);
    let (manager, own) = (team.user("una", "user-admin"), team.user("bob", "viewer"));
    let kept = team.token(&manager, "token create bob");
    team.prepare("user save bob --groups +admin");

    team.run(&own, "vault list").success();
    team.run(&kept, "book list").success();
    team.denies(&kept, "vault list");
    team.denies(&kept, "token create");
}

#[test]
fn a_queued_command_is_held_to_the_rules_that_depend_on_its_options() {
    let team = Team::new(Backend::Sqlite, SPEC);
    let manager = team.user("una", "user-admin");
    let other = &team.json(ADMIN, "vault save a --async")["id"];
    for verb in ["get", "wait", "abort", "rerun"] {
        team.denies(&manager, &format!("job {verb} {other}"));
    }
    team.denies(&manager, &format!("version --async --depends-on {other}"));
    team.denies(&manager, &format!("job abort {other} --worker default"));
    team.denies(&manager, "user save una --groups +admin --worker default");

    team.json(&manager, "user save una --groups +admin --schedule 1D --schedule-name rise");
    // It runs as its owner, whoever sets it off.
    let job = &team.json(ADMIN, "schedule run rise")["id"];
    team.denies(&manager, &format!("job wait {job}"));
    assert_eq!(team.json(ADMIN, "user get una")["groups"].to_string(), r#"["user-admin"]"#);
}
