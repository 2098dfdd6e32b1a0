//! When a stream's Q is tuned again.

use super::Settings;
use crate::analysis::Study;
use crate::tuning::{Rung, SteadyChoice};

#[derive(Clone, Debug, Default)]
pub(super) struct Retuner {
    choice: SteadyChoice,
    ladder: Vec<Rung>,
    /// The sample at which `ladder` was climbed.
    tuned_at: u64,
}

impl Retuner {
    /// Climbs the ladder once a window or every ten updates, whichever is rarer, and at once when the
    /// current Q stops withstanding the outliers.
    pub(super) fn update(&mut self, study: &mut Study<'_>, seq: u64, settings: &Settings) {
        if study.given_q().is_some() {
            return;
        }
        let top = study.budget_q();
        let (window, last_top) = (
            settings.window as u64,
            self.ladder.last().map_or(0, |rung| rung.q),
        );
        let fits = top == last_top || (seq < window && top < 2 * last_top);
        let fresh = fits && seq - self.tuned_at < window.max(10 * settings.every());
        if !(fresh
            && self
                .choice
                .q()
                .is_some_and(|q| study.withstands(q.min(top))))
        {
            let (choice, ladder) = study.tune();
            if !ladder.iter().any(|rung| Some(rung.q) == self.choice.q()) {
                // The window is still filling, and the last Q was a top rung that no longer exists.
                self.choice = SteadyChoice::default();
            }
            self.choice.follow(choice);
            (self.ladder, self.tuned_at) = (ladder, seq);
        }
    }

    /// The Q to report, and what it was chosen from. Before any tuning it is the budget's.
    pub(super) fn current(&self, study: &Study<'_>) -> (usize, Vec<Rung>) {
        let tuned = self.choice.q().unwrap_or(usize::MAX).min(study.budget_q());
        study
            .given_q()
            .map_or_else(|| (tuned, self.ladder.clone()), |q| (q, Vec::new()))
    }
}
