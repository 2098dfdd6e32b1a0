//! The diagram of one cloud, and what is done with diagrams.
//!
//! Arrays are copied before the GIL is let go, because another thread could change them.

use numpy::{
    IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use shapewatch::{Analysis, Bar, Cloud, Diagram, Error, ImageGrid, Options, bindings};

use crate::{from_json, refusal, threads, to_json};

pub(crate) type Table<'py> = PyReadonlyArray2<'py, f64>;
type Weights<'py> = Option<PyReadonlyArray1<'py, f64>>;

pub(crate) fn cloud(points: &Table<'_>) -> PyResult<Cloud> {
    let (dim, values) = (points.shape()[1], points.to_vec()?);
    if let Some(place) = values.iter().position(|value| !value.is_finite()) {
        let (row, column) = (place / dim + 1, place % dim + 1);
        return Err(refusal(format!(
            "the value in row {row} and column {column} is {}, but must be finite",
            values[place]
        )));
    }
    Cloud::from_flat(dim, values).map_err(refusal)
}

fn analysis(
    cloud: &Cloud,
    weights: Option<Vec<f64>>,
    options: &Options,
) -> Result<Analysis, Error> {
    match weights {
        Some(weights) => shapewatch::analyze_weighted(cloud, &weights, options),
        None => shapewatch::analyze(cloud, options),
    }
}

/// Gives the bars of each dimension, the bound on their error, and the warnings.
#[pyfunction]
#[expect(clippy::type_complexity, reason = "Python unpacks it at once")]
pub(crate) fn diagram<'py>(
    py: Python<'py>,
    values: Table<'py>,
    weights: Weights<'py>,
    are_distances: bool,
    options: &str,
) -> PyResult<(Vec<Bound<'py, PyArray2<f64>>>, f64, Vec<String>)> {
    let options = bindings::without_counting(from_json(options)?);
    let weights = weights.map(|weights| weights.to_vec()).transpose()?;
    let (diagram, bound, warnings) = if are_distances {
        let values = values.to_vec()?;
        let work = || bindings::diagram_of_distances(&values, weights.as_deref(), &options);
        (threads::run(py, work)?.map_err(refusal)?, 0.0, Vec::new())
    } else {
        let cloud = cloud(&values)?;
        let found = threads::run(py, || analysis(&cloud, weights, &options))?.map_err(refusal)?;
        (found.diagram, found.approximation, found.warnings)
    };
    let array = |bars: Vec<Bar>| {
        let ends: Vec<f64> = bars
            .iter()
            .flat_map(|bar| [bar.birth(), bar.death()])
            .collect();
        ends.into_pyarray(py).reshape([bars.len(), 2])
    };
    let arrays = [diagram.h0, diagram.h1]
        .into_iter()
        .chain(diagram.h2)
        .map(array);
    Ok((arrays.collect::<PyResult<_>>()?, bound, warnings))
}

#[pyfunction]
pub(crate) fn analyze(
    py: Python<'_>,
    points: Table<'_>,
    weights: Weights<'_>,
    options: &str,
) -> PyResult<String> {
    let (cloud, options) = (cloud(&points)?, from_json(options)?);
    let weights = weights.map(|weights| weights.to_vec()).transpose()?;
    to_json(&threads::run(py, || analysis(&cloud, weights, &options))?.map_err(refusal)?)
}

#[pyfunction]
pub(crate) fn weigh<'py>(
    py: Python<'py>,
    points: Table<'py>,
    places: Table<'py>,
    options: &str,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (points, places, options) = (cloud(&points)?, cloud(&places)?, from_json(options)?);
    let weights = threads::run(py, || shapewatch::weigh(&points, &places, &options))?;
    Ok(weights.map_err(refusal)?.into_pyarray(py))
}

/// A diagram whose clusters are these bars.
fn holding(bars: &Table<'_>) -> PyResult<Diagram> {
    let bars = bars
        .as_slice()?
        .chunks_exact(2)
        .enumerate()
        .map(|(row, ends)| {
            Bar::new(ends[0], ends[1]).map_err(|cause| refusal(format!("row {}: {cause}", row + 1)))
        });
    Ok(Diagram::new(bars.collect::<PyResult<_>>()?, Vec::new()))
}

/// Without an order, this is the bottleneck distance.
#[pyfunction]
pub(crate) fn distance(
    py: Python<'_>,
    first: Table<'_>,
    second: Table<'_>,
    order: Option<f64>,
) -> PyResult<f64> {
    let (first, second) = (holding(&first)?, holding(&second)?);
    let work = || {
        order.map_or_else(
            || Ok(first.bottleneck(&second)),
            |order| first.wasserstein(&second, order),
        )
    };
    Ok(threads::run(py, work)?.map_err(refusal)?.h0)
}

#[pyfunction]
pub(crate) fn image<'py>(
    py: Python<'py>,
    bars: Table<'py>,
    births: [f64; 2],
    persistences: [f64; 2],
    pixels: [usize; 2],
    sigma: f64,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (diagram, grid) = (
        holding(&bars)?,
        ImageGrid::new(births, persistences, pixels, sigma).map_err(refusal)?,
    );
    threads::run(py, || diagram.image(&grid).h0)?
        .into_pyarray(py)
        .reshape(pixels)
}
