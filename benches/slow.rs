//! Many slow streams with full memories: `benches/run slow [STREAMS…]`.
//!
//! Judging three weeks of each would take hours. So 72 streams are judged, and their state is copied under other names.

#[allow(dead_code)]
#[path = "../tests/binary/harness.rs"]
mod harness;

use std::fs;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use harness::{Daemon, Folder};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Their lengths differ so that, as in a real plant, one in 144 has an update in any minute.
const SEEDS: u64 = 72;
const OPTIONS: &str = "--step 1m --lateness 0 --stale-after 1h --state-dir";
const MINUTES: u64 = 2;

/// An Influx line: a daily cycle with noise, to three decimals.
fn reading(stream: u64, minute: u64) -> String {
    let noise = ChaCha8Rng::seed_from_u64(stream << 32 | minute).random_range(-0.25..0.25);
    format!(
        "s{stream} v={:.3} {}\n",
        20.0 + 2.0 * (minute as f64 / 1440.0 * std::f64::consts::TAU).sin() + noise,
        60 * minute
    )
}

fn wait_until(is_so: impl Fn() -> bool) {
    while !is_so() {
        sleep(Duration::from_secs(2));
    }
}

/// The snapshot of streams whose last sample is that of `last`, in minutes since 1970.
fn seed(last: u64) -> Vec<u8> {
    let folder = Folder::new();
    let mut daemon = Daemon::start(&format!("{OPTIONS} {}", folder.path("state")));
    for stream in 0..SEEDS {
        daemon.post(
            "lines",
            (last - 21 * 1440 - 2 * stream..=last)
                .map(|minute| reading(stream, minute))
                .collect::<String>(),
        );
    }
    wait_until(|| {
        daemon.total("lag_samples") == 0.0 && daemon.total("warmup_ratio") == SEEDS as f64
    });
    daemon.process.signal("TERM");
    daemon.process.wait();
    let files = fs::read_dir(folder.path("state"))
        .unwrap()
        .flatten()
        .map(|entry| entry.path());
    fs::read(
        files
            .filter(|path| path.to_string_lossy().contains("snapshot-"))
            .max()
            .unwrap(),
    )
    .unwrap()
}

fn measure(seed: &[u8], last: u64, streams: u64) {
    let folder = Folder::new();
    fs::create_dir(folder.path("state")).unwrap();
    let snapshot = folder.path("state/snapshot-00000001");
    shapewatch::internals::copy_streams(seed, streams as usize, Path::new(&snapshot));
    let (megabytes, start) = (fs::metadata(&snapshot).unwrap().len() >> 20, Instant::now());
    let daemon = Daemon::start(&format!("{OPTIONS} {}", folder.path("state")));
    assert_eq!(daemon.get("/readyz").0, 200);
    let ready = start.elapsed();
    wait_until(|| daemon.total("warmup_ratio") == streams as f64);
    let reported = start.elapsed();
    let send = |minute| {
        daemon.post(
            "lines",
            (0..streams)
                .map(|stream| reading(stream, last + minute))
                .collect::<String>(),
        )
    };
    // The first sample has each stream derive its scales again, which is part of the restart.
    send(1);
    sleep(Duration::from_millis(5 * streams));
    let (before, start, mut scrapes) = (daemon.process.cpu_seconds(), Instant::now(), Vec::new());
    for quarter in 0..4 * MINUTES {
        if quarter % 4 == 0 {
            send(2 + quarter / 4);
        }
        scrapes.push(daemon.timed_scrape());
        sleep(Duration::from_secs(15 * (quarter + 1)).saturating_sub(start.elapsed()));
    }
    let cores = (daemon.process.cpu_seconds() - before) / start.elapsed().as_secs_f64();
    scrapes.sort();
    println!(
        "{streams} streams: {cores:.2} cores, peak {:.0} MB, scrape {:.0?} (slowest {:.0?}); state {megabytes} MB, ready in {ready:.1?}, all reported in {reported:.0?}",
        daemon.process.peak_megabytes(),
        scrapes[scrapes.len() / 2],
        scrapes[scrapes.len() - 1]
    );
}

fn main() {
    let given: Vec<u64> = std::env::args()
        .filter_map(|argument| argument.parse().ok())
        .collect();
    let last = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() / 60 - 3;
    let seed = seed(last);
    for streams in if given.is_empty() {
        vec![1000, 10_000]
    } else {
        given
    } {
        measure(&seed, last, streams);
    }
}
