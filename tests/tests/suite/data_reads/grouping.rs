//! Which rows an aggregate covers, and what a filter or sort key on one applies to.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use super::library::library;
use super::support::Reader;

on_every_backend!(
    rows_are_grouped_by_the_other_fields_and_no_join_multiplies_them,
    an_aggregate_filters_and_sorts_rows_or_groups,
);

fn rows_are_grouped_by_the_other_fields_and_no_join_multiplies_them(backend: Backend) {
    let mut reader = Reader::of(library(backend));
    reader.tables(&[
        ("book?fields=id:COUNT,pages:SUM,price:SUM", "6, 950, '36.35'"),
        ("book?fields=id:COUNT,pages:SUM&name=none", "0, null"),
        ("book?fields=author,id:COUNT&name=none", ""),
        ("book?fields=author,id:COUNT,pages:SUM", "ann, 3, 600; bob, 2, 300; null, 1, 50"),
        ("book?fields=id:COUNT,author.country", "5, no; 1, null"),
        ("book?fields=author,id:COUNT&limit=2", "ann, 3; bob, 2"),
        ("book?fields=date.year,pages:SUM", "2020, 250; 2021, 700; null, null"),
        ("book?fields=date.year,date.quarter,id:COUNT", "2020, 1, 2; 2020, 2, 1; 2021, 1, 2; null, null, 1"),
        ("book?fields=price,id:COUNT&price.gt=2", "'5.00', 1; '10.10', 1; '20.20', 1"),
        ("book?fields=(pages % 200),id:COUNT", "0, 1; 50, 1; 100, 3; null, 1"),
        ("book?fields=(author + '!'),id:COUNT", "ann!, 3; bob!, 2; null, 1"),
        ("book?fields=(1),id:COUNT", "1, 6"),
        ("book?fields=details.kind,id:COUNT", "1, 1; novel, 2; poem, 1; null, 2"),
        ("book?fields=details.stars:SUM,details.stars:AVG,details.stars:COUNT", "'6.5', 3.25, 3"),
        ("award?fields=author,prize:MAX", "ann, 1000; cy, 10"),
        // A related row counts once for each way that leads to it.
        ("book?fields=author:COUNT,author:COUNT(distinct=true),author.born:SUM", "5, 2, 9730"),
        ("book?fields=author.award:COUNT,author.award.prize:SUM(distinct=true)", "6, 1500"),
        (
            "author?fields=name,born:SUM,book:COUNT,book.pages:SUM,award:COUNT,award.prize:SUM,pupils:COUNT",
            "ann, 1950, 3, 600, 2, 1500, 1; bob, 1940, 2, 300, 0, null, 1; cy, 1960, 0, null, 1, 10, 0; di, null, 0, null, 0, null, 0",
        ),
        (
            "author?fields=country,id:COUNT,book.pages:AVG,award:COUNT,book.tags:COUNT,book.tags:COUNT(distinct=true)",
            "no, 2, 225.0, 2, 7, 3; se, 1, null, 1, 0, 0; null, 1, null, 0, 0, 0",
        ),
        ("author?fields=born:AVG,book.name:CONCAT,award.name:CONCAT", "1950.0, a,b,c,d,e, gold,iron,silver"),
        ("author?fields=name,(book:COUNT + award:COUNT)", "ann, 5; bob, 2; cy, 1; di, 0"),
        ("author?fields=born,(born + book:COUNT)&country=no", "1940, 1942; 1950, 1953"),
        ("tag?fields=name,book.price:SUM", "art, null; sea, '30.30'; unused, null; war, '15.10'"),
        // Filters choose rows, and do not narrow the related ones.
        ("author?fields=name,book:COUNT,book.pages:MIN&book.pages.gt=350", "ann, 3, 100"),
        ("book?fields=name,tags:COUNT&tags=art", "c, 3"),
        // Through a to-many relation, a row is in the group of each related row.
        ("book?fields=tags.name,id:COUNT,pages:SUM", "art, 1, 400; sea, 3, 600; war, 3, 500; null, 2, 350"),
        ("book?fields=tags,tags:COUNT", "art, 1; sea, 3; war, 3; null, 0"),
        ("book?fields=author,tags,id:COUNT&author=bob", "bob, war, 1; bob, null, 1"),
        (
            "author?fields=book.date.year,id:COUNT,born:SUM,book:COUNT,book.tags:COUNT,award.prize:SUM",
            "2020, 1, 1950, 2, 3, 1500; 2021, 2, 3890, 2, 3, 1500; null, 3, 3900, 1, 1, 10",
        ),
    ]);

    assert_eq!(
        reader.json("book/json?fields=year=date.year,pages:SUM,n=id:COUNT,top:MAX:pages&limit=1"),
        json!([{"year": 2020, "pages:SUM": 250, "n": 3, "top": 100}])
    );
    assert_eq!(
        reader.get("book/csv?fields=author,price:SUM").body,
        "author,price:SUM\nann,30.30\nbob,5.05\n,1.00\n"
    );
}

