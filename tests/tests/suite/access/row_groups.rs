//! Rows that belong to groups, and callers who are not in them.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{ADMIN, Team, listed};

on_every_backend!(
    a_hidden_row_is_not_read_directly_or_through_a_relation,
    a_hidden_row_is_not_changed_or_named,
    a_hidden_row_does_not_go_with_a_row_that_is_removed,
);

const SPEC: &str = "
roles: {staff: Works here}
data:
  region:
    roles: {edit: staff}
    fields: {name: string, part_of: {type: relation?, relation: self, on_delete: cascade}}
  city: {roles: {edit: staff}, fields: {name: string, region: {type: relation?, on_delete: cascade}}}
  site:
    mixins: [group]
    roles: {edit: staff, view: public}
    fields:
      name: string
      note: string?
      city: {type: relation?, on_delete: cascade}
      twin: {type: relation?, relation: city, on_delete: set_null, related_name: twins}
  visit:
    roles: {edit: staff}
    fields: {name: string, site: relation?, stops: {type: relations, relation: site, related_name: tours}}
  label: {mixins: [group], auto_create: true, roles: {edit: staff}, fields: {name: string}}
  note: {roles: {edit: staff}, fields: {name: string, label: relation?}}
  asset: {roles: {edit: staff}, fields: {name: string}}
  safe: {extend: asset, mixins: [group], roles: {edit: staff}}
import:
  sites: {source: csv_file, file: rows.csv, data: {site: {map: {name: NAME, note: NOTE}}}}
  cities: {source: csv_file, file: rows.csv, data: {city: {map: {name: NAME}}}}
  visits:
    source: csv_file
    file: rows.csv
    data: {visit: {map: {name: NOTE}, relations: {site: {column: NAME}}}}
";
const SITES: &str = "site list --order name --fields name,note,city.name,twin.name";
const UNTOUCHED: &str = "hidden classified Oslo Moss";

/// The team, and the token of someone in `north`, from whom the site `hidden` is hidden.
fn team(backend: Backend) -> (Team, String) {
    let team = Team::new(backend, SPEC);
    let token = team.user("nora", "staff,north");
    team.prepare(
        "group save south
         city save Oslo
         city save Moss
         site save hidden note=classified --city Oslo --twin Moss --groups south
         site save ours --city Oslo --groups north,south
         site save open
         visit save trip --site hidden --stops hidden,ours",
    );
    (team, token)
}

fn first_site(team: &Team) -> String {
    let sites = listed(&team.json(ADMIN, SITES), &["name", "note", "city.name", "twin.name"]);
    sites.split(", ").next().unwrap_or_default().to_owned()
}

fn a_hidden_row_is_not_read_directly_or_through_a_relation(backend: Backend) {
    let (team, nora) = team(backend);
    for (line, hers, all) in [
        ("site list --order name", "open, ours", "hidden, open, ours"),
        ("site list note=classified name=open --or --order name", "open", "hidden, open"),
        ("visit list site.note=classified", "", "trip"),
        ("visit list stops.note=classified", "", "trip"),
        ("visit list site_id=1", "", "trip"),
        ("city list site.note=classified", "", "Oslo"),
        ("city list twins.isnull=false", "", "Moss"),
    ] {
        let names = |token| listed(&team.json(token, line), &["name"]);
        assert_eq!([names(&nora), names(ADMIN)], [hers, all], "{line}");
    }
    assert_eq!(team.json(&nora, "site list --count")["count"], 2);
    team.fails(&nora, "site get hidden", "row.not_found");

    let shows = |text: &str| text.contains("hidden") || text.contains("classified");
    for line in [
        "visit get trip --fields site.note",
        "visit list --fields stops.name",
        "city list --fields site.name",
    ] {
        let output = |token| team.run(token, line).success().stdout;
        assert_eq!([shows(&output(&nora)), shows(&output(ADMIN))], [false, true], "{line}");
    }
    for path in [
        "/site/",
        "/site/csv/",
        "/site/values/note/",
        "/visit/1/",
        "/visit/json/?fields=site__note,stops__name",
    ] {
        let body = |token| team.get(token, path).success().body;
        assert_eq!([shows(&body(&nora)), shows(&body(ADMIN))], [false, true], "{path}");
    }
    team.get(&nora, "/site/1/").has_status(404);
    assert_eq!(listed(&team.server.get("/site/").json()["results"], &["name"]), "open");
}

fn a_hidden_row_is_not_changed_or_named(backend: Backend) {
    let (team, nora) = team(backend);
    team.project.write("rows.csv", "NAME,NOTE\nhidden,changed\n");
    for line in [
        "site save hidden note=changed",
        "site save name=hidden --groups north",
        "import sites",
        "import visits",
    ] {
        team.denies(&nora, line);
    }
    team.fails(&nora, "site save open name=hidden", "row.invalid");
    team.fails(&nora, "visit save other --site hidden", "row.not_found");
    team.fails(&nora, "visit save other site_id=1", "row.invalid");
    team.fails(&nora, "visit save trip --stops=-hidden", "row.not_found");

    team.prepare("label save urgent --groups south");
    team.denies(&nora, "note save first --label urgent");
    team.run(&nora, "note save first --label new").success();

    team.run(&nora, "visit save trip --stops open").success();
    let stops = team.json(ADMIN, "site list tours.name=trip --order name");
    assert_eq!(listed(&stops, &["name"]), "hidden, open");
    team.run(&nora, "visit save trip --stops=").success();

    assert_eq!(team.json(&nora, "site remove hidden --force")["removed"], 0);
    assert_eq!(team.json(&nora, "site clear --force")["removed"], 2);
    assert_eq!(first_site(&team), UNTOUCHED);
}

fn a_hidden_row_does_not_go_with_a_row_that_is_removed(backend: Backend) {
    let (team, nora) = team(backend);
    team.prepare(
        "safe save strong --groups south
         visit clear --force
         region save all
         region save east --part-of all
         region save all --part-of east
         city save Oslo --region east",
    );
    team.project.write("rows.csv", "NAME\nBergen\n");
    for line in [
        "region remove all --force",
        "city remove Oslo --force",
        "city remove Moss --force",
        "city clear --force",
        "import cities mode=replace",
    ] {
        team.denies(&nora, line);
    }
    assert_eq!(first_site(&team), UNTOUCHED);

    // Nor is it reached as a row of the type that it extends.
    team.fails(&nora, "asset get strong", "row.not_found");
    team.denies(&nora, "asset save strong");
    assert_eq!(team.json(&nora, "asset clear --force")["removed"], 0);
    assert_eq!(listed(&team.json(ADMIN, "safe list"), &["name"]), "strong");

    team.prepare("site save hidden --city Moss");
    team.run(&nora, "city remove Oslo --force").success();
    assert_eq!(listed(&team.json(ADMIN, SITES), &["name"]), "hidden, open");
}
