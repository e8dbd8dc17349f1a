//! What a script gets and gives, and how it fails.

use serde_json::json;

use super::support::{
    HEAD, app, content, fails, lab, members, paths, prepare, ran, shell, take_trace, text, trace,
    traced, traces,
};

#[test]
fn the_designs_app_runs_with_no_server() {
    let mill = lab(HEAD);
    mill.project.write("x.vcf.gz", "1\n2\n3\n");
    let run = ran(&mill, "app run head table=x.vcf.gz rows=2");
    assert_eq!(members(&run, "state reused_from"), "succeeded null");
    assert_eq!(content(&mill, &run["outputs"]["top"]), "1\n2\n");
    assert_eq!(paths(&mill, ""), "/head/x.top /uploads/x.vcf.gz");
    assert_eq!(mill.json("file get /head/x.top")["job"], run["id"]);
    assert_eq!(shell(&mill, "ls \"$GRISTMILL_HOME/runs\""), "lock\n");
    mill.run("app run head --help")
        .success()
        .stdout_contains("table=FILE")
        .stdout_contains("rows=INTEGER  [default: 10]");
}

#[test]
fn values_arrive_as_data_in_precisionfdas_variables() {
    let keys = "inputs: {word: text, none: 'file?', n: {type: float, default: 1.5}, flags: {type: boolean, array: true}, doc: json, f: file, \
        many: {type: file, array: true}}, outputs: {seen: {type: text, array: true}, doc: json}";
    let script = r#"emit seen "$word" "$(printenv word)" "[$none$none_path]" "$n" "${flags[*]}" "$f_name" "$f_path" "$f_prefix" "${f:0:5}" "$PWD $HOME"
        emit seen "${many_path[@]}" "$(cat "${many_path[@]}")"; emit doc "$doc""#;
    let (mill, trap) = (lab(&app(keys, script)), "$(touch x) `id` '\" \\ \n*; é -n");
    for path in ["it's $a.tar.gz", "one/r.fq", "two/r.fq"] {
        mill.project.write(path, &path[..3]);
    }
    let words = [
        "app",
        "run",
        "it",
        "--format=json",
        "--literal",
        "flags=yes,false",
        r#"doc={"a":[1,"b"]}"#,
        "f=it's $a.tar.gz",
        "many=*/r.fq",
        &format!("word={trap}"),
    ];
    let outputs = mill.project.run(words).success().json()[0]["outputs"].clone();
    let seen = [
        trap,
        trap,
        "[]",
        "1.5",
        "true false",
        "it's $a.tar.gz",
        "/work/in/f/it's $a.tar.gz",
        "it's $a",
        "file-",
        "/work /work",
        "/work/in/many/0/r.fq",
        "/work/in/many/1/r.fq",
        "onetwo",
    ];
    assert_eq!(outputs, json!({"doc": {"a": [1, "b"]}, "seen": seen}));
}

#[test]
fn inputs_are_checked_before_anything_is_stored_or_queued() {
    let mill = lab(&app(
        "inputs: {f: file, n: {type: integer, choices: [1, 2], default: 1}, ns: {type: 'integer?', array: true}, fs: {type: 'file?', array: true}}",
        "true",
    ));
    mill.project.write("a.txt", "a");
    mill.project.write("b.txt", "b");
    shell(&mill, "mkdir empty");
    for (rest, code, said) in [
        ("", "app.bad_input", "needs `f`"),
        ("f=a.txt n=x", "app.bad_input", "not a whole number"),
        ("f=a.txt n=3", "app.bad_input", "not one of 1, 2"),
        ("f=a.txt ns=1,,3", "app.bad_input", "an item with no value"),
        ("f=a.txt ns=[1,null]", "app.bad_input", "an item with no value"),
        ("f=a.txt fs=empty", "app.bad_input", "holds no file"),
        ("f=a.txt m=1", "app.bad_input", "no input `m`"),
        ("'f=*.txt'", "app.bad_input", "names 2 files"),
        ("f=c.txt", "file.not_found", "`c.txt`"),
        ("f=a.txt --memory 8", "command.usage", "512M"),
        ("f=a.txt --instance big", "command.usage", "instance_types"),
        ("f=a.txt --worker gpu", "command.usage", "no worker type"),
    ] {
        fails(mill.run(&format!("app run it {rest} --async")), code).stderr_contains(said);
    }
    assert_eq!((mill.list("job list").len(), paths(&mill, "")), (0, String::new()));
    fails(mill.run("app run et"), "app.unknown").stderr_contains("`it`");
}

