//! The folder store and the setting. The hashes are the SHA-256 examples of FIPS 180.

use std::fs;
use std::time::{Duration, SystemTime};

use gristmill_blobs::{Area, Blob, Blobs, hash_bytes, hash_file};
use gristmill_proto::Code;
use tempfile::TempDir;

const EMPTY: &str = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
const ABC: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
const MILLION_A: &str = "cdc76e5c9914fb9281a1c7e284d73e67f1809a48a497200e046d39ccc7112cd0";
const DAY: Duration = Duration::from_secs(86_400);

fn store() -> (TempDir, Blobs) {
    let home = TempDir::new().expect("a temporary folder");
    let blobs = Blobs::open(None, home.path()).expect("the default store");
    (home, blobs)
}

#[tokio::test]
async fn content_comes_back_by_its_hash_and_only_from_its_area() {
    let (home, blobs) = store();
    let (from, to) = (home.path().join("from"), home.path().join("new/to"));
    for (content, hash) in
        [(vec![], EMPTY), (b"abc".to_vec(), ABC), (vec![b'a'; 1_000_000], MILLION_A)]
    {
        let blob = Blob { hash: hash.into(), bytes: content.len() as u64 };
        fs::write(&from, &content).unwrap();
        assert_eq!(hash_bytes(&content), hash);
        assert_eq!(hash_file(&from).await.unwrap(), blob);
        assert_eq!(blobs.put_file(Area::Parcels, &from).await.unwrap(), blob);
        assert!(!blobs.has(Area::Marks, hash).await.unwrap());
        assert_eq!(blobs.put_bytes(Area::Marks, content.clone()).await.unwrap(), blob);
        assert_eq!(blobs.get_bytes(Area::Parcels, hash).await.unwrap(), content);
        blobs.get_file(Area::Marks, hash, &to).await.unwrap();
        assert_eq!(fs::read(&to).unwrap(), content);
        assert_eq!(blobs.get_bytes(Area::Modules, hash).await.unwrap_err().code, Code::BlobMissing);
    }
}

