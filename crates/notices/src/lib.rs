//! Delivers one notice, by mail or by signed webhook. Internal: no stable Rust interface.
//!
//! **Invariants:** each call is one attempt within a time limit, and retrying is the caller's job.
//! A repeat carries the same id, so that its receiver can tell. No error repeats a password, a
//! secret, or any part of a webhook's URL but its host.

mod mail;
mod relay;
mod webhook;

use gristmill_proto::{Code, Error, Result};

pub use mail::Mailer;
pub use webhook::{check_webhook_secret, check_webhook_url, new_webhook_secret, post_webhook};

const URL_LIMIT: usize = 2048;
const ID_LIMIT: usize = 200;
const BODY_LIMIT: usize = 4 << 20;

/// An id goes into a header, whichever way the notice travels.
fn check_notice(id: &str, body: &str) -> Result<()> {
    let fault = if !(1..=ID_LIMIT).contains(&id.len()) || !id.bytes().all(|b| b.is_ascii_graphic())
    {
        format!("its id is not 1 to {ID_LIMIT} visible ASCII characters")
    } else if body.len() > BODY_LIMIT {
        format!("it is larger than {} MB", BODY_LIMIT >> 20)
    } else {
        return Ok(());
    };
    Err(Error::new(
        Code::NoticeUndelivered,
        format!("cannot send a notice: {fault}"),
        "read the outcome with `gristmill job get` instead",
    ))
}
