//! From a cloud to its diagram: weights, the choice of Q, landmarks, and the count of features.

mod family;
mod options;
mod outcome;
mod picture;
mod sites;
mod study;
#[cfg(test)]
mod tests;

pub use options::{Blocks, Landmarks, Options, Weighting};
pub use outcome::Analysis;
pub(crate) use picture::Picture;
pub(crate) use study::{Shape, Study};

use crate::error::{Error, require};
use crate::geometry::Cloud;
use crate::weights::BlockIndex;
use family::Family;

/// Computes the weighted Rips diagram of a cloud, as it is: nothing is scaled or embedded.
pub fn analyze(cloud: &Cloud, options: &Options) -> Result<Analysis, Error> {
    options.check(cloud.len())?;
    let factor = safe_factor(cloud.coordinates());
    let (cloud, mut index) = (cloud.scaled(factor), BlockIndex::fixed());
    let mut study = Study::new(&cloud, 0, options, &mut index);
    let (q, ladder) = study
        .given_q()
        .map_or_else(|| study.tune(), |q| (q, Vec::new()));
    let mut analysis = study.conclude(q, ladder);
    analysis.rescale(factor.recip());
    Ok(analysis)
}

/// Like [`analyze`], with one finite, non-negative weight given for each point.
pub fn analyze_weighted(
    cloud: &Cloud,
    weights: &[f64],
    options: &Options,
) -> Result<Analysis, Error> {
    let n = cloud.len();
    require(
        weights.len() == n,
        "the number of weights",
        weights.len(),
        format_args!("the number of points, {n}"),
    )?;
    if let Some(place) = weights
        .iter()
        .position(|weight| !(0.0..f64::INFINITY).contains(weight))
    {
        let name = format_args!("{} at point {}", weights[place], place + 1);
        return Err(Error::parameter(
            "a weight",
            name,
            "finite and not negative",
        ));
    }
    if weights.iter().all(|&weight| weight == 0.0) {
        return analyze(
            cloud,
            &Options {
                weighting: Weighting::None,
                ..options.clone()
            },
        );
    }
    options.check(n)?;
    let factor = safe_factor(cloud.coordinates().iter().chain(weights));
    let cloud = cloud.scaled(factor);
    let mut family = Family::new(
        sites::Sites::all(&cloud),
        options.power,
        options.vertices(n),
    );
    family.insert(
        1,
        weights.iter().map(|weight| weight.abs() * factor).collect(),
    );
    let noise = outcome::noise_level(&cloud, family.median_weight(1));
    let shown = family.diagram(1).clone();
    let mut analysis = Analysis {
        n,

        features: shown.diagram.features(noise),
        diagram: shown.diagram,
        approximation: shown.bound,
        noise,
        ..Analysis::empty(options.power)
    };
    analysis.picture = options
        .picture
        .then(|| Picture::new(&cloud, family.typical_weights(1)));
    analysis.rescale(factor.recip());
    Ok(analysis)
}

/// A power of two, which rounds nothing, that keeps squares from overflowing or vanishing.
fn safe_factor<'a>(lengths: impl IntoIterator<Item = &'a f64>) -> f64 {
    let largest = lengths
        .into_iter()
        .fold(0.0, |largest, x| x.abs().max(largest));
    match largest.log2().ceil() {
        exponent if exponent > 500.0 => 2f64.powi(500 - exponent as i32),
        exponent if exponent < -300.0 => 2f64.powi(700),
        _ => 1.0,
    }
}
