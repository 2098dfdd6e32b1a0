//! Events and episodes, replayed and live.

use std::fmt::Write;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use serde_json::{Value, json};

use crate::harness::*;

pub const SETTINGS: &str =
    "--window 200 --every 50 --baseline 1000 --learn always --channels flow,heat";

/// Noise in which the flow leaps for 20 samples, twice, and the heat rises for good after 5,000.
pub fn plant(count: usize) -> String {
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    (1..=count).fold(String::new(), |mut lines, seq| {
        let [flow, heat]: [f64; 2] = [(); 2].map(|()| StandardNormal.sample(rng));
        let flow = flow
            + if matches!(seq, 1511..=1530 | 3511..=3530) {
                30.0
            } else {
                0.0
            };
        writeln!(
            lines,
            "{flow:.4} {:.4}",
            heat + if seq > 5000 { 15.0 } else { 0.0 }
        )
        .unwrap();
        lines
    })
}

/// The episodes of a replay, newest first.
pub fn replayed(settings: &str, lines: &str) -> Vec<Value> {
    let mut episodes = run(&format!("replay - --episodes {settings}"), lines).reports();
    episodes.sort_by_key(|episode| std::cmp::Reverse(episode["raised"].as_u64()));
    episodes
}

/// The episodes of a stream, without their times.
pub fn listed(daemon: &Daemon, stream: &str) -> Vec<Value> {
    daemon.api("GET", &format!("/{stream}/episodes"), "").1["episodes"]
        .as_array()
        .unwrap()
        .iter()
        .cloned()
        .map(timeless)
        .collect()
}

#[test]
fn replay_prints_each_episode_and_a_file_cut_where_it_was_raised_gives_it_too() {
    let episodes = replayed(SETTINGS, &plant(6000));
    let told: Vec<Value> = episodes
        .iter()
        .map(|one| json!([one["kind"], one["channels"], one["accepted"]]))
        .collect();
    assert_eq!(
        json!(told),
        json!([
            ["change", ["heat"], true],
            ["event", ["heat"], false],
            ["event", ["flow"], false],
            ["event", ["flow"], false]
        ])
    );
    assert!(episodes[3]["start"] == 1511 && episodes[2]["start"] == 3511);
    for episode in episodes {
        let raised = episode["raised"].as_u64().unwrap() as usize;
        assert!(
            episode["end"].as_u64().unwrap() > raised as u64
                && episode["score"].as_f64().unwrap() > 1.0
        );
        assert!(
            ["start_time", "raised_time", "end_time"]
                .iter()
                .all(|key| episode.get(key) == Some(&Value::Null))
        );
        let cut = replayed(SETTINGS, &plant(raised)).remove(0);
        assert!(
            cut["end"].is_null()
                && ["kind", "start", "raised"]
                    .iter()
                    .all(|key| cut[key] == episode[key])
        );
        assert!(
            replayed(SETTINGS, &plant(raised - 1))
                .iter()
                .all(|one| one["raised"] != raised)
        );
    }
}

#[test]
fn replay_tells_and_plots_events_and_suggests_learning_only_when_mostly_in_alert() {
    let folder = Folder::new();
    let plot = folder.path("plot.svg");
    let story = run(&format!("replay - {SETTINGS} --plot {plot}"), plant(6000)).ok();
    for words in [
        "Event 2: from sample 3511 to ",
        "flow rose to 3",
        "accepted as normal",
        "1 alert. It had 3 short events.",
    ] {
        assert!(story.contains(words), "{story}");
    }
    assert!(
        std::fs::read_to_string(plot)
            .unwrap()
            .contains("1 alert, 3 events")
    );
    let frozen = SETTINGS.replace("always", "once");
    assert!(
        !run(&format!("replay - {frozen}"), plant(6000))
            .ok()
            .contains("--learn")
    );
    assert!(
        run(&format!("replay - {frozen}"), plant(10_000))
            .ok()
            .contains("try --learn always")
    );
    assert!(
        run(&format!("replay - --episodes {frozen}"), plant(10_000))
            .stderr
            .contains("try --learn always")
    );
    assert_eq!(
        replayed(&format!("{SETTINGS} --events off"), &plant(6000)).len(),
        1
    );
}

