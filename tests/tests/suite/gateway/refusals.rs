//! What the record shows of a remote command line that could not sign in.

use gristmill_tests::{Backend, Project};

#[test]
fn a_refused_command_line_is_on_record_under_its_command_and_nothing_more() {
    let project = Project::new(Backend::Sqlite);
    project.write_spec("data: {book: {fields: {name: string}}}");
    let mut server = project.serve();
    let client = Project::new(Backend::Sqlite)
        .with_env("GRISTMILL_URL", server.command_url())
        .with_env("GRISTMILL_TOKEN", "wrong");
    for words in
        [&["--format", "json", "config", "save", "key", "hush"][..], &["--help"], &["hush"]]
    {
        client.run(words).exits(1).stderr_contains("access.bad_token");
    }

    let jobs = project.run(["job", "list", "--limit", "3", "--format", "json"]).success().json();
    assert_eq!([0, 1, 2].map(|at| &jobs[at]["command"]), ["unknown", "help", "config save"]);
    assert!(!jobs.to_string().contains("hush"), "{jobs}");
}
