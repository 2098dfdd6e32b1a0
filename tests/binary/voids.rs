//! `--max-dim 2` and `--clean`, in one cloud and in a stream.

use serde_json::{Value, json};

use crate::harness::*;

/// One channel, with a second rhythm from the sample `from` on.
fn rhythms(count: u32, from: u32) -> String {
    let value = |i: u32| {
        (f64::from(i) / 3.0).sin() + f64::from(u8::from(i >= from)) * (f64::from(i) / 1.3).sin()
    };
    (0..count).map(|i| format!("{}\n", value(i))).collect()
}

#[test]
fn a_second_rhythm_turns_a_streams_loop_into_a_torus() {
    let daemon = Daemon::start("--max-dim 2 --embed 8:2 --every 500 --baseline 1000");
    for (stream, from, loops, voids) in [("one", 1500, 1, 0), ("two", 1000, 2, 1)] {
        daemon.post(stream, rhythms(1500, from));
        let report = daemon.report_at(stream, 1500);
        assert_eq!(
            report["features"],
            json!({"h0": 1, "h1": loops, "h2": voids})
        );
        assert!(report["diagram"]["h2"].is_array());
        daemon.await_metric(
            &format!("features{{stream=\"{stream}\",dim=\"2\"}}"),
            f64::from(voids),
        );
    }
}

#[test]
fn voids_and_cleaning_are_off_unless_asked_for() {
    let points = ring("", 300, 1.0, 0).replacen('\n', "\n0 0\n", 8);
    let diagram = |options: &str| -> Value {
        serde_json::from_str(&run(&format!("diagram - --json {options}"), &points).ok()).unwrap()
    };
    let (plain, cleaned) = (diagram(""), diagram("--clean --max-dim 2"));
    assert!(plain["diagram"]["h2"].is_null() && plain["cleaning"].is_null());
    assert_eq!(
        cleaned["cleaning"],
        json!({"removed": 8, "fell_back": false})
    );
    let truth = run(
        "diagram - --json --weights none --max-dim 2",
        ring("", 300, 1.0, 0),
    )
    .ok();
    assert_eq!(
        cleaned["diagram"],
        serde_json::from_str::<Value>(&truth).unwrap()["diagram"]
    );
    run("diagram - --clean --weights dtm", "").fails(2, "off unless the weights are momdist");
    run("serve --max-dim 2 --window 5000 --landmarks all", "")
        .fails(2, "use at most 2000 landmarks");
}
