//! One input line: plain values, a name and values, JSON, or Influx.

use std::borrow::Cow;
use std::io::{self, Write};

use serde::Deserialize;

use super::fields::Sample;
use super::{MAX_CHANNELS, MAX_NAME_BYTES, Reason, Refusal, SEPARATOR, excerpt, influx};

/// Reads a trimmed, non-empty line into `sample`, and gives the stream that it names.
pub(super) fn parse<'a>(
    line: &'a str,
    sample: &mut Sample,
) -> Result<Option<Cow<'a, str>>, Refusal> {
    if line.starts_with('{') {
        return parse_json(line, &mut sample.values);
    }
    // An Influx line is never a valid plain one, so plain lines need not be searched for its marks.
    match parse_plain(line, &mut sample.values) {
        Err(_) if influx::is_influx(line) => {
            sample.clear();
            influx::parse(line, sample).map(|name| Some(name.into()))
        }
        plain => plain.map(|name| name.map(Cow::from)),
    }
}

/// Refuses what no stream can take.
pub(super) fn check(stream: &str, values: &[f64], fields: &str) -> Result<(), Refusal> {
    if values.is_empty() {
        return Err(Reason::Malformed.because(format!(
            "the sample for {} holds no number",
            excerpt(stream)
        )));
    }
    if values.len() > MAX_CHANNELS {
        return Err(Reason::TooManyChannels.because(format!(
            "{} values; the limit is {MAX_CHANNELS}",
            values.len()
        )));
    }
    if let Some(place) = values.iter().position(|value| !value.is_finite()) {
        let field = fields
            .split_terminator(SEPARATOR)
            .nth(place)
            .map(|name| format!("field {}", excerpt(name)));
        return Err(Reason::NotFinite
            .because(field.unwrap_or(format!("value {}", place + 1)) + " is not a finite number"));
    }
    check_name(stream)
}

pub(crate) fn check_name(name: &str) -> Result<(), Refusal> {
    let fault = if name.is_empty() || name.len() > MAX_NAME_BYTES {
        format!("must have 1 to {MAX_NAME_BYTES} bytes")
    } else if name.contains(char::is_control) {
        "holds a control character".to_owned()
    } else if name == "." || name == ".." {
        "cannot be written in a URL".to_owned()
    } else {
        return Ok(());
    };
    Err(Reason::BadName.because(format!("the stream name {} {fault}", excerpt(name))))
}

fn parse_plain<'a>(line: &'a str, values: &mut Vec<f64>) -> Result<Option<&'a str>, Refusal> {
    let bytes = line.as_bytes();
    let skip_blanks = |from: usize| {
        from + bytes[from..]
            .iter()
            .take_while(|byte| matches!(byte, b' ' | b'\t'))
            .count()
    };
    let (mut name, mut start) = (None, 0);
    while start < bytes.len() {
        let length = bytes[start..]
            .iter()
            .take_while(|byte| !matches!(byte, b' ' | b'\t' | b','))
            .count();
        let word = &line[start..start + length];
        match word.parse() {
            Ok(value) => values.push(value),
            // A mangled number must not become a new stream.
            Err(_) if start == 0 && !word.bytes().all(|byte| b"0123456789+-.".contains(&byte)) => {
                name = Some(word)
            }
            Err(_) => {
                let fault = if word.is_empty() {
                    "empty".to_owned()
                } else {
                    format!("{}, not a number", excerpt(word))
                };
                return Err(
                    Reason::Malformed.because(format!("value {} is {fault}", values.len() + 1))
                );
            }
        }
        start = skip_blanks(start + length);
        if bytes.get(start) == Some(&b',') {
            start = skip_blanks(start + 1);
        }
    }
    Ok(name)
}

fn parse_json<'a>(line: &'a str, values: &mut Vec<f64>) -> Result<Option<Cow<'a, str>>, Refusal> {
    #[derive(Deserialize)]
    struct Object<'a> {
        #[serde(borrow)]
        stream: Option<Cow<'a, str>>,
        point: Vec<f64>,
    }
    let sample: Object<'a> = serde_json::from_str(line).map_err(|error| json_refusal(&error))?;
    values.extend(sample.point);
    Ok(sample.stream)
}

fn json_refusal(error: &serde_json::Error) -> Refusal {
    // The parser's own line number is always 1, and its message may quote any amount of input.
    let message = error.to_string();
    let cause: String = message
        .rsplit_once(" at line ")
        .map_or(&*message, |split| split.0)
        .chars()
        .take(120)
        .collect();
    let reason = if cause == "number out of range" {
        Reason::NotFinite
    } else {
        Reason::Malformed
    };
    reason.because(format!("bad JSON at column {}: {cause}", error.column()))
}

/// Writes a line that reads back as exactly this sample.
pub(crate) fn write_sample(out: &mut impl Write, stream: &str, sample: &[f64]) -> io::Result<()> {
    let is_plain = stream.starts_with(|c: char| c.is_ascii_alphabetic())
        && stream
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_./".contains(&byte))
        && stream.parse::<f64>().is_err();
    if is_plain {
        out.write_all(stream.as_bytes())?;
        sample
            .iter()
            .try_for_each(|value| write!(out, " {value:?}"))?;
    } else {
        serde_json::to_writer(
            &mut *out,
            &serde_json::json!({ "stream": stream, "point": sample }),
        )?;
    }
    out.write_all(b"\n")
}
