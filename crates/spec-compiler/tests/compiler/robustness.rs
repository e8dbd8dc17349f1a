//! No input may panic, overflow the stack or take long.

use std::time::{Duration, Instant};

use gristmill_spec_compiler::*;

use crate::diagnostics::Case;
use crate::support::*;

/// The codes that `text` gives, each once. The deadline suits a busy machine and a debug build;
/// what it guards against takes minutes.
#[track_caller]
fn codes(text: &str) -> Vec<&'static str> {
    let started = Instant::now();
    let mut codes: Vec<_> = compile(&spec(text)).diagnostics.iter().map(|d| d.code).collect();
    assert!(started.elapsed() < Duration::from_secs(20), "took {:?}", started.elapsed());
    codes.sort_unstable();
    codes.dedup();
    codes
}

fn repeat(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(line).collect()
}

#[test]
fn bombs_and_deep_nesting_are_refused() {
    let nested = repeat(30, |n| format!("_{}: &a{0} [{}]\n", n + 1, format!("*a{n},").repeat(9)));
    let merged = repeat(40, |n| format!("_{}: &a{0} {{x: {{<<: *a{n}}}, y: *a{n}}}\n", n + 1));
    let deepening = repeat(1000, |n| format!("_{}: &a{0} [*a{n}]\n", n + 1));
    let keys = repeat(3000, |n| format!("k{n}: 1, "));
    let inputs = [
        format!("_0: &a0 x\n{nested}"),
        format!("_0: &a0 {{k: v}}\n{merged}"),
        format!("_0: &a0 x\n{deepening}"),
        format!("_a: &a [{}]\n_b: [{}]", "1,".repeat(3000), "*a,".repeat(3000)),
        format!("_a: &a {{{keys}}}\n_b: {{<<: [{}]}}", "*a,".repeat(3000)),
        format!("_a: &a {}\n_b: [{}]", "x".repeat(100_000), "*a,".repeat(3000)),
        "[".repeat(100_000),
        "{a: ".repeat(100_000),
        "- ".repeat(100_000),
        "? ".repeat(100_000),
        repeat(1000, |n| format!("{}a:\n", " ".repeat(n))),
        "#".repeat(MAX_SPEC_FILE_BYTES + 1),
    ];
    for input in inputs {
        assert_eq!(codes(&input), ["spec.limit"], "{}", excerpt(&input));
    }
}

#[test]
fn a_large_file_that_is_no_spec_is_left_alone() {
    let large = "#".repeat(MAX_SPEC_FILE_BYTES + 1);
    let files = [("spec/a.yml", "data: {t: {}}"), ("data/rows.yml", large.as_str())];
    assert_eq!(model(&[module("folder", &files)]).types.len(), 1);
}

#[test]
fn hundreds_of_merges_of_one_anchor_are_fine_and_its_mistake_is_told_once() {
    let text = |column: &str| {
        let fields = repeat(50, |n| format!("f{n}: string, "));
        let map = repeat(50, |n| format!("f{n}: {{column: C{n}}}, "));
        format!(
            "data: {{t: {{key: f0, fields: {{{fields} last: string}}}}}}\n\
             _i: &i {{source: csv_file, data: {{t: {{map: {{{map} {column}: L}}}}}}}}\nimport:\n{}",
            repeat(500, |n| format!("  i{n}: {{<<: *i, file: {n}.csv}}\n"))
        )
    };
    assert_eq!(model(&spec(&text("last"))).imports.len(), 500);
    assert_eq!(compile(&spec(&text("lost"))).diagnostics.len(), 1);
}

#[test]
fn long_chains_and_cycles_need_no_stack() {
    const LENGTH: usize = 5000;
    let sections = [
        ("data_base", "base: NEXT", "data: {t: {base: n0}}"),
        ("data_mixins", "mixins: [NEXT, NEXT]", "data: {t: {mixins: n0}}"),
        ("command_base", "base: NEXT", "command: {c: {base: n0}}"),
        ("services", "image: i, requires: NEXT", ""),
        ("workflow", "stages: {s: {workflow: NEXT}}", ""),
        (
            "import",
            "source: csv_file, data: t, map: {name: N}, requires: NEXT",
            "data: {t: {base: resource}}",
        ),
    ];
    for (section, body, rest) in sections {
        let link = |n| {
            format!("  n{n}: {{{}}}\n", body.replace("NEXT", &format!("n{}", (n + 1) % LENGTH)))
        };
        let text = format!("{section}:\n{}{rest}", repeat(LENGTH, link));
        let ignored: &[&str] = if section == "services" { &["spec.no_effect"] } else { &[] };
        assert_eq!(codes(&text), [&["spec.cycle"], ignored].concat(), "{section}");
    }
    let extending = repeat(LENGTH, |n| format!("  n{n}: {{extend: n{}}}\n", n + 1));
    assert_eq!(codes(&format!("data:\n{extending}  n{LENGTH}: {{}}")), ["spec.limit"]);
}

#[test]
fn a_key_that_leads_back_to_itself_ends() {
    let text = "
data: {t: {key: t, fields: {t: relation}}}
import: {i: {source: csv_file, data: {t: {map: {t: T}}}}}";
    assert_eq!(codes(text), ["spec.limit"]);
}

