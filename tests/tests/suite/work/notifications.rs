//! Notices, as a real mail server and an independent webhook receiver get them.

use gristmill_tests::{Backend, Process, Project, checkout, on_every_backend};
use serde_json::{Value, json};

use super::support::{ADMIN, BOOKS, Mill, each, eventually, fails, members, text};

on_every_backend!(a_mail_outage_neither_fails_the_job_nor_loses_the_notice);

const SUCCEEDS: &str = "task core echo";
const FAILS: &str = "task core test_equal first=a second=b";

struct Office {
    mill: Mill,
    receivers: Process,
    folder: Project,
    hooks: String,
}

fn received(receivers: &Process, kind: &str) -> Vec<Value> {
    let output = receivers.stdout();
    let lines = output.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    lines.filter(|line| line["kind"] == kind).collect()
}

impl Office {
    /// The group `ops` has one member. The mail server is down until [`Self::open_mail`].
    fn new(backend: Backend) -> Self {
        let folder = Project::new(Backend::Sqlite);
        let mut receivers =
            Process::spawn(folder.tool("python").arg(checkout("tests/clients/receivers.py")));
        let ports = receivers.wait_for("its ports", |process| received(process, "ports").pop());
        let mill = Mill::new(backend, BOOKS)
            .with("SMTP_URL", &format!("smtp://127.0.0.1:{}", ports["smtp"]))
            .with("MAIL_FROM", "mill@example.org")
            .started();
        mill.run("user save olga email=olga@example.org --groups ops").success();
        Self { mill, receivers, folder, hooks: format!("http://127.0.0.1:{}", ports["http"]) }
    }

    fn open_mail(self) -> Self {
        self.folder.write("mail-is-up", "");
        self
    }

    fn save_webhook(&self, name: &str) {
        let saved = self.mill.json(&format!("webhook save {name} {}/{name}", self.hooks));
        self.folder.write("secret", text(&saved["secret"]));
    }

    /// All that has come, once there are `count` and no job is left that could send more.
    fn all(&mut self, kind: &str, count: usize) -> Vec<Value> {
        self.receivers
            .wait_for(kind, |process| (received(process, kind).len() >= count).then_some(()));
        eventually("every job to end", || {
            self.mill.list("job list").iter().all(|job| job["finished"].is_string())
        });
        received(&self.receivers, kind)
    }

    /// Each mail's recipients and subject, sorted.
    fn mails(&mut self, count: usize) -> Vec<String> {
        let line = |mail: &Value| {
            format!("{} {}", text(&mail["to"][0]), text(&mail["headers"]["subject"]))
        };
        let mut mails: Vec<String> = self.all("mail", count).iter().map(line).collect();
        mails.sort();
        mails
    }
}

#[test]
fn notify_tells_of_every_end_and_notify_fail_only_of_a_failure() {
    let mut office = Office::new(Backend::Sqlite).open_mail();
    let mill = &office.mill;
    mill.run("user save gone email=gone@example.org is_active=false --groups ops").success();
    mill.run("user save other email=other@example.org --groups viewer").success();
    let caller = mill.user("cal", "email=cal@example.org --groups module-admin");
    let latest = || text(&mill.json("job list --user cal")[0]["id"]);

    mill.run_as(&caller, SUCCEEDS).success();
    mill.run_as(&caller, &format!("{SUCCEEDS} --notify-fail ops")).success();
    mill.run_as(&caller, &format!("{SUCCEEDS} --notify ops")).success();
    let good = latest();
    let bad = mill.submit(&format!("{FAILS} --notify ops --notify-fail ops"));
    let retried = mill.submit(&format!("{FAILS} --notify-fail ops --retries 1 --retry-wait 0.1"));

    let mut expected = [
        format!("cal@example.org Gristmill: task succeeded (job {good})"),
        format!("olga@example.org Gristmill: task succeeded (job {good})"),
        format!("olga@example.org Gristmill: task failed (job {bad})"),
        format!("olga@example.org Gristmill: task failed (job {retried})"),
    ];
    expected.sort();
    assert_eq!(office.mails(4), expected);
}

