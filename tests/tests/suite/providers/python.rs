//! Providers that were written for Zimagi.

use gristmill_tests::{Backend, Project, WebReply, WebServer, on_every_backend, shared};

use super::support::{module, with_python, with_wheels};
use crate::imports::support::{check, fails, project, rejects, reports};
use crate::sources::support::{listed, run};

on_every_backend!(the_tutorial_module_runs_unmodified);

const REDIRECT: &str = "
import requests
send = requests.Session.request
def redirected(self, method, url, **options):
    return send(self, method, 'ORIGIN' + url.split('/access')[1], **options)
requests.Session.request = redirected";

fn the_tutorial_module_runs_unmodified(backend: Backend) {
    let server = WebServer::start(|request, _| {
        match std::fs::read(shared("fixtures/gsod").join(&request.path()[1..])) {
            Ok(file) => WebReply::new(200, file),
            Err(_) => WebReply::new(404, ""),
        }
    });
    let project =
        Project::new(backend).with_module(shared("fixtures/zimagi-modules/noaa-stations"));
    project.write("site/sitecustomize.py", REDIRECT.replace("ORIGIN", &server.url("")));
    let site = project.path("site");
    // One environment is enough to show that it can be made.
    let project =
        if backend == Backend::Sqlite { with_wheels(project) } else { with_python(project) };
    let project = project.with_env("PYTHONPATH", site).with_env("no_proxy", "127.0.0.1");
    let arguments = [
        "import",
        "test",
        "min_year=2015",
        "max_year=2019",
        r#"station_ids=["72429793812", "99495199999"]"#,
        "--format",
        "json",
    ];
    reports(project.run(arguments), "station 2 created, 2805 repeated; observation 2807 created")
        .stderr_contains("Fetching data from");
    let summary = project.sql("SELECT count(*), min(date), max(date), min(temp), max(temp) FROM noaa_stations_observation");
    assert_eq!(summary, [["2807", "2015-01-01", "2019-12-31", "0.5", "84.3"]]);
    assert_eq!(server.take_requests().len(), 10);
}

#[test]
fn a_modules_requirements_go_into_an_environment_of_its_own() {
    let spec = "data: {item: {fields: {name: string}}}
plugin: {source: {providers: {xml: }}}
import: {items: {source: xml, data: {item: {map: {name: a}}}}}";
    let project = with_wheels(project(Backend::Sqlite, spec));
    project.write("gristmill.yml", "name: app\nrequirements: requirements.txt");
    let code = "import xmltodict\nfrom systems.plugins.index import BaseProvider
class Provider(BaseProvider('source', 'xml')):
    def load_items(self, context): return [xmltodict.parse('<a>b</a>')]";
    project.write("plugins/source/xml.py", code);
    project.write("requirements.txt", "no-such-package");
    fails(run(&project, "import"), "provider.failed").stderr_contains("no-such-package");
    project.write("requirements.txt", "xmltodict");
    reports(run(&project, "import"), "item 1 created").stderr_contains("installing");
    assert!(!reports(run(&project, "import"), "item 1 unchanged").stderr.contains("installing"));
}

const PARKS: &str = "data:
  park: {fields: {name: string}}
  tree: {fields: {name: string, park: relation, planted: datetime?}}
plugin_mixins: {paged: {class: PagedMixin, option: {pages: {type: int, default: 2}}}}
plugin: {source: {providers: {lists: {mixins: [paged], option: {prefix: {type: str, default: '@settings.PREFIX'}}}, maps: {base: lists}}}}
import:
  parks:
    source: lists
    data:
      park: {map: {name: name}}
      tree: {group: trees, map: {name: name, planted: planted}, relations: {park: {column: park}}}";