#[test]
fn counts_have_limits() {
    let fields = |count| repeat(count, |n| format!("f{n}: date, "));
    let identity = repeat(17, |n| format!("f{n}, "));
    assert!(codes(&format!("data: {{t: {{fields: {{{}}}}}}}", fields(500))).is_empty());
    assert_eq!(codes(&format!("data: {{t: {{fields: {{{}}}}}}}", fields(501))), ["spec.limit"]);
    let wide = format!("data: {{t: {{id_fields: [{identity}], fields: {{{}}}}}}}", fields(17));
    assert_eq!(codes(&wide), ["spec.limit"]);

    let unique = repeat(33, |n| format!("f{n}: {{type: date, unique: true}}, "));
    assert_eq!(codes(&format!("data: {{t: {{fields: {{{unique}}}}}}}")), ["spec.limit"]);
    let types = |count| format!("data: {{{}}}", repeat(count, |n| format!("t{n}: {{}}, ")));
    assert!(codes(&types(2000)).is_empty());
    assert_eq!(codes(&types(2001)), ["spec.limit"]);

    let texts = repeat(101, |n| format!("{n}, "));
    let import = format!("source: csv_file, null_values: [{texts}], data: t, map: {{name: N}}");
    let nulls = format!("data: {{t: {{base: resource}}}}\nimport: {{i: {{{import}}}}}");
    assert_eq!(codes(&nulls), ["spec.limit"]);

    let heirs = repeat(1000, |n| format!("t{n}: {{mixins: m}}, "));
    let bulky = format!("data_mixins: {{m: {{packages: [{}]}}}}", "p, ".repeat(2000));
    assert_eq!(codes(&format!("{bulky}\ndata: {{{heirs}}}")), ["spec.limit", "spec.no_effect"]);

    let flood = compile(&spec(&repeat(20_000, |n| format!("k{n}: 1\n")))).diagnostics;
    assert_eq!((flood.len(), flood[1000].code), (1001, "spec.limit"));
}

/// SplitMix64, so that a failure can be replayed.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ (mixed >> 31)) as usize % bound
    }
}

/// Changes one token. Most changes leave valid YAML, and so reach the later stages.
fn mutate(bytes: &[u8], random: &mut Random) -> Vec<u8> {
    const ODDITIES: [&[u8]; 22] = [
        b"null",
        b"[]",
        b"{}",
        b"[[a]]",
        b"{a: {}}",
        b"''",
        b"id",
        b"name",
        b"created",
        b"-1",
        b"true",
        b"'@'",
        b"'#('",
        b"*x",
        b"&x ",
        b"<<",
        b"!t ",
        b"|",
        b"\t",
        b"\xff",
        b"\xc3\xa9",
        b"",
    ];
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    let mut tokens: Vec<&[u8]> = bytes.chunk_by(|a, b| is_word(a) && is_word(b)).collect();
    let words: Vec<usize> = (0..tokens.len()).filter(|&at| is_word(&tokens[at][0])).collect();
    if words.is_empty() {
        return bytes.to_vec();
    }
    let (word, other) = (words[random.below(words.len())], words[random.below(words.len())]);
    let (anywhere, oddity) = (random.below(tokens.len()), ODDITIES[random.below(ODDITIES.len())]);
    match random.below(8) {
        0 => tokens[anywhere] = oddity,
        1..=3 => tokens[word] = oddity,
        _ => tokens[word] = tokens[other],
    }
    tokens.concat()
}

/// The promises on which the users of a model rely.
fn assert_whole(model: &Model) {
    for data in &model.types {
        let sets = data.unique.iter().chain([&data.identity, &data.scope]).flatten();
        assert!(sets.chain([&data.key, &data.address]).all(|name| data.field(name).is_some()));
        let mut targets = data.fields.iter().filter_map(|field| field.field_type.target());
        assert!(targets.all(|target| target.0 < model.types.len()));
        assert!(data.reverse.iter().all(|reverse| data.field(&reverse.name).is_none()));
    }
    for (at, command) in model.commands.iter().enumerate() {
        let overlaps =
            |other: &Command| command.words.iter().zip(&other.words).all(|(a, b)| a == b);
        assert!(!model.commands[..at].iter().any(overlaps), "{:?}", command.words);
    }
    for import in &model.imports {
        assert!(!import.targets.is_empty());
        for Target { data, map, relations, .. } in &import.targets {
            assert!(map.iter().all(|mapping| model[*data].field(&mapping.field).is_some()));
            assert!(relations.iter().all(|relation| !terms(&relation.search).is_empty()));
        }
    }
}

/// Set `MUTATION_ROUNDS` for a longer search.
#[test]
fn mutated_specs_give_a_whole_model_or_an_error() {
    let rounds = std::env::var("MUTATION_ROUNDS").map_or(1500, |rounds| rounds.parse().unwrap());
    let cases = Case::all().into_iter().map(|case| case.modules());
    let seeds: Vec<Vec<ModuleSource>> =
        FIXTURE_SETS.map(fixtures).into_iter().chain(cases).collect();
    let mut models = 0;
    for round in 0..rounds {
        let mut random = Random(round);
        let mut modules = seeds[random.below(seeds.len())].clone();
        let mut files: Vec<&mut SourceFile> =
            modules.iter_mut().flat_map(|m| &mut m.files).collect();
        for _ in 0..=random.below(3) {
            let chosen = random.below(files.len());
            files[chosen].bytes = mutate(&files[chosen].bytes, &mut random);
        }
        let check = || {
            let Compilation { model, diagnostics } = compile(&modules);
            assert_eq!(model.is_none(), rendered(&diagnostics).contains(": error["));
            assert!(diagnostics.iter().all(|diagnostic| !diagnostic.suggestion.is_empty()));
            model.inspect(assert_whole).is_some()
        };
        let compiled = std::panic::catch_unwind(check).unwrap_or_else(|_| panic!("round {round}"));
        models += u64::from(compiled);
    }
    assert!(models > rounds / 50, "only {models} mutants compiled, so little was tested");
}
