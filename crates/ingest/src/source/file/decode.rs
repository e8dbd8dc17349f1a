//! Gives a file's text as UTF-8. A byte order mark decides the encoding, then the spec, then the text.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use gristmill_proto::{Code, Error};
use gristmill_spec_compiler::excerpt;

use super::ENCODING_HINT;

/// How much is looked at, from the first byte that is not ASCII.
const SAMPLE_BYTES: u64 = 1 << 20;

pub(super) struct Decoded<R> {
    input: BufReader<Replayed<R>>,
    state: State,
    guess: Option<Guess>,
}

/// What has been looked at already, and the rest.
struct Replayed<R>(Cursor<Vec<u8>>, R);

impl<R: Read> Read for Replayed<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        match self.0.read(out)? {
            0 => self.1.read(out),
            count => Ok(count),
        }
    }
}

pub(super) struct Guess {
    pub encoding: &'static Encoding,
    /// A word by which a person can judge it, unless it is certain.
    pub example: Option<String>,
}

enum State {
    /// All has been ASCII so far.
    Undecided,
    /// It is passed through, and checked only in the columns that are used.
    Utf8,
    Decoding(Decoder),
    /// Reported once the text before it has been given out, so that its line is known.
    Malformed(&'static Encoding),
    Finished,
}

fn refusal(cause: String) -> io::Error {
    io::Error::other(Error::new(Code::SourceUnreadable, cause, ENCODING_HINT))
}

fn state_for(encoding: &'static Encoding) -> State {
    if encoding == UTF_8 {
        State::Utf8
    } else {
        State::Decoding(encoding.new_decoder_without_bom_handling())
    }
}

impl<R: Read> Decoded<R> {
    pub fn new(
        mut input: R,
        declared: Option<&'static Encoding>,
        detects: bool,
    ) -> io::Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(256).read_to_end(&mut start)?;
        if start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff") {
            return Err(refusal("the text is UTF-32, which is not read".to_owned()));
        }
        let (marked, mark_length) = Encoding::for_bom(&start).unzip();
        let unmarked = unmarked_utf16(&start).filter(|_| detects && marked.or(declared).is_none());
        let state = marked
            .or(declared)
            .or(unmarked)
            .or((!detects).then_some(UTF_8))
            .map_or(State::Undecided, state_for);
        let input = Replayed(Cursor::new(start.split_off(mark_length.unwrap_or(0))), input);
        let guess = unmarked.map(|encoding| Guess { encoding, example: None });
        Ok(Self { input: BufReader::with_capacity(64 << 10, input), state, guess })
    }

    pub fn guess(&self) -> Option<&Guess> {
        self.guess.as_ref()
    }

    /// `sample` has just been read. It is put back, with what follows it.
    fn decide(&mut self, mut sample: Vec<u8>) -> io::Result<()> {
        let is_whole = (self.input.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample)? as u64)
            < SAMPLE_BYTES;
        let encoding = likeliest(&sample, is_whole);
        if encoding != UTF_8 {
            let text = encoding.decode_without_bom_handling(&sample).0;
            let example = text
                .split([',', ';', '\t', '|', '"', '\n', '\r'])
                .find(|cell| !cell.is_ascii())
                .map(excerpt);
            self.guess = Some(Guess { encoding, example });
        }
        let buffered = self.input.buffer().len();
        sample.extend_from_slice(self.input.buffer());
        self.input.consume(buffered);
        let looked_at = &mut self.input.get_mut().0;
        looked_at.read_to_end(&mut sample)?;
        (*looked_at, self.state) = (Cursor::new(sample), state_for(encoding));
        Ok(())
    }
}

/// Most of a header is ASCII, which UTF-16 writes with a zero beside each letter.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros =
        |first: usize| start.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let (even, odd, least) = (zeros(0), zeros(1), (start.len() / 6).max(2));
    [(UTF_16LE, odd, even), (UTF_16BE, even, odd)]
        .into_iter()
        .find(|(_, high, low)| *high >= least && *high > low * 4)
        .map(|(encoding, ..)| encoding)
}

fn likeliest(sample: &[u8], is_whole: bool) -> &'static Encoding {
    let is_cut = |error: std::str::Utf8Error| error.error_len().is_none() && !is_whole;
    if str::from_utf8(sample).err().is_none_or(is_cut) {
        return UTF_8;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, is_whole);
    let legacy = detector.guess(None, Utf8Detection::Deny);
    // UTF-8 with some bad bytes must stop at those, rather than be garbled throughout.
    let lines = || sample.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_ascii());
    let valid = lines().filter(|line| str::from_utf8(line).is_ok()).count();
    let is_mixed = if legacy.is_single_byte() {
        valid * 100 >= lines().count()
    } else {
        valid * 2 >= lines().count()
    };
    // One or two odd letters say less than that most such files are Western.
    let odd: foldhash::HashSet<u8> =
        sample.iter().copied().filter(|byte| !byte.is_ascii()).collect();
    let is_western =
        odd.len() <= 2 && odd.iter().all(|&byte| byte > 0xa0) && legacy.is_single_byte();
    match (is_mixed, is_western) {
        (true, _) => UTF_8,
        (false, true) => WINDOWS_1252,
        (false, false) => legacy,
    }
}

impl<R: Read> Read for Decoded<R> {
    /// `out` must have room for any one character.
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let decoder = match &mut self.state {
                State::Utf8 => return self.input.read(out),
                State::Undecided => {
                    let count = self.input.read(out)?;
                    if out[..count].is_ascii() {
                        return Ok(count);
                    }
                    self.decide(out[..count].to_vec())?;
                    continue;
                }
                State::Decoding(decoder) => decoder,
                State::Malformed(encoding) => {
                    return Err(refusal(format!("the text is not valid {}", encoding.name())));
                }
                State::Finished => return Ok(0),
            };
            let input = self.input.fill_buf()?;
            let is_last = input.is_empty();
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(input, out, is_last);
            self.input.consume(read);
            match result {
                DecoderResult::Malformed(..) => self.state = State::Malformed(decoder.encoding()),
                DecoderResult::InputEmpty if is_last => self.state = State::Finished,
                DecoderResult::InputEmpty | DecoderResult::OutputFull => {}
            }
            if written > 0 {
                return Ok(written);
            }
        }
    }
}
