//! Filtrations, their persistence diagrams, and distances between diagrams.

mod bottleneck;
mod components;
pub(crate) mod cubical;
mod diagram;
mod image;
mod labels;
pub(crate) mod landmarks;
mod power;
pub(crate) mod rips;
mod summaries;
pub(crate) mod voids;
mod wasserstein;

pub(crate) use components::Components;
pub use diagram::{Bar, ByDimension, Diagram};
pub use image::ImageGrid;
pub use power::Power;
