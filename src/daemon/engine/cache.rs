//! Which slow streams keep what is derived from their samples.
//!
//! That is most of a stream's memory, and a stream with a point a minute can afford to derive it each time. So only
//! those that had work last keep it: all of them, if they are few.

use std::collections::VecDeque;
use std::sync::Arc;

/// This is a hundred streams of one channel.
const CAPACITY_BYTES: usize = 160 << 20;

#[derive(Default)]
pub(super) struct DerivedCache {
    /// Each stream with its bytes, the one that had work longest ago first.
    streams: VecDeque<(Arc<str>, usize)>,
    bytes: usize,
}

impl DerivedCache {
    /// Notes that a stream has had work, and gives those that must make way for it.
    pub(super) fn touch(&mut self, stream: &Arc<str>, bytes: usize) -> Vec<Arc<str>> {
        if let Some(place) = self
            .streams
            .iter()
            .rposition(|(known, _)| Arc::ptr_eq(known, stream))
        {
            self.bytes -= self.streams.remove(place).map_or(0, |(_, bytes)| bytes);
        }
        self.streams.push_back((stream.clone(), bytes));
        self.bytes += bytes;
        let mut evicted = Vec::new();
        while self.bytes > CAPACITY_BYTES
            && let Some((oldest, bytes)) = self.streams.pop_front()
        {
            self.bytes -= bytes;
            evicted.push(oldest);
        }
        evicted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_that_had_work_longest_ago_makes_way() {
        let (mut cache, [a, b, c]) = (
            DerivedCache::default(),
            ["a", "b", "c"].map(Arc::<str>::from),
        );
        for stream in [&a, &b, &a] {
            assert!(cache.touch(stream, CAPACITY_BYTES / 2).is_empty());
        }
        assert_eq!(cache.touch(&c, 1), std::slice::from_ref(&b));
        assert_eq!(cache.touch(&b, 2 * CAPACITY_BYTES), [a, c, b]);
    }
}
