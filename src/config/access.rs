//! Who may read and who may write.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use subtle::ConstantTimeEq;

use crate::formats::read_file;

pub(crate) const WRITE_TOKEN: &str = "SHAPEWATCH_WRITE_TOKEN";
const READ_TOKEN: &str = "SHAPEWATCH_READ_TOKEN";
/// A shorter token could be guessed by trying them all.
const MIN_TOKEN_BYTES: usize = 8;

/// What a token allows. Each right includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Right {
    Nothing,
    Read,
    Write,
}

/// The tokens that are accepted. This type has no `Debug`, and no error quotes a token, so that none can reach a log.
#[derive(Default)]
pub(crate) struct Access {
    tokens: Vec<(Right, String)>,
}

impl Access {
    /// From the environment, and from a file with lines `read TOKEN` and `write TOKEN`.
    pub(crate) fn load(file: Option<&Path>) -> Result<Self> {
        let mut access = Self::default();
        for (right, variable) in [(Right::Read, READ_TOKEN), (Right::Write, WRITE_TOKEN)] {
            std::env::var(variable)
                .map_or(Ok(()), |token| access.add(right, token.trim(), variable))?;
        }
        let Some(path) = file else { return Ok(access) };
        let before = access.tokens.len();
        for (number, line) in (1..).zip(read_file(path)?.lines()) {
            let place = format!("{}, line {number}", path.display());
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["read", token] => access.add(Right::Read, token, &place)?,
                ["write", token] => access.add(Right::Write, token, &place)?,
                ref words if words.first().is_none_or(|word| word.starts_with('#')) => {}
                _ => bail!("{place}: expected `read TOKEN` or `write TOKEN`"),
            }
        }
        ensure!(
            access.tokens.len() > before,
            "{} holds no token",
            path.display()
        );
        Ok(access)
    }

    fn add(&mut self, right: Right, token: &str, place: &str) -> Result<()> {
        let is_usable =
            token.len() >= MIN_TOKEN_BYTES && token.bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(
            is_usable,
            "{place}: a token must be at least {MIN_TOKEN_BYTES} visible ASCII characters"
        );
        self.tokens.push((right, token.to_owned()));
        Ok(())
    }

    pub(crate) fn is_guarded(&self) -> bool {
        !self.tokens.is_empty()
    }

    pub(crate) fn right(&self, offered: Option<&[u8]>) -> Right {
        let matching = self
            .tokens
            .iter()
            .filter(|(_, token)| token.as_bytes().ct_eq(offered.unwrap_or_default()).into());
        let least = if self.is_guarded() {
            Right::Nothing
        } else {
            Right::Write
        };
        matching.map(|(right, _)| *right).fold(least, Right::max)
    }
}
