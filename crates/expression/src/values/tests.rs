use std::task::{Context, Poll, Waker};

use serde_json::json;

use super::*;

/// References and tokens need a database, so the black-box tests have those.
struct Known(Json);

impl World for Known {
    fn ask<'a>(&'a mut self, question: Question<'a>) -> Answer<'a, Option<Json>> {
        let found = match question {
            Question::Config(name) => self.0.get(name).cloned(),
            Question::State(name) => json!({"last": "2024", "m": {"x": 1}}).get(name).cloned(),
            Question::Element("value") => Some("@env".into()),
            _ => None,
        };
        Box::pin(async { Ok(found) })
    }

    fn has_function(&self, _: &str) -> bool {
        false
    }

    fn set(&mut self, name: &str, value: &Json) {
        self.0[name] = value.clone();
    }

    fn now(&self) -> DateTime<Utc> {
        DateTime::UNIX_EPOCH
    }

    fn seed(&mut self) -> u64 {
        1
    }
}

fn run(value: impl Into<Json>) -> Result<Json> {
    let mut world = Known(json!({
        "env": "prod", "n": 3, "on": true, "off": false, "nil": null, "k": "host",
        "tags": ["a", "b"], "nums": [1, 2], "db": {"host": "h1", "ports": [80, 81]}, "none": [],
        "trap": "@env #time() ' or 1 ? x | y", "pets": {"rex": {"dog": true, "age": 3}, "tom": {"age": 5}},
        "big": "x".repeat(1 << 20),
    }));
    let value = value.into();
    match std::pin::pin!(expand(&value, &mut world)).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => panic!("nothing here waits"),
    }
}

fn check(cases: &[(&str, Json)]) {
    for (text, expected) in cases {
        assert_eq!(run(*text).as_ref(), Ok(expected), "{text}");
    }
}

#[test]
fn ordinary_values_pass_unharmed() {
    let values = [
        "bob@env",
        "bob@example.com",
        "007",
        "$5",
        "5$",
        "100%",
        "%%",
        "a && b",
        "## Title",
        "#1 (a)",
        "#nope(@env)",
        "R&D: a: b",
        "https://example.org/?a=1&b=2#top",
        "^a.*$",
        "<b>1 < 2</b>",
        "? a : b",
        " padded ",
        "@",
        "&:",
        "&nothing:is:here",
        "cat <<END",
        "${",
        "#time(",
    ];
    check(&values.map(|text| (text, text.into())));
}

#[test]
fn what_was_looked_up_is_not_read_again() {
    let trap = "@env #time() ' or 1 ? x | y";
    check(&[
        ("@trap", trap.into()),
        ("#default(@trap, 1)", trap.into()),
        ("?> @trap == '@trap' ? @trap : no", trap.into()),
        ("a <<value>>", "a @env".into()),
        ("?> '<<value>>' == prod ? yes : <<value>>", "@env".into()),
        ("@@@env $$last ##time() &&a", "@prod $last #time() &a".into()),
        ("%%%%api", "%%api".into()),
        ("??> a ? b : c", "?> a ? b : c".into()),
    ]);
}

/// Where Python has the same expression, these are its results.
#[test]
fn conditionals_choose_one_result() {
    check(&[
        ("?> @n>2 and not @off ? a:b | c", "a:b".into()),
        ("?> @n == 3 ? /data/@env : b", "/data/prod".into()),
        ("?> @on ? 2024-01-02 : b", "2024-01-02".into()),
        ("?> @on ? 007 : b", "007".into()),
        ("?> @on ? 'a : b' : c", "a : b".into()),
        ("?> @on ? @tags : null", json!(["a", "b"])),
        ("?> @none ? a : ?> @n - 3 ? b : c", "c".into()),
        ("?> b in @tags and 3 not in @nums and host in @db ? 1 : 2", 1.into()),
        ("?> len(@tags) == 2 ? (@n + 1) * 2 : 0", 8.into()),
        ("?> #value(@db, host) != h1 ? #split() : fine", "fine".into()),
        ("?>@on?1|2", 1.into()),
    ]);
}

#[test]
fn every_function_gives_its_value() {
    check(&[
        ("#values(@pets, age)", json!([3, 5])),
        ("#value(@db, ports.1)", 81.into()),
        ("#value(@db, a.b, default=none given)", "none given".into()),
        ("#keys(#filter(@pets, dog=false))", json!(["tom"])),
        ("#prefix(@pets, p_)", json!(["p_rex", "p_tom"])),
        ("#prefix(@pets, n, age)", json!(["n3", "n5"])),
        ("#split('a,b')", json!(["a", "b"])),
        ("#split(a1b22c, [0-9]+)", json!(["a", "b", "c"])),
        ("#lstrip(' aab ', a)", "ab".into()),
        ("#rstrip(O'Brien.csv, .csv)", "O'Brien".into()),
        ("#substitute(a-b-c, -, ', ')", "a, b, c".into()),
        ("#normalize(#split('007,.5,-5,True,1.2.3'))", json!([7, 0.5, -5, true, "1.2.3"])),
        ("#time()", "1970-01-01T00:00:00".into()),
        ("#time(%d.%m.%y %f)", "01.01.70 000000".into()),
        (
            "#time_range(2024-01-31, 2024-03-31, months)",
            json!(["2024-01-31", "2024-02-29", "2024-03-31"]),
        ),
        (
            "#time_range(2024-01-01, 2024-01-01T01:30:00, unit=hours)",
            json!(["2024-01-01T00:00:00", "2024-01-01T01:00:00"]),
        ),
    ]);
    let mut shuffled = run("#random_keys(@pets)").unwrap().as_array().unwrap().clone();
    shuffled.sort_by_key(plain);
    assert_eq!(shuffled, ["rex", "tom"]);
    assert!([json!([1]), json!([2])].contains(&run("#random_values(@nums, 1)").unwrap()));
}

#[test]
fn nothing_runs_long_or_grows_large() {
    let cases = [
        ("#join(".repeat(40) + &")".repeat(40), "nested"),
        ("#a(".repeat(100_000), "never closed"),
        ("@big ".repeat(100), "grows beyond"),
        ("#substitute(@big, x, @big)".to_owned(), "more than 64 MiB"),
        ("#time_range(0001-01-01, 9999-01-01, seconds)".to_owned(), "more than 100000"),
        ("#time(%Q)".to_owned(), "format"),
        ("#split(a, '(')".to_owned(), "bad pattern"),
        ("#keys(a, b, c)".to_owned(), "takes (data, prefix)"),
        ("?> __import__('os') ? a : b".to_owned(), "expected an operator"),
        ("?> @on".to_owned(), "not of the form"),
        ("%%api:99999".to_owned(), "1 to 1024"),
    ];
    for (text, why) in cases {
        let cause = run(text).unwrap_err().cause;
        assert!(cause.contains(why), "{why}: {cause}");
    }
}

#[test]
fn no_jumble_of_syntax_panics() {
    let parts: Vec<&str> =
        "@ $ # & ?> ? | : ( ) [ ] { } < > << >> ' \" , ; = * - + ! é n tags keys in 1 %%"
            .split(' ')
            .chain([" "])
            .collect();
    let mut random = fastrand::Rng::with_seed(9);
    let succeeded = (0..20_000).filter(|_| {
        run((0..random.usize(1..14))
            .map(|_| parts[random.usize(..parts.len())])
            .collect::<String>())
        .is_ok()
    });
    assert!(succeeded.count() > 10_000);
}
