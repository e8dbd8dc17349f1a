//! `list` has the API's fields, aggregates and formats, here and through a server.

use gristmill_tests::{Backend, on_every_backend};

use super::library::library;
use super::support::path;
use crate::cli::support::{check_errors, check_output};
use crate::gateway::support::Gateway;

on_every_backend!(list_answers_as_the_api_does_locally_and_remotely);

const OUTPUTS: &[(&str, &str)] = &[
    (
        "book list --fields 'author,year=date.year,mean=pages:AVG,n=id:COUNT' n.gte=1 pages.gte=100 --order -mean --format csv",
        "author,year,mean,n\nann,2021,400.0,1\nbob,2021,300.0,1\nann,2020,100.0,2\n",
    ),
    (
        "author list --fields 'name,book:COUNT,total=book.price:SUM' 'book.pages:MAX.gt=80'",
        "name  book:COUNT  total\n----  ----------  -----\nann            3  30.30\nbob            2   5.05\n",
    ),
    (
        r#"author list --fields "name,books=book.name:CONCAT(distinct=true,delimiter=', ')" --limit 1 --offset 1 --format jsonl"#,
        "{\"name\":\"bob\",\"books\":\"d, e\"}\n",
    ),
    (
        "book list --fields 'name,(twice=price * 2),details.kind' 'pages.gt=(author.born / 10)' --format jsonl",
        "{\"name\":\"c\",\"twice\":null,\"details.kind\":\"poem\"}\n{\"name\":\"d\",\"twice\":\"0.10\",\"details.kind\":1}\n",
    ),
    (
        "author list --fields name --order '(-award:COUNT),-name' --limit 3 --format csv",
        "name\nann\ncy\ndi\n",
    ),
    (
        "author list 'book:COUNT>=3' 'award:COUNT=1' --or --fields name --format csv",
        "name\nann\ncy\n",
    ),
    ("author list 'book.pages:COUNT(distinct=true)=2' --fields name --format csv", "name\nann\n"),
    ("book list 'details.stars gt 3' --fields name --format csv", "name\na\n"),
    (
        "book get a --fields '(x=pages + 1),details.stars' --format json",
        "{\"x\":101,\"details.stars\":4}\n",
    ),
    ("author list book:COUNT=0 --count", "2\n"),
    // With an aggregate, what is counted is the groups.
    ("book list --fields author,id:COUNT --count", "3\n"),
    ("book list --fields author,n=id:COUNT n.gte=2 --count --format json", "{\"count\":2}\n"),
];

const ERRORS: &[(&str, i32, &str, &str)] = &[
    ("book list --fields pages:STDEV", 2, "query.unknown_lookup", "STDDEV"),
    ("book list --fields '(pagse + 1)'", 2, "query.unknown_field", "`pages`"),
    ("book list --fields author,id:COUNT --order pages", 2, "query.malformed", "pages"),
    ("book list --fields '(pages ^ 400)'", 2, "query.bad_value", "range"),
];

fn list_answers_as_the_api_does_locally_and_remotely(backend: Backend) {
    let gateway = Gateway::of(library(backend));
    let fields = "tags,year=date.year,pages:AVG,price:SUM,(less=0 - id:COUNT),(sum='=' + name:MAX)";

    for project in [&gateway.project, &gateway.client] {
        check_output(project, OUTPUTS);
        check_errors(project, ERRORS);
        for (route, flags) in [
            ("json?", "--format=json"),
            ("jsonl?", "--format=jsonl"),
            ("csv?", "--format=csv"),
            ("csv?raw=true", "--format=csv --raw"),
        ] {
            let served =
                gateway.server.get(&path(&format!("book/{route}&fields={fields}"))).success();
            let listed = project
                .run(["book", "list", "--fields", fields].into_iter().chain(flags.split(' ')))
                .success();
            if route == "json?" {
                assert_eq!(listed.json(), served.json());
            } else {
                assert_eq!(listed.stdout, served.body);
            }
        }
    }
}
