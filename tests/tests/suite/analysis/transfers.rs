//! Content between a command line and a server, or S3.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use gristmill_tests::{Process, S3};

use super::support::{
    ADMIN, HEAD, Mill, blob_count, each, eventually, fails, lab, noise, prepare, text,
};

const MIB: usize = 1 << 20;

/// Passes bytes on and counts them, in both directions together. Past its allowance it stalls.
struct Meter {
    address: String,
    passed: Arc<AtomicUsize>,
    allowance: Arc<AtomicUsize>,
}

impl Meter {
    fn before(server: &str, allowance: usize) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a port is free");
        let address = listener.local_addr().expect("an address").to_string();
        let meter = Self { address, passed: Arc::default(), allowance: Arc::new(allowance.into()) };
        let (server, passed, allowance) =
            (server.to_owned(), Arc::clone(&meter.passed), Arc::clone(&meter.allowance));
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(&server) else { return };
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let [mut from, mut to] =
                        [from, to].map(|stream| stream.try_clone().expect("a socket"));
                    let (passed, allowance, mut buffer) =
                        (Arc::clone(&passed), Arc::clone(&allowance), vec![0; 1 << 16]);
                    thread::spawn(move || {
                        while let Ok(length @ 1..) = from.read(&mut buffer) {
                            let is_allowed = passed.fetch_add(length, Ordering::SeqCst)
                                < allowance.load(Ordering::SeqCst);
                            if is_allowed && to.write_all(&buffer[..length]).is_err() {
                                break;
                            }
                        }
                        let _ = to.shutdown(Shutdown::Both);
                    });
                }
            }
        });
        meter
    }

    /// Kills the command once it has stalled and `is_far_enough`, and runs it again. Returns how much that passed.
    fn resumed(
        &self,
        spawn: impl Fn() -> Process,
        mut is_far_enough: impl FnMut() -> bool,
    ) -> usize {
        let first = spawn();
        eventually("the transfer to stall", || {
            self.passed.load(Ordering::SeqCst) >= self.allowance.load(Ordering::SeqCst)
                && is_far_enough()
        });
        first.kill();
        self.allowance.store(usize::MAX, Ordering::SeqCst);
        self.passed.store(0, Ordering::SeqCst);
        spawn().wait().success();
        self.passed.load(Ordering::SeqCst)
    }
}

fn through(meter: &Meter, mill: &Mill, line: &str) -> Process {
    let mut command = mill.client.shell(&format!("exec gristmill {line}"));
    Process::spawn(
        command
            .env("GRISTMILL_URL", format!("http://{}", meter.address))
            .env("GRISTMILL_TOKEN", ADMIN),
    )
}

#[test]
fn a_transfer_that_is_killed_goes_on_where_it_stopped() {
    let (mill, whole) = (lab(HEAD).started(), noise(28 * MIB));
    let (server, parts) =
        (mill.url().trim_start_matches("http://"), mill.project.home().join("blobs/parts"));
    mill.client.write("big.bin", &whole);
    let meter = Meter::before(server, 26 * MIB);
    let part_count = || fs::read_dir(&parts).map_or(0, Iterator::count);
    let again =
        meter.resumed(|| through(&meter, &mill, "file upload big.bin"), || part_count() >= 3);
    assert!((4 * MIB..13 * MIB).contains(&again), "{again}");
    assert_eq!((part_count(), blob_count(&mill)), (0, 1));

    let meter = Meter::before(server, 20 * MIB);
    let arrived = || {
        fs::read_dir(mill.client.path("out"))
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|entry| entry.metadata().ok())
            .map(|file| file.len())
            .sum::<u64>()
    };
    let again = meter.resumed(
        || through(&meter, &mill, "file download /big.bin --to out"),
        || arrived() > 18 << 20,
    );
    assert!((8 * MIB..11 * MIB).contains(&again), "{again}");
    assert!(fs::read(mill.client.path("out/big.bin")).is_ok_and(|saved| saved == whole));
    assert_eq!(arrived(), whole.len() as u64);
}

