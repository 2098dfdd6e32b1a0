//! Points, distances between them, and the search for the nearest.

mod cloud;
mod kdtree;
mod matrix;
pub(crate) mod order;
mod projection;
pub(crate) mod shapes;
pub(crate) mod simd;
mod tile;

pub use cloud::Cloud;
pub(crate) use cloud::{check_point, distance, squared_distance};
pub(crate) use kdtree::KdTree;
pub(crate) use matrix::{DistanceMatrix, PARALLEL_FROM, split_rows, triangle};
pub(crate) use projection::Projection;
pub(crate) use tile::{LANES, Lanes, Tile};