#[test]
fn emit_converts_appends_and_works_as_a_program() {
    let keys = "outputs: {n: integer, none: 'file?', empty: {type: file, array: true}, parts: {type: file, array: true}, link: file}, inputs: {f: file}";
    let script = "emit n 1; emit n 007; emit empty; mkdir d; echo a > d/a; (cd d; emit parts a); echo b > /tmp/b; echo /tmp/b | xargs emit parts\n\
        ln -s \"$f_path\" alias.txt; emit link alias.txt";
    let mill = lab(&app(keys, script));
    mill.project.write("in.txt", "in");
    let outputs = &ran(&mill, "app run it f=in.txt")["outputs"];
    assert_eq!(members(outputs, "n none empty"), "7 null []");
    assert_eq!(
        [&outputs["parts"][0], &outputs["parts"][1], &outputs["link"]]
            .map(|file| content(&mill, file)),
        ["a\n", "b\n", "in"]
    );
}

#[test]
fn a_failure_shows_its_cause_and_is_never_reused() {
    let cases = [
        ("false\nemit n 1", "app.failed", "at line 1, `false`"),
        ("true\ncat absent | wc -l\nemit n 1", "app.failed", "at line 2"),
        ("x=$(false; echo 1)\nemit n 1", "app.failed", "at line 1"),
        ("emit n $tpyo", "app.failed", "tpyo: unbound variable"),
        ("true", "app.bad_output", "`n` of `it` was not emitted"),
        ("emit n x", "app.bad_output", "not a whole number"),
        ("x=$(kill $$); emit n 1", "app.failed", "signal 15"),
        ("emit n 1; emit f .", "app.failed", "is a folder"),
        ("emit m 1", "app.failed", "no output `m`"),
        ("emit n 1 2", "app.failed", "takes one value"),
        ("emit n 1; emit f absent", "app.failed", "no file `absent`"),
        ("emit n 1; touch a; emit f a; rm a", "app.bad_output", "is gone"),
        ("emit n 1; echo 1 > a; emit f a; echo 2 > a; emit f a", "app.bad_output", "already"),
    ];
    let one = |(at, (script, ..)): (usize, &(&str, &str, &str))| {
        format!(
            "  a{at}: {{outputs: {{n: integer, f: {{type: 'file?', array: true}}}}, script: {}}}\n",
            json!(script)
        )
    };
    let mill = lab(&format!("app:\n{}", cases.iter().enumerate().map(one).collect::<String>()));
    for (at, (_, code, said)) in cases.iter().enumerate() {
        fails(mill.run(&format!("app run a{at}")), code)
            .stderr_contains(&said.replace("`it`", &format!("`a{at}`")));
    }
    assert!(text(&ran(&mill, "app run a4 --dry-run")["reason"]).contains("it failed"));
    assert_eq!(paths(&mill, ""), "");
}

#[test]
fn retries_follow_the_reason() {
    let mill = traced(
        r#"
  flaky:
    inputs: {how: string}
    retries: {error: 2, killed: 1}
    resources: {time: 20S}
    script: |
      echo "$how" >> MARKS/trace
      case $how in error) exit 3 ;; killed) kill -9 $$ ;; slow) sleep 60 ;; third) [[ $(wc -l < MARKS/trace) == 3 ]] ;; esac
"#,
    );
    for (rest, code, tries) in [
        ("how=error", "app.failed", 3),
        ("how=killed", "app.failed", 2),
        ("how=slow --time 1", "job.timed_out", 1),
        ("how=slow --time 1 --retry-on timeout=1", "job.timed_out", 2),
    ] {
        fails(mill.run(&format!("app run flaky {rest}")), code);
        assert_eq!(take_trace(&mill).split(' ').count(), tries, "{rest}");
    }
    prepare(&mill, "app run flaky how=third");
}

