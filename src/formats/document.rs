//! Small text files that are read whole.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::UTF_8;

/// This is far above any config or report, and stops a wrong file from filling the memory.
const MAX_BYTES: u64 = 256 << 20;

/// Reads UTF-8, or whatever a byte-order mark announces.
pub(crate) fn read_text(source: impl Read) -> Result<String> {
    let mut bytes = Vec::new();
    source.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 <= MAX_BYTES,
        "the file is larger than {} MB",
        MAX_BYTES >> 20
    );
    let (text, _, damaged) = UTF_8.decode(&bytes);
    let line = text
        .lines()
        .position(|line| line.contains(['\u{fffd}', '\0']))
        .filter(|_| damaged || text.contains('\0'));
    ensure!(
        line.is_none(),
        "line {} is not UTF-8; save the file as UTF-8",
        line.unwrap_or(0) + 1
    );
    Ok(text.into_owned())
}

pub(crate) fn read_file(path: &Path) -> Result<String> {
    File::open(path)
        .map_err(Into::into)
        .and_then(read_text)
        .with_context(|| format!("cannot read {}", path.display()))
}
