//! When a stream's Q is tuned again.

use super::Settings;
use crate::analysis::Analyzer;
use crate::tuning::{Rung, SteadyChoice};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Retuner {
    pub(crate) choice: SteadyChoice,
    pub(crate) ladder: Vec<Rung>,
    /// The sample at which `ladder` was climbed.
    pub(crate) tuned_at: u64,
}

impl Retuner {
    /// Climbs the ladder once a window or every ten updates, whichever is rarer, and at once when the
    /// current Q stops withstanding the outliers.
    pub(super) fn update(&mut self, analyzer: &mut Analyzer<'_>, seq: u64, settings: &Settings) {
        if analyzer.given_q().is_some() {
            return;
        }
        let top = analyzer.budget_q();
        let (window, last_top) = (
            settings.window as u64,
            self.ladder.last().map_or(0, |rung| rung.q),
        );
        let fits = top == last_top || (seq < window && top < 2 * last_top);
        let fresh = fits && seq.saturating_sub(self.tuned_at) < window.max(10 * settings.every());
        if !(fresh
            && self
                .choice
                .q()
                .is_some_and(|q| analyzer.withstands(q.min(top))))
        {
            let (choice, ladder) = analyzer.tune();
            if !ladder.iter().any(|rung| Some(rung.q) == self.choice.q()) {
                // The window is still filling, and the last Q was a top rung that no longer exists.
                self.choice = SteadyChoice::default();
            }
            self.choice.follow(choice);
            (self.ladder, self.tuned_at) = (ladder, seq);
        }
    }

    /// The Q to report, and what it was chosen from. Before any tuning it is the budget's.
    pub(super) fn current(&self, analyzer: &Analyzer<'_>) -> (usize, Vec<Rung>) {
        let tuned = self
            .choice
            .q()
            .unwrap_or(usize::MAX)
            .min(analyzer.budget_q());
        analyzer
            .given_q()
            .map_or_else(|| (tuned, self.ladder.clone()), |q| (q, Vec::new()))
    }

    pub(super) fn is_valid(&self) -> bool {
        self.choice.is_valid() && self.ladder.iter().all(|rung| rung.q <= u32::MAX as usize)
    }
}
