//! Weights that say how far each point is from the bulk of the data.

pub(crate) mod blocks;
mod index;
mod momdist;

pub(crate) use index::BlockIndex;
pub(crate) use momdist::Sample;
