//! Plots as SVG files.

mod canvas;
mod cloud;
mod time_axis;
mod timeline;

use std::path::Path;

use anyhow::{Context, Result};

pub(super) use cloud::draw as draw_cloud;
pub(super) use timeline::Timeline;

/// Checks the value of `--plot`, so that a wrong name costs no work.
pub(super) fn path(text: &str) -> Result<std::path::PathBuf, &'static str> {
    if text.to_lowercase().ends_with(".svg") {
        Ok(text.into())
    } else {
        Err("plots are SVG; give a name that ends in .svg")
    }
}

pub(super) fn save(path: &Path, svg: &str) -> Result<()> {
    std::fs::write(path, svg).with_context(|| format!("cannot write {}", path.display()))
}
