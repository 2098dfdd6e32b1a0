//! The rules of leases on a paused clock. `tests/external` runs them against real servers.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Result, ensure};
use tokio::time::{Instant, sleep};

use super::leases::{Lease, LeaseStore, Worker, worker_key};
use super::membership::{Membership, heartbeat};
use super::owner::contain;
use super::position::{Position, Retained};

const LEASE: Duration = Duration::from_secs(8);
const SECOND: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Keys {
    entries: RefCell<BTreeMap<String, (Vec<u8>, u64)>>,
    revision: Cell<u64>,
    /// Whether writes fail, as they do for a worker that is cut off.
    refuses_writes: Cell<bool>,
    /// Whether the next write works but is answered with an error.
    loses_answer: Cell<bool>,
}

impl LeaseStore for Keys {
    async fn get(&self, key: &str) -> Result<(Option<Vec<u8>>, u64)> {
        let (value, revision) = self.entries.borrow().get(key).cloned().unzip();
        // Another worker may act between a read and the write that follows it.
        tokio::task::yield_now().await;
        Ok((value, revision.unwrap_or(0)))
    }

    async fn update(&self, key: &str, value: Vec<u8>, revision: u64) -> Result<u64> {
        let mut entries = self.entries.borrow_mut();
        ensure!(
            !self.refuses_writes.get() && entries.get(key).map_or(0, |entry| entry.1) == revision
        );
        self.revision.set(self.revision.get() + 1);
        entries.insert(key.to_owned(), (value, self.revision.get()));
        ensure!(!self.loses_answer.take());
        Ok(self.revision.get())
    }

    async fn delete(&self, key: &str, revision: u64) -> Result<()> {
        let mut entries = self.entries.borrow_mut();
        ensure!(entries.get(key).is_some_and(|entry| entry.1 == revision));
        entries.remove(key);
        Ok(())
    }

    async fn workers(&self) -> Result<BTreeSet<String>> {
        let entries = self.entries.borrow();
        Ok(entries
            .keys()
            .filter_map(|key| Some(key.strip_prefix("worker.")?.to_owned()))
            .collect())
    }
}

fn worker() -> Worker {
    Worker {
        name: "a".to_owned(),
        http: None,
    }
}

/// Looks at the workers ten times a second, and tells when there was none left.
async fn declared_dead(keys: &Keys) -> Instant {
    let mut membership = Membership::new(LEASE);
    loop {
        sleep(SECOND / 10).await;
        if membership.living(keys).await.unwrap().is_empty() {
            return Instant::now();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_cut_off_worker_stops_reporting_before_another_takes_over() {
    let (keys, start, mut sure_until) = (Keys::default(), Instant::now(), None);
    let renewed = |renewal: Result<Instant>| sure_until = renewal.ok().or(sure_until);
    let cut_off = async {
        sleep(100 * SECOND + SECOND / 2).await;
        keys.refuses_writes.set(true);
    };
    let (error, (), dead) = tokio::join!(
        heartbeat(&keys, "a", worker(), LEASE, renewed),
        cut_off,
        declared_dead(&keys)
    );
    assert_eq!(error.to_string(), "the lease could not be renewed in time");
    assert_eq!(sure_until, Some(start + 100 * SECOND + LEASE.mul_f64(0.9)));
    assert!((108.0..108.3).contains(&(dead - start).as_secs_f64()));
}

#[tokio::test(start_paused = true)]
async fn a_lost_answer_costs_one_renewal_and_a_deleted_key_ends_the_session() {
    let (keys, mut outcomes) = (Keys::default(), String::new());
    let renewed = |renewal: Result<Instant>| outcomes.push(if renewal.is_ok() { '.' } else { 'x' });
    let trouble = async {
        sleep(SECOND * 3 / 2).await;
        keys.loses_answer.set(true);
        sleep(3 * SECOND).await;
        keys.delete(&worker_key("a"), keys.revision.get())
            .await
            .unwrap();
    };
    let (error, ()) = tokio::join!(heartbeat(&keys, "a", worker(), LEASE, renewed), trouble);
    assert_eq!(outcomes, "..x..");
    assert!(error.to_string().contains("taken over"));
}

#[tokio::test(start_paused = true)]
async fn an_outage_of_the_broker_does_not_count_against_a_worker() {
    let (keys, mut membership) = (Keys::default(), Membership::new(LEASE));
    keys.write(&worker_key("a"), &worker(), 0).await.unwrap();
    for (wait, forgets, living) in [
        (SECOND, false, 1),
        (9 * LEASE, true, 1),
        (LEASE - SECOND, false, 1),
        (SECOND, false, 0),
    ] {
        sleep(wait).await;
        if forgets {
            membership.forget();
        }
        assert_eq!(membership.living(&keys).await.unwrap().len(), living);
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_has_one_owner_until_it_is_freed_or_its_owner_is_gone() {
    let keys = Keys::default();
    let revision = keys.write(&worker_key("a"), &worker(), 0).await.unwrap();
    let claim = async |id, covered| {
        keys.claim("s", id, covered)
            .await
            .unwrap()
            .map(|(lease, _)| lease.covered.sequence)
    };
    assert_eq!(
        tokio::join!(biased; claim("a", 7), claim("b", 9)),
        (Some(7), None)
    );
    keys.free("s", "b").await.unwrap();
    assert_eq!((claim("b", 9).await, claim("a", 9).await), (None, Some(7)));
    keys.free("s", "a").await.unwrap();
    assert_eq!(claim("b", 9).await, Some(7));
    // Worker b has no key, so its lease is free.
    assert_eq!((claim("a", 9).await, claim("b", 9).await), (Some(7), None));
    keys.delete(&worker_key("a"), revision).await.unwrap();
    assert_eq!(claim("b", 9).await, Some(7));
}

#[tokio::test]
async fn a_panic_is_a_failure_like_any_other() {
    let outcome = contain(async { panic!("as a bug would") }).await;
    assert!(outcome.unwrap_err().to_string().contains("this is a bug"));
}

#[test]
fn new_numbers_are_told_from_retention_and_the_first_release_had_no_times() {
    let at = |sequence, time| Position {
        sequence,
        time: Some(time),
    };
    let old: Lease =
        serde_json::from_str(r#"{"owner":null,"checkpoint":null,"covered":50}"#).unwrap();
    for (first, last, expected) in [
        (at(1, 1), at(90, 900), [false, false]),
        (at(50, 500), at(50, 500), [false, false]),
        (at(60, 600), at(90, 900), [false, false]),
        (at(1, 600), at(20, 900), [true, true]),
        (at(1, 600), at(90, 900), [true, false]),
    ] {
        let retained = Retained { first, last };
        assert_eq!(
            [at(50, 500), old.covered].map(|covered| retained.is_renumbered_since(covered)),
            expected
        );
    }
}