fn an_aggregate_filters_and_sorts_rows_or_groups(backend: Backend) {
    let mut reader = Reader::of(library(backend));
    reader.finds(&[
        ("author?book:COUNT.gte=2", "ann bob"),
        ("author?book:count__lt=1", "cy di"),
        ("author?book:COUNT.in=0,2", "bob cy di"),
        ("author?book__pages:MAX__gt=350", "ann"),
        ("author?-book.pages:MAX.gt=350", "bob cy di"),
        ("author?book.pages:AVG=200", "ann"),
        ("author?book.pages:SUM.isnull=true", "cy di"),
        ("author?book.pages:COUNT(distinct=true)=2", "ann"),
        ("author?book.date:MIN.gte=2021-01-01", "bob"),
        ("author?book:COUNT=3&award:COUNT=2", "ann"),
        ("author?book:COUNT=3&book.pages=400", "ann"),
        ("author?book:COUNT.gt=(award:COUNT + 1)", "bob"),
        ("author?born.gt=(book.pages:SUM + 1400)", "bob"),
        (r#"author?OR={"book:COUNT": 2, "country": "se"}"#, "bob cy"),
        ("book?tags:COUNT.gte=2", "a c"),
        ("book?author.book:COUNT=2", "d e"),
        ("book?author.book:COUNT=0", "f"),
        ("book?pages=(author.book.pages:MAX)", "c d"),
        ("author?ordering=book:COUNT", "cy di bob ann"),
        ("author?ordering=(-award:COUNT),-name", "ann cy di bob"),
        ("author?ordering=-book.price:SUM", "cy di ann bob"),
        ("author?book:COUNT=many", "query.bad_value"),
        ("author?book:COUNT.contains=1", "query.unknown_lookup"),
    ]);
    reader.tables(&[
        ("book?fields=author,n=id:COUNT&n.gte=2", "ann, 3; bob, 2"),
        ("book?fields=author,n=id:COUNT&id:COUNT=2", "bob, 2"),
        ("book?fields=author,id:COUNT&pages:SUM.lt=400", "bob, 2; null, 1"),
        ("book?fields=author,n=id:COUNT&pages.lt=400&n.gte=2", "ann, 2"),
        ("book?fields=date.year,total=pages:SUM&-total.gt=300", "2020, 250; null, null"),
        ("book?fields=year=date.year,id:COUNT&year=2021", "2021, 2"),
        ("book?fields=n=id:COUNT&n.gt=6", ""),
        ("book?fields=author,top=pages:MAX&top.gt=(pages:MIN * 2)", "ann, 400"),
        ("book?fields=author,(spread=pages:MAX - pages:MIN)&spread=0", "bob, 0; null, 0"),
        ("book?fields=tags,n=id:COUNT&n.lt=3", "art, 1; null, 2"),
        // Among the fields it is the group's, and otherwise each row's.
        ("author?fields=country,book:COUNT&book:COUNT.gte=4", "no, 5"),
        ("author?fields=country,n=book:COUNT&book:count=0", "se, 0; null, 0"),
        ("author?fields=country,id:COUNT&book:COUNT.gte=3", "no, 1"),
        // A field's name beats an alias.
        ("book?fields=author,pages=pages:SUM&pages.gt=100", "ann, 400; bob, 300"),
        (r#"book?fields=author,n=id:COUNT&OR={"n": 1, "author": "ann"}"#, "ann, 3; null, 1"),
        (r#"book?fields=author,n=id:COUNT&~OR={"n": 1, "pages:MAX": 400}"#, "bob, 2"),
        (r#"book?fields=author,n=id:COUNT&AND={"n": 2, "pages": 100}"#, "ann, 2"),
        (r#"book?fields=author,n=id:COUNT&OR={"n": 1, "pages": 100}"#, "query.malformed"),
        ("book?fields=author,n=id:COUNT&ordering=n", "null, 1; bob, 2; ann, 3"),
        ("book?fields=author,id:COUNT&ordering=-author", "null, 1; bob, 2; ann, 3"),
        ("book?fields=author,id:COUNT&ordering=price:SUM&limit=2", "null, 1; bob, 2"),
        (
            "book?fields=date.year,mean=pages:AVG&ordering=-mean",
            "null, null; 2021, 350.0; 2020, 83.33333333333333",
        ),
        ("book?fields=tags,id:COUNT&ordering=(-id:COUNT),-tags", "war, 3; sea, 3; null, 2; art, 1"),
        ("book?fields=author,id:COUNT&ordering=pages", "query.malformed"),
    ]);
    assert_eq!(reader.json("author/count?book:COUNT=0"), json!({"count": 2}));
    assert_eq!(
        reader.json("author/values/country?award:COUNT.gt=0")["results"],
        json!(["no", "se"])
    );
}
