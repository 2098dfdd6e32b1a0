//! Numbers and shapes in plain words.

use crate::persistence::ByDimension;

pub(super) fn count(count: usize, noun: &str) -> String {
    match count {
        0 => format!("no {noun}s"),
        1 => format!("1 {noun}"),
        _ => format!("{count} {noun}s"),
    }
}

pub(super) fn shape(features: ByDimension<usize>) -> String {
    format!(
        "{}, {}",
        count(features.h0, "cluster"),
        count(features.h1, "loop")
    )
}

/// Four significant digits.
pub(super) fn length(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        f64::INFINITY => "inf".to_owned(),
        size @ 1e-4..1e6 => format!("{value:.*}", (3.0 - size.log10().floor()).max(0.0) as usize),
        _ => format!("{value:.3e}"),
    }
}
