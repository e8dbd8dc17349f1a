//! Decimal commas, thousands separators, and the several ways to write a minus.

use super::{Convention, Evidence};

/// Beside whichever of `.` and `,` is not the decimal mark.
const GROUP_MARKS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
const MAX_BYTES: usize = 1000;

#[inline]
pub(super) fn plain_evidence(text: &[u8]) -> Option<Evidence> {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let mut point = None;
    for (at, byte) in digits.iter().enumerate() {
        match byte {
            b'0'..=b'9' => {}
            b'.' if point.is_none() => point = Some(at),
            _ => return None,
        }
    }
    Some(match point {
        None => Evidence::Nothing,
        Some(at @ 1..=3) if digits.len() == at + 4 && digits[0] != b'0' => Evidence::Ambiguous,
        Some(_) if digits.len() == 1 => return None,
        Some(_) => Evidence::Only(Convention::DecimalPoint),
    })
}

pub(super) fn respell(text: &str, decimal_mark: char) -> Option<String> {
    let text: String =
        Some(text).filter(|text| text.len() <= MAX_BYTES)?.chars().map(narrow).collect();
    let (sign, unsigned) = split_sign(text.trim());
    let (mantissa, exponent) = match unsigned.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, format!("e{}", exponent.parse::<i32>().ok()?)),
        None => (unsigned, String::new()),
    };
    let (whole, fraction) = mantissa.split_once(decimal_mark).unwrap_or((mantissa, ""));
    let whole = ungrouped(whole, decimal_mark)?;
    let point = if fraction.is_empty() { "" } else { "." };
    (is_digits(fraction) && whole.len() + fraction.len() > 0)
        .then(|| format!("{sign}{whole}{point}{fraction}{exponent}"))
}

/// Full-width forms, and the typographic minus.
fn narrow(character: char) -> char {
    match character {
        '\u{2212}' => '-',
        '\u{ff08}'..='\u{ff19}' => {
            char::from_u32(u32::from(character) - 0xfee0).unwrap_or(character)
        }
        other => other,
    }
}

fn split_sign(text: &str) -> (&'static str, &str) {
    let in_brackets = || text.strip_prefix('(')?.strip_suffix(')');
    match text.strip_prefix('-').or(text.strip_suffix('-')).or_else(in_brackets) {
        Some(unsigned) => ("-", unsigned),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    }
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

fn ungrouped(whole: &str, decimal_mark: char) -> Option<String> {
    let Some(mark) = whole.chars().find(|character| !character.is_ascii_digit()) else {
        return Some(whole.to_owned());
    };
    let other_mark = if decimal_mark == '.' { ',' } else { '.' };
    let groups: Vec<&str> = whole.split(mark).collect();
    let [first, middle @ .., last] = &groups[..] else { return None };
    let fits = |size: usize| {
        (1..=size).contains(&first.len()) && middle.iter().all(|group| group.len() == size)
    };
    // In India, the groups before the last have two digits.
    let is_regular = last.len() == 3 && (fits(3) || mark == ',' && fits(2));
    let is_mark = mark == other_mark || GROUP_MARKS.contains(&mark);
    (is_mark
        && is_regular
        && !first.starts_with('0')
        && groups.iter().all(|group| is_digits(group)))
    .then(|| groups.concat())
}
