use std::io::{self, BufWriter, Write};

use anyhow::Result;

use super::usage;
use crate::geometry::{Curve, Scatter, Synthetic};

/// Print a known shape with noise and outliers, as CSV
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  shapewatch generate lemniscate --outliers 20 --scatter matern | shapewatch diagram -"
)]
pub(super) struct Generate {
    curve: Curve,
    /// Points, outliers included [default: 500]
    #[arg(long, short)]
    n: Option<usize>,
    /// Dimensions; beyond its own, the curve is turned at random
    #[arg(long, value_name = "N")]
    dim: Option<usize>,
    /// Standard deviation in each coordinate [default: 0.05]
    #[arg(long, value_name = "SD")]
    noise: Option<f64>,
    /// How many of the points are outliers
    #[arg(long, value_name = "N", default_value_t = 0)]
    outliers: usize,
    /// How they lie
    #[arg(long, value_name = "HOW", default_value = "uniform")]
    scatter: Scatter,
    /// Half the side of their cube [default: 1.5]
    #[arg(long, value_name = "LENGTH")]
    extent: Option<f64>,
    /// Matérn clusters [default: 4]
    #[arg(long, value_name = "N")]
    clusters: Option<usize>,
    /// The radius of each [default: 0.05]
    #[arg(long, value_name = "LENGTH")]
    cluster_radius: Option<f64>,
    /// Decides the points
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

impl Generate {
    pub(super) fn run(self) -> Result<()> {
        let usual = Synthetic::new(self.curve);
        let recipe = Synthetic {
            n: self.n.unwrap_or(usual.n),
            dim: self.dim,
            noise: self.noise.unwrap_or(usual.noise),
            outliers: self.outliers,
            scatter: self.scatter,
            extent: self.extent.unwrap_or(usual.extent),
            clusters: self.clusters.unwrap_or(usual.clusters),
            cluster_radius: self.cluster_radius.unwrap_or(usual.cluster_radius),
            seed: self.seed,
            ..usual
        };
        let mut out = BufWriter::new(io::stdout().lock());
        for point in recipe.generate().map_err(usage)?.points() {
            writeln!(
                out,
                "{}",
                point
                    .iter()
                    .map(|x| format!("{x:.6}"))
                    .collect::<Vec<_>>()
                    .join(",")
            )?;
        }
        Ok(out.flush()?)
    }
}
