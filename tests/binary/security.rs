//! Keeping strangers out. TLS is tested in `tests/external`, against another implementation.

use crate::harness::*;

const READ: &str = "reader-0123456789";
const WRITE: &str = "writer-0123456789";

#[test]
fn tokens_guard_every_way_in_and_are_never_logged() {
    let folder = Folder::new();
    let options = format!(
        "--udp 127.0.0.1:0 --token-file {}",
        folder.file("tokens", format!("# the dashboard\r\nread {READ}\r\n"))
    );
    let daemon = Daemon::start_with(shapewatch().env("SHAPEWATCH_WRITE_TOKEN", WRITE), &options);
    let call = |method, path, token: &str| {
        daemon.request(
            method,
            path,
            &[("authorization", &format!("Bearer {token}"))],
            if method == "POST" { "1 2" } else { "" },
        )
    };
    for (method, path, expected) in [
        ("POST", "/api/v1/streams/s/points", [401, 403, 200]),
        ("POST", "/api/v2/write", [401, 403, 204]),
        ("POST", "/api/v1/streams/s/baseline", [401, 403, 202]),
        ("POST", "/api/v1/streams/s/score", [401, 200, 200]),
        ("GET", "/api/v1/streams/s", [401, 200, 200]),
        ("GET", "/page/view/s", [401, 200, 200]),
        ("GET", "/metrics", [401, 200, 200]),
        ("DELETE", "/api/v1/streams/s", [401, 403, 204]),
        (
            "GET",
            "/shapewatch.v1.Shapewatch/SendPoints",
            [401, 403, 200],
        ),
        ("GET", "/healthz", [200; 3]),
        ("GET", "/", [200; 3]),
    ] {
        assert_eq!(
            ["wrong-0123456789", READ, WRITE].map(|token| call(method, path, token).0),
            expected,
            "{method} {path}"
        );
    }
    assert_eq!(
        daemon
            .request(
                "POST",
                "/write",
                &[("authorization", "Basic dTp3cml0ZXItMDEyMzQ1Njc4OQ==")],
                "m v=1"
            )
            .0,
        204
    );

    let send = |to: &str, token| {
        Output::of(
            shapewatch()
                .env("SHAPEWATCH_WRITE_TOKEN", token)
                .args(["send", "-", "--stream", "sent", "--to", to]),
            "1 2\n",
        )
    };
    let udp = format!("udp://{}", daemon.process.logged("listening udp="));
    send(&daemon.tcp, READ).fails(1, "a token that may write");
    for (to, token) in [(&udp, READ), (&udp, WRITE), (&daemon.tcp, WRITE)] {
        send(to, token).ok();
    }
    eventually("the samples", || {
        call("GET", "/metrics", READ)
            .1
            .find("points_total{stream=\"sent\"} 2\n")
    });
    assert!(!daemon.process.log().contains("0123456789"));
}

#[test]
fn listening_beyond_loopback_needs_tokens_or_a_flag() {
    let folder = Folder::new();
    run("serve --tcp 0.0.0.0:0", "").fails(2, "--insecure");
    let check = |text: &str| run(&format!("check {}", folder.file("c.toml", text)), "");
    check("udp = '0.0.0.0:9872'").fails(1, "can be reached from other machines");
    check("udp = '0.0.0.0:9872'\ninsecure = true").ok();
    check(&format!(
        "udp = '0.0.0.0:9872'\ntoken_file = '{}'",
        folder.file("tokens", format!("write {WRITE}"))
    ))
    .ok();
    for (text, message) in [
        (
            format!("token_file = '{}'", folder.file("bad", "hunter2hunter2")),
            "line 1: expected `read",
        ),
        (
            "[mqtt]\nurl = 'mqtt://u:hunter2@h:x'".to_owned(),
            "expected a URL",
        ),
        ("[mqtt]\nurl = mqtt://u:hunter2@h".to_owned(), "line 2"),
    ] {
        let output = check(&text);
        output.fails(1, message);
        assert!(!output.stderr.contains("hunter2"));
    }
}

#[test]
fn a_foreign_page_can_neither_write_nor_read() {
    let folder = Folder::new();
    let daemon = Daemon::start(&format!(
        "--config {}",
        folder.file("c.toml", "hosts = ['plant.example']")
    ));
    let own = format!("http://{}", daemon.http);
    for (header, allowed) in [
        (("origin", "https://example.com"), false),
        (("origin", "null"), false),
        (("origin", "http://127.0.0.1:1"), false),
        (("sec-fetch-site", "same-site"), false),
        (("host", "rebound.example.com:9871"), false),
        (("host", "localhost:9871"), true),
        (("origin", &own), true),
        (("host", "plant.example:9871"), true),
        (("origin", "https://plant.example"), true),
        (("origin", "http://plant.example:3000"), false),
    ] {
        let statuses = [
            daemon
                .request("POST", "/api/v1/streams/s/points", &[header], "1 2")
                .0,
            daemon.request("GET", "/metrics", &[header], "").0,
        ];
        assert_eq!(statuses, [if allowed { 200 } else { 403 }; 2], "{header:?}");
    }
    daemon.send("POST / HTTP/1.1\r\nHost: x\r\n\r\ns 1 2\n");
    assert_eq!(daemon.metric("points_total{stream=\"s\"}"), Some(4.0));
}