#[test]
fn both_row_shapes_work_with_series_mixins_settings_and_helpers() {
    let lists = "
def item_columns(self): return {'park': ['name'], 'trees': ['name', 'park', 'planted']}
def load_items(self, context):
    print('noise')
    return self.names()
def load_item(self, name, context):
    import pandas
    return {'park': [name], 'other': None, 'trees': [[name + '1', name, pandas.NaT], [name + '2', name, pandas.Timestamp('2024-01-02 03:04')]]}";
    let maps = "
def item_columns(self): raise Exception('not for maps')
def load_item(self, name, context):
    rows = super().load_item(name, context)
    return {'park': {'name': name}, 'trees': [dict(zip(['name', 'park', 'planted'], row)) for row in rows['trees']]}";
    let project = module(Backend::Sqlite, PARKS, &[("source/lists", lists), ("source/maps", maps)]);
    project.write(
        "django.py",
        "from settings.config import Config\nPREFIX = Config.string('NO_SUCH_VARIABLE', 'p')",
    );
    project.write("utility/naming.py", "from .data import Collection, get_identifier\ndef short(*parts): return Collection(a=get_identifier(parts)[:4]).a");
    let mixin = "from systems.plugins.index import ProviderMixin\nfrom utility.naming import short
class PagedMixin(ProviderMixin('paged')):
    def names(self): return [self.field_prefix + short('b', page) for page in range(self.field_pages)]";
    project.write("plugins/mixins/paged.py", mixin);
    let names = crate::sources::support::python(
        &project,
        "import hashlib\nfor text in b'0-b', b'1-b': print('p' + hashlib.sha256(text).hexdigest()[:4])",
    );

    let report = run(&project, "import").success().stderr_contains("noise").json();
    assert_eq!(
        [&report[0]["read"], &report[0]["read_for"]["park"], &report[0]["data"]["tree"]["created"]],
        [6, 2, 4]
    );
    assert_eq!(listed(&project, "park", "name"), names.lines().collect::<Vec<_>>());
    assert_eq!(listed(&project, "tree", "planted")[..2], ["null", "2024-01-02T03:04:00Z"]);
    assert_eq!(
        run(&project, "import source=maps").success().json()[0]["data"]["tree"]["unchanged"],
        4
    );
}

#[test]
fn validators_and_formatters_work_on_batches_among_the_built_in_ones() {
    let spec = "data: {item: {fields: {name: string, label: string?}}}
plugin:
  validator: {providers: {below: {requirement: {limit: {type: int}}}}}
  formatter: {providers: {label: }}
import:
  items:
    source: csv_file
    file: rows.csv
    data:
      item:
        extra_columns: [unit]
        map: {name: name, label: {column: code, validators: {below: {limit: 3}}, formatter: [label, upper]}}";
    let below = "
def validate(self, value, record):
    self.warning(f'{value} is too much')
    return value is None or value < self.field_limit";
    let label = "
def format(self, value, record):
    return value and {1: 'one', 2: 'two'}[value] + ' ' + record['unit']";
    let project =
        module(Backend::Sqlite, spec, &[("validator/below", below), ("formatter/label", label)]);
    check(&project, "name,code,unit\na,1,kg\nb,5,kg\nc,,kg\nd,2,g", "item 3 created, 1 rejected")
        .stderr_contains("refused by `below`: 5 is too much");
    assert_eq!(rejects(&project), ["3 item.label=5"]);
    assert_eq!(listed(&project, "item", "label"), ["ONE KG", "null", "TWO G"]);

    project.write("rows.csv", "name,code,unit\ne,1,kg\nf,-1,kg");
    fails(run(&project, "import"), "provider.failed")
        .stderr_contains("the formatter provider `label` failed: KeyError: -1")
        .stderr_contains("label.py, line 5");
    assert_eq!(listed(&project, "item", "name").len(), 3);
}

#[test]
fn a_context_comes_back_as_it_was_given() {
    let spec = "data: {item: {fields: {name: string}}}
plugin: {source: {providers: {days: }}}
import: {items: {source: days, data: {item: {map: {name: name}}}}}";
    let code = "
def load_contexts(self): return [__import__('datetime').date(2024, 1, 2), ('a', 1), {2024: 'x'}]
def load_items(self, context): return [{'name': repr(context)}]";
    let project = module(Backend::Sqlite, spec, &[("source/days", code)]);
    reports(run(&project, "import"), "item 3 created");
    assert_eq!(
        listed(&project, "item", "name"),
        ["datetime.date(2024, 1, 2)", "('a', 1)", "{2024: 'x'}"]
    );
}
