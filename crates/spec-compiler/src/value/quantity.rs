//! Lengths of time and sizes, as options and specs give them.

use std::time::Duration;

/// 100 years.
const LONGEST: Duration = Duration::from_secs(36_525 * 86_400);
const MAX_BYTES: f64 = (1_u64 << 50) as f64;

/// Seconds, or a number with S, M, H or D in either case. At most 100 years.
pub fn parse_duration(text: &str) -> Option<Duration> {
    let units = [("", 1), ("s", 1), ("m", 60), ("h", 3600), ("d", 86_400)];
    let seconds = scaled(&text.trim().to_ascii_lowercase(), &units)?;
    Duration::try_from_secs_f64(seconds).ok().filter(|duration| *duration <= LONGEST)
}

/// A number with K, M, G or T, which are powers of 1024, and may end in `B` or `iB`.
pub fn parse_size(text: &str) -> Option<u64> {
    let text = text.to_ascii_lowercase().replacen(' ', "", 1);
    let text = text.strip_suffix('b').unwrap_or(&text);
    let units = [("k", 1 << 10), ("m", 1 << 20), ("g", 1 << 30), ("t", 1 << 40)];
    scaled(text.strip_suffix('i').unwrap_or(text), &units)
        .filter(|&bytes| bytes <= MAX_BYTES)
        .map(|bytes| bytes as u64)
}

/// As [`parse_size`] reads it, to one decimal place.
pub fn spell_size(bytes: u64) -> String {
    let (shift, unit) = [(40, 'T'), (30, 'G'), (20, 'M')]
        .into_iter()
        .find(|(shift, _)| bytes >> shift > 0)
        .unwrap_or((10, 'K'));
    format!("{}{unit}", (bytes as f64 / (1_u64 << shift) as f64 * 10.0).round() / 10.0)
}

fn scaled(text: &str, units: &[(&str, u64)]) -> Option<f64> {
    // Rust would also read signs, exponents and `inf`.
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let (_, factor) = units.iter().find(|(known, _)| *known == unit)?;
    Some(text[..text.len() - unit.len()].parse::<f64>().ok()? * *factor as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_need_a_unit() {
        for (text, bytes) in [
            ("512M", 536_870_912),
            ("1.5 GB", 1_610_612_736),
            ("2Gi", 2_147_483_648),
            ("1kib", 1024),
        ] {
            assert_eq!(parse_size(text), Some(bytes), "{text}");
        }
        for text in ["512", "G", "-1G", "1e3M", "1.2.3G", "9999T", ""] {
            assert_eq!(parse_size(text), None, "{text}");
        }
        assert_eq!([1 << 29, 3 << 29, 100].map(spell_size), ["512M", "1.5G", "0.1K"]);
    }
}
