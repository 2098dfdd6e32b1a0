//! The config file.

use crate::harness::*;

#[test]
fn patterns_override_flags_which_override_defaults() {
    let folder = Folder::new();
    let config = folder.file(
        "c.toml",
        "[defaults]\nwindow = 50\nq = 3\n[[streams]]\nmatch = 'pump-*'\nwindow = 80\np = inf\n",
    );
    let daemon = Daemon::start(&format!("--config {config} --window 60"));
    daemon.send(ring("pump-1 ", 100, 1.0, 0) + &ring("fan ", 100, 1.0, 0));
    let summary =
        |stream| ["n", "q", "p"].map(|field| daemon.report_at(stream, 100)[field].to_string());
    assert_eq!(summary("pump-1"), ["80", "3", "\"inf\""]);
    assert_eq!(summary("fan"), ["60", "3", "1"]);
}

#[test]
fn check_names_the_fault_and_its_place() {
    let folder = Folder::new();
    let check = |text: &str| run(&format!("check {}", folder.file("c.toml", text)), "");
    assert!(
        check("\u{feff}udp = 'localhost:9000'\r\n")
            .ok()
            .contains("is valid")
    );
    for (text, message, place) in [
        ("htp = 'x'", "unknown field `htp`", "line 1"),
        ("[defaults]\n\nwindwo = 5", "unknown key `windwo`", "line 3"),
        (
            "[defaults]\np = 0.5",
            "must be a number from 1 up",
            "line 2",
        ),
        ("http = '9871'", "HOST:PORT", "line 1"),
        ("[[streams]]\nwindow = 5", "has no `match`", "table 1"),
        ("[[streams]]\nmatch = 'a*'\nq = 501", "Q is 501", "\"a*\""),
    ] {
        check(text).fails(1, message);
        check(text).fails(1, place);
    }
}

#[test]
fn the_shipped_example_runs() {
    let daemon = Daemon::start(concat!(
        "--config ",
        env!("CARGO_MANIFEST_DIR"),
        "/deploy/shapewatch.toml"
    ));
    daemon.post("pump-1", ring("", 1100, 1.0, 0));
    assert_eq!(daemon.report_at("pump-1", 1100)["n"], 1000);
}