#[test]
fn an_upload_to_s3_goes_on_too() {
    let (s3, whole) = (S3::start(), noise(30 * MIB));
    let url = s3.url("lab");
    let server =
        url.split("http://").nth(1).and_then(|rest| rest.split('&').next()).expect("an endpoint");
    let (meter, mut mill) = (Meter::before(server, 26 * MIB), lab(HEAD));
    mill.project = S3::keys()
        .into_iter()
        .fold(mill.project, |project, (name, value)| project.with_env(name, value));
    let mill = mill.with("STORAGE_URL", &url.replace(server, &meter.address));
    mill.project.write("big.bin", &whole);
    let again = meter.resumed(|| mill.spawn("file upload big.bin"), || true);
    assert!((6 * MIB..7 * MIB).contains(&again), "{again}");
    prepare(&mill, "file download /big.bin --to out");
    assert!(fs::read(mill.project.path("out/big.bin")).is_ok_and(|saved| saved == whole));
}

#[test]
fn a_wrong_start_of_a_download_is_thrown_away() {
    let mill = lab(HEAD);
    mill.project.write("a.txt", "abcdef");
    let hash = text(&mill.list("file upload a.txt")[0]["sha256"]);
    mill.project.write(format!("out/.gristmill-{}.part", &hash[..16]), "xy");
    prepare(&mill, "file download /a.txt --to out");
    assert_eq!(mill.project.read("out/a.txt"), "abcdef");
}

#[test]
fn a_hash_gives_no_content_and_wrong_content_is_refused() {
    let mill = lab(HEAD).started();
    let token = mill.user("ann", "");
    mill.project.write("secret.txt", "abc");
    let hash = text(&mill.list("file upload secret.txt")[0]["sha256"]);
    let call = |method: &str, body: String| {
        let mut buf = mill.client.tool("buf");
        buf.args([
            "curl",
            "--protocol",
            "grpc",
            "--http2-prior-knowledge",
            "--header",
            &format!("authorization: Bearer {token}"),
            "--data",
            &body,
        ]);
        Process::spawn(buf.arg(format!("{}/gristmill.v1.FileService/{method}", mill.url()))).wait()
    };
    let begun =
        call("BeginUpload", format!(r#"{{"name": "a.txt", "size": 3, "sha256": "{hash}"}}"#))
            .success()
            .json();
    let id = text(&begun["fileId"]);
    assert!(begun.get("isClosed").is_none(), "{begun}");
    fails(mill.run_as(&token, &format!("file cat {id}")), "file.not_found");
    // "abd", and then "abc".
    call("ContinueUpload", format!(r#"{{"file_id": "{id}", "data": "YWJk"}}"#))
        .stderr_contains("does not match its hash");
    assert_eq!(mill.run("file cat /secret.txt").success().stdout, "abc");
    assert_eq!(
        call("ContinueUpload", format!(r#"{{"file_id": "{id}", "data": "YWJj"}}"#))
            .success()
            .json()["isClosed"],
        true
    );
    assert_eq!(
        call("Download", format!(r#"{{"file_id": "{id}", "offset": 1}}"#)).success().json()["data"],
        "YmM="
    );
}

#[test]
fn a_remote_command_line_sends_its_own_files_and_never_the_servers() {
    let mill = lab(HEAD).started();
    mill.client.write("in/$x/a.txt", "a");
    mill.project.write("server.txt", "private");
    let stored = mill.run_as(ADMIN, "file upload in --to /up/").success().json();
    assert_eq!(each(stored.as_array().expect("a list"), "path"), ["/up/in/$x/a.txt"]);
    let path = mill.project.path("server.txt").display().to_string();
    for line in [
        "app run head table=server.txt".to_owned(),
        format!(
            "app run head --json '{{\"runnable_key\": \"head\", \"run_inputs\": {{\"table\": \"{path}\"}}}}'"
        ),
    ] {
        fails(mill.run_as(ADMIN, &line), "file.not_found");
    }
}
