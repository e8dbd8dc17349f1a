//! Replaces secrets in a stream, wherever its pieces are cut.

use gristmill_proto::Error;

pub const MASK: &str = "********";

/// Masking anything shorter would garble ordinary output.
const MIN_SECRET_BYTES: usize = 4;
const MAX_CAUSE_BYTES: usize = 1000;

pub struct Secrets<'a> {
    texts: Vec<&'a [u8]>,
    is_first_byte: [bool; 256],
}

impl<'a> Secrets<'a> {
    /// Each line of a secret is one too, since a program may indent them or change their ends.
    pub fn new(secrets: impl IntoIterator<Item = &'a str>) -> Self {
        let mut texts = Vec::new();
        for secret in secrets {
            let trimmed = secret.trim();
            texts.push(if trimmed.len() < MIN_SECRET_BYTES { secret } else { trimmed }.as_bytes());
            texts.extend(trimmed.lines().map(|line| line.trim().as_bytes()));
        }
        texts.retain(|text| text.len() >= MIN_SECRET_BYTES);
        texts.sort_unstable();
        texts.dedup();
        let mut is_first_byte = [false; 256];
        texts.iter().for_each(|text| is_first_byte[usize::from(text[0])] = true);
        Self { texts, is_first_byte }
    }

    pub fn mask(&self, text: &str) -> String {
        String::from_utf8_lossy(&Masker::new(self).push(text.as_bytes(), true)).into_owned()
    }

    /// Shortens only after masking, or the start of a secret could be left.
    pub fn mask_error(&self, error: Error) -> Error {
        let mut cause = self.mask(&error.cause);
        if cause.len() > MAX_CAUSE_BYTES {
            cause.truncate(cause.floor_char_boundary(MAX_CAUSE_BYTES));
            cause.push('…');
        }
        Error { cause, hint: self.mask(&error.hint), ..error }
    }
}

pub struct Masker<'a> {
    secrets: &'a Secrets<'a>,
    /// The end of the stream, while it may be the start of a secret.
    held: Vec<u8>,
    /// How much of `held` a mask already stands for. Secrets may overlap.
    covered: usize,
}

impl<'a> Masker<'a> {
    pub fn new(secrets: &'a Secrets<'a>) -> Self {
        Self { secrets, held: Vec::new(), covered: 0 }
    }

    /// What is safe to show now that `bytes` have come.
    pub fn push(&mut self, bytes: &[u8], is_last: bool) -> Vec<u8> {
        self.held.extend_from_slice(bytes);
        let mut shown = Vec::with_capacity(self.held.len());
        let mut at = 0;
        while let Some(&byte) = self.held.get(at) {
            let mut found = None;
            if self.secrets.is_first_byte[usize::from(byte)] {
                let (rest, texts) = (&self.held[at..], &self.secrets.texts);
                let may_follow = |text: &&[u8]| text.len() > rest.len() && text.starts_with(rest);
                if !is_last && texts.iter().any(may_follow) {
                    break;
                }
                found = texts.iter().filter(|text| rest.starts_with(text)).map(|t| t.len()).max();
            }
            match found {
                _ if at < self.covered => {}
                Some(_) => shown.extend_from_slice(MASK.as_bytes()),
                None => shown.push(byte),
            }
            self.covered = self.covered.max(at + found.unwrap_or(0));
            at += 1;
        }
        self.held.drain(..at);
        self.covered = self.covered.saturating_sub(at);
        shown
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_result_is_the_same_however_the_stream_is_cut() {
        let secrets = Secrets::new(["abcd", "cdefg", "abcdXY", "one1\ntwo2\n", "no", "aaab"]);
        let text = "abcdefg abcdXY abcdX abcdabcd no aaaab one1\ntwo2\n  two2\r\nabc";
        let expected = "# # #X ## no a# #\n  #\r\nabc".replace('#', MASK);
        for size in 1..=text.len() {
            let mut masker = Masker::new(&secrets);
            let mut shown: Vec<u8> =
                text.as_bytes().chunks(size).flat_map(|piece| masker.push(piece, false)).collect();
            shown.extend(masker.push(&[], true));
            assert_eq!(String::from_utf8(shown).unwrap(), expected, "in pieces of {size}");
        }
    }
}
