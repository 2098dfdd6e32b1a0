//! Which worker should have which stream. Workers that see the same lists reach the same answer, and
//! where they briefly do not, the leases decide.

use std::collections::BTreeSet;

/// The same in every release, so that workers of different releases agree.
fn affinity(stream: u32, worker: u32) -> u64 {
    let mixed = (u64::from(stream) << 32 | u64::from(worker)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9)
}

/// The streams of `worker`. Each stream goes to the worker that it likes best among those with room,
/// so few move when a worker comes or goes, and none has over 5% more than an even share, or over `limit`.
pub(super) fn share<'a>(
    streams: &'a BTreeSet<String>,
    workers: &BTreeSet<String>,
    worker: &str,
    limit: usize,
) -> BTreeSet<&'a str> {
    let room = (streams.len() + streams.len() / 20)
        .div_ceil(workers.len().max(1))
        .min(limit);
    let mut loads: Vec<(u32, &String, usize)> = workers
        .iter()
        .map(|id| (crc32fast::hash(id.as_bytes()), id, 0))
        .collect();
    let is_ours = |stream: &&String| {
        let stream = crc32fast::hash(stream.as_bytes());
        let open = loads.iter_mut().filter(|(.., load)| *load < room);
        open.max_by_key(|(hash, ..)| affinity(stream, *hash))
            .is_some_and(|(_, id, load)| {
                *load += 1;
                *id == worker
            })
    };
    streams.iter().filter(is_ours).map(String::as_str).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_are_even_and_a_new_worker_moves_few_streams() {
        let streams: BTreeSet<String> = (0..1000).map(|i| format!("s{i}")).collect();
        let shares = |count: usize, limit: usize| {
            let workers: BTreeSet<String> = (0..count).map(|i| format!("w{i}")).collect();
            workers
                .iter()
                .map(|worker| share(&streams, &workers, worker, limit))
                .collect::<Vec<_>>()
        };
        let (before, after) = (shares(4, 1000), shares(5, 1000));
        assert!(shares(5, 200).iter().all(|share| share.len() == 200));
        assert_eq!(after.iter().flatten().collect::<BTreeSet<_>>().len(), 1000);
        assert_eq!(after.iter().map(BTreeSet::len).sum::<usize>(), 1000);
        assert!(after.iter().all(|share| (160..=210).contains(&share.len())));
        let stayed: usize = before
            .iter()
            .zip(&after)
            .map(|(before, after)| before.intersection(after).count())
            .sum();
        assert!(stayed > 750, "{stayed}");
    }
}
