//! Seeded numbers, digests and percentiles.

use std::time::Duration;

use serde_json::{Value, json};

/// SplitMix64: a well-spread number for every number.
pub fn mix(number: u64) -> u64 {
    let mut bits = number.wrapping_add(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ (bits >> 31)
}

/// How many people there are, and a checksum of who they are that ignores their order.
pub fn digest(people: impl Iterator<Item = u64>) -> Value {
    let (count, sum) = people.fold((0u64, 0u64), |(count, sum), person| (count + 1, sum.wrapping_add(mix(person))));
    json!({ "observations": count, "checksum": sum })
}

/// The median, 99th percentile and maximum in milliseconds, by nearest rank.
pub fn percentiles(mut times: Vec<Duration>) -> Value {
    times.sort_unstable();
    let at = |percent: usize| {
        let rank = (times.len() * percent).div_ceil(100);
        times.get(rank.saturating_sub(1)).map(|time| time.as_secs_f64() * 1000.0)
    };
    json!({ "count": times.len(), "p50": at(50), "p99": at(99), "max": at(100) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_go_by_nearest_rank() {
        let times = (1..=200).rev().map(Duration::from_secs).collect();
        assert_eq!(percentiles(times), json!({ "count": 200, "p50": 100_000.0, "p99": 198_000.0, "max": 200_000.0 }));
    }

    #[test]
    fn a_digest_ignores_order_but_not_people() {
        assert_eq!(digest([1, 2, 4].into_iter()), digest([4, 1, 2].into_iter()));
        assert_ne!(digest([1, 4].into_iter()), digest([2, 3].into_iter()));
    }
}
