//! Influx lines, on the listeners and on the routes that Telegraf uses.

use crate::harness::*;

#[test]
fn fields_in_any_order_on_any_route_are_the_same_channels() {
    let daemon = Daemon::start("--q 11 --udp 127.0.0.1:0");
    let plain = ring("", 200, 1.0, 0);
    let influx = |site: &str| {
        let line = |(i, line): (usize, &str)| match line.split_once(' ').unwrap() {
            (x, y) if i % 2 == 0 => {
                format!("pump,site={site},hall=1 x={x},y={y},ok=true 1700000000000000000\n")
            }
            (x, y) => format!("pump,hall=1,site={site} note=\"a, b\",y={y},extra=3i,x={x}\n"),
        };
        plain.lines().enumerate().map(line).collect::<String>()
    };
    daemon.post("plain", &plain);
    daemon.send(influx("tcp"));
    let udp = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    udp.send_to(
        influx("udp").as_bytes(),
        daemon.process.logged("listening udp="),
    )
    .unwrap();
    assert_eq!(
        daemon
            .request("POST", "/query", &[], "q=CREATE+DATABASE+%22telegraf%22")
            .0,
        200
    );
    assert_eq!(
        daemon
            .request("POST", "/write?db=telegraf", &[], influx("v1"))
            .0,
        204
    );
    assert_eq!(
        daemon
            .request(
                "POST",
                "/api/v2/write?org=o&bucket=b",
                &[("content-encoding", "gzip")],
                gzip(influx("v2").as_bytes())
            )
            .0,
        204
    );
    for site in ["tcp", "udp", "v1", "v2"] {
        assert_eq!(
            daemon.report_at(&format!("pump,hall=1,site={site}"), 200)["diagram"],
            daemon.report_at("plain", 200)["diagram"]
        );
    }
}

#[test]
fn a_line_with_none_of_the_channels_is_refused() {
    let daemon = Daemon::start("--channels y,z");
    let (status, reply) =
        daemon.request("POST", "/write", &[], "m x=1,y=2,z=3\nm x=1\nm z=1,y=2\n");
    assert!(
        status == 400
            && reply.contains(
                r#"partial write: 1 lines refused; line 2: none of the fields is a channel of stream \"m\""#
            ),
        "{reply}"
    );
    assert_eq!(daemon.metric("points_total{stream=\"m\"}"), Some(2.0));
    assert_eq!(
        daemon
            .request(
                "POST",
                "/write",
                &[("content-encoding", "gzip")],
                "m y=1,z=1"
            )
            .0,
        400
    );
}
