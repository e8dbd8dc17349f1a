//! Real modules, compiled as their authors wrote them.

use gristmill_spec_compiler::*;

use crate::support::*;

#[test]
fn weather() {
    let model = model(&fixtures(&["weather"]));
    assert_eq!(model.modules[0].version.as_deref(), Some("1.0.0"));
    assert_eq!(model.types.len(), 2);

    let (station, observation) = (data(&model, "station"), data(&model, "observation"));
    assert_eq!(station.table, "weather_station");
    assert_eq!(
        field_names(station),
        ["id", "number", "name", "lat", "lon", "elevation", "created", "updated"]
    );
    assert_eq!(station.reverse[0].name, "observation");
    assert_eq!(station.view_roles, ["public"]);
    assert_eq!(observation.identity, ["station", "date"]);
    assert_eq!((observation.key.as_str(), observation.address.as_str()), ("date", "id"));
    assert_eq!(observation.scope, ["station"]);
    assert_eq!(model.commands.len(), 10);

    let import = &model.imports[0];
    assert!(
        matches!(&import.source, Source::Files { patterns, .. } if *patterns == ["data/**/*.csv"])
    );
    assert_eq!(loading_order(&model, import), ["station", "observation"]);
    let target = &import.targets[1];
    assert_eq!(target.map[1].rule.null_values, ["9999.9"]);
    assert_eq!(terms(&target.relations[0].search), [column("number", "STATION")]);
    assert_eq!(target.relations[0].missing, Missing::Reject);
}

#[test]
fn noaa_stations() {
    let model = model(&fixtures(&["zimagi-modules/noaa-stations"]));
    let observation = data(&model, "observation");
    assert_eq!(observation.table, "noaa_stations_observation");
    assert_eq!(
        field_names(observation),
        ["id", "station", "date", "temp", "temp_attrs", "created", "updated"]
    );
    assert_eq!(observation.identity, ["station", "date"]);
    assert!(observation.unique.is_empty());
    assert_eq!(observation.ordering[1], SortField { path: "date".into(), descending: true });

    let bahnhof = command(&model, "bahnhof list");
    assert_eq!(bahnhof.priority, 98);
    assert!(matches!(&bahnhof.action, Action::Resource { data, base_name, verb: Verb::List }
        if model[*data].name == "station" && base_name == "station"));

    let Source::Provider { name, options } = &model.imports[0].source else { panic!() };
    assert_eq!(name, "noaa_stations");
    assert_eq!(options["min_year"], 1929);
    assert_eq!(options["station_ids"][0], "03005099999");
}

#[test]
fn schools_on_organizations() {
    let model = model(&fixtures(&["zimagi-modules/schools", "zimagi-modules/organizations"]));
    let modules: Vec<_> = model.modules.iter().map(|m| (m.name.as_str(), m.source)).collect();
    assert_eq!(modules, [("organizations", 1), ("schools", 0)]);

    let (school, organization) = (data(&model, "school"), data(&model, "organization"));
    assert_eq!(school.parent, Some(organization.id));
    assert_eq!((school.key.as_str(), &school.identity), ("id", &organization.identity));
    assert_eq!(school.known_field("name").owner, organization.id);
    assert_eq!(school.known_field("url").owner, school.id);
    let reverse: Vec<&str> = school.reverse.iter().map(|r| r.name.as_str()).collect();
    assert_eq!(reverse, ["organization", "school_year"]);

    assert_eq!(command(&model, "school list").priority, 70);
    assert_eq!(command(&model, "school year list").priority, 75);
    assert_eq!(model.commands.len(), 20);

    let import = &model.imports[0];
    assert_eq!(import.tags, ["organization", "school", "2019"]);
    let search = &import.targets[1].relations[0].search;
    let zipcode = ("zipcode".to_owned(), Input::ColumnOrConstant("school.zip".into()));
    assert_eq!(
        terms(search),
        [column("city", "school.city"), column("state", "school.state"), zipcode]
    );
    assert!(matches!(search.scope[0].rule.formatters[..], [Formatter::Capitalize { words: true }]));
}

#[test]
fn market_research() {
    let model = model(&fixtures(&["zimagi-modules/market-research"]));
    assert_eq!(data(&model, "location").unique, [[SOURCE_ID]]);
    assert_eq!(data(&model, "job_category").identity, ["business", "name"]);

    let test = command(&model, "business test");
    assert!(matches!(test.action, Action::Custom(_)));
    assert_eq!((test.priority, &test.roles), (950, &Some(vec!["business-admin".to_owned()])));
    assert!(command_lines(&model).contains(&"business list".to_owned()));

    let import = &model.imports[0];
    assert_eq!(
        loading_order(&model, import),
        ["location", "industry", "technology", "business", "job_category"]
    );
    let location = &import.targets[3].relations[0];
    assert_eq!(terms(&location.search), [column(SOURCE_ID, "location_id")]);
    assert_eq!(location.missing, Missing::Null);
}

#[test]
fn every_set_of_fixtures_compiles() {
    for set in FIXTURE_SETS {
        assert!(!model(&fixtures(set)).types.is_empty());
    }
}

#[test]
fn a_module_without_its_dependency_gets_one_error() {
    let diagnostics = compile(&fixtures(&["zimagi-modules/schools"])).diagnostics;
    assert_eq!(diagnostics.len(), 1, "\n{}", rendered(&diagnostics));
    assert_eq!(diagnostics[0].code, "spec.missing_module");
    assert_eq!(diagnostics[0].location.file, "schools/zimagi.yml");
    assert!(diagnostics[0].suggestion.contains("--module"));
}

#[test]
fn modules_not_written_for_each_other_get_one_error() {
    let modules = fixtures(&["zimagi-modules/market-research", "zimagi-modules/organizations"]);
    let diagnostics = compile(&modules).diagnostics;
    assert_eq!(diagnostics.len(), 1, "\n{}", rendered(&diagnostics));
    assert!(diagnostics[0].message.ends_with("both define `data.location`"));
}
