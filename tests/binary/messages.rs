//! Messages as devices send them, over real sockets.

use serde_json::{Value, json};

use crate::alerts::changing_ring;
use crate::harness::*;

const SETTINGS: &str = "--window 200 --every 50 --baseline 1000";

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|index| line(index) + "\n").collect()
}

fn status(daemon: &Daemon, channel: &str, status: &str) -> Option<f64> {
    daemon.metric(&format!(
        "channel_status{{stream=\"s\",channel=\"{channel}\",status=\"{status}\"}}"
    ))
}

#[test]
fn channels_settle_over_the_first_samples_through_a_crash_and_then_stay() {
    let folder = Folder::new();
    let options = format!("--state-dir {}", folder.path("state"));
    let message = |index: usize| {
        json!({"temp": index % 5, "hum": (index > 20).then_some(index % 7), "never": null})
            .to_string()
    };
    let mut daemon = Daemon::start(&options);
    daemon.post("s", r#"{"temp":21,"hum":null,"boot":1}"#);
    assert_eq!(
        daemon.report_at("s", 1)["channels"],
        json!(["boot", "temp"])
    );
    daemon.post("s", lines(10, message));
    daemon.process.kill();
    let daemon = Daemon::start(&options);
    daemon.post(
        "s",
        lines(300, |index| message(index + 10)) + r#"{"temp":1,"hum":2,"late":3}"#,
    );
    let report = daemon.report_at("s", 312);
    assert_eq!(report["channels"], json!(["hum", "temp"]));
    for field in ["boot", "never", "late"] {
        assert!(
            report["notes"]
                .as_array()
                .unwrap()
                .contains(&json!({"channel": field, "status": "set_aside"}))
        );
        assert_eq!(status(&daemon, field, "set_aside"), Some(1.0));
    }
    daemon.process.logged("late is set aside");
}

#[test]
fn a_channel_that_goes_missing_is_named_and_the_others_are_still_watched() {
    let daemon = Daemon::start(SETTINGS);
    let send = |from: u64, hum: &dyn Fn(&str) -> Value, shift: f64| {
        let message = |line: &str| {
            let (temp, other) = line.split_once(' ').unwrap();
            json!({"temp": temp.parse::<f64>().unwrap() + shift, "hum": hum(other)}).to_string()
                + "\n"
        };
        // Small batches leave no update to be skipped.
        for seq in (from..from + 600).step_by(50) {
            daemon.post(
                "s",
                ring("", 50, 1.0, seq)
                    .lines()
                    .map(message)
                    .collect::<String>(),
            );
            daemon.report_at("s", seq as usize + 50);
        }
        daemon.report_at("s", from as usize + 600)
    };
    send(0, &|value| json!(value), 0.0);
    assert_eq!(send(600, &|value| json!(value), 0.0)["state"], "ok");
    for (from, word) in [(1200, Value::Null), (1800, json!("unavailable"))] {
        assert_eq!(
            send(from, &|_| word.clone(), 0.0)["notes"],
            json!([{"channel": "hum", "status": "missing"}])
        );
    }
    assert_eq!(status(&daemon, "hum", "missing"), Some(1.0));
    daemon.process.logged("hum has no reading");
    assert_eq!(send(2400, &|value| json!(value), 0.0)["notes"], Value::Null);
    // Noise has an event now and then, but none may come from a stretch that holds either end of the gap.
    for episode in crate::episodes::listed(&daemon, "s") {
        assert!(
            episode["kind"] == "event" && episode["raised"].as_u64() > Some(2400 + 128),
            "{episode}"
        );
    }
    let report = send(3000, &|_| Value::Null, 3.0);
    assert!(
        report["state"] == "alert" && report["explanation"]["channels"][0]["name"] == "temp",
        "{report}"
    );
}

#[test]
fn every_form_of_message_gives_its_channels_over_http_tcp_and_udp() {
    let daemon = Daemon::start("--udp 127.0.0.1:0");
    let (udp, socket) = (
        daemon.process.logged("listening udp="),
        std::net::UdpSocket::bind("127.0.0.1:0").unwrap(),
    );
    for (message, samples, channels) in [
        (r#"{"rate":"0.30","rssi":-60}"#, 1, json!(["rate", "rssi"])),
        (
            "[1,null,3]",
            1,
            json!(["channel 1", "channel 2", "channel 3"]),
        ),
        ("[[1,2],[3,4]]", 2, json!(["channel 1", "channel 2"])),
        ("temp=20.1 hum=50.2", 1, json!(["hum", "temp"])),
        ("temp:20.1,hum:50.2", 1, json!(["hum", "temp"])),
    ] {
        daemon.post("default", message);
        daemon.send(message);
        socket.send_to(message.as_bytes(), &udp).unwrap();
        assert_eq!(
            daemon.report_at("default", 3 * samples)["channels"],
            channels
        );
        assert_eq!(daemon.api("DELETE", "/default", "").0, 204);
    }
    daemon.send("null 0.5\nNone 4\nERR 3\n");
    daemon.await_metric("rejected_total{reason=\"malformed\"}", 3.0);
    assert_eq!(daemon.metric("streams"), Some(0.0));
}

#[test]
fn blocks_of_samples_need_a_setting_and_the_refusal_names_it() {
    let blocks = [64, 63, 2000]
        .map(|length| json!({"data": vec![0.5; length]}).to_string())
        .join("\n");
    let reply = Daemon::start("").api("POST", "/s/points", &blocks).1;
    assert!(
        reply["accepted"] == 1
            && (0..2).all(|index| reply["errors"][index]["message"]
                .as_str()
                .unwrap()
                .contains("--unpack")),
        "{reply}"
    );
    let daemon = Daemon::start("--unpack");
    daemon.post("s", &blocks);
    assert_eq!(daemon.report_at("s", 2127)["channels"], json!(["data"]));
}

#[test]
fn influx_fields_on_separate_lines_are_one_sample_however_they_are_sent() {
    let (daemon, plain) = (Daemon::start("--q 11"), ring("", 150, 1.0, 0));
    let field = |name: &str, place: usize| -> Vec<String> {
        let line = |(index, line): (usize, &str)| {
            format!(
                "{name} {}={} {}\n",
                ["x", "y"][place],
                line.split(' ').nth(place).unwrap(),
                1_772_629_200 + index
            )
        };
        plain.lines().enumerate().map(line).collect()
    };
    let write = |body: &str| {
        assert_eq!(
            daemon.request("POST", "/write?precision=s", &[], body).0,
            204
        )
    };
    daemon.post("plain", &plain);
    write(
        &[field("by-field", 0), field("by-field", 1)]
            .concat()
            .concat(),
    );
    for (x, y) in field("apart", 0).iter().zip(field("apart", 1)) {
        write(&y);
        write(x);
    }
    for stream in ["by-field", "apart"] {
        let report = daemon.report_at(stream, 150);
        assert_eq!(
            (&report["diagram"], &report["time"]),
            (
                &daemon.report_at("plain", 150)["diagram"],
                &json!("2026-03-04T13:02:29Z")
            )
        );
        assert_eq!(
            daemon.metric(&format!("points_total{{stream=\"{stream}\"}}")),
            Some(150.0)
        );
    }
    write("apart x=1 1772630000");
    assert_eq!(
        daemon.report_at("apart", 151)["notes"],
        json!([{"channel": "y", "status": "missing"}])
    );

    write("log text=\"one\ntwo v=2\",v=1\ndoor open=true");
    assert_eq!(daemon.report_at("log", 1)["channels"], json!(["v"]));
    assert_eq!(
        (
            daemon.metric("streams"),
            daemon.metric("set_aside_total{reason=\"no_number\"}")
        ),
        (Some(4.0), Some(1.0))
    );
    assert_eq!(
        daemon
            .request("POST", "/write?precision=fortnight", &[], "m v=1")
            .0,
        400
    );
}

#[test]
fn silence_does_not_end_an_alert() {
    let daemon = Daemon::start(&format!("{SETTINGS} --stale-after 1s"));
    let alerts =
        || ["alert", "alerts_total"].map(|name| daemon.metric(&format!("{name}{{stream=\"s\"}}")));
    daemon.post("s", changing_ring());
    daemon.await_metric("state{stream=\"s\",state=\"stale\"}", 1.0);
    assert_eq!(alerts(), [Some(1.0); 2]);
    let mut reports = daemon.events("s");
    daemon.post("s", ring("", 1, 0.4, 5));
    assert_eq!(
        reports.find(|report| report["seq"] == 2001).unwrap()["state"],
        "alert"
    );
    assert_eq!(alerts(), [Some(1.0); 2]);
}

#[test]
fn a_counter_is_said_to_be_one_in_the_report_the_log_and_a_metric() {
    let daemon = Daemon::start("");
    daemon.post(
        "s",
        lines(100, |index| {
            format!("load={} energy={}", index % 7, 5 * index + index % 3)
        }),
    );
    assert_eq!(
        daemon.report_at("s", 100)["notes"],
        json!([{"channel": "energy", "status": "counter"}])
    );
    assert_eq!(status(&daemon, "energy", "counter"), Some(1.0));
    daemon.process.logged("energy counts up");
}
