//! Real Zimagi modules, unmodified. The rows are made up.

use gristmill_tests::{Backend, Project, on_every_backend, shared};

use super::support::rows;
use crate::imports::support::{check_with, rejects};

on_every_backend!(noaa_stations_works, organizations_works, schools_works, market_research_works);

fn with_modules(backend: Backend, names: &[&str]) -> Project {
    let project = names.iter().fold(Project::new(backend), |project, name| {
        project.with_module(shared("fixtures/zimagi-modules").join(name))
    });
    project.run(["check"]).success();
    project.run(["migrate"]).success();
    project
}

/// Runs all five commands of each type, parents first: its words, its table, and what `save` takes.
/// `#N` stands for the id of the row that entry N saved.
#[track_caller]
fn check_commands(project: &Project, types: &[(&str, &str, &str)]) {
    let run = |words: &str, verb: &str, rest: &str| {
        let arguments = format!("{words} {verb} {rest} --format json");
        project.run(arguments.split_whitespace()).success().json()
    };
    let count = |table: &str| rows(project, &format!("SELECT count(*) FROM {table}"));
    let mut saved: Vec<(String, String, String)> = Vec::new();
    for (words, table, arguments) in types {
        let with_ids = |text: String, (at, (id, ..)): (usize, &(String, _, _))| {
            text.replace(&format!("#{at}"), id)
        };
        let arguments = saved.iter().enumerate().fold(arguments.to_string(), with_ids);
        let row = run(words, "save", &arguments);
        let id = row["id"].to_string();
        let key = arguments.split(' ').next().filter(|word| !word.contains('=')).unwrap_or(&id);

        assert_eq!(run(words, "save", &arguments), row);
        assert_eq!(run(words, "get", key), row);
        assert_eq!(run(words, "list", &format!("id={id}"))[0], row);
        assert_eq!(count(table), ["1"]);
        saved.push((id.clone(), key.to_owned(), arguments));
    }
    for ((words, table, _), (_, key, arguments)) in types.iter().zip(&saved).rev() {
        assert_eq!(run(words, "remove", &format!("{key} --force"))["removed"], 1);
        run(words, "save", arguments);
        assert_eq!(run(words, "clear", "--force")["removed"], 1);
        assert_eq!(count(table), ["0"]);
    }
}

/// Imports twice, with a file in place of the module's own source.
#[track_caller]
fn check_import(project: &Project, arguments: &[&str], csv: &str, expected: &str) {
    let arguments = [arguments, &["source=csv_file", "file=rows.csv"]].concat();
    check_with(project, csv, &arguments, expected);
    check_with(project, csv, &arguments, &expected.replace("created", "unchanged"));
}

fn noaa_stations_works(backend: Backend) {
    let project = with_modules(backend, &["noaa-stations"]);
    let observation =
        ("observation", "noaa_stations_observation", "1929-10-01 --station 03005 temp=45.5");
    for words in ["station", "bahnhof"] {
        check_commands(
            &project,
            &[(words, "noaa_stations_station", "03005 name=North lat=60.1"), observation],
        );
    }

    let csv =
        "station_id,station_name,latitude,longitude,elevation,date,temperature,temperature_attrs
007,North,60.1,-1.2,82,1929-10-01,45.5,4
007,North,60.1,-1.2,82,1929-10-02,,4
008,South,,,,1929-10-01,50.5,";
    check_import(&project, &["test"], csv, "station 2 created, 1 repeated; observation 3 created");
    let sql = "SELECT number, date, temp FROM noaa_stations_observation
        JOIN noaa_stations_station s ON s.id = station_id";
    assert_eq!(
        rows(&project, sql),
        ["007 1929-10-01 45.5", "007 1929-10-02 NULL", "008 1929-10-01 50.5"]
    );
}

fn organizations_works(backend: Backend) {
    check_commands(
        &with_modules(backend, &["organizations"]),
        &[
            ("location", "organizations_location", "city=Troy state=NY"),
            ("organization", "organizations_organization", "name=Acme --location #0"),
        ],
    );
}

