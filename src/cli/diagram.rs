use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::input::{self, Input};
use super::{plot, print_json, usage};
use crate::analysis::{Analysis, analyze, analyze_weighted};
use crate::daemon::Overrides;
use crate::stream::Settings;
use crate::words::{count, length, shape};

/// Bars of each dimension that are listed for people.
const LISTED: usize = 5;

/// Find the clusters and loops of one point cloud
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  shapewatch diagram points.csv --columns x,y --outlier-budget 10%"
)]
pub(super) struct Diagram {
    #[command(flatten)]
    input: Input,
    /// Use these weights, one number a line, in place of computed ones
    #[arg(long, value_name = "FILE", conflicts_with_all = ["weights", "q"])]
    weights_file: Option<PathBuf>,
    /// Print the whole report as JSON
    #[arg(long)]
    json: bool,
    /// Draw the cloud, coloured by weight, beside its diagram
    #[arg(long, value_name = "FILE.svg", value_parser = plot::path)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    settings: Overrides<false>,
}

impl Diagram {
    pub(super) fn run(self) -> Result<()> {
        let mut options = self.settings.apply(Settings::default()).analysis;
        options.picture = self.plot.is_some();
        options.check_alone().map_err(usage)?;
        let cloud = self.input.cloud()?;
        let analysis = match &self.weights_file {
            Some(path) => analyze_weighted(&cloud, &self.input.numbers(path)?, &options)
                .with_context(|| input::name(path))?,
            None => analyze(&cloud, &options)?,
        };
        if let Some((path, picture)) = self.plot.zip(analysis.picture.as_ref()) {
            plot::save(
                &path,
                &plot::draw_cloud(&input::short_name(&self.input.file), &analysis, picture),
            )?;
        }
        let out = &mut io::stdout().lock();
        if self.json {
            print_json(out, &analysis)
        } else {
            Ok(describe(out, &analysis, cloud.dim())?)
        }
    }
}

fn describe(out: &mut impl Write, analysis: &Analysis, dim: usize) -> io::Result<()> {
    writeln!(
        out,
        "{} in {}: {}",
        count(analysis.n, "point"),
        count(dim, "dimension"),
        shape(analysis.features.h0, analysis.features.h1)
    )?;
    if !analysis.ladder.is_empty() {
        let ladder: Vec<String> = analysis
            .ladder
            .iter()
            .map(|rung| rung.q.to_string())
            .collect();
        writeln!(out, "Q = {}, chosen from {}", analysis.q, ladder.join(" "))?;
    } else if analysis.q > 1 {
        writeln!(out, "Q = {}", analysis.q)?;
    }
    if analysis.approximation > 0.0 {
        writeln!(
            out,
            "Computed on landmarks, to within {}",
            length(analysis.approximation)
        )?;
    }
    for (title, bars) in ["Clusters (H0)", "Loops (H1)"]
        .into_iter()
        .zip(analysis.diagram.dimensions())
    {
        if bars.is_empty() {
            continue;
        }
        writeln!(
            out,
            "\n{title:<14}{:>12}{:>12}{:>12}",
            "birth", "death", "lasts"
        )?;
        for bar in bars.iter().take(LISTED) {
            let [birth, death, lasts] = [bar.birth(), bar.death(), bar.persistence()].map(length);
            writeln!(out, "{:14}{birth:>12}{death:>12}{lasts:>12}", "")?;
        }
        if bars.len() > LISTED {
            writeln!(
                out,
                "{:>50}",
                format!("and {} shorter", bars.len() - LISTED)
            )?;
        }
    }
    let [h0, h1] = [analysis.noise.h0, analysis.noise.h1].map(length);
    writeln!(
        out,
        "\nValues are radii. Clusters that last up to {h0} and loops up to {h1} count as noise."
    )
}
