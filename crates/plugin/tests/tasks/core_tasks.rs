//! The tasks of the module `core`.

use gristmill_plugin::*;
use gristmill_proto::Code;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket};

use crate::support::*;

/// Answers one request with each status in turn, and then no more. Returns its address.
async fn web_server(statuses: &'static [u16]) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.expect("a free port");
    let address = listener.local_addr().expect("an address").to_string();
    tokio::spawn(async move {
        for status in statuses {
            let (mut stream, _) = listener.accept().await.expect("a connection");
            assert!(stream.read(&mut [0; 4096]).await.expect("a request") > 0);
            let answer = format!("HTTP/1.1 {status} X\r\nconnection: close\r\n\r\n");
            stream.write_all(answer.as_bytes()).await.expect("the client listens");
        }
        std::future::pending::<()>().await;
    });
    address
}

#[tokio::test]
async fn echo_and_test_equal_mask_secrets() {
    let mut module = Module::new();
    module.secrets = vec!["hunter2".into()];
    assert_eq!(module.core("echo", &[("text", "a\nb hunter2")]).texts().await, ["a", "b ********"]);
    assert_eq!(module.core("echo", &[]).texts().await, [""]);
    let compare = |second| module.core("test_equal", &[("first", "a"), ("second", second)]);
    assert!(compare("a").texts().await.is_empty());
    assert_eq!(compare("hunter2").error().await.cause, "`a` is not equal to `********`");
}

#[tokio::test]
async fn sleep_ends_or_is_stopped() {
    let module = Module::new();
    assert!(module.core("sleep", &[("number", "0.0002"), ("unit", "m")]).texts().await.is_empty());
    let running = module.core("sleep", &[("number", "1"), ("unit", "d")]);
    tokio::task::yield_now().await;
    running.stop.send_replace(true);
    assert_eq!(running.error().await.code, Code::Cancelled);
}

#[test]
fn bad_names_and_values_are_refused() {
    let error = check_core_parameters("ehco", &[]).unwrap_err();
    assert_eq!((error.code, error.hint.as_str()), (Code::UnknownTask, "did you mean `echo`?"));
    let at_fault =
        |name, given| check_core_parameters(name, &pairs(given)).unwrap_err().field.unwrap();
    for (name, _) in CORE_TASKS {
        assert_eq!(at_fault(name, &[("colour", "red")]), "colour");
    }
    assert_eq!(at_fault("sleep", &[("number", "1"), ("unit", "w")]), "unit");
    assert_eq!(at_fault("wait", &[("port", "80")]), "hosts");
    assert_eq!(at_fault("wait", &[("hosts", "localhost")]), "port");
    assert_eq!(at_fault("wait", &[("hosts", "localhost"), ("port", "65536")]), "port");
    assert_eq!(at_fault("wait", &[("hosts", "::1"), ("port", "1"), ("timeout", "0")]), "timeout");
    assert_eq!(at_fault("wait-http", &[("url", "ftp://localhost")]), "url");
    assert_eq!(at_fault("wait-https", &[("url", "http://localhost")]), "url");
    for number in ["", "soon", "-1", "NaN", "inf", "1e30"] {
        let error = check_core_parameters("sleep", &pairs(&[("number", number)])).unwrap_err();
        assert_eq!(error.field.unwrap(), "number");
    }
}

#[tokio::test]
async fn wait_ends_once_the_port_listens() {
    let (module, socket) = (Module::new(), TcpSocket::new_v4().unwrap());
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let port = socket.local_addr().unwrap().port().to_string();
    let wait = |timeout| {
        module.core("wait", &[("hosts", "127.0.0.1"), ("port", &port), ("timeout", timeout)])
    };
    let (patient, stopped) = (wait("100"), wait("100"));
    let error = wait("0.2").error().await;
    assert!(error.cause.contains("was not ready after 0.2 seconds"), "{error}");
    stopped.stop.send_replace(true);
    assert_eq!(stopped.error().await.code, Code::Cancelled);

    let _listener = socket.listen(8).unwrap();
    assert_eq!(patient.texts().await, [format!("127.0.0.1:{port} is ready")]);
}

#[tokio::test]
async fn wait_http_needs_a_success_and_repeats_no_password() {
    let module = Module::new();
    let address = web_server(&[503, 404, 200]).await;
    let lines = module.core("wait-http", &[("hosts", &address)]).texts().await;
    assert_eq!(lines, [format!("http://{address}/ is ready")]);

    let address = web_server(&[503; 20]).await;
    let url = format!("http://me:hunter2@{address}/up?key=hunter2");
    let error = module.core("wait-http", &[("url", &url), ("timeout", "1")]).error().await;
    assert!(error.cause.starts_with(&format!("http://{address}/up was not ready")), "{error}");
    assert!(!error.to_string().contains("hunter2"));
}

#[tokio::test]
async fn wait_https_does_not_take_a_plain_answer() {
    let (module, address) = (Module::new(), web_server(&[200; 20]).await);
    let error = module.core("wait-https", &[("hosts", &address), ("timeout", "1")]).error().await;
    assert!(error.cause.starts_with(&format!("https://{address}/ was not ready")), "{error}");
}
