//! The secret key, and authenticated encryption under it.
//!
//! A sealed value is a version byte, the key's id, a random nonce, and AES-256-GCM-SIV's output.
//! Its context, such as the field that holds it, is authenticated too, so it cannot be moved.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::{digest as sha, hmac};
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::Settings;
use gristmill_store::{Cipher, Database, Entry, EntryKind};

/// In the home folder: one key to a line, the current one first.
const KEY_FILE: &str = "secret.key";
const VERSION: u8 = 1;
const ID_LEN: usize = 8;
/// A server learns this soon of a rotation by another process.
const REREAD_AFTER: Duration = Duration::from_secs(1);
/// A random key for signing. Being sealed, it also shows whether the secret key is the right one.
const SIGNING_KEY: &str = "signing";

pub struct Keyring {
    /// `None` when the key comes from the settings.
    file: Option<PathBuf>,
    others: Vec<String>,
    /// The current key first, and when they were read.
    keys: Mutex<(Arc<[Key]>, Instant)>,
    signing_key: Vec<u8>,
    /// Made from the signing key, so what it seals needs no change when the secret key does.
    job_key: Option<Key>,
}

struct Key {
    id: [u8; ID_LEN],
    cipher: LessSafeKey,
}

impl Key {
    fn derive(text: &str) -> Result<Self> {
        let master = hmac::Key::new(hmac::HMAC_SHA256, text.as_bytes());
        let cipher = UnboundKey::new(
            &AES_256_GCM_SIV,
            hmac::sign(&master, b"gristmill encryption").as_ref(),
        )
        .map_err(Error::internal)?;
        let id = hmac::sign(&master, b"gristmill key id");
        Ok(Self { id: std::array::from_fn(|at| id.as_ref()[at]), cipher: LessSafeKey::new(cipher) })
    }

    fn seal(&self, context: &str, plain: &[u8]) -> Result<Vec<u8>> {
        let (mut nonce, mut body) = ([0; NONCE_LEN], plain.to_vec());
        getrandom::fill(&mut nonce).map_err(Error::internal)?;
        self.cipher
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(context),
                &mut body,
            )
            .map_err(Error::internal)?;
        Ok([&[VERSION][..], &self.id, &nonce, &body].concat())
    }
}

impl Keyring {
    /// Makes a key if none is set and the database holds no secret yet. Fails unless the key fits the database.
    pub async fn open(settings: &Settings, database: &Database) -> Result<Arc<Self>> {
        let mut stored = database.entry(EntryKind::Key, SIGNING_KEY).await?;
        let Some(mut keyring) = Self::unproven(settings, stored.is_none())? else {
            let cause = format!(
                "the database holds secrets, and there is no key in the settings or in {}",
                settings.home.join(KEY_FILE).display()
            );
            return Err(Error::new(
                Code::KeyMissing,
                cause,
                "set GRISTMILL_SECRET_KEY to the key that it was used with, or restore that file or a backup",
            ));
        };
        if stored.is_none() {
            let entry = Entry::seal(&keyring, EntryKind::Key, SIGNING_KEY, &random_id(32)?)?;
            // Of processes that start together, all take the first one's.
            database.add_entry(entry).await?;
            stored = database.entry(EntryKind::Key, SIGNING_KEY).await?;
        }
        keyring.signing_key = stored
            .ok_or_else(|| Error::internal("the signing key was not stored"))?
            .open(&keyring)?
            .into_bytes();
        keyring.job_key = Some(Key::derive(&keyring.fingerprint("job key"))?);
        Ok(Arc::new(keyring))
    }

    /// The secret key alone, which may fit no database. `None` if there is none, unless it `makes` one.
    pub fn unproven(settings: &Settings, makes: bool) -> Result<Option<Self>> {
        let file = settings.secret_key.is_none().then(|| settings.home.join(KEY_FILE));
        match file.as_ref().filter(|file| !file.exists()) {
            Some(file) if makes => write_keys(file, &[random_id(32)?], false)?,
            Some(_) => return Ok(None),
            None => {}
        }
        let others = settings.other_secret_keys.clone();
        let own = match &file {
            Some(file) => read_keys(file)?,
            None => settings.secret_key.iter().cloned().collect(),
        };
        Ok(Some(Self {
            keys: Mutex::new((derive_all(&own, &others)?, Instant::now())),
            file,
            others,
            signing_key: Vec::new(),
            job_key: None,
        }))
    }

    /// Whether a database has been opened with a key, and so takes no other.
    pub async fn is_in_use(database: &Database) -> Result<bool> {
        Ok(database.entry(EntryKind::Key, SIGNING_KEY).await?.is_some())
    }

    /// Puts a new key first in the key file, and returns the file. A key from the settings is the operator's to change.
    ///
    /// Earlier keys stay in the file, so nothing is lost if the rotation is cut short.
    pub fn add_key(&self) -> Result<Option<&Path>> {
        let Some(file) = &self.file else { return Ok(None) };
        write_keys(file, &[vec![random_id(32)?], read_keys(file)?].concat(), true)?;
        self.keys(Duration::ZERO)?;
        Ok(Some(file))
    }

    pub fn current_id(&self) -> Result<String> {
        Ok(hex(&self.keys(REREAD_AFTER)?[0].id))
    }

