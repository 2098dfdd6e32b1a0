use std::f64::consts::TAU;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::geometry::shapes::{circle, normal};
use crate::testing::{feed, rng};
use crate::{Report, Settings, State, Stream};

type Sensor = fn(&mut ChaCha8Rng) -> [f64; 2];

const RING: Sensor = |rng| circle(rng, 0.05);
const SHIFTED: Sensor = |rng| shifted(rng, 0.5);

fn shifted(rng: &mut ChaCha8Rng, by: f64) -> [f64; 2] {
    let [x, y] = RING(rng);
    [x + by, y]
}

fn settings(window: usize, baseline: usize) -> Settings {
    Settings {
        window,
        baseline: Some(baseline),
        ..Settings::default()
    }
}

/// Each sensor in turn, for its number of samples.
fn play(seed: u64, acts: &[(Sensor, usize)]) -> Vec<[f64; 2]> {
    let rng = &mut rng(seed);
    acts.iter()
        .flat_map(|&(sensor, samples)| vec![sensor; samples])
        .map(|sensor| sensor(rng))
        .collect()
}

fn alerts(reports: &[Report]) -> Vec<u64> {
    let raised = reports
        .windows(2)
        .filter(|pair| pair[0].state != State::Alert && pair[1].state == State::Alert);
    raised.map(|pair| pair[1].seq).collect()
}

fn summary(report: &Report) -> &str {
    &report.explanation.as_ref().unwrap().summary
}

#[test]
fn a_ring_that_fills_in_splits_or_shifts_alerts_within_a_window_and_says_how() {
    let filled: Sensor = |rng| {
        circle(rng, 0.0).map({
            let radius = rng.random::<f64>().sqrt();
            move |x| radius * x
        })
    };
    let split: Sensor = |rng| {
        let [x, y] = RING(rng);
        [0.4 * x + if rng.random() { 0.7 } else { -0.7 }, 0.4 * y]
    };
    for (changed, words) in [
        (filled, "1 loop (a repeating cycle) vanished"),
        (split, "appeared"),
        (SHIFTED, "channel 1 rose from"),
    ] {
        for seed in 0..3 {
            let reports = feed(
                settings(300, 1800),
                play(seed, &[(RING, 3000), (changed, 900)]),
            );
            assert!(
                matches!(alerts(&reports)[..], [3001..=3300]),
                "{words}: {:?}",
                alerts(&reports)
            );
            let last = reports.last().unwrap();
            assert!(summary(last).contains(words), "{}", summary(last));
            assert!(
                last.explanation.as_ref().unwrap().since.abs_diff(3000) < 100,
                "{}",
                summary(last)
            );
        }
    }
}

#[test]
fn an_anomaly_is_not_absorbed_and_its_end_is_noticed() {
    let reports = feed(
        settings(200, 1200),
        play(0, &[(RING, 1600), (SHIFTED, 6000), (RING, 600)]),
    );
    for report in reports {
        let expected = match report.seq {
            ..1200 => State::Warming,
            1200..=1600 | 7900.. => State::Ok,
            1800..=7600 => State::Alert,
            _ => continue,
        };
        assert_eq!(report.state, expected, "at {}", report.seq);
        assert_eq!(report.warmup, (report.seq as f64 / 1200.0).min(1.0));
    }
}

#[test]
fn a_lasting_change_or_a_request_starts_a_new_baseline() {
    let states = |reports: &[Report]| {
        reports
            .chunk_by(|a, b| a.state == b.state)
            .map(|run| run[0].state.name())
            .collect::<Vec<_>>()
    };
    let samples = play(0, &[(RING, 1400), (SHIFTED, 3000)]);
    let reports = feed(
        Settings {
            relearn_after: Some(600),
            ..settings(200, 1000)
        },
        samples.clone(),
    );
    assert_eq!(
        states(&reports),
        ["warming", "ok", "alert", "warming", "ok"]
    );

    let mut stream = Stream::new("test", 2, settings(200, 1000)).unwrap();
    let mut reports = Vec::new();
    for (i, sample) in samples.iter().enumerate() {
        if i == 2013 {
            stream.learn_again();
        }
        reports.extend(stream.push(sample).unwrap());
    }
    assert_eq!(
        states(&reports),
        ["warming", "ok", "alert", "warming", "ok"]
    );
    assert_eq!(
        reports
            .iter()
            .rfind(|report| report.state == State::Warming)
            .unwrap()
            .seq,
        3000
    );
}

