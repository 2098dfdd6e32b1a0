//! Plots as SVG files.

mod canvas;
mod cloud;
mod time_axis;
mod timeline;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

pub(super) use cloud::draw as draw_cloud;
pub(super) use timeline::Timeline;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    Svg,
    Html,
}

impl Format {
    pub(super) fn of(path: &Path) -> Option<Self> {
        match &*path.extension()?.to_str()?.to_lowercase() {
            "svg" => Some(Self::Svg),
            "html" | "htm" => Some(Self::Html),
            _ => None,
        }
    }
}

/// Checks the value of `--plot`, so that a wrong name costs no work.
pub(super) fn path(text: &str) -> Result<PathBuf, &'static str> {
    let is_svg = text.to_lowercase().ends_with(".svg");
    is_svg
        .then(|| text.into())
        .ok_or("plots are SVG; give a name that ends in .svg")
}

/// The same, where the page may be written too.
pub(super) fn path_or_page(text: &str) -> Result<PathBuf, &'static str> {
    Format::of(text.as_ref())
        .map(|_| text.into())
        .ok_or("give a name that ends in .svg or .html")
}

pub(super) fn save(path: &Path, svg: &str) -> Result<()> {
    std::fs::write(path, svg).with_context(|| format!("cannot write {}", path.display()))
}
