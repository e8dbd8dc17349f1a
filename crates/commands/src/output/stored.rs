//! The form in which a job's messages are stored.

use std::sync::Arc;

use gristmill_access::Keyring;
use gristmill_proto::v1::Message;
use gristmill_proto::{Error, Result};
use gristmill_store::Cipher;
use prost::Message as _;

/// No encoded message begins with it.
const SEALED: u8 = 0;
const CONTEXT: &str = "job message";

#[derive(Default)]
pub(crate) enum Storage {
    #[default]
    None,
    Plain,
    Sealed(Arc<Keyring>),
}

impl Storage {
    pub(super) fn encode(&self, message: &Message) -> Option<Vec<u8>> {
        match self {
            Self::None => None,
            Self::Plain => Some(message.encode_to_vec()),
            Self::Sealed(keyring) => Some(
                [vec![SEALED], keyring.seal_for_job(CONTEXT, &message.encode_to_vec()).ok()?]
                    .concat(),
            ),
        }
    }
}

pub(crate) fn is_sealed(stored: &[u8]) -> bool {
    stored.first() == Some(&SEALED)
}

/// It needs the `keyring` if the message [`is_sealed`].
pub(crate) fn read_stored(stored: &[u8], keyring: Option<&Keyring>) -> Result<Message> {
    match keyring.filter(|_| is_sealed(stored)) {
        Some(keyring) => Message::decode(keyring.open(CONTEXT, &stored[1..])?.as_slice()),
        None => Message::decode(stored),
    }
    .map_err(Error::internal)
}
