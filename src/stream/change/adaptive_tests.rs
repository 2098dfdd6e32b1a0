//! Streams that always learn.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::detector_tests::{changes, spans};
use crate::geometry::shapes::normal;
use crate::{Learn, Settings, State};

fn always() -> Settings {
    Settings {
        learn: Some(Learn::Always),
        ..Settings::default()
    }
}

#[test]
fn a_ramp_is_followed_and_shows_as_drift_and_a_jump_is_one_change_that_is_accepted() {
    for seed in 0..3 {
        let level = |seq: u64| seq as f64 / 1500.0 + if seq > 15_000 { 15.0 } else { 0.0 };
        for (reports, found) in [
            changes(
                always(),
                seed,
                20_000,
                |seq, rng| [level(seq) + normal(rng)],
            ),
            changes(always(), seed, 20_000, |seq, rng| {
                [level(seq) + normal(rng), level(seq) + normal(rng)]
            }),
        ] {
            assert!(
                matches!(
                    spans(&found)[..],
                    [(15_001..=15_300, Some(15_500..=15_700))]
                ),
                "{:?}",
                spans(&found)
            );
            assert!(
                found[0].accepted
                    && found[0].summary.contains("rose")
                    && found[0].summary.ends_with("accepted as normal.")
            );
            let drifts =
                [5000, 8000, 11_000, 14_000, 17_000].map(|seq| reports[seq / 50 - 1].drift);
            assert!(drifts.is_sorted() && drifts[3] > 3.0, "{drifts:?}");
            assert!(
                reports[4..]
                    .iter()
                    .all(|report| report.state != State::Warming)
            );
        }
        let frozen = changes(Settings::default(), seed, 15_000, |seq, rng| {
            [level(seq) + normal(rng)]
        })
        .1;
        assert!(matches!(spans(&frozen).last(), Some((_, None))));
    }
}

#[test]
fn a_change_alerts_long_before_the_baseline_is_complete() {
    for start in [600, 1300, 2600] {
        let (_, found) = changes(always(), 0, 6000, |seq, rng| {
            [
                normal(rng) + if seq > start { 15.0 } else { 0.0 },
                normal(rng),
            ]
        });
        assert!(
            matches!(spans(&found)[..], [(raised, Some(_))] if (start..start + 400).contains(&raised)),
            "{start}: {:?}",
            spans(&found)
        );
        assert!(found[0].accepted);
    }
}

#[test]
fn an_accepted_mode_is_remembered_beside_the_old_one() {
    let sensor = |seq: u64, rng: &mut ChaCha8Rng| {
        let is_high = (6000..8000).contains(&seq) || (20_000..22_000).contains(&seq);
        [normal(rng) + if is_high { 15.0 } else { 0.0 }, normal(rng)]
    };
    let (_, found) = changes(always(), 0, 24_000, sensor);
    assert!(
        matches!(spans(&found)[..], [(6000..6300, Some(_))]),
        "{:?}",
        spans(&found)
    );
}

#[test]
fn an_accepted_relation_and_garbage_within_the_budget_stay_quiet() {
    let sensor = |seq: u64, rng: &mut ChaCha8Rng| {
        let (x, slip) = (normal(rng), if seq > 8000 { 0.4 } else { 0.05 });
        if rng.random_bool(0.03) {
            [30.0 * normal(rng), 9.0]
        } else {
            [x, x + slip * normal(rng)]
        }
    };
    let (_, found) = changes(always(), 0, 20_000, sensor);
    assert!(
        matches!(spans(&found)[..], [(8000..8400, Some(_))]),
        "{:?}",
        spans(&found)
    );
}
