//! Cuts a stream of bytes into lines, in bounded memory, and parses them.

use super::fields::Sample;
use super::{Batch, MAX_LINE_BYTES, Reason, Refusal, sample};

pub(crate) struct Decoder {
    /// The stream of lines that name none.
    stream: String,
    /// The start of a line whose end has not arrived, up to one byte more than a line may have.
    partial: Vec<u8>,
    /// Lines finished so far.
    line: u64,
    sample: Sample,
}

impl Decoder {
    pub(crate) fn new(stream: &str) -> Self {
        Self {
            stream: stream.to_owned(),
            partial: Vec::new(),
            line: 0,
            sample: Sample::default(),
        }
    }

    /// Parses a message that is complete in itself.
    pub(crate) fn whole(stream: &str, bytes: &[u8]) -> Batch {
        let (mut decoder, mut batch) = (Self::new(stream), Batch::default());
        decoder.feed(bytes, &mut batch);
        decoder.finish(&mut batch);
        batch
    }

    /// Parses the lines that `bytes` completes.
    pub(crate) fn feed(&mut self, bytes: &[u8], batch: &mut Batch) {
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', bytes) {
            if self.partial.is_empty() {
                self.take(&bytes[start..end], batch);
            } else {
                self.hold(&bytes[start..end]);
                self.finish(batch);
            }
            start = end + 1;
        }
        self.hold(&bytes[start..]);
    }

    /// Parses a last line that has no newline. Call it only after a clean close: after a broken
    /// one, the line may be cut short.
    pub(crate) fn finish(&mut self, batch: &mut Batch) {
        let line = std::mem::take(&mut self.partial);
        self.take(&line, batch);
    }

    fn hold(&mut self, bytes: &[u8]) {
        let room = MAX_LINE_BYTES + 1 - self.partial.len();
        self.partial
            .extend_from_slice(&bytes[..bytes.len().min(room)]);
    }

    fn take(&mut self, line: &[u8], batch: &mut Batch) {
        self.line += 1;
        if let Err(cause) = self.parse(line, batch) {
            batch.refused.refuse(self.line..self.line + 1, &cause);
        }
    }

    fn parse(&mut self, line: &[u8], batch: &mut Batch) -> Result<(), Refusal> {
        if line.len() > MAX_LINE_BYTES {
            return Err(Reason::LineTooLong
                .because(format!("the line is longer than {MAX_LINE_BYTES} bytes")));
        }
        let line = line
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(line)
            .trim_ascii();
        if line.first().is_none_or(|&first| first == b'#') {
            return Ok(());
        }
        let line = str::from_utf8(line).map_err(|error| {
            Reason::Malformed.because(format!("byte {} is not UTF-8", error.valid_up_to() + 1))
        })?;
        self.sample.clear();
        let name = sample::parse(line, &mut self.sample)?;
        let (stream, Sample { values, fields }) =
            (name.as_deref().unwrap_or(&self.stream), &self.sample);
        sample::check(stream, values, fields)?;
        batch.push(self.line, stream, fields, values);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::{check_name, write_sample};
    use proptest::prelude::*;

    fn samples(batch: &Batch) -> Vec<(&str, &[f64])> {
        batch
            .runs()
            .flat_map(|run| {
                run.values
                    .chunks(run.channels)
                    .map(move |sample| (run.stream, sample))
            })
            .collect()
    }

    #[test]
    fn every_form_of_line_reads_the_same_wherever_it_is_cut() {
        let text = "\u{feff}0.12 0.98\r\n\n# note\npump-3 0.12,0.98\n温度\t-1e3 , +.5,\n{\"stream\":\"a b\",\"point\":[1,2]}\n{\"point\":[3]}\n3d 7";
        let expected: [(&str, &[f64]); 6] = [
            ("route", &[0.12, 0.98]),
            ("pump-3", &[0.12, 0.98]),
            ("温度", &[-1000.0, 0.5]),
            ("a b", &[1.0, 2.0]),
            ("route", &[3.0]),
            ("3d", &[7.0]),
        ];
        for cut in 0..=text.len() {
            let (mut decoder, mut batch) = (Decoder::new("route"), Batch::default());
            decoder.feed(&text.as_bytes()[..cut], &mut batch);
            decoder.feed(&text.as_bytes()[cut..], &mut batch);
            decoder.finish(&mut batch);
            assert_eq!(samples(&batch), expected);
            assert_eq!(batch.refused.total(), 0);
        }
    }

    #[test]
    fn a_bad_line_is_refused_by_reason_and_its_neighbours_survive() {
        let cases: [(&[u8], Reason); 14] = [
            (b"NaN 1", Reason::NotFinite),
            (b"s 1 -inf", Reason::NotFinite),
            (b"1e999", Reason::NotFinite),
            (b"{\"point\":[1e999]}", Reason::NotFinite),
            (b"hello", Reason::Malformed),
            (b"1 two", Reason::Malformed),
            (b"1,,2", Reason::Malformed),
            (b"1.2.3 4", Reason::Malformed),
            (b"\xff 1", Reason::Malformed),
            (b"{\"point\":[]}", Reason::Malformed),
            (b"{\"point\":[1", Reason::Malformed),
            (b"a\x1b[2J 1", Reason::BadName),
            (&b"1 ".repeat(1025), Reason::TooManyChannels),
            (&b"1".repeat(MAX_LINE_BYTES + 1), Reason::LineTooLong),
        ];
        for (line, reason) in cases {
            let batch = Decoder::whole("s", &[b"1\n", line, b"\n2\n"].concat());
            assert_eq!(samples(&batch), [("s", &[1.0][..]), ("s", &[2.0][..])]);
            let refused: Vec<_> = batch
                .refused
                .described
                .iter()
                .map(|refusal| (refusal.line, refusal.reason))
                .collect();
            assert_eq!(refused, [(2, reason)], "{}", String::from_utf8_lossy(line));
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn a_written_sample_reads_back_exactly(
            name in "inf|nan|[ -~]{1,8}|\\PC{1,8}", sample in prop::collection::vec(prop::num::f64::NORMAL, 1..5),
        ) {
            prop_assume!(check_name(&name).is_ok());
            let mut line = Vec::new();
            write_sample(&mut line, &name, &sample).unwrap();
            let batch = Decoder::whole("other", &line);
            prop_assert_eq!(samples(&batch), [(&name[..], &sample[..])]);
        }
    }
}
