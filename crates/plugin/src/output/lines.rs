//! Cuts a stream into lines of valid text.

/// A longer line is handed on in pieces.
pub const MAX_LINE_BYTES: usize = 64 << 10;

#[derive(Default)]
pub struct Splitter {
    partial: Vec<u8>,
    /// Whether text of this line has been handed on, so that its `\n` makes no empty line.
    is_continued: bool,
}

impl Splitter {
    pub fn has_partial(&self) -> bool {
        !self.partial.is_empty()
    }

    pub fn push(&mut self, bytes: &[u8]) -> Vec<String> {
        let mut lines = Vec::new();
        for &byte in bytes {
            match byte {
                b'\n' => {
                    if self.has_partial() || !self.is_continued {
                        self.take(self.partial.len(), &mut lines);
                    }
                    self.is_continued = false;
                }
                b'\r' => lines.extend(self.finish()),
                _ => {
                    self.partial.push(byte);
                    if self.partial.len() == MAX_LINE_BYTES {
                        lines.extend(self.flush());
                    }
                }
            }
        }
        lines
    }

    /// The line so far, less a character of which only a part has come.
    pub fn flush(&mut self) -> Vec<String> {
        let unfinished = self.partial.utf8_chunks().last().map_or(0, |chunk| chunk.invalid().len());
        self.take_any(self.partial.len() - unfinished)
    }

    /// All that is left.
    pub fn finish(&mut self) -> Vec<String> {
        self.take_any(self.partial.len())
    }

    fn take_any(&mut self, length: usize) -> Vec<String> {
        let mut lines = Vec::new();
        if length > 0 {
            self.take(length, &mut lines);
        }
        lines
    }

    fn take(&mut self, length: usize, lines: &mut Vec<String>) {
        // PostgreSQL stores no NUL in text.
        let mut text = String::from_utf8_lossy(&self.partial[..length]).replace('\0', "\u{fffd}");
        // A replacement is longer than the byte that it stands for.
        while text.len() > MAX_LINE_BYTES {
            lines.push(text.drain(..text.floor_char_boundary(MAX_LINE_BYTES)).collect());
        }
        lines.push(text);
        self.partial.drain(..length);
        self.is_continued = true;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flush_cuts_no_character_and_adds_no_empty_line() {
        let mut splitter = Splitter::default();
        assert!(splitter.push(b"caf\xc3").is_empty());
        assert_eq!(splitter.flush(), ["caf"]);
        assert!(splitter.push(b"\xa9").is_empty());
        assert_eq!(splitter.flush(), ["é"]);
        assert_eq!(splitter.push(b"\n\nnext\n"), ["", "next"]);
    }

    #[test]
    fn no_piece_passes_the_limit() {
        for bytes in ["€".repeat(MAX_LINE_BYTES).into_bytes(), vec![0xff; 2 * MAX_LINE_BYTES]] {
            let mut splitter = Splitter::default();
            let lines = [splitter.push(&bytes), splitter.finish()].concat();
            assert!(lines.iter().all(|line| line.len() <= MAX_LINE_BYTES));
            assert!(lines.concat() == String::from_utf8_lossy(&bytes));
        }
    }
}
