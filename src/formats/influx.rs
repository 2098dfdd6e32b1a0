//! InfluxDB's line protocol: `measurement,tag=value field=1.5,other=2i timestamp`.

use super::fields::Sample;
use super::{Reason, Refusal, excerpt};

const BOOLEANS: [&str; 10] = [
    "t", "T", "true", "True", "TRUE", "f", "F", "false", "False", "FALSE",
];

fn malformed(fault: impl std::fmt::Display) -> Refusal {
    Reason::Malformed.because(format!("bad Influx line: {fault}"))
}

/// Splits before the first of `stops` that has no backslash in front of it.
fn until<'a>(text: &'a str, stops: &[u8]) -> (&'a str, &'a str) {
    let bytes = text.as_bytes();
    let is_stop = |&at: &usize| stops.contains(&bytes[at]) && (at == 0 || bytes[at - 1] != b'\\');
    text.split_at((0..bytes.len()).find(is_stop).unwrap_or(bytes.len()))
}

/// Splits after the quoted string that `text` starts with. In one, a backslash escapes itself too.
fn quoted(text: &str) -> Option<(&str, &str)> {
    let mut is_escaped = true;
    let end = text.bytes().position(|byte| {
        let is_end = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        is_end
    })?;
    Some(text.split_at(end + 1))
}

/// Whether the line's second word starts with a field. No other form of line has that.
pub(super) fn is_influx(line: &str) -> bool {
    line.as_bytes().contains(&b'=') && until(line, b" ").1.contains('=')
}

/// Gives the stream's name: the measurement and the sorted tags. Commas and equals signs stay
/// escaped in it, so that two series never share a name.
pub(super) fn parse(line: &str, sample: &mut Sample) -> Result<String, Refusal> {
    let (measurement, mut rest) = until(line, b", ");
    let mut tags = Vec::new();
    while let Some(next) = rest.strip_prefix(',') {
        let tag;
        (tag, rest) = until(next, b", ");
        match until(tag, b"=") {
            (key, value) if !key.is_empty() && value.len() > 1 => tags.push((key, value)),
            _ => {
                return Err(malformed(format_args!(
                    "tag {} is not key=value",
                    excerpt(tag)
                )));
            }
        }
    }
    if measurement.is_empty() {
        return Err(malformed("there is no measurement"));
    }
    tags.sort_unstable();
    let name = tags
        .into_iter()
        .fold(measurement.to_owned(), |name, (key, value)| {
            name + "," + key + value
        });

    let mut fields = Vec::new();
    let mut next = Some(rest.trim_start_matches(' '));
    while let Some(field) = next {
        let (key, after) = until(field, b"=, ");
        let Some(after) = after.strip_prefix('=').filter(|_| !key.is_empty()) else {
            return Err(malformed(format_args!(
                "field {} is not key=value",
                excerpt(key)
            )));
        };
        let value;
        (value, rest) = if after.starts_with('"') {
            quoted(after).ok_or_else(|| malformed("a string has no closing quote"))?
        } else {
            until(after, b", ")
        };
        if !value.starts_with('"') && !BOOLEANS.contains(&value) {
            let number = number(value).ok_or_else(|| {
                malformed(format_args!("field {} is {}", excerpt(key), excerpt(value)))
            })?;
            fields.push((
                key.replace("\\ ", " ")
                    .replace("\\,", ",")
                    .replace("\\=", "="),
                number,
            ));
        }
        next = rest.strip_prefix(',');
    }
    let is_timestamp = rest.starts_with(' ') && rest.trim_start().parse::<i64>().is_ok();
    if !(rest.is_empty() || is_timestamp) {
        return Err(malformed(format_args!(
            "{} is not a timestamp",
            excerpt(rest.trim_start())
        )));
    }
    sample.set_fields(fields)?;
    Ok(name.replace("\\ ", " "))
}

fn number(text: &str) -> Option<f64> {
    match (text.strip_suffix('i'), text.strip_suffix('u')) {
        (Some(signed), _) => signed.parse::<i64>().ok().map(|value| value as f64),
        (_, Some(unsigned)) => unsigned.parse::<u64>().ok().map(|value| value as f64),
        _ => text.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use crate::formats::Decoder;

    #[test]
    fn lines_are_read_as_the_specification_has_them() {
        for (line, stream, fields, values) in [
            (
                "pump,site=a y=0.98,x=0.12 1700000000000",
                "pump,site=a",
                "x\ny",
                &[0.12, 0.98][..],
            ),
            (
                "m,z=1,a=2 i=-3i,u=18446744073709551615u,e=1e3",
                "m,a=2,z=1",
                "e\ni\nu",
                &[1e3, -3.0, u64::MAX as f64],
            ),
            (
                r#"m ok=true,s="a, \"b\" c=1 \\",v=2,off=F -5"#,
                "m",
                "v",
                &[2.0],
            ),
            (
                r"my\ pump\,2,the\ site=a\=b\,c flow\ rate\=\,=1",
                r"my pump\,2,the site=a\=b\,c",
                "flow rate=,",
                &[1.0],
            ),
            (
                r#""m",path=C:\dir,t=温 "f"=1"#,
                r#""m",path=C:\dir,t=温"#,
                "\"f\"",
                &[1.0],
            ),
            ("42 v=1", "42", "v", &[1.0]),
        ] {
            let batch = Decoder::whole("other", line.as_bytes());
            let runs: Vec<_> = batch
                .runs()
                .map(|run| (run.stream, run.fields, run.values))
                .collect();
            assert_eq!(runs, [(stream, fields, values)], "{:?}", batch.refused);
        }
    }

    #[test]
    fn a_bad_line_is_told_its_fault() {
        for (line, fault) in [
            ("m,site x=1", "tag \"site\" is not key=value"),
            (",a=b x=1", "no measurement"),
            ("m x=1,y", "field \"y\" is not key=value"),
            ("m x=1.5i", "field \"x\" is \"1.5i\""),
            ("m x=", "field \"x\" is \"\""),
            ("m x=1,x=2", "given twice"),
            ("m x=\"open", "no closing quote"),
            ("m x=1 noon", "not a timestamp"),
            ("m x=NaN", "field \"x\" is not a finite number"),
            ("m s=\"text\"", "holds no number"),
        ] {
            let refused = Decoder::whole("other", line.as_bytes()).refused.described;
            assert!(refused[0].message.contains(fault), "{line}: {refused:?}");
        }
    }
}
