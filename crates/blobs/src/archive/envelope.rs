//! An archive's bytes: a header, and then frames that are each compressed, encrypted and numbered.
//!
//! The header is the magic, a version, PBKDF2's rounds and salt, a check of the key, and a checksum.
//! A frame is its length, and AES-256-GCM over a kind and a zstd block. Its number is its nonce, so
//! none can be changed, moved or left out unnoticed.

use std::num::NonZeroU32;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::{digest, pbkdf2, rand};
use gristmill_proto::{Code, Error, Result};

const MAGIC: &[u8; 16] = b"GRISTMILL BACKUP";
const VERSION: u8 = 1;
pub(super) const HEADER_BYTES: usize = 16 + 1 + 4 + 16 + 16 + 8;
pub(super) const MAX_FRAME_BYTES: usize = 1 << 30;
const PASSPHRASE_ROUNDS: u32 = 600_000;
const MAX_ROUNDS: u32 = 50_000_000;
const LEVEL: i32 = 1;

/// What an archive is encrypted under.
#[derive(Clone)]
pub enum Secret {
    /// A person chose it, so it is stretched.
    Passphrase(String),
    Random(String),
}

pub(super) struct Envelope {
    key: LessSafeKey,
    frames: u64,
}

pub(super) fn damaged(why: &str) -> Error {
    Error::new(
        Code::BackupDamaged,
        format!("the backup is damaged: {why}"),
        "copy it again, or restore another",
    )
}

/// The key, and what shows that it is the right one.
fn derive(secret: &Secret, rounds: NonZeroU32, salt: &[u8]) -> Result<(Envelope, Vec<u8>)> {
    let (Secret::Passphrase(text) | Secret::Random(text), mut key) = (secret, [0; 32]);
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, rounds, salt, text.as_bytes(), &mut key);
    let check =
        digest::digest(&digest::SHA256, &[b"check ", &key[..]].concat()).as_ref()[..16].to_vec();
    let key = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &key).map_err(Error::internal)?);
    Ok((Envelope { key, frames: 0 }, check))
}

fn checksum(bytes: &[u8]) -> Vec<u8> {
    digest::digest(&digest::SHA256, bytes).as_ref()[..8].to_vec()
}

impl Envelope {
    /// Returns the header too.
    pub fn new(secret: &Secret) -> Result<(Self, Vec<u8>)> {
        let rounds = if matches!(secret, Secret::Passphrase(_)) { PASSPHRASE_ROUNDS } else { 1 };
        let mut salt = [0; 16];
        rand::fill(&mut salt).map_err(Error::internal)?;
        let (envelope, check) =
            derive(secret, NonZeroU32::new(rounds).unwrap_or(NonZeroU32::MIN), &salt)?;
        let header = [&MAGIC[..], &[VERSION], &rounds.to_be_bytes(), &salt, &check].concat();
        Ok((envelope, [&header[..], &checksum(&header)].concat()))
    }

    pub fn open(header: &[u8], secrets: &[Secret]) -> Result<Self> {
        let Some(([version, a, b, c, d], rest)) =
            header.strip_prefix(MAGIC).and_then(|rest| rest.split_first_chunk())
        else {
            return Err(damaged("it does not begin as a backup does"));
        };
        if rest[32..] != checksum(&header[..HEADER_BYTES - 8]) {
            return Err(damaged("its header does not match its checksum"));
        }
        if *version > VERSION {
            let cause = format!(
                "the backup is in format {version}, and this Gristmill reads up to format {VERSION}"
            );
            return Err(Error::new(Code::NewerFormat, cause, "upgrade Gristmill"));
        }
        let rounds = NonZeroU32::new(u32::from_be_bytes([*a, *b, *c, *d]))
            .filter(|rounds| rounds.get() <= MAX_ROUNDS);
        let rounds =
            rounds.ok_or_else(|| damaged("its header is not one that Gristmill writes"))?;
        for secret in secrets {
            let (envelope, check) = derive(secret, rounds, &rest[..16])?;
            if check == rest[16..32] {
                return Ok(envelope);
            }
        }
        let (what, source) = match rounds.get() {
            1 => ("recovery key", "what `gristmill db key` printed where the backup was made"),
            _ => ("passphrase", "the passphrase that it was made with"),
        };
        let cause = format!("the backup is encrypted under a {what} that is not known here");
        Err(Error::new(
            Code::BackupWrongKey,
            cause,
            format!("set GRISTMILL_BACKUP_PASSPHRASE to {source}"),
        ))
    }

    fn nonce(&mut self) -> Nonce {
        let mut nonce = [0; 12];
        nonce[4..].copy_from_slice(&self.frames.to_be_bytes());
        self.frames += 1;
        Nonce::assume_unique_for_key(nonce)
    }

    /// The whole frame, with its length.
    pub fn seal(&mut self, kind: u8, content: &[u8]) -> Result<Vec<u8>> {
        let mut body =
            [&[kind][..], &zstd::bulk::compress(content, LEVEL).map_err(Error::internal)?].concat();
        let nonce = self.nonce();
        self.key
            .seal_in_place_append_tag(nonce, Aad::empty(), &mut body)
            .map_err(Error::internal)?;
        if body.len() > MAX_FRAME_BYTES {
            return Err(Error::new(
                Code::TooLarge,
                "a row takes more than 1 GiB, compressed",
                "store less in one row",
            ));
        }
        Ok([&(body.len() as u32).to_be_bytes()[..], &body].concat())
    }

    /// The kind and the content of a frame that lacks its length.
    pub fn unseal(&mut self, body: &mut [u8]) -> Result<(u8, Vec<u8>)> {
        let nonce = self.nonce();
        let changed = || damaged(&format!("its part {} is not as it was written", self.frames));
        let plain = self.key.open_in_place(nonce, Aad::empty(), body).map_err(|_| changed())?;
        let (kind, block) = plain.split_first().ok_or_else(changed)?;
        Ok((*kind, zstd::decode_all(block).map_err(|_| changed())?))
    }
}
