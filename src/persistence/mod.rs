//! Filtrations, their persistence diagrams, and distances between diagrams.

mod bottleneck;
mod components;
mod diagram;
pub(crate) mod landmarks;
mod power;
pub(crate) mod rips;

pub use diagram::{Bar, ByDimension, Diagram};
pub use power::Power;
