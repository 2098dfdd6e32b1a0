use std::f64::consts::TAU;

use super::*;
use crate::Blocks;
use crate::geometry::shapes::{circle, normal};
use crate::testing::rng;

fn feed<const N: usize>(
    settings: Settings,
    samples: impl IntoIterator<Item = [f64; N]>,
) -> Vec<Report> {
    let mut stream = Stream::new("test", N, settings).unwrap();
    samples
        .into_iter()
        .filter_map(|sample| stream.push(&sample).unwrap())
        .collect()
}

#[test]
fn q_rises_through_a_burst_and_falls_after_it_without_flapping() {
    for seed in 0..5 {
        let rng = &mut rng(seed);
        let samples = (0..15_000).map(|i| match i {
            5000..6000 if i % 25 == 0 => [0.02 * normal(rng), 0.02 * normal(rng)],
            _ => circle(rng, 0.03),
        });
        let reports = &feed(Settings::default(), samples)[10..];
        let q_at = |seq| {
            reports
                .iter()
                .find(|report| report.seq == seq)
                .unwrap()
                .analysis
                .q
        };
        let qs: Vec<usize> = reports.iter().map(|report| report.analysis.q).collect();
        assert!(q_at(6000) > q_at(5000) && q_at(6000) > q_at(9000), "{qs:?}");
        assert!(
            qs.windows(2).filter(|pair| pair[0] != pair[1]).count() <= 12,
            "{qs:?}"
        );
        assert!(
            reports
                .iter()
                .all(|report| report.analysis.features.h1 == 1 && report.analysis.q <= 51)
        );
    }
}

#[test]
fn a_sine_whose_period_divides_q_is_one_loop() {
    for period in [17, 51] {
        let mut settings = Settings::default();
        settings.analysis.blocks = Blocks::Fixed(51);
        let phase = |i| TAU * f64::from(i) / f64::from(period);
        let report = feed(
            settings,
            (0..1000).map(|i| [phase(i).sin(), phase(i).cos()]),
        )
        .pop()
        .unwrap();
        assert_eq!(report.analysis.features.h1, 1);
        assert!(report.analysis.diagram.h1[0].persistence() > 0.5);
    }
}

#[test]
fn extra_reports_and_refused_samples_leave_no_trace() {
    let rng = &mut rng(0);
    let samples: Vec<_> = (0..1500).map(|_| circle(rng, 0.1)).collect();
    let settings = Settings {
        window: 200,
        ..Settings::default()
    };
    let mut stream = Stream::new("test", 2, settings.clone()).unwrap();
    assert!(stream.report().is_none());
    let mut reports = Vec::new();
    for (i, sample) in samples.iter().enumerate() {
        reports.extend(stream.push(sample).unwrap());
        assert!(stream.push(&[1.0]).is_err() && stream.push(&[1.0, f64::NAN]).is_err());
        if i % 7 == 0 {
            assert_eq!(stream.report().unwrap().seq, i as u64 + 1);
        }
    }
    assert_eq!(reports, feed(settings, samples));
}

#[test]
fn a_huge_value_is_an_outlier_like_any_other() {
    let rng = &mut rng(0);
    let samples = (0..3000).map(|i| {
        if i % 400 == 3 {
            [1e300, -1e300]
        } else {
            circle(rng, 0.05)
        }
    });
    for report in &feed(Settings::default(), samples)[9..] {
        assert_eq!(report.analysis.features.h1, 1);
        assert_eq!(report.analysis.features.h0, 1);
        assert_eq!(
            report
                .analysis
                .diagram
                .h0
                .iter()
                .filter(|bar| bar.death().is_infinite())
                .count(),
            1
        );
    }
}
