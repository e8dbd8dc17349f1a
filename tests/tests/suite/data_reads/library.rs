//! A few authors, with books and awards: small enough to work out every answer by hand.

use gristmill_tests::{Backend, Project};

use crate::conformance::support::migrated;

const SPEC: &str = "data:
  tag: {id: name, roles: {view: public}, fields: {name: string}}
  author:
    roles: {view: public}
    fields:
      name: string
      country: string?
      born: integer?
      notes: text?
      mentor: {type: relation?, relation: self, related_name: pupils}
  award:
    roles: {view: public}
    fields: {name: string, author: relation, prize: integer}
    meta: {ordering: [prize]}
  book:
    roles: {view: public}
    fields:
      name: string
      author: relation?
      date: date?
      pages: integer?
      price: {type: decimal?, max_digits: 22, decimal_places: 2}
      copies: big_integer?
      details: json?
      tags: {type: relations, relation: tag}";

pub fn library(backend: Backend) -> Project {
    let project = migrated(backend, SPEC);
    project.sql(
        r#"INSERT INTO app_tag (name) VALUES ('sea'), ('war'), ('art'), ('unused');
        INSERT INTO app_author (name, country, born, mentor_id) VALUES
          ('ann', 'no', 1950, NULL), ('bob', 'no', 1940, 1), ('cy', 'se', 1960, 2), ('di', NULL, NULL, NULL);
        INSERT INTO app_award (name, author_id, prize) VALUES ('gold', 1, 1000), ('silver', 1, 500), ('iron', 3, 10);
        INSERT INTO app_book (name, author_id, date, pages, price, details) VALUES
          ('a', 1,    '2020-01-15', 100,  '10.10', '{"kind":"novel","stars":4}'),
          ('b', 1,    '2020-06-01', 100,  '20.20', '{"kind":"novel","stars":2.5}'),
          ('c', 1,    '2021-01-20', 400,  NULL,    '{"kind":"poem","stars":"many"}'),
          ('d', 2,    '2021-03-05', 300,  '0.05',  '{"kind":1}'),
          ('e', 2,    NULL,         NULL, '5.00',  NULL),
          ('f', NULL, '2020-01-31', 50,   '1.00',  '{}');
        INSERT INTO app_book_tags VALUES (1, 1), (1, 2), (2, 1), (3, 2), (3, 3), (3, 1), (5, 2)"#,
    );
    project
}

/// Adds `count` books, up to 100,000, to the author with that id. Their names start with `x`.
pub fn add_books(project: &Project, author: usize, count: usize) {
    let digits =
        (0..10).map(|digit| format!("SELECT {digit} AS n")).collect::<Vec<_>>().join(" UNION ");
    let tables = ["a", "b", "c", "d", "e"].map(|name| format!("({digits}) {name}")).join(", ");
    project.sql(&format!(
        "INSERT INTO app_book (name, author_id) SELECT 'x{author}-' || n, {author}
         FROM (SELECT a.n + 10 * b.n + 100 * c.n + 1000 * d.n + 10000 * e.n AS n FROM {tables}) numbers
         WHERE n < {count}"
    ));
}