#[test]
fn rules_tell_of_commands_and_of_their_scheduled_runs_until_removed() {
    let mut office = Office::new(Backend::Sqlite).open_mail();
    office.save_webhook("chat");
    let run = |line: &str| office.mill.run_as(ADMIN, line);
    // The schedule is older than the rule.
    run("book save dune --schedule 1D --schedule-name daily").success();
    run("notification save book:save webhook:chat").success();
    run("notification save task ops --failure").success();
    assert_eq!(
        each(&office.mill.list("notification list"), "name always failure"),
        [r#"book save ["webhook:chat"] []"#, r#"task [] ["ops"]"#]
    );

    run("book save emma").success();
    run("book remove emma --force").success();
    run(SUCCEEDS).success();
    run(FAILS).exits(1);
    run("schedule run daily").success();
    run("notification remove book:save").success();
    run("book save unseen").success();
    run("notification clear --force").success();
    run(FAILS).exits(1);

    let posts = office.all("post", 2);
    let mut told: Vec<String> =
        posts.iter().map(|post| members(&post["body"]["data"], "command schedule")).collect();
    told.sort();
    assert_eq!(told, ["book save daily", "book save null"]);
    let mails = office.mails(1);
    assert!(mails.len() == 1 && mails[0].contains("task failed"), "{mails:?}");
}

fn a_mail_outage_neither_fails_the_job_nor_loses_the_notice(backend: Backend) {
    let mut office = Office::new(backend);
    let job = office.mill.submit(&format!("{SUCCEEDS} --notify ops"));
    assert_eq!(office.mill.ended(&job)["state"], "succeeded");
    eventually("a second try", || {
        office.mill.list("job list").iter().any(|job| job["attempt"].as_i64() > Some(1))
    });

    // Nor does the notice live in the server's memory.
    office.mill.stop();
    let mut office = office.open_mail();
    office.mill.start();
    assert_eq!(
        office.mails(1),
        [format!("olga@example.org Gristmill: task succeeded (job {job})")]
    );
}

#[test]
fn a_webhook_gets_a_signed_notice_under_one_id_until_it_accepts() {
    let mut office = Office::new(Backend::Sqlite);
    office.save_webhook("flaky");
    let job = office.mill.submit(&format!("{FAILS} --notify webhook:flaky"));

    let posts = office.all("post", 3);
    assert_eq!(each(&posts, "status is_signed"), ["503 true", "503 true", "204 true"]);
    assert_eq!(each(&posts, "id body"), vec![members(&posts[0], "id body"); 3]);
    let (body, data) = (&posts[0]["body"], &posts[0]["body"]["data"]);
    assert_eq!(body["type"], "job.failed");
    assert_eq!(members(data, "id user error_code"), format!("{job} admin task.failed"));
    assert_eq!(data.get("options"), None);

    // The receiver can tell a wrong secret, and another notice.
    let secret = office.folder.read("secret");
    office.folder.write("secret", "whsec_b3RoZXI=");
    office.mill.submit(&format!("{SUCCEEDS} --notify webhook:flaky"));
    let next = &office.all("post", 4)[3];
    assert!(next["is_signed"] == false && next["id"] != posts[0]["id"], "{next}");

    assert_eq!(office.mill.json("webhook list")[0]["url"], format!("{}/********", office.hooks));
    office.mill.stores_nowhere(&secret);
    office.mill.stores_nowhere("/flaky");
}

#[test]
fn text_from_a_user_adds_no_header_and_no_recipient() {
    let mut office = Office::new(Backend::Sqlite).open_mail();
    let lines = "a\r\nBcc: eve@example.org\r\n.\r\nü";
    office
        .mill
        .run(&format!("task core test_equal 'first={lines}' second=b --notify ops"))
        .exits(1);
    fails(office.mill.run(&format!("user save olga 'email={lines}'")), "row.invalid");

    let mails = office.all("mail", 1);
    assert_eq!(each(&mails, "to"), [r#"["olga@example.org"]"#]);
    assert!(text(&mails[0]["body"]).contains("Bcc: eve@example.org"), "{mails:?}");
    assert!(!text(&mails[0]["headers"]).contains("eve@"), "{mails:?}");
    assert_eq!(mails[0]["headers"]["from"], "mill@example.org");
}

#[test]
fn an_unknown_target_is_refused_before_anything_runs() {
    let mill = Mill::new(Backend::Sqlite, BOOKS);
    for target in ["nobody", "webhook:absent", "mail:eve@example.org", "viewer,nobody"] {
        for line in [
            "book save a --notify",
            "book save a --async --notify-fail",
            "book save a --schedule 1H --notify",
            "notification save book",
        ] {
            mill.run(&format!("{line} {target}")).exits(2).stderr_contains("no group or webhook");
        }
    }
    mill.run("notification save bok:save viewer").exits(2).stderr_contains("book save");
    mill.run("webhook save a not-a-url").exits(2).stderr_contains("http or https URL");
    mill.run("webhook save a http://127.0.0.1 --secret whsec_?").exits(2).stderr_contains("base64");
    for noun in ["book", "schedule", "notification", "webhook"] {
        assert_eq!(mill.json(&format!("{noun} list")), json!([]), "{noun}");
    }
    assert_eq!(mill.json("job list --state queued"), json!([]));
}