#[test]
fn events_are_raised_between_updates_and_show_in_routes_metrics_and_log() {
    let (settings, text) = ("--every 1000000 --channels flow,heat", plant(4000));
    let (daemon, lines) = (Daemon::start(settings), text.lines().collect::<Vec<_>>());
    let metric = |name: &str| daemon.metric(&format!("{name}{{stream=\"default\"}}"));
    daemon.post("default", lines[..1511].join("\n"));
    daemon.await_metric("events_total{stream=\"default\"}", 1.0);
    assert!(metric("event") == Some(1.0) && listed(&daemon, "default")[0]["end"].is_null());
    assert!(
        daemon
            .process
            .logged("event: At about sample 1511")
            .contains("flow rose")
    );
    daemon.post("default", lines[1511..].join("\n"));
    let report = daemon.report_at("default", 4000);
    assert!(
        report["state"] == "warming"
            && report["event"]["active"] == false
            && report["channels"] == json!(["flow", "heat"])
    );
    assert_eq!(listed(&daemon, "default"), replayed(settings, &text));
    assert_eq!(
        [
            "event",
            "events_total",
            "alert",
            "event_samples_thinned_total"
        ]
        .map(metric),
        [0.0, 2.0, 0.0, 0.0].map(Some)
    );
    assert!(
        report["event"]["score"].as_f64() < Some(1.0) && metric("event_score") > Some(3.0),
        "a scrape sees the peak"
    );

    daemon.post("other", plant(2000));
    daemon.report_at("other", 2000);
    let all = |query: &str| {
        let reply: Value =
            serde_json::from_str(&daemon.get(&format!("/api/v1/episodes{query}")).1).unwrap();
        json!(
            reply["episodes"]
                .as_array()
                .unwrap()
                .iter()
                .map(|one| json!([one["stream"], one["raised"]]))
                .collect::<Vec<_>>()
        )
    };
    assert_eq!(
        all(""),
        json!([["other", 1511], ["default", 3511], ["default", 1511]])
    );
    assert_eq!(all("?limit=1"), json!([["other", 1511]]));
    assert_eq!(
        (
            daemon.get("/api/v1/episodes?limit=x").0,
            daemon.api("GET", "/none/episodes", "").0
        ),
        (400, 404)
    );
}

#[test]
fn a_stream_without_events_exports_none() {
    let daemon = Daemon::start("--events off");
    daemon.post("s", plant(2000));
    assert!(daemon.report_at("s", 2000).get("event").is_none());
    assert!(
        listed(&daemon, "s").is_empty() && !daemon.get("/metrics").1.contains("shapewatch_event")
    );
}

#[test]
fn a_file_sent_at_once_is_judged_in_full_and_a_flood_is_thinned_and_counted() {
    let settings = "--every 1000000 --channels flow,heat";
    let daemon = Daemon::start(settings);
    daemon.post("default", plant(40_000));
    daemon.report_at("default", 40_000);
    let expected = replayed(settings, &plant(40_000));
    eventually("the episodes", || {
        (listed(&daemon, "default") == expected).then_some(())
    });
    assert_eq!(
        daemon.metric("event_samples_thinned_total{stream=\"default\"}"),
        Some(0.0)
    );

    // Only the last 139,000 samples can wait, and the fault is among the first of those.
    daemon.post("flood", plant(1000));
    daemon.report_at("flood", 1000);
    daemon.post(
        "flood",
        plant(1000).repeat(300) + &"90 0\n".repeat(40) + &plant(1000).repeat(120),
    );
    let is_fault = |one: &Value| (301_001..=301_064).contains(&one["raised"].as_u64().unwrap());
    eventually("the fault", || {
        listed(&daemon, "flood").into_iter().find(is_fault)
    });
    assert!(daemon.metric("event_samples_thinned_total{stream=\"flood\"}") > Some(290_000.0));
    assert_eq!(
        daemon.metric("points_total{stream=\"flood\"}"),
        Some(421_040.0)
    );
}

#[test]
fn an_accepted_change_is_normal_at_once_and_after_a_crash_and_the_next_one_alerts() {
    // The change is accepted before it fills the window, and after.
    for lasted in [130, 400] {
        let folder = Folder::new();
        let options = format!(
            "--window 200 --every 50 --baseline 1000 --events off --state-dir {}",
            folder.path("state")
        );
        let (mut daemon, mut seq) = (Daemon::start(&options), 0);
        let mut states = |daemon: &Daemon, count: usize, radius: f64| {
            let text = ring("", count, radius, seq as u64);
            let mut states = Vec::new();
            for lines in text.lines().collect::<Vec<_>>().chunks(50) {
                daemon.post("s", lines.join("\n"));
                seq += lines.len();
                states.push(daemon.report_at("s", seq)["state"].take());
            }
            states
        };
        states(&daemon, 1200, 1.0);
        assert_eq!(states(&daemon, lasted, 3.0).pop().unwrap(), "alert");
        assert_eq!(
            [
                daemon.api("POST", "/s/accept", "").0,
                daemon.api("POST", "/none/accept", "").0
            ],
            [202, 404]
        );
        daemon.await_metric("alert{stream=\"s\"}", 0.0);
        daemon.process.kill();
        let daemon = Daemon::start(&options);
        for radius in [3.0, 1.0] {
            assert!(
                states(&daemon, 500, radius)
                    .iter()
                    .all(|state| state == "ok"),
                "{lasted} {radius}"
            );
        }
        assert!(
            matches!(&listed(&daemon, "s")[..], [one] if one["accepted"] == true && one["end"] == 1200 + lasted)
        );
        assert_eq!(states(&daemon, 300, 9.0).pop().unwrap(), "alert");
    }
}
