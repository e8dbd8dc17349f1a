//! Gives a file's text as UTF-8. A byte order mark decides the encoding; otherwise the spec does.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};

/// UTF-8 is passed through, and checked only in the columns that are used.
pub(super) fn as_utf8<'r>(
    mut bytes: impl Read + Send + 'r,
    declared: &'static Encoding,
) -> io::Result<Box<dyn Read + Send + 'r>> {
    let mut start = Vec::new();
    bytes.by_ref().take(3).read_to_end(&mut start)?;
    let (encoding, mark_length) = Encoding::for_bom(&start).unwrap_or((declared, 0));
    let bytes = Cursor::new(start.split_off(mark_length)).chain(bytes);
    if encoding == UTF_8 {
        return Ok(Box::new(bytes));
    }
    let decoder = encoding.new_decoder_without_bom_handling();
    Ok(Box::new(Transcoder {
        bytes: BufReader::with_capacity(1 << 16, bytes),
        decoder,
        state: State::Reading,
    }))
}

struct Transcoder<R> {
    bytes: BufReader<R>,
    decoder: Decoder,
    state: State,
}

enum State {
    Reading,
    /// Reported once the text before it has been given out, so that its line is known.
    Malformed,
    Finished,
}

impl<R: Read> Read for Transcoder<R> {
    /// `out` must have room for any one character.
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.state {
                State::Reading => {}
                State::Finished => return Ok(0),
                State::Malformed => {
                    let why = format!("the text is not valid {}", self.decoder.encoding().name());
                    return Err(io::Error::new(io::ErrorKind::InvalidData, why));
                }
            }
            let input = self.bytes.fill_buf()?;
            let is_last = input.is_empty();
            let (result, read, written) =
                self.decoder.decode_to_utf8_without_replacement(input, out, is_last);
            self.bytes.consume(read);
            match result {
                DecoderResult::Malformed(..) => self.state = State::Malformed,
                DecoderResult::InputEmpty if is_last => self.state = State::Finished,
                DecoderResult::InputEmpty | DecoderResult::OutputFull => {}
            }
            if written > 0 {
                return Ok(written);
            }
        }
    }
}