#[tokio::test]
async fn a_pipe_is_stored_with_the_permissions_of_any_new_file() {
    let (home, blobs) = store();
    let pipe = home.path().join("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let writer = tokio::spawn(tokio::fs::write(pipe.clone(), vec![b'a'; 1_000_000]));
    assert_eq!(blobs.put_file(Area::Parcels, &pipe).await.unwrap().hash, MILLION_A);
    writer.await.unwrap().unwrap();
    let plain = fs::File::create(home.path().join("plain")).unwrap().metadata().unwrap();
    let stored = fs::metadata(home.path().join("blobs/parcels").join(MILLION_A)).unwrap();
    assert_eq!(stored.permissions(), plain.permissions());
}

#[tokio::test]
async fn damage_is_noticed_leaves_nothing_behind_and_is_mended_by_storing_again() {
    let (home, blobs) = store();
    blobs.put_bytes(Area::Modules, b"abc".to_vec()).await.unwrap();
    fs::write(home.path().join("blobs/modules").join(ABC), "abd").unwrap();
    let out = TempDir::new().unwrap();
    let to = out.path().join("kept");
    fs::write(&to, "before").unwrap();
    assert_eq!(blobs.get_bytes(Area::Modules, ABC).await.unwrap_err().code, Code::BlobDamaged);
    assert_eq!(blobs.get_file(Area::Modules, ABC, &to).await.unwrap_err().code, Code::BlobDamaged);
    assert_eq!(fs::read(&to).unwrap(), b"before");
    assert_eq!(fs::read_dir(out.path()).unwrap().count(), 1);
    blobs.put_bytes(Area::Modules, b"abc".to_vec()).await.unwrap();
    assert_eq!(blobs.get_bytes(Area::Modules, ABC).await.unwrap(), b"abc");
}

#[tokio::test]
async fn age_counts_from_the_last_write() {
    let (home, blobs) = store();
    assert!(blobs.older_than(Area::Marks, Duration::ZERO).await.unwrap().is_empty());
    blobs.put_bytes(Area::Marks, b"abc".to_vec()).await.unwrap();
    let area = home.path().join("blobs/marks");
    for name in [ABC, EMPTY, "notes.txt", ".gristmill-unfinished-old"] {
        let file = fs::File::create(area.join(name)).unwrap();
        file.set_modified(SystemTime::now() - 2 * DAY).unwrap();
    }
    fs::write(area.join(".gristmill-unfinished-new"), "").unwrap();
    assert_eq!(blobs.older_than(Area::Marks, DAY).await.unwrap(), [ABC, EMPTY]);
    assert!(!area.join(".gristmill-unfinished-old").exists());
    assert!(area.join(".gristmill-unfinished-new").exists() && area.join("notes.txt").exists());
    assert!(blobs.older_than(Area::Marks, Duration::MAX).await.unwrap().is_empty());

    blobs.put_bytes(Area::Marks, b"abc".to_vec()).await.unwrap();
    assert_eq!(blobs.older_than(Area::Marks, DAY).await.unwrap(), [EMPTY]);
    for _ in 0..2 {
        blobs.remove(Area::Marks, ABC).await.unwrap();
        assert!(!blobs.has(Area::Marks, ABC).await.unwrap());
    }
}

#[tokio::test]
async fn bad_hashes_sources_sizes_and_folders_are_told_apart() {
    let (home, blobs) = store();
    for hash in ["", "abc", &format!("../{}", &ABC[3..]), &format!("{ABC}0")] {
        assert_eq!(blobs.has(Area::Marks, hash).await.unwrap_err().code, Code::Usage);
        assert_eq!(blobs.remove(Area::Marks, hash).await.unwrap_err().code, Code::Usage);
        assert_eq!(blobs.get_bytes(Area::Marks, hash).await.unwrap_err().code, Code::Usage);
    }
    assert_eq!(blobs.put_file(Area::Marks, home.path()).await.unwrap_err().code, Code::Io);
    let huge = home.path().join("blobs/marks").join(ABC);
    fs::File::create(&huge).unwrap().set_len((256 << 20) + 1).unwrap();
    assert_eq!(blobs.get_bytes(Area::Marks, ABC).await.unwrap_err().code, Code::TooLarge);

    let blocked = Blobs::open(Some(&format!("file://{}", huge.display())), home.path()).unwrap();
    let error = blocked.put_bytes(Area::Marks, vec![]).await.unwrap_err();
    assert_eq!(error.code, Code::StorageUnavailable);
}

#[test]
fn the_setting_is_checked_without_repeating_it() {
    let open = |url| Blobs::open(Some(url), "home".as_ref());
    assert_eq!(open("file:///srv/my%20blobs").unwrap().describe(), "/srv/my blobs");
    assert_eq!(open("s3://mill").unwrap().describe(), "s3://mill");
    assert_eq!(
        open("s3://mill/a/b/?endpoint=http://127.0.0.1:9000&region=eu-west-1").unwrap().describe(),
        "s3://mill/a/b at http://127.0.0.1:9000"
    );
    for url in [
        "",
        "/srv/blobs",
        "file:blobs",
        "file://",
        "file://relative/blobs",
        "gs://mill",
        "s3://",
        "s3://mill:9000",
        "s3://mill/a//b",
        "s3://key:hush@mill",
        "s3://mill?secret=hush",
        "s3://mill?region=a/b",
        "s3://mill?endpoint=127.0.0.1:9000",
        "s3://mill?endpoint=http://key:hush@127.0.0.1",
    ] {
        let error = open(url).unwrap_err();
        assert_eq!(error.code, Code::BadSetting, "{url}");
        assert!(error.cause.contains("storage_url") && !error.to_string().contains("hush"));
    }
}
