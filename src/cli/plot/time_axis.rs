//! Marks round times along an axis that counts points. A gap in the recording takes no room on it.

use jiff::tz::TimeZone;

use crate::stream::Timestamp;
use crate::stream::time::{DAY, HOUR, MINUTE, SECOND};

/// The distances between ticks that are tried, shortest first.
const SPACINGS: [i64; 22] = [
    SECOND,
    2 * SECOND,
    5 * SECOND,
    15 * SECOND,
    30 * SECOND,
    MINUTE,
    2 * MINUTE,
    5 * MINUTE,
    15 * MINUTE,
    30 * MINUTE,
    HOUR,
    3 * HOUR,
    6 * HOUR,
    12 * HOUR,
    DAY,
    2 * DAY,
    7 * DAY,
    14 * DAY,
    28 * DAY,
    91 * DAY,
    364 * DAY,
    3640 * DAY,
];
/// The most labels that fit side by side.
const MAX_TICKS: usize = 11;
/// The first Monday of 1970, which weeks are counted from.
const MONDAY: i64 = 4 * DAY;

/// The places and labels of the ticks, and the name of the axis. `times` has places with their times. Gives
/// `None` if they make fewer than two ticks.
pub(super) fn ticks(
    times: &[(f64, Timestamp)],
    zone: &TimeZone,
) -> Option<(Vec<(f64, String)>, String)> {
    let local: Vec<(f64, i64)> = times
        .iter()
        .map(|(place, time)| (*place, time.local(zone) - MONDAY))
        .collect();
    let crossings = |spacing: i64| {
        let pairs = local
            .windows(2)
            .filter(move |pair| pair[0].1.div_euclid(spacing) < pair[1].1.div_euclid(spacing));
        // After a gap the tick shows where the recording goes on, and not the round time that it missed.
        pairs.map(move |pair| {
            (
                pair[1].0,
                MONDAY
                    + if pair[1].1 - pair[0].1 > spacing / 2 {
                        pair[1].1
                    } else {
                        pair[1].1 - pair[1].1.rem_euclid(spacing)
                    },
            )
        })
    };
    let spacing = SPACINGS
        .into_iter()
        .find(|spacing| crossings(*spacing).count() <= MAX_TICKS)?;
    let pattern = match spacing {
        ..MINUTE => "%H:%M:%S",
        MINUTE..HOUR => "%H:%M",
        HOUR..DAY => "%a %H:%M",
        _ if spacing <= 7 * DAY => "%a %-d %b",
        _ => "%Y-%m-%d",
    };
    let least = times.last()?.0 / (MAX_TICKS + 3) as f64;
    let mut ticks: Vec<(f64, String)> = crossings(spacing)
        .map(|(place, local)| {
            (
                place,
                Timestamp(local).to_jiff().strftime(pattern).to_string(),
            )
        })
        .collect();
    ticks.dedup_by(|later, earlier| later.0 - earlier.0 < least);
    (ticks.len() > 1).then(|| {
        (
            ticks,
            format!(
                "from {} to {}",
                times[0].1.in_words(zone),
                times[times.len() - 1].1.in_words(zone)
            ),
        )
    })
}
