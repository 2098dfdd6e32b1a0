//! The latest episodes of one stream.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::stream::{Episode, Labels};

/// The most episodes that a stream keeps: two months of one a day.
const MAX_EPISODES: usize = 64;
/// What a full history usually takes. An episode's names and summary come to a few hundred bytes.
pub(crate) const HISTORY_BYTES: usize = MAX_EPISODES * 512;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RecordedEpisode {
    pub(crate) episode: Arc<Episode>,
    /// When the daemon learnt of it, in microseconds since 1970. This orders episodes that have one time.
    pub(crate) recorded_at: u64,
}

impl RecordedEpisode {
    pub(crate) fn now(episode: Episode) -> Self {
        let since = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        Self {
            episode: Arc::new(episode),
            recorded_at: since.as_micros() as u64,
        }
    }
}

/// What is new about an episode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum News {
    Started,
    Grew,
    Ended,
}

/// The episodes are in the order in which they were raised.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct EpisodeHistory(VecDeque<RecordedEpisode>);

impl EpisodeHistory {
    /// Adds an episode, or brings it up to date. Nothing is new about one that is found a second time,
    /// as happens when samples are judged again after a restart.
    pub(crate) fn record(&mut self, found: &RecordedEpisode) -> Option<News> {
        let episode = &found.episode;
        let Some(known) = self
            .0
            .iter_mut()
            .find(|known| known.episode.is_same(episode))
        else {
            if self.0.len() >= MAX_EPISODES {
                // A long change must not be pushed out by the events that happen during it.
                let oldest = self.0.iter().position(|known| known.episode.end.is_some());
                self.0.remove(oldest.unwrap_or(0));
            }
            let index = self
                .0
                .partition_point(|known| known.episode.raised <= episode.raised);
            self.0.insert(index, found.clone());
            return Some(News::Started);
        };
        let news = match (known.episode.end, episode.end) {
            (None, Some(_)) => News::Ended,
            (None, None) if episode.score > known.episode.score => News::Grew,
            _ => return None,
        };
        known.episode = episode.clone();
        Some(news)
    }

    /// Gives the episodes their stream's labels, which are not stored.
    pub(crate) fn label(&mut self, labels: &Option<Arc<Labels>>) {
        for known in self
            .0
            .iter_mut()
            .filter(|known| known.episode.labels != *labels)
        {
            Arc::make_mut(&mut known.episode).labels.clone_from(labels);
        }
    }

    /// The episodes, oldest first.
    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = &RecordedEpisode> {
        self.0.iter()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stream::EpisodeKind::{self, Change, Event};

    fn episode(kind: EpisodeKind, raised: u64, end: Option<u64>, score: f64) -> RecordedEpisode {
        RecordedEpisode::now(Episode {
            end,
            score,
            ..Episode::new("s", kind, raised, raised)
        })
    }

    #[test]
    fn an_episode_only_moves_forward() {
        let mut history = EpisodeHistory::default();
        let steps = [
            (None, 2.0),
            (None, 3.0),
            (None, 2.0),
            (Some(9), 3.0),
            (None, 4.0),
            (Some(9), 3.0),
        ];
        assert_eq!(
            steps.map(|(end, score)| history.record(&episode(Event, 5, end, score))),
            [
                Some(News::Started),
                Some(News::Grew),
                None,
                Some(News::Ended),
                None,
                None
            ]
        );
    }

    #[test]
    fn the_history_is_bounded_and_keeps_what_goes_on() {
        let mut history = EpisodeHistory::default();
        history.record(&episode(Change, 1, None, 2.0));
        for raised in 2..=200 {
            history.record(&episode(Event, raised, Some(raised), 2.0));
        }
        let kept: Vec<u64> = history.iter().map(|known| known.episode.raised).collect();
        assert_eq!(kept, [1].into_iter().chain(138..=200).collect::<Vec<_>>());
    }
}