    /// A hash from which, without the keys, not even a short text can be guessed.
    pub fn fingerprint(&self, text: &str) -> String {
        hex(hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA256, &self.signing_key),
            format!("fingerprint {text}").as_bytes(),
        )
        .as_ref())
    }

    /// Seals what belongs to a job. There may be millions, which a rotation then need not touch.
    pub fn seal_for_job(&self, context: &str, plain: &[u8]) -> Result<Vec<u8>> {
        self.job_key
            .as_ref()
            .ok_or_else(|| Error::internal("no key for jobs"))?
            .seal(context, plain)
    }

    pub(crate) fn signing_key(&self) -> &[u8] {
        &self.signing_key
    }

    fn keys(&self, max_age: Duration) -> Result<Arc<[Key]>> {
        let mut keys = self.keys.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(file) = self.file.as_ref().filter(|_| keys.1.elapsed() >= max_age) {
            *keys = (derive_all(&read_keys(file)?, &self.others)?, Instant::now());
        }
        Ok(Arc::clone(&keys.0))
    }
}

impl Cipher for Keyring {
    fn seal(&self, context: &str, plain: &[u8]) -> Result<Vec<u8>> {
        self.keys(REREAD_AFTER)?[0].seal(context, plain)
    }

    fn open(&self, context: &str, sealed: &[u8]) -> Result<Vec<u8>> {
        let damaged = || {
            let cause = format!(
                "the encrypted value of `{context}` was damaged or moved, and cannot be trusted"
            );
            Error::new(
                Code::SecretDamaged,
                cause,
                "restore it from a backup, or remove it and save it again",
            )
        };
        let parts =
            sealed.strip_prefix(&[VERSION]).and_then(|rest| rest.split_first_chunk::<ID_LEN>());
        let (id, (nonce, body)) = parts
            .and_then(|(id, rest)| Some((id, rest.split_first_chunk::<NONCE_LEN>()?)))
            .ok_or_else(damaged)?;
        for max_age in [Duration::MAX, Duration::ZERO] {
            if let Some(key) =
                self.keys(max_age)?.iter().chain(&self.job_key).find(|key| key.id == *id)
            {
                let mut body = body.to_vec();
                let plain = key.cipher.open_in_place(
                    Nonce::assume_unique_for_key(*nonce),
                    Aad::from(context),
                    &mut body,
                );
                return plain.map(|plain| plain.to_vec()).map_err(|_| damaged());
            }
        }
        Err(Error::new(
            Code::WrongKey,
            format!(
                "the database's secrets are under the key with id {}, and the secret key has id {}",
                hex(id),
                self.current_id()?
            ),
            "use the key that they were saved with; to change keys, give the old one as GRISTMILL_OTHER_SECRET_KEYS and run `gristmill secret rotate`",
        ))
    }

    fn is_current(&self, sealed: &[u8]) -> Result<bool> {
        Ok(sealed.get(1..=ID_LEN) == Some(&self.keys(REREAD_AFTER)?[0].id))
    }
}

fn derive_all(own: &[String], others: &[String]) -> Result<Arc<[Key]>> {
    own.iter().chain(others).map(|text| Key::derive(text)).collect()
}

fn read_keys(file: &Path) -> Result<Vec<String>> {
    let text = std::fs::read_to_string(file).map_err(|error| {
        Error::io(format_args!("read the secret key in {}", file.display()), &error)
    })?;
    let keys: Vec<String> =
        text.lines().map(str::trim).filter(|line| !line.is_empty()).map(str::to_owned).collect();
    if keys.first().is_none_or(|key| key.len() < 32) {
        return Err(Error::new(
            Code::KeyMissing,
            format!("{} holds no key of 32 characters or more", file.display()),
            "restore that file",
        ));
    }
    Ok(keys)
}

/// Whole or not at all, readable only by its owner, and on disk before anything is sealed under it.
fn write_keys(file: &Path, keys: &[String], replace: bool) -> Result<()> {
    let folder = file.parent().unwrap_or(file);
    let write = || {
        std::fs::create_dir_all(folder)?;
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        writeln!(draft, "{}", keys.join("\n"))?;
        draft.as_file().sync_all()?;
        match if replace { draft.persist(file) } else { draft.persist_noclobber(file) } {
            Err(failed) if failed.error.kind() != std::io::ErrorKind::AlreadyExists => {
                Err(failed.error)
            }
            _ if cfg!(unix) => std::fs::File::open(folder)?.sync_all(),
            _ => Ok(()),
        }
    };
    write().map_err(|error| {
        Error::io(format_args!("keep the secret key in {}", file.display()), &error)
    })
}

fn hex(bytes: &[u8]) -> String {
    bytes
        .iter()
        .flat_map(|byte| [byte >> 4, byte & 15])
        .filter_map(|digit| char::from_digit(digit.into(), 16))
        .collect()
}

/// That many random bytes, in hexadecimal. They are the kernel's, since AWS-LC takes 80 ms to seed itself.
pub fn random_id(bytes: usize) -> Result<String> {
    let mut random = vec![0; bytes];
    getrandom::fill(&mut random).map_err(Error::internal)?;
    Ok(hex(&random))
}

/// SHA-256, in hexadecimal.
pub fn digest(text: &str) -> String {
    hex(sha::digest(&sha::SHA256, text.as_bytes()).as_ref())
}
