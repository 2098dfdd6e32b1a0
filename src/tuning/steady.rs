//! Keeps a stream's Q from flapping.

use super::lepski;

/// Choices in a row that must be clearly lower before Q falls.
const PATIENCE: usize = 3;

/// Follows Lepski's choices up at once, because too small a Q lets outliers in, and down slowly,
/// because too large a Q only blurs.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct SteadyChoice {
    pub(crate) q: Option<usize>,
    /// The latest choices, while all are clearly below `q`.
    pub(crate) lower: Vec<usize>,
}

impl SteadyChoice {
    pub(crate) fn q(&self) -> Option<usize> {
        self.q
    }

    pub(crate) fn is_valid(&self) -> bool {
        self.lower.len() < PATIENCE
            && self
                .q
                .iter()
                .chain(&self.lower)
                .all(|q| (1..=u32::MAX as usize).contains(q))
    }

    /// Takes a new choice into account, and gives the Q to use.
    pub(crate) fn follow(&mut self, choice: usize) -> usize {
        let mut q = self.q.map_or(choice, |q| q.max(choice));
        // The next rung down is within the choice's own noise.
        if 5 * choice > 3 * q {
            self.lower.clear();
        } else {
            self.lower.push(choice);
        }
        if self.lower.len() == PATIENCE {
            // One rung of margin, or the next unlucky window would send it up again.
            q = self.lower.drain(..).max().map_or(q, |highest| {
                q.min(lepski::rung_above(highest, lepski::GROWTH))
            });
        }
        *self.q.insert(q)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rises_at_once_and_falls_only_when_clearly_and_repeatedly_lower() {
        let mut steady = SteadyChoice::default();
        let followed =
            [7, 5, 7, 5, 5, 5, 55, 7, 37, 7, 11, 5, 7].map(|choice| steady.follow(choice));
        assert_eq!(followed, [7, 7, 7, 7, 7, 7, 55, 55, 55, 55, 55, 17, 17]);
    }
}