#[test]
fn switching_between_known_modes_is_normal_and_a_new_mode_is_not() {
    let far: Sensor = |rng| shifted(rng, 4.0);
    let small: Sensor = |rng| RING(rng).map(|x| 0.4 * x);
    let between: Sensor = |rng| shifted(rng, 2.0);
    for (other, stay) in [(far, 1200), (far, 500), (small, 600)] {
        for seed in 0..3 {
            let mut acts = [(RING, stay), (other, stay)].repeat(6000 / stay);
            acts.push((between, 400));
            let alerts = alerts(&feed(settings(300, 2400), play(seed, &acts)));
            assert!(
                matches!(alerts[..], [12_001..=12_300]),
                "staying {stay}: {alerts:?}"
            );
        }
    }
}

#[test]
fn a_constant_baseline_and_then_a_step_alerts_with_finite_scores() {
    for (level, step) in [(0.0, 1.0), (5.0, 5.3), (1e-9, 2e-9), (3.0, 1e300)] {
        let value = |i| if i < 1000 { level } else { step };
        for reports in [
            feed(settings(100, 500), (0..1500).map(|i| [value(i)])),
            feed(settings(100, 500), (0..1500).map(|i| [value(i), 7.0])),
        ] {
            assert!(
                matches!(alerts(&reports)[..], [1001..=1100]),
                "{level} to {step}: {:?}",
                alerts(&reports)
            );
            assert!(reports.iter().all(|report| report.score.is_finite()));
            assert_eq!(reports.last().unwrap().state, State::Alert);
        }
    }
}

#[test]
fn sensitivity_scales_the_score() {
    let samples = play(0, &[(RING, 1000)]);
    let score = |sensitivity| {
        feed(
            Settings {
                sensitivity,
                ..settings(100, 500)
            },
            samples.clone(),
        )
        .pop()
        .unwrap()
        .score
    };
    assert_eq!(score(2.0), 2.0 * score(1.0));
}

#[test]
fn detrending_forgives_a_drifting_level() {
    let noise = &mut rng(0);
    let signal = |i: f64| (TAU * i / 25.0).sin() + (i - 3000.0).max(0.0) / 500.0;
    let samples: Vec<_> = (0..6000)
        .map(|i| [signal(f64::from(i)) + 0.1 * normal(noise)])
        .collect();
    assert_eq!(alerts(&feed(settings(400, 2400), samples.clone())).len(), 1);
    assert_eq!(
        alerts(&feed(
            Settings {
                detrend: Some(100),
                ..settings(400, 2400)
            },
            samples
        )),
        [0; 0]
    );
}

/// The alerts in 100 windows of a stationary stream. Garbage comes at 4%, from the start or only
/// after the baseline, scattered or stuck at one value.
fn false_alerts<const N: usize>(kind: usize, garbage: usize) -> Vec<String> {
    let rng = &mut rng((100 * N + 10 * kind + garbage) as u64);
    let mut memory = [0.0; N];
    let samples = (0..54_000).map(|i| {
        let clean: [f64; N] = std::array::from_fn(|channel| {
            memory[channel] = 0.9 * memory[channel] + 0.44 * normal(rng);
            let wave = (TAU * (f64::from(i) / 41.3 + channel as f64 / 4.0)).sin();
            [normal(rng), memory[channel], wave + 0.15 * normal(rng)][kind]
        });
        match garbage {
            1 | 2 if (garbage == 1 || i >= 4000) && rng.random_bool(0.04) => {
                [(); N].map(|()| 30.0 * normal(rng))
            }
            3 if i >= 4000 && rng.random_bool(0.04) => [9.0; N],
            _ => clean,
        }
    });
    // Tuning affects no alert, and is most of the work.
    let mut settings = Settings {
        every: Some(100),
        ..Settings::default()
    };
    settings.analysis.blocks = crate::Blocks::Fixed(51);
    let alerts = alerts(&feed(settings, samples));
    alerts
        .iter()
        .map(|seq| format!("{N} channels, kind {kind}, garbage {garbage}, at {seq}"))
        .collect()
}

#[test]
fn stationary_streams_raise_under_one_alert_in_a_thousand_windows() {
    let cases = (0..12).into_par_iter().map(|case| (case / 4, case % 4));
    let alerts: Vec<String> = cases
        .flat_map(|(kind, garbage)| {
            [
                false_alerts::<1>(kind, garbage),
                false_alerts::<2>(kind, garbage),
            ]
            .concat()
        })
        .collect();
    assert!(alerts.len() <= 2, "in 2,400 windows: {alerts:?}");
}
