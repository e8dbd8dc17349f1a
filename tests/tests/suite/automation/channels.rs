//! `send` and `listen`.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use super::support::{ADMIN, ITEMS, Mill, each, fails, heard, mill, prepare};

on_every_backend!(a_listener_goes_on_where_it_stopped, senders_at_once_leave_no_gap);

fn with_channels(backend: Backend) -> Mill {
    mill(backend, &format!("{ITEMS}channels: {{news: {{}}, desk: {{editor: null}}}}"), &[])
}

fn a_listener_goes_on_where_it_stopped(backend: Backend) {
    let mill = with_channels(backend);
    let listen = |flags: &str| {
        each(&mill.list(&format!("listen news --timeout 0.01 {flags}")), "position message")
    };
    prepare(&mill, "send news old");
    assert_eq!([listen(""), listen("--as me")], [[""; 0]; 2]);
    prepare(&mill, "send news 007\nsend desk other\nsend news '{\"a\": [1]}'\nsend news é");
    assert_eq!(listen("--as me --limit 1"), ["2 007"]);
    assert_eq!(listen("--as me"), [r#"3 {"a":[1]}"#, "4 é"]);
    assert_eq!(listen("--as me"), [""; 0]);
    assert_eq!(listen("--as me --after 99"), [""; 0]);
    assert_eq!(listen("--after 3"), ["4 é"]);
    assert_eq!(mill.list("listen news --after 2 --limit 1")[0]["message"], json!({"a": [1]}));
    prepare(&mill, "send news last");
    assert_eq!(listen("--as me"), ["5 last"]);
}

fn senders_at_once_leave_no_gap(backend: Backend) {
    let mill = with_channels(backend).started();
    let listener = mill.spawn_as(ADMIN, "listen news --after 0 --limit 12");
    let senders: Vec<_> =
        (10..22).map(|at| mill.spawn_as(ADMIN, &format!("send news m{at}"))).collect();
    senders.into_iter().for_each(|sender| drop(sender.wait().success()));
    let posts = listener.wait().success().json();
    let posts = posts.as_array().expect("a list");
    assert_eq!(each(posts, "position"), (1..=12).map(|at| at.to_string()).collect::<Vec<_>>());
    let mut messages = each(posts, "message");
    messages.sort();
    assert_eq!(messages, (10..22).map(|at| format!("m{at}")).collect::<Vec<_>>());
}

#[test]
fn only_a_channels_roles_may_use_it() {
    let mill = with_channels(Backend::Sqlite).started();
    let (viewer, editor) = (mill.user("vi", "--groups viewer"), mill.user("ed", "--groups editor"));
    mill.run_as(&editor, "send desk confidential").success();
    mill.run_as(&viewer, "send news hello").success();
    for line in ["send desk x", "listen desk --after 0 --limit 1", "send administration x"] {
        fails(mill.run_as(&viewer, line), "access.denied");
    }
    fails(mill.run_as(&viewer, "send nws x"), "channel.unknown").stderr_contains("news");
    assert_eq!(mill.run_as(&viewer, "channel list").success().json()[0]["name"], "news");
    assert_eq!(heard(&mill, "desk"), ["confidential"]);
    mill.stores_nowhere("confidential");
}
