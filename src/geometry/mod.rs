//! Points, distances between them, and the search for the nearest.

mod cells;
mod cloud;
mod distances;
mod grid;
mod kdtree;
mod neighbours;
pub(crate) mod order;
mod projection;
pub(crate) mod shapes;
pub(crate) mod simd;
mod synthetic;
mod tile;

pub(crate) use cells::Cells;
pub use cloud::Cloud;
pub(crate) use cloud::{check_point, distance, dot, squared_distance};
pub(crate) use distances::{Distances, PARALLEL_FROM, split_rows, triangle};
pub use grid::Grid;
pub(crate) use kdtree::KdTree;
pub(crate) use neighbours::{Neighbour, with_nearest};
pub(crate) use projection::Projection;
pub use synthetic::{Curve, Scatter, Synthetic};
pub(crate) use tile::{LANES, Lanes, Tile};
