//! Names: near misses for misspelt ones, and SQL identifiers that fit every database.

/// PostgreSQL's limit, the lowest of the three databases.
const MAX_SQL_NAME_BYTES: usize = 63;

/// The candidates that `name` may be a misspelling of, nearest first, at most three.
pub fn closest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Vec<&'a str> {
    // The distance is quadratic in length, and no real name is this long.
    if name.len() > 200 {
        return Vec::new();
    }
    let name = name.to_lowercase();
    let mut near: Vec<(usize, &str)> = candidates
        .into_iter()
        .filter_map(|candidate| {
            let lower = candidate.to_lowercase();
            let distance = strsim::osa_distance(&name, &lower);
            let shorter = name.len().min(lower.len());
            let abbreviates =
                shorter >= 3 && (lower.starts_with(&name) || name.starts_with(&lower));
            (distance <= name.len().max(3) / 3 || abbreviates).then_some((distance, candidate))
        })
        .collect();
    near.sort_unstable();
    near.dedup();
    near.into_iter().take(3).map(|(_, candidate)| candidate).collect()
}

/// `name`, or when it is too long for a database, its start and a hash of the whole.
///
/// Stored tables bear these names, so the result for a given name must never change.
pub fn sql_name(name: &str) -> String {
    if name.len() <= MAX_SQL_NAME_BYTES {
        return name.to_owned();
    }
    let fnv1a = name
        .bytes()
        .fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    format!("{}_{fnv1a:08x}", &name[..name.floor_char_boundary(MAX_SQL_NAME_BYTES - 9)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn near_misses_come_nearest_first() {
        assert_eq!(closest("tmep", ["date", "temp", "temp_attrs"]), ["temp"]);
        assert_eq!(closest("temperature", ["date", "temp"]), ["temp"]);
        assert!(closest("zzz", ["date", "temp"]).is_empty());
    }

    #[test]
    fn long_sql_names_fit_and_stay_distinct() {
        let (a, b) =
            (sql_name(&format!("{}a", "x".repeat(70))), sql_name(&format!("{}b", "x".repeat(70))));
        assert_eq!((a.len(), b.len()), (63, 63));
        assert_ne!(a, b);
        assert_eq!(sql_name("weather_station"), "weather_station");
    }
}
