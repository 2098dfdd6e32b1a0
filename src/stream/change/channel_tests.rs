//! Channels that are not plain measurements.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::geometry::shapes::normal;
use crate::stream::ChannelList;
use crate::testing::{rng, watch};
use crate::{ChannelStatus, Episode, EpisodeKind, Report, Settings};

/// The sample after which each sensor here changes.
const FAULT: u64 = 5000;

/// The last report and the changes of 6,500 samples, each made from its number.
fn changes<const N: usize>(
    settings: Settings,
    mut sensor: impl FnMut(u64, &mut ChaCha8Rng) -> [f64; N],
) -> (Report, Vec<Episode>) {
    let rng = &mut rng(1);
    let (mut reports, mut episodes) = watch(settings, (1..=6500).map(|seq| sensor(seq, rng)));
    episodes.retain(|episode| episode.kind == EpisodeKind::Change);
    (reports.pop().unwrap(), episodes)
}

#[track_caller]
fn assert_told(changes: &[Episode], words: Option<&str>) {
    let is_right = |change: &Episode, words| {
        (FAULT..FAULT + 500).contains(&change.raised) && change.summary.contains(words)
    };
    assert!(
        match (changes, words) {
            ([change], Some(words)) => is_right(change, words),
            (changes, words) => changes.is_empty() && words.is_none(),
        },
        "{changes:?}"
    );
}

#[test]
fn a_total_is_watched_by_its_increments_through_resets() {
    for (factor, resets_at, words) in [
        (1.0, 0, None),
        (1.0, 2000, None),
        (1.0, 5200, None),
        (1.5, 0, Some("the increment of channel 1 rose from")),
    ] {
        let meter = || {
            let mut total = 8e4;
            move |seq, rng: &mut ChaCha8Rng| {
                let load = (5.0 + 0.3 * normal(rng)) * if seq > FAULT { factor } else { 1.0 };
                total = if seq == resets_at {
                    0.0
                } else {
                    total + load / 60.0
                };
                [total, load]
            }
        };
        let mut alone = meter();
        for (report, found) in [
            changes(Settings::default(), meter()),
            changes(Settings::default(), |seq, rng| [alone(seq, rng)[0]]),
        ] {
            assert!(
                matches!(&report.notes[..], [note] if note.channel == "channel 1" && note.status == ChannelStatus::Counter)
            );
            assert_told(&found, words);
        }
    }
}

#[test]
fn a_clock_under_any_name_raises_nothing_and_hides_nothing() {
    for (unit, every, shift) in [(1.0, 1, 0.0), (1000.0, 60, 0.0), (1.0, 1, 5.0)] {
        let (report, found) = changes(Settings::default(), |seq, rng| {
            [
                unit * (1.7e9 + (seq / every * 60) as f64),
                normal(rng) + if seq > FAULT { shift } else { 0.0 },
            ]
        });
        assert_eq!(report.notes[0].status, ChannelStatus::Clock);
        assert_told(&found, (shift > 0.0).then_some("channel 2 rose"));
    }
}

#[test]
fn an_error_code_in_the_baseline_does_not_hide_a_later_rise() {
    let in_a_row: fn(u64, &mut ChaCha8Rng) -> bool = |seq, _| (1500..2000).contains(&seq);
    for is_code in [in_a_row, |seq, rng| seq <= 4000 && rng.random_bool(0.125)] {
        let probe = |seq, rng: &mut ChaCha8Rng| {
            if is_code(seq, rng) {
                -127.0
            } else {
                20.0 + 0.1 * normal(rng) + if seq > FAULT { 3.0 } else { 0.0 }
            }
        };
        let (alone, beside) = (
            changes(Settings::default(), |seq, rng| [probe(seq, rng)]),
            changes(Settings::default(), |seq, rng| {
                [probe(seq, rng), normal(rng)]
            }),
        );
        for (report, found) in [alone, beside] {
            let why = report.explanation.unwrap_or_else(|| panic!("{found:?}"));
            assert!(
                why.summary.contains("channel 1 rose from 20.0")
                    || why.summary.contains("channel 1 rose from 19.9"),
                "{}",
                why.summary
            );
        }
    }
}

#[test]
fn a_small_change_within_one_of_two_far_modes_is_named() {
    for (shift, words) in [
        (0.0, None),
        (-1.0, Some("channel 1 fell from")),
        (1.0, Some("channel 1 rose from")),
    ] {
        let (_, found) = changes(Settings::default(), |seq, rng| {
            let level = if seq > FAULT {
                100.0 + shift
            } else {
                100.0 * (seq / 1000 % 2) as f64
            };
            [level + 0.1 * normal(rng), normal(rng)]
        });
        assert_told(&found, words);
    }
}

#[test]
fn one_step_of_a_constant_is_no_change_but_a_flag_or_a_collapse_is() {
    for (before, after, words) in [
        (3.49, 3.47, None),
        (100.0, 99.0, None),
        (3.0, 2.9, None),
        (0.0, 1.0, Some("1 rose from 0 to 1")),
        (1.0, 0.0, Some("1 fell")),
        (3.49, 2.0, Some("1 fell")),
    ] {
        let battery = |seq| if seq > FAULT { after } else { before };
        assert_told(
            &changes(Settings::default(), |seq, _| [battery(seq)]).1,
            words,
        );
        assert_told(
            &changes(Settings::default(), |seq, rng| [battery(seq), normal(rng)]).1,
            words,
        );
    }
}

#[test]
fn a_bearing_may_cross_north_and_a_turn_is_told_in_degrees() {
    for (turn, words) in [(2.0, None), (60.0, Some("channel 1 turned from 34"))] {
        let settings = Settings {
            angles: ChannelList(vec!["1".to_owned()]),
            ..Settings::default()
        };
        let (report, found) = changes(settings, |seq, rng| {
            [
                (348.0 + 8.0 * normal(rng) + if seq > FAULT { turn } else { 0.0 })
                    .rem_euclid(360.0),
            ]
        });
        assert_told(&found, words);
        assert!(report.explanation.is_none_or(
            |why| (46.0..50.0).contains(&why.channels[0].now) && why.summary.contains("° to 4")
        ));
    }
}
