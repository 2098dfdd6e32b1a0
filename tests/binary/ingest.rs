//! Samples on their way in.

use std::io::Write;
use std::net::{TcpStream, UdpSocket};

use serde_json::json;

use crate::harness::*;

#[test]
fn every_transport_gives_the_same_report() {
    let folder = Folder::new();
    let socket = folder.path("socket");
    let daemon = Daemon::start(&format!(
        "--udp 127.0.0.1:0 --unix {socket} --window 200 --q 21"
    ));
    let (udp, lines) = (
        daemon.process.logged("listening udp="),
        ring("", 333, 1.0, 0),
    );
    daemon.post("http", &lines);
    daemon.send(&lines);
    for (stream, to) in [
        ("tcp", daemon.tcp.clone()),
        ("udp", format!("udp://{udp}")),
        ("unix", format!("unix:{socket}")),
    ] {
        run(&format!("send - --to {to} --stream {stream}"), &lines).ok();
    }
    let as_json = |line: &str| {
        format!(
            "{{\"stream\":\"json\",\"point\":[{}]}}\n",
            line.replace(' ', ",")
        )
    };
    daemon.send(lines.lines().map(as_json).collect::<String>());

    let expected = daemon.report_at("http", 333);
    assert_eq!(
        (&expected["n"], &expected["features"]["h1"]),
        (&json!(200), &json!(1))
    );
    for stream in ["default", "tcp", "udp", "unix", "json"] {
        assert_eq!(
            daemon.report_at(stream, 333)["diagram"],
            expected["diagram"],
            "{stream}"
        );
    }
}

#[test]
fn bad_lines_are_counted_by_reason_and_the_connection_survives() {
    let daemon = Daemon::start("--udp 127.0.0.1:0");
    let mut socket = TcpStream::connect(&daemon.tcp).unwrap();
    for bad in ["NaN 1", "inf 1", "1e999 1", "text", "1 2 3", "1"] {
        write!(socket, "1 2\n{bad}\n").unwrap();
    }
    socket.write_all(b"1 2\n3").unwrap();
    daemon.await_metric("points_total{stream=\"default\"}", 7.0);
    socket.write_all(b"4 5").unwrap();
    drop(socket);
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    udp.send_to(b"1 2\n\xff\n1 2", daemon.process.logged("listening udp="))
        .unwrap();
    daemon.await_metric("points_total{stream=\"default\"}", 10.0);
    for (reason, count) in [
        ("not_finite", 3.0),
        ("malformed", 2.0),
        ("wrong_channels", 2.0),
    ] {
        daemon.await_metric(&format!("rejected_total{{reason=\"{reason}\"}}"), count);
    }
}

#[test]
fn a_flood_of_bad_lines_is_counted_but_barely_logged() {
    let daemon = Daemon::start("");
    daemon.send("oops\n".repeat(50_000));
    daemon.await_metric("rejected_total{reason=\"malformed\"}", 50_000.0);
    assert!(daemon.process.logged("refused:").contains("line=1"));
    assert!(daemon.process.log().lines().count() < 50);
}

#[test]
fn an_http_reply_names_the_refused_lines() {
    let daemon = Daemon::start("");
    let (status, reply) = daemon.api("POST", "/s/points", "1 2\n1 2 3\n\n1 x\n3 4");
    assert_eq!(
        (status, &reply["accepted"], &reply["refused"]),
        (200, &json!(2), &json!(2))
    );
    let expected = json!([
        {"line": 2, "reason": "wrong_channels", "message": "stream \"s\" has 2 channels, not 3"},
        {"line": 4, "reason": "malformed", "message": "value 2 is \"x\", not a number"},
    ]);
    assert_eq!(reply["errors"], expected);
    assert_eq!(daemon.api("POST", "/s/points", "nothing good").0, 400);
}

#[test]
fn an_endless_line_costs_one_refusal_and_no_memory() {
    let daemon = Daemon::start("");
    daemon.send([&b"1 2\n"[..], &vec![b'7'; 100 << 20], b"\n3 4\n"].concat());
    daemon.await_metric("points_total{stream=\"default\"}", 2.0);
    assert_eq!(
        daemon.metric("rejected_total{reason=\"line_too_long\"}"),
        Some(1.0)
    );
    #[cfg(target_os = "linux")]
    assert!(daemon.process.peak_megabytes() < 40.0);
}

#[test]
fn a_million_quantised_samples_are_all_counted_in_flat_memory() {
    let daemon = Daemon::start("");
    let lines = |range: std::ops::Range<u64>| {
        range
            .map(|i| format!("7 {}\n", i * i % 7 % 4 + i / 9000))
            .collect::<String>()
    };
    daemon.send(lines(0..300_000));
    daemon.report_at("default", 300_000);
    #[cfg(target_os = "linux")]
    let before = daemon.process.peak_megabytes();
    daemon.send(lines(300_000..1_300_000));
    daemon.report_at("default", 1_300_000);
    #[cfg(target_os = "linux")]
    assert!(daemon.process.peak_megabytes() < before + 15.0);
    assert_eq!(
        daemon.metric("update_failures_total{stream=\"default\"}"),
        Some(0.0)
    );
}

#[test]
fn streams_beyond_the_cap_are_refused_and_counted() {
    let daemon = Daemon::start("--max-streams 10");
    daemon.send((0..1000).map(|i| format!("s{i} 1 2\n")).collect::<String>());
    daemon.await_metric("rejected_total{reason=\"too_many_streams\"}", 990.0);
    assert_eq!(
        daemon.api("GET", "", "").1["streams"]
            .as_array()
            .unwrap()
            .len(),
        10
    );
}

#[test]
fn the_number_of_channels_is_found_at_run_time() {
    let daemon = Daemon::start("--window 150");
    for channels in [1, 3, 256, 1024] {
        let widen = |line: &str| {
            line.split(' ')
                .cycle()
                .take(channels)
                .collect::<Vec<_>>()
                .join(",")
                + "\n"
        };
        daemon.post(
            &format!("c{channels}"),
            ring("", 160, 1.0, 1).lines().map(widen).collect::<String>(),
        );
        let report = daemon.report_at(&format!("c{channels}"), 160);
        assert!(
            channels == 1 || report["features"]["h1"] == 1,
            "{channels} channels"
        );
    }
}
