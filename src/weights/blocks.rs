//! Which block each arrival belongs to.
//!
//! Every run of Q arrivals is dealt to the Q blocks in a fresh random order. Independent draws would
//! leave blocks empty, and a fixed order would show each block one phase of a periodic signal.

use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The block of each of `arrivals`, which depends on nothing but the seed, Q and the arrival.
pub(crate) fn assign(seed: u64, q: usize, arrivals: Range<u64>) -> Vec<u32> {
    let (skip, count) = (
        (arrivals.start % q as u64) as usize,
        (arrivals.end - arrivals.start) as usize,
    );
    // The shuffle is spelt out, one word an arrival, so that it can start at any run and does not
    // change with the version of `rand`.
    let mut key = [0; 32];
    key[..8].copy_from_slice(&seed.to_le_bytes());
    let mut rng = ChaCha8Rng::from_seed(key);
    rng.set_stream(q as u64);
    rng.set_word_pos(u128::from(arrivals.start) - skip as u128);
    let mut blocks = vec![0; (skip + count).next_multiple_of(q)];
    for run in blocks.chunks_exact_mut(q) {
        for block in 0..q {
            let place = ((u64::from(rng.next_u32()) * (block as u64 + 1)) >> 32) as usize;
            run[block] = run[place];
            run[place] = block as u32;
        }
    }
    blocks.truncate(skip + count);
    blocks.drain(..skip);
    blocks
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_run_is_a_new_permutation() {
        let blocks = assign(0, 23, 0..230);
        let runs: std::collections::HashSet<&[u32]> = blocks.chunks(23).collect();
        assert_eq!(runs.len(), 10);
        assert!(
            runs.iter()
                .all(|run| (0..23).all(|block| run.contains(&block)))
        );
    }

    #[test]
    fn an_arrival_keeps_its_block_as_the_window_slides() {
        assert_eq!(assign(5, 7, 0..100)[38..91], assign(5, 7, 38..91));
        assert_ne!(assign(5, 7, 0..100), assign(6, 7, 0..100));
    }

    /// Stored baselines rely on this.
    #[test]
    fn the_assignment_is_the_same_in_every_release() {
        assert_eq!(assign(0, 5, 0..10), [0, 1, 2, 3, 4, 3, 4, 2, 0, 1]);
    }
}
