//! Bytes to text, whichever way an editor saved them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

pub struct Decoded {
    /// With `\n` for every line end, and a replacement character for whatever was undecodable.
    pub text: String,
    /// The line (from 1) and column (from 0) of the first thing that is not text.
    pub fault: Option<(usize, usize)>,
}

pub fn decode(bytes: &[u8]) -> Decoded {
    // Without a byte order mark, UTF-16 shows in the first character, which YAML keeps to ASCII.
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark_length..]);
    let text = if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.into_owned()
    };

    // The parser would take a NUL for the end of the file.
    let fault = if malformed { text.find(char::REPLACEMENT_CHARACTER) } else { text.find('\0') };
    let fault = fault.map(|at| {
        let before = &text[..at];
        let column = before.chars().rev().take_while(|&c| c != '\n').count();
        (before.matches('\n').count() + 1, column)
    });
    Decoded { text, fault }
}
