//! Alerts, live and replayed.

use serde_json::{Value, json};

use crate::harness::*;

const SETTINGS: &str = "--window 200 --every 50 --baseline 1000";

/// A ring that shrinks after 1,500 samples.
pub fn changing_ring() -> String {
    ring("", 1500, 1.0, 0) + &ring("", 500, 0.4, 1)
}

#[test]
fn replay_and_the_live_daemon_agree_on_every_report() {
    let scalar: String = (0..2000)
        .map(|i| {
            format!(
                "{}\n",
                (f64::from(i) / if i < 1500 { 7.0 } else { 2.0 }).sin()
            )
        })
        .collect();
    for lines in [changing_ring() + &ring("", 1500, 0.4, 2), scalar] {
        let settings = format!("{SETTINGS} --relearn-after 300");
        let replayed = run(&format!("replay - --json {settings}"), &lines).reports();
        assert!(replayed.iter().any(|report| report["state"] == "alert"));
        let daemon = Daemon::start(&settings);
        let mut events = daemon.events("default");
        for (lines, expected) in lines.lines().collect::<Vec<_>>().chunks(50).zip(replayed) {
            daemon.send(lines.join("\n"));
            assert_eq!(
                timeless(
                    events
                        .find(|report| report["seq"] == expected["seq"])
                        .unwrap()
                ),
                expected
            );
        }
    }
}

#[test]
fn an_alert_shows_in_report_metrics_and_log_until_the_baseline_is_learnt_again() {
    let daemon = Daemon::start(&format!("{SETTINGS} --channels x,y"));
    let metric = |name: &str| daemon.metric(&format!("{name}{{stream=\"s\"}}"));
    daemon.post("s", changing_ring());
    let report = daemon.report_at("s", 2000);
    assert_eq!(
        (
            &report["state"],
            &report["explanation"]["channels"][0]["change"]
        ),
        (&json!("alert"), &json!("varies less"))
    );
    assert_eq!(
        (metric("alert"), metric("alerts_total"), metric("score")),
        (Some(1.0), Some(1.0), report["score"].as_f64())
    );
    assert!(
        daemon
            .process
            .logged("Since about sample")
            .contains("state=\"alert\"")
    );

    assert_eq!(
        (
            daemon.api("POST", "/s/baseline", "").0,
            daemon.api("POST", "/none/baseline", "").0
        ),
        (202, 404)
    );
    daemon.await_metric("state{stream=\"s\",state=\"warming\"}", 1.0);
    assert_eq!(
        (metric("alert"), metric("score"), metric("warmup_ratio")),
        (Some(0.0), None, Some(0.0))
    );
    daemon.post("s", ring("", 1200, 0.4, 2));
    assert_eq!(daemon.report_at("s", 3200)["state"], "ok");
}

#[test]
fn a_silent_sensor_is_stale_and_exports_no_score() {
    let daemon = Daemon::start(&format!("{SETTINGS} --stale-after 1s"));
    daemon.post("s", ring("", 1200, 1.0, 0));
    daemon.await_metric("state{stream=\"s\",state=\"stale\"}", 1.0);
    assert_eq!(daemon.report_at("s", 1200)["state"], "stale");
    assert_eq!(daemon.metric("score{stream=\"s\"}"), None);
    let mut events = daemon.events("s");
    daemon.post("s", ring("", 50, 1.0, 1));
    assert_eq!(
        events.find(|report| report["seq"] == 1250).unwrap()["state"],
        "ok"
    );
}

#[test]
fn given_points_are_scored_against_the_window_and_not_added() {
    let daemon = Daemon::start("");
    daemon.post("s", ring("", 500, 1.0, 0));
    let (_, reply) = daemon.api("POST", "/s/score", "1 0\n0,0\n{\"point\":[9,9]}");
    let verdicts: Vec<&Value> = reply["points"]
        .as_array()
        .unwrap()
        .iter()
        .map(|point| &point["outlier"])
        .collect();
    assert_eq!(verdicts, [false, true, true]);
    assert_eq!(
        daemon.api("POST", "/s/score", "1 0\n1").1["error"],
        "line 2: stream \"s\" has 2 channels, not 1"
    );
    assert_eq!(daemon.api("POST", "/s/score", "").1["points"], json!([]));
    assert_eq!(daemon.metric("points_total{stream=\"s\"}"), Some(500.0));
}

#[test]
fn replay_lists_the_episodes_and_both_commands_plot() {
    let folder = Folder::new();
    let (plot, lines) = (
        folder.path("plot.svg"),
        format!("<x> y\n{}", changing_ring()),
    );
    let story = run(&format!("replay - {SETTINGS} --plot {plot}"), &lines).ok();
    assert!(
        story.starts_with("Alert 1: from sample 1")
            && story.contains("y varies less")
            && story.contains(": 1 alert."),
        "{story}"
    );
    let svg = std::fs::read_to_string(&plot).unwrap();
    assert!(svg.contains("&lt;x>") && svg.contains("1 alert") && !svg.contains("NaN"));
    run(
        &format!("diagram - --plot {plot}"),
        ring("", 300, 1.0, 0) + "1e300 0\n",
    )
    .ok();
    let svg = std::fs::read_to_string(&plot).unwrap();
    assert!(svg.matches("<circle").count() > 301 && svg.contains("1 loop") && !svg.contains("NaN"));
    assert!(
        run("replay -", "1\n2\n3\n")
            .ok()
            .contains("after 3 samples: the baseline needs 4000")
    );
    run("replay - --plot x.png", "").fails(2, "ends in .svg");
}