fn schools_works(backend: Backend) {
    let project = with_modules(backend, &["schools", "organizations"]);
    check_commands(
        &project,
        &[
            ("location", "organizations_location", "city=Troy state=NY zipcode=12180"),
            ("school", "schools_school", "name=Tech main_campus=yes --location #0"),
            ("school year", "schools_school_year", "2019 --school #1 student_size=900"),
        ],
    );
    assert_eq!(rows(&project, "SELECT count(*) FROM organizations_organization"), ["0"]);

    // The rules read some sixty columns of shares, which all get one value.
    let spec = project.read(shared("fixtures/zimagi-modules/schools/spec/import.yml"));
    let is_share = |name: &&str| {
        ["admissions.", "academics.", "student.demo"].iter().any(|start| name.starts_with(start))
    };
    let shares: Vec<&str> = spec.split('"').filter(is_share).collect();
    let lines = [
        "new  YORK,ny,01001,Tech,http://tech.example,1,public,2019,900.0",
        "New York,NY,01001,Tech,http://tech.example,1,public,2020,950",
        "Troy,NY,12180,Arts,,0,private,2018,70",
        ",NY,12180,Lost,,0,private,2019,70",
    ];
    let csv = format!(
        "school.city,school.state,school.zip,school.name,school.school_url,school.main_campus,\
         school.ownership,year,student.size,{}\n{}",
        shares.join(","),
        lines.map(|line| format!("{line}{}\n", ",0.25".repeat(shares.len()))).concat()
    );
    check_import(
        &project,
        &["college_scorecard_2019", "data.school.map.ownership.formatter=string"],
        &csv,
        "location 2 created, 1 repeated, 1 rejected; school 2 created, 1 repeated, 1 rejected; \
         school_year 2 created, 2 rejected",
    );
    let sql =
        "SELECT name, city, zipcode, year, student_size, admissions_rate FROM schools_school_year
        JOIN organizations_organization o ON o.id = school_id
        JOIN organizations_location l ON l.id = location_id";
    assert_eq!(
        rows(&project, sql),
        ["Tech New York 01001 2019 900 0.25", "Tech New York 01001 2020 950 0.25"]
    );
}

fn market_research_works(backend: Backend) {
    let project = with_modules(backend, &["market-research"]);
    check_commands(
        &project,
        &[
            ("location", "built_in_location", "city=Troy state=NY"),
            ("industry", "built_in_industry", "name=Food"),
            ("technology", "built_in_technology", "name=Rust type=language"),
            (
                "business",
                "built_in_business",
                "name=Acme --location #0 industries=#1 --technologies #2",
            ),
            ("job_category", "built_in_job_category", "name=Sales --business #3 count=2"),
        ],
    );

    // Its own source gives each type a series with a `name`, so one file needs more columns.
    let names =
        ["industry", "technology", "job_category"].map(|t| format!("data.{t}.map.name.column={t}"));
    let csv = r#"location_id,city,state,industry,technology,type,name,industries,technologies,built_in_url,company_url,tagline,description,employees,year_founded,job_category,business,count
x7,Troy,NY,Food,Rust,language,Acme,"Food,Toys","Rust,Cobol",http://a.example,http://b.example,,Makes things,10,1990,Sales,Acme,2
x7,Troy,NY,Toys,SQL,language,Bolt,Toys,,http://c.example,http://d.example,,Sells things,0,1990,Sales,Bolt,1"#;
    check_import(
        &project,
        &names.each_ref().map(String::as_str),
        csv,
        "location 1 created, 1 repeated; industry 2 created; technology 2 created; \
         business 1 created, 1 rejected; job_category 1 created, 1 rejected",
    );
    assert_eq!(rejects(&project), ["3 business.employees=0", "3 job_category.business=Bolt"]);
    let fields = "name,location.city,industries.name,technologies.name";
    assert_eq!(
        project.run(["business", "list", "--fields", fields, "--format", "json"]).success().json()
            [0]
        .as_object()
        .map(|row| row.values().cloned().collect()),
        Some(serde_json::json!(["Acme", "Troy", ["Food", "Toys"], ["Rust"]]))
    );
}