#[test]
fn memory_is_limited_doubled_on_a_retry_and_recorded_with_the_cpu() {
    let script = "perl -e 'vec($x, 150 << 20, 8) = 1; 1 while (times)[0] < 0.3; sleep 1'; emit mb $GRISTMILL_MEMORY_MB";
    let mill = lab(&app("resources: {instance: small}, outputs: {mb: integer}", script))
        .with("INSTANCE_TYPES", "small=1/100M,vast=1/900T");
    fails(mill.run("app run it"), "app.out_of_memory").stderr_contains("100M");
    fails(mill.run("app run it --instance vast"), "app.too_demanding");
    fails(mill.run("app run it --cores 5"), "app.too_demanding").stderr_contains("has 4");
    let run = ran(&mill, "app run it --retry-on memory=1");
    assert_eq!(run["outputs"]["mb"], 200);
    let record = mill.json(&format!("analysis get {}", run["id"]));
    assert!(
        (150 << 20..200 << 20).contains(&record["peak_memory_bytes"].as_u64().expect("bytes")),
        "{record}"
    );
    assert!(record["cpu_seconds"].as_f64() >= Some(0.3), "{record}");
}

#[test]
fn a_secret_reaches_the_script_and_nothing_that_is_stored() {
    let mill = lab(&app(
        "secrets: {KEY: api}, outputs: {length: integer}",
        "echo \"it is $KEY\"; emit length ${#KEY}",
    ));
    fails(mill.run("app run it"), "config.missing");
    prepare(&mill, "config save api hunter2-hunter2 --secret");
    let first = mill.run("app run it").success().stderr_contains("it is ********").json();
    assert_eq!(first[0]["outputs"]["length"], 15);
    mill.stores_nowhere("hunter2-hunter2");
    prepare(&mill, "config save api another --secret");
    assert_eq!(
        members(&ran(&mill, "app run it"), "reason outputs"),
        format!(r#"a secret differs from job {} {{"length":7}}"#, first[0]["id"])
    );
}

#[test]
fn a_failed_runs_folder_can_be_kept() {
    let mill = lab(&app("inputs: {f: file}", "mkdir d; echo clue > d/log; chmod 500 d; false"));
    mill.project.write("a.txt", "a");
    fails(mill.run("app run it f=a.txt --keep-failed"), "app.failed")
        .stderr_contains("/failed/job-1.tar.gz");
    assert_eq!(shell(&mill, "gristmill file cat /failed/job-1.tar.gz > kept.tgz; tar -tzf kept.tgz; tar -xzOf kept.tgz").replace("d/\n", "d\n"), "d\nd/log\nclue\n");
    assert_eq!(shell(&mill, "ls \"$GRISTMILL_HOME/runs\""), "lock\n");
}

#[test]
fn a_machine_takes_on_no_more_than_it_has() {
    let spec = r#"
  busy:
    inputs: {n: integer}
    script: echo + >> MARKS/trace; sleep 0.3; echo - >> MARKS/trace
workflow: {many: {stages: {each: {app: busy, scatter: n, inputs: {n: [1, 2, 3, 4, 5, 6]}, reuse: false}}}}
"#;
    let mill = traced(spec).with("WORKER_MEMORY", "1G").with("WORKER_CONCURRENCY", "8");
    let most_at_once = |mill: &super::support::Mill, rest: &str| {
        mill.set_mark("trace");
        prepare(mill, &format!("workflow run many {rest}"));
        trace(mill)
            .iter()
            .scan(0, |running, line| {
                Some(*running + if line == "+" { 1 } else { -1 }).inspect(|now| *running = *now)
            })
            .max()
    };
    assert_eq!(most_at_once(&mill, "--cores 3"), Some(1));
    let mill = mill.started();
    assert!((Some(1)..=Some(2)).contains(&most_at_once(&mill, "--memory each=400M")));
}

#[test]
fn ctrl_c_or_a_kill_leaves_no_process() {
    let mill = traced(
        "  long: {script: 'sleep 300 & echo $! > MARKS/pid; echo began >> MARKS/trace; wait'}",
    );
    for is_killed in [false, true] {
        mill.set_mark("trace");
        let run = mill.spawn("app run long --no-reuse");
        traces(&mill, "began");
        if is_killed {
            run.kill()
        } else {
            fails(run.interrupt(), "job.cancelled")
        };
        let status = format!("/proc/{}/status", mill.client.read("pid").trim());
        super::support::eventually("the script to end", || {
            std::fs::read_to_string(&status).map_or(true, |status| status.contains("zombie"))
        });
    }
}
