//! A broker's message: lines, or one JSON value in whatever shape a device likes.

use serde_json::Value;

use super::fields::Sample;
use super::{Batch, Decoder, MAX_LINE_BYTES, Reason, Refusal, sample};

/// Devices nest a few levels deep. The bound keeps the recursion off the end of the stack.
const MAX_DEPTH: usize = 16;
/// Fields that count on and on, and so are no measurement.
pub(crate) const CLOCKS: &[&str] = &["time", "timestamp", "ts", "epoch", "uptime"];

/// A JSON object's numbers become channels named by their path, such as `imu.gyro.0`.
pub(crate) fn parse(stream: &str, payload: &[u8]) -> Batch {
    parse_without(CLOCKS, stream, payload)
}

/// Likewise, where the fields that are set aside are `clocks`.
pub(crate) fn parse_without(clocks: &[&str], stream: &str, payload: &[u8]) -> Batch {
    let is_json =
        matches!(payload.trim_ascii_start(), [b'{' | b'[', ..]) && payload.len() <= MAX_LINE_BYTES;
    let Some(value) = is_json
        .then(|| serde_json::from_slice::<Value>(payload).ok())
        .flatten()
    else {
        return Decoder::whole(stream, payload);
    };
    if value.get("point").is_some_and(Value::is_array) {
        return Decoder::whole(stream, value.to_string().as_bytes());
    }
    let (mut batch, mut sample, mut fields) = (Batch::default(), Sample::default(), Vec::new());
    let read = collect(&value, clocks, "", 0, &mut fields).and_then(|()| {
        if value.is_array() {
            sample.values.extend(fields.iter().map(|(_, value)| value));
        } else {
            sample.set_fields(fields)?;
        }
        sample::check(stream, &sample.values, &sample.fields)
    });
    match read {
        Ok(()) => batch.push(1, stream, &sample.fields, &sample.values),
        Err(cause) => batch.refused.refuse(1..2, &cause),
    }
    batch
}

fn collect(
    value: &Value,
    clocks: &[&str],
    path: &str,
    depth: usize,
    fields: &mut Vec<(String, f64)>,
) -> Result<(), Refusal> {
    if depth > MAX_DEPTH || path.len() > super::MAX_NAME_BYTES {
        return Err(Reason::Malformed.because(format!(
            "the JSON is nested more than {MAX_DEPTH} deep, or a field's name is too long"
        )));
    }
    let mut descend = |key: &str, value| {
        collect(
            value,
            clocks,
            &if depth == 0 {
                key.to_owned()
            } else {
                format!("{path}.{key}")
            },
            depth + 1,
            fields,
        )
    };
    match value {
        Value::Object(members) => {
            let mut members = members
                .iter()
                .filter(|(key, _)| !clocks.iter().any(|clock| clock.eq_ignore_ascii_case(key)));
            members.try_for_each(|(key, value)| descend(key, value))
        }
        Value::Array(items) => items
            .iter()
            .enumerate()
            .try_for_each(|(place, value)| descend(&place.to_string(), value)),
        _ => {
            fields.extend(value.as_f64().map(|number| (path.to_owned(), number)));
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_shape_of_payload_is_a_sample() {
        for (payload, fields, values) in [
            ("21.5", "", &[21.5][..]),
            ("[3, 1]", "", &[3.0, 1.0]),
            ("{\n \"point\": [1, 2]\n}", "", &[1.0, 2.0]),
            (
                r#"{"z": 1, "imu": {"gyro": [2, 3], "ok": true}, "id": "a", "Time": 17}"#,
                "imu.gyro.0\nimu.gyro.1\nz",
                &[2.0, 3.0, 1.0],
            ),
        ] {
            let batch = parse("topic", payload.as_bytes());
            assert_eq!(
                batch
                    .runs()
                    .map(|run| (run.stream, run.fields, run.values))
                    .collect::<Vec<_>>(),
                [("topic", fields, values)]
            );
        }
        for bad in [
            "{}".to_owned(),
            "{\"a\":".to_owned(),
            "[".repeat(20) + "1" + &"]".repeat(20),
            "[".repeat(100_000),
        ] {
            assert_eq!(parse("topic", bad.as_bytes()).refused.total(), 1);
        }
    }
}
