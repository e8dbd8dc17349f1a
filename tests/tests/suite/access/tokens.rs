//! A token's life, and what it shows.

use gristmill_tests::{Backend, Server, on_every_backend};

use super::support::{ADMIN, Team, eventually, http, listed, text};

on_every_backend!(
    what_ends_a_token_ends_it_on_every_server,
    a_narrowed_token_has_only_its_roles_and_cannot_widen_itself,
    names_that_differ_in_case_are_different_users,
);

const SPEC: &str = "
roles: {reader: Reads books, clerk: Keeps loans}
data:
  book: {roles: {view: reader}, fields: {name: string}}
  loan: {roles: {edit: clerk}, fields: {name: string, book: relation?}}
  poster: {roles: {view: public}, fields: {name: string}}
  vault: {fields: {name: string}}
";

fn what_ends_a_token_ends_it_on_every_server(backend: Backend) {
    let team = Team::new(backend, SPEC);
    let other = team.project.serve();
    let status = |server: &Server, token: &str| {
        server.request("GET", "/book/", &[("Authorization", &format!("Bearer {token}"))]).status
    };
    let [revoked, rotated, barred, removed, demoted] =
        ["revoked", "rotated", "barred", "removed", "demoted"]
            .map(|name| team.user(name, "reader"));
    let id = listed(&team.json(&revoked, "token list"), &["id"]);
    let kept = team.token(&revoked, "token create");
    for token in [&revoked, &rotated, &barred, &removed, &demoted] {
        assert_eq!([status(&team.server, token), status(&other, token)], [200, 200]);
    }

    team.run(&kept, &format!("token revoke {id}")).success();
    let fresh = team.token(&rotated, "user rotate");
    team.prepare(
        "user save barred is_active=false
         user remove removed --force
         user save removed --groups reader
         user save demoted --groups clerk",
    );
    for server in [&team.server, &other] {
        for token in [&revoked, &rotated, &barred, &removed] {
            eventually("a token to end", || status(server, token) == 401);
        }
        eventually("a role to end", || status(server, &demoted) == 404);
        assert_eq!([status(server, &kept), status(server, &fresh)], [200, 200]);
    }
    team.fails(&revoked, "book list", "access.bad_token");
    let states = listed(&team.json(&kept, "token list"), &["user", "state"]);
    let mut states: Vec<&str> = states.split(", ").collect();
    states.sort_unstable();
    assert_eq!(states, ["revoked active", "revoked revoked"]);
}

fn a_narrowed_token_has_only_its_roles_and_cannot_widen_itself(backend: Backend) {
    let team = Team::new(backend, SPEC);
    let whole = team.user("ann", "reader,clerk");
    let id = listed(&team.json(&whole, "token list"), &["id"]);
    let narrow = team.token(&whole, "token create --roles reader");
    team.run(&narrow, "book list").success();
    for line in [
        "loan list",
        "token create",
        "token create --roles clerk",
        "user rotate",
        &format!("token revoke {id}"),
    ] {
        team.denies(&narrow, line);
    }
    team.fails(&whole, "token create --roles user-admin", "row.invalid");
    team.denies(&team.token(&whole, "token create --roles="), "book list");

    let of_admin = team.token(ADMIN, "token create --roles reader");
    team.run(&of_admin, "book list").success();
    team.denies(&of_admin, "vault list");
    team.denies(&of_admin, "token create");

    let unused = team.token(&whole, "token create --roles reader");
    team.prepare("user save ann --groups clerk");
    team.denies(&unused, "book list");
}

fn names_that_differ_in_case_are_different_users(backend: Backend) {
    let team = Team::new(backend, SPEC);
    let (lower, upper) = (team.user("ann", "reader"), team.user("Ann", "clerk"));
    team.run(&lower, "token create").success();
    team.denies(&upper, "book list");
    team.denies(&upper, "token create ann");
    assert_eq!(listed(&team.json(&upper, "token list"), &["user"]), "Ann");
    assert_eq!(listed(&team.json(&upper, "job list"), &["user"]), "Ann, Ann");
    team.denies(&team.user("ADMIN", "Admin"), "vault list");
}

#[test]
fn a_token_expires_and_is_listed_without_its_text() {
    let team = Team::new(Backend::Sqlite, SPEC);
    team.prepare("user save ann --groups reader");
    let token = team.token(ADMIN, "token create ann --expires 1s --label brief");
    eventually("the token to expire", || team.get(&token, "/book/").status == 401);
    team.fails(&token, "book list", "access.bad_token").stderr_contains("has expired");
    let list = team.json(ADMIN, "token list ann");
    assert_eq!(listed(&list, &["user", "label", "state"]), "ann brief expired");
    assert!(!text(&list).contains(&token), "{list}");
    for time in ["0s", "3651d", "soon", "99999999999999999999d"] {
        team.fails(ADMIN, &format!("token create ann --expires {time}"), "command.usage");
    }
}

#[test]
fn the_first_token_comes_from_the_command_line_or_a_setting_and_names_its_user() {
    let team = Team::new(Backend::Sqlite, SPEC);
    let printed = team.project.run(["user", "rotate"]).success().stdout;
    let token = printed.trim();
    for (header, expected) in [
        (format!("Token admin {token}"), 200),
        (format!("bearer {token}"), 200),
        (format!("Token admin {ADMIN}"), 200),
        (format!("Token ann {token}"), 401),
        (format!("Token ann {ADMIN}"), 401),
        (format!("Basic {token}"), 401),
        (format!("Bearer {ADMIN}0"), 401),
        ("Bearer".to_owned(), 401),
        ("Token admin admin".to_owned(), 401),
    ] {
        assert_eq!(http(&team.url, Some(&header), None).0, expected, "{header}");
        team.server.request("GET", "/vault/", &[("Authorization", &header)]).has_status(expected);
    }
}

#[test]
fn the_data_api_shows_each_caller_just_their_types() {
    let team = Team::new(Backend::Sqlite, SPEC);
    team.prepare("book save emma\nloan save first --book emma");
    let clerk = team.user("cy", "clerk");
    for (token, shown) in [
        (&*team.user("ann", ""), "poster"),
        (&team.user("bob", "reader"), "book poster"),
        (&clerk, "loan poster"),
        (ADMIN, "book loan poster vault"),
    ] {
        let documents = ["/", "/openapi.json"].map(|path| team.get(token, path).success().body);
        for name in ["book", "loan", "poster", "vault"] {
            let (route, is_shown) = (format!("/{name}/"), shown.contains(name));
            team.get(token, &route).has_status(if is_shown { 200 } else { 404 });
            for document in &documents {
                assert_eq!(document.contains(&route), is_shown, "{route} in {document}");
            }
        }
    }
    let loans = team.get(&clerk, "/loan/").success();
    assert!(loans.body.contains("first") && !loans.body.contains("emma"), "{loans}");
    team.get(&clerk, "/loan/?book__name=emma").has_status(400);
    team.fails(&clerk, "loan list --fields book.name", "query.unknown_field");
}
