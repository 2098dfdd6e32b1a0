//! The daemon under load, on loopback: `benches/run load [ingest|streams|fairness|memory]`.

#[allow(dead_code)]
#[path = "../tests/binary/harness.rs"]
mod harness;

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use harness::{Daemon, eventually, ring};

const CHUNK_LINES: u64 = 100_000;

/// Sends `chunks` times [`CHUNK_LINES`] three-channel lines over one connection.
fn flood(address: &str, chunks: u64) {
    let lines = ring("", CHUNK_LINES as usize, 1.0, 0);
    let chunk: String = lines
        .lines()
        .enumerate()
        .map(|(i, line)| format!("{line} 0.{:05}\n", i * 7919 % 100_000))
        .collect();
    let mut socket = TcpStream::connect(address).unwrap();
    (0..chunks).for_each(|_| socket.write_all(chunk.as_bytes()).unwrap());
}

fn total(daemon: &Daemon, metric: &str) -> f64 {
    let (text, prefix) = (daemon.get("/metrics").1, format!("shapewatch_{metric}{{"));
    text.lines()
        .filter(|line| line.starts_with(&prefix))
        .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
        .sum()
}

fn ingest() {
    let (chunks, points) = (200, (200 * CHUNK_LINES) as f64);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let start = Instant::now();
    std::thread::spawn(move || flood(&address, chunks));
    let (mut socket, mut count, mut buffer) = (
        listener.accept().unwrap().0,
        shapewatch::internals::line_counter(),
        vec![0; 64 << 10],
    );
    let parsed: u64 = std::iter::from_fn(|| {
        socket
            .read(&mut buffer)
            .ok()
            .filter(|&length| length > 0)
            .map(|length| count(&buffer[..length]))
    })
    .sum();
    let bare = parsed as f64 / start.elapsed().as_secs_f64();

    let (daemon, start) = (Daemon::start(""), Instant::now());
    flood(&daemon.tcp, chunks);
    daemon.await_metric("points_total{stream=\"default\"}", points);
    let full = points / start.elapsed().as_secs_f64();
    let updates = total(&daemon, "updates_total");
    println!(
        "ingest: {:.1} M lines/s, {:.2} of a bare loop's {:.1} M/s; all {points} counted; {updates} updates ran",
        full / 1e6,
        full / bare,
        bare / 1e6
    );
}

/// The 99th percentile of the time of a scrape, in milliseconds.
fn scrape_times(daemon: &Daemon, seconds: u64) -> f64 {
    let (start, mut times) = (Instant::now(), Vec::new());
    while start.elapsed().as_secs() < seconds {
        let before = Instant::now();
        daemon.get("/metrics");
        times.push(before.elapsed());
        std::thread::sleep(Duration::from_millis(100));
    }
    times.sort();
    times[times.len() * 99 / 100].as_secs_f64() * 1e3
}

/// Sends each of `streams` 50 samples a second, which is one update, in second after second.
fn feed(daemon: &Daemon, streams: u64, seconds: std::ops::Range<u64>) {
    let (mut socket, start) = (TcpStream::connect(&daemon.tcp).unwrap(), Instant::now());
    for turn in 0..streams * (seconds.end - seconds.start) {
        let lines = ring(
            &format!("s{} ", turn % streams),
            50,
            1.0,
            seconds.start * streams + turn,
        );
        std::thread::sleep(
            Duration::from_secs_f64(turn as f64 / streams as f64).saturating_sub(start.elapsed()),
        );
        socket.write_all(lines.as_bytes()).unwrap();
    }
}

fn streams() {
    let daemon = Daemon::start("");
    daemon.send(
        (0..200)
            .map(|stream| ring(&format!("s{stream} "), 4000, 1.0, 1 << 40 | stream))
            .collect::<String>(),
    );
    let has_learnt = || {
        daemon
            .get("/metrics")
            .1
            .matches("shapewatch_score{")
            .count()
            == 200
            && total(&daemon, "lag_samples") == 0.0
    };
    eventually("the baselines", || has_learnt().then_some(()));
    let idle = scrape_times(&daemon, 10);
    let counts = || {
        [
            total(&daemon, "updates_total"),
            total(&daemon, "updates_skipped_total"),
            daemon.metric("update_duration_seconds_sum").unwrap(),
        ]
    };
    let before = counts();
    let busy = std::thread::scope(|scope| {
        scope.spawn(|| feed(&daemon, 200, 0..30));
        scrape_times(&daemon, 30)
    });
    std::thread::sleep(Duration::from_secs(1));
    let [updates, skipped, seconds] = std::array::from_fn(|i| counts()[i] - before[i]);
    println!(
        "200 streams: {updates} updates of {:.1} ms, {skipped} skipped, {} alerts",
        1e3 * seconds / updates,
        total(&daemon, "alerts_total")
    );
    println!(
        "scrape, 99th percentile: {busy:.1} ms, against {idle:.1} ms when idle; peak memory {:.0} MB",
        daemon.process.peak_megabytes()
    );
}

fn fairness() {
    let folder = harness::Folder::new();
    let config = folder.file(
        "c.toml",
        "[[streams]]\nmatch = 'heavy*'\nwindow = 200000\nevery = 1000",
    );
    let daemon = Daemon::start(&format!("--config {config}"));
    daemon.send(
        (0..3)
            .map(|stream| ring(&format!("heavy{stream} "), 200_000, 1.0, stream))
            .collect::<String>(),
    );
    feed(&daemon, 20, 0..8);
    let light = |metric: &str| {
        (0..20)
            .filter_map(|i| daemon.metric(&format!("{metric}{{stream=\"s{i}\"}}")))
            .sum::<f64>()
    };
    let heavy = total(&daemon, "updates_total") - light("updates_total");
    println!(
        "fairness: beside {heavy} heavy updates, 20 light streams had {} of 160 updates and skipped {}",
        light("updates_total"),
        light("updates_skipped_total")
    );
}

fn memory() {
    let daemon = Daemon::start("");
    let peaks = (1..=5).map(|round| {
        flood(&daemon.tcp, 200);
        daemon.await_metric(
            "points_total{stream=\"default\"}",
            (round * 200 * CHUNK_LINES) as f64,
        );
        format!("{:.1}", daemon.process.peak_megabytes())
    });
    println!(
        "peak memory after each 20 million points: {} MB",
        peaks.collect::<Vec<_>>().join(", ")
    );
}

fn main() {
    let wanted: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    let benches: [(&str, fn()); 4] = [
        ("ingest", ingest),
        ("streams", streams),
        ("fairness", fairness),
        ("memory", memory),
    ];
    for (_, bench) in benches
        .into_iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
    {
        bench();
    }
}
