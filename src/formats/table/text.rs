//! The lines of a file, whatever its encoding and line ending.

use std::io::{BufRead, BufReader, Cursor, Read};

use anyhow::{Result, bail};
use encoding_rs::{Decoder, Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// A file with longer lines is no table, and would otherwise be read whole in search of a line end.
const MAX_LINE_BYTES: usize = 1 << 20;
/// The size of one read, which is that of a pipe's buffer on Linux.
const CHUNK_BYTES: usize = 1 << 16;

pub(super) struct Line {
    /// Counted from 1.
    pub(super) number: u64,
    pub(super) text: String,
}

pub(super) struct Text {
    source: BufReader<Box<dyn Read>>,
    /// Set for UTF-16. Other encodings agree with ASCII on digits and separators.
    decoder: Option<Decoder>,
    /// Read and, if UTF-16, converted.
    buffer: Vec<u8>,
    start: usize,
    after_return: bool,
    number: u64,
    /// About how much of the source the lines so far took.
    pub(super) bytes_used: u64,
    /// The first line that was not UTF-8.
    pub(super) legacy_line: Option<u64>,
}

impl Text {
    pub(super) fn open(mut source: Box<dyn Read>) -> Result<Self> {
        let mut head = Vec::new();
        source.by_ref().take(4).read_to_end(&mut head)?;
        let encoding = match head[..] {
            [b'P', b'K', 3, 4] | [0xD0, 0xCF, 0x11, 0xE0] => {
                bail!("this is a spreadsheet or an archive; save it as CSV")
            }
            [0x1F, 0x8B, ..] => bail!("this is compressed; pipe it through gunzip"),
            [0xFF, 0xFE, 0, 0] | [0, 0, 0xFE, 0xFF] => bail!("this is UTF-32; save it as UTF-8"),
            [1..=0x7F, 0, ..] => Some(UTF_16LE),
            [0, 1..=0x7F, ..] => Some(UTF_16BE),
            _ => Encoding::for_bom(&head)
                .map(|found| found.0)
                .filter(|found| !found.is_ascii_compatible()),
        };
        Ok(Self {
            source: BufReader::with_capacity(
                CHUNK_BYTES,
                Box::new(Cursor::new(head).chain(source)),
            ),
            decoder: encoding.map(Encoding::new_decoder),
            buffer: Vec::new(),
            start: 0,
            after_return: false,
            number: 0,
            bytes_used: 0,
            legacy_line: None,
        })
    }

    /// Whether another line can be had without waiting for the source.
    pub(super) fn has_line(&self) -> bool {
        self.buffer[self.start..]
            .iter()
            .skip(1)
            .any(|byte| b"\r\n".contains(byte))
    }

    pub(super) fn next(&mut self) -> Result<Option<Line>> {
        loop {
            if self.start < self.buffer.len() && std::mem::take(&mut self.after_return) {
                self.start += usize::from(self.buffer[self.start] == b'\n');
            }
            let rest = &self.buffer[self.start..];
            if let Some(length) = memchr::memchr2(b'\n', b'\r', rest) {
                self.after_return = rest[length] == b'\r';
                let line = self.take(length);
                self.start += 1;
                return Ok(Some(line));
            }
            let length = rest.len();
            if length > MAX_LINE_BYTES {
                bail!(
                    "line {} is longer than {MAX_LINE_BYTES} bytes; is this a text file?",
                    self.number + 1
                );
            }
            if !self.fill()? {
                return Ok((length > 0).then(|| self.take(length)));
            }
        }
    }

    fn take(&mut self, length: usize) -> Line {
        let bytes = &self.buffer[self.start..][..length];
        self.start += length;
        self.number += 1;
        self.bytes_used += (length as u64 + 1) * if self.decoder.is_some() { 2 } else { 1 };
        let text = match str::from_utf8(bytes) {
            Ok(text) => text.trim_start_matches('\u{feff}').to_owned(),
            Err(_) => {
                self.legacy_line.get_or_insert(self.number);
                WINDOWS_1252.decode(bytes).0.into_owned()
            }
        };
        Line {
            number: self.number,
            text,
        }
    }

    fn fill(&mut self) -> Result<bool> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        let bytes = self.source.fill_buf()?;
        let length = bytes.len();
        if let Some(decoder) = &mut self.decoder {
            let mut text = String::with_capacity(3 * length + 16);
            let _ = decoder.decode_to_string(bytes, &mut text, false);
            self.buffer.extend_from_slice(text.as_bytes());
        } else {
            self.buffer.extend_from_slice(bytes);
        }
        self.source.consume(length);
        Ok(length > 0)
    }
}
