//! Turns a stream's windows into reports.

use super::retune::Retuner;
use super::{Report, Settings, State, View};
use crate::analysis::Study;
use crate::geometry::Cloud;
use crate::weights::BlockIndex;

/// Coordinates are clamped to this, which is safe to square and an outlier all the same.
const FARTHEST: f64 = 1e100;

/// Everything that a stream remembers from one update to the next.
pub(crate) struct Monitor {
    name: String,
    settings: Settings,
    retuner: Retuner,
    index: BlockIndex,
}

impl Monitor {
    pub(crate) fn new(name: String, settings: Settings) -> Self {
        Self {
            name,
            settings,
            retuner: Retuner::default(),
            index: BlockIndex::sliding(),
        }
    }

    pub(crate) fn update(&mut self, view: &View) -> Report {
        let clamped = view
            .samples
            .coordinates()
            .iter()
            .map(|x| x.clamp(-FARTHEST, FARTHEST));
        let cloud = Cloud::from_flat(view.samples.dim(), clamped.collect());
        let first = view.seq - cloud.len() as u64;
        let mut study = Study::new(&cloud, first, &self.settings.analysis, &mut self.index);
        if view.scheduled {
            self.retuner
                .update(&mut study, view.seq, self.settings.window as u64);
        }
        let (q, ladder) = self.retuner.current(&study);
        let state = if cloud.len() < self.settings.window {
            State::Warming
        } else {
            State::Ok
        };
        Report {
            stream: self.name.clone(),
            seq: view.seq,
            analysis: study.conclude(q, ladder),
            state,
        }
    }
}
