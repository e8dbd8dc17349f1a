//! Damaged fields, expressions and sort keys are answered or refused, and never fail the server.

use gristmill_tests::{Backend, on_every_backend};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::expression::{Aggregate, Expression, Path};
use super::nodes::{FIELDS, Nodes, seeded};
use crate::conformance::support::Random;

on_every_backend!(damaged_text_is_answered_or_refused);

const TEXTS: usize = 250;

#[rustfmt::skip]
const PIECES: &[&str] = &[
    "(", ")", "()", ",", ".", "__", ":", "=", "-", "~", "+", "*", "/", "%", "^", "'", "\"", "\\", " ", "\n", "\0",
    "é", "🌾", "?", "$1", "[", "{", "0", "1.5", "1e400", "1e-400", "9223372036854775808", "0.000000000000000000000000000000000000001",
    "id", "text", "data", "data.0", "created", "created.week", "parent", "likes", "parent_id", "atomic", "null", ".isnull", ".gt",
    ":COUNT", ":SUM", ":MAX", ":VAR", ":CONCAT", ":CORR", "(x=whole)", "(x=likes.exact)", "(distinct=true)", "(delimiter='')",
    " + text", " ^ 99", " ^ -0.5", " * 9223372036854775807", " - created", " % 0.0", ",id:COUNT", ",likes.text", ",data",
];

/// `@` stands for the text.
const PLACES: [&str; 9] = [
    "json/?fields=@",
    "csv/?fields=text,id:COUNT,(@)",
    "json/?fields=x=@&x.gt=1&ordering=-x",
    "?ordering=@&count=2&cursor=last",
    "json/?fields=whole,id:COUNT&ordering=@",
    "?@=1",
    "count/?exact.lt=(@)",
    "values/@/",
    "?expand=@",
];

fn damaged(random: &mut Random) -> String {
    let sound = match random.below(4) {
        0 => Expression::arithmetic(random, 1, true).to_string(),
        1 => Aggregate::generate(random, Aggregate::ANY).to_string(),
        2 => Path::anywhere(random, &[0, 1, 2], &FIELDS).to_string(),
        _ => random.pick(PIECES).to_owned(),
    };
    let mut characters: Vec<char> = sound.chars().collect();
    for _ in 0..random.pick(&[0, 1, 1, 1, 2, 4]) {
        // Text with a piece at its end is often still sound, and so gets as far as the database.
        let anywhere = random.below(characters.len() + 1);
        let start = random.pick(&[anywhere, characters.len()]);
        let end = characters.len().min(start + random.below(3));
        characters.splice(start..end, random.pick(PIECES).chars());
    }
    characters.into_iter().collect()
}

fn damaged_text_is_answered_or_refused(backend: Backend) {
    let mut random = seeded(4);
    let mut reader = Nodes::generate(&mut random).serve(backend);
    let long =
        ["(", "-", "2^", "parent.", "id:MAX:", "'", "x="].map(|piece| piece.repeat(3000) + "1");

    let mut answered = 0;
    for text in (0..TEXTS).map(|_| damaged(&mut random)).chain(long) {
        let escaped = utf8_percent_encode(&text, NON_ALPHANUMERIC).to_string();
        for place in PLACES {
            let response = reader.server.get(&format!("/node/{}", place.replace('@', &escaped)));
            answered += usize::from(response.status == 200);
            if response.status != 200 {
                let is_refusal =
                    response.status == 400 && response.body.contains(r#""code":"query."#);
                let fault =
                    (!is_refusal).then(|| response.to_string().lines().last().map(str::to_owned));
                reader.checks.equal(format!("{place} with {text:?}"), fault, None);
            }
        }
    }
    assert!(answered > TEXTS / 2, "only {answered} queries reached the database");
    let log = reader.server.terminate().success().stderr;
    assert!(!log.contains("panicked"), "{log}");
}
