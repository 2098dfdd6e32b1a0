//! What must hold whatever bytes a parser is given. The property tests and the fuzzer call these.

use super::table::{Hints, Table};
use super::{Batch, Decoder, MAX_CHANNELS, SEPARATOR, check_name};
use crate::persistence::Diagram;

fn samples(batch: &Batch) -> Vec<(&str, &str, &[f64])> {
    let checked = batch.runs().inspect(|run| {
        assert!(check_name(run.stream).is_ok() && (1..=MAX_CHANNELS).contains(&run.channels));
        assert!(run.values.iter().all(|value| value.is_finite()));
        assert!(run.fields.is_empty() || run.fields.split(SEPARATOR).count() == run.channels);
    });
    checked
        .flat_map(|run| {
            run.values
                .chunks(run.channels)
                .map(move |sample| (run.stream, run.fields, sample))
        })
        .collect()
}

/// The outcome does not depend on where the bytes are cut.
pub(crate) fn lines(bytes: &[u8]) {
    let (whole, mut pieces, mut decoder) = (
        Decoder::whole("s", bytes),
        Batch::default(),
        Decoder::new("s"),
    );
    bytes
        .chunks(1 + bytes.len() % 7)
        .for_each(|piece| decoder.feed(piece, &mut pieces));
    decoder.finish(&mut pieces);
    assert_eq!(
        (samples(&whole), &whole.refused.described),
        (samples(&pieces), &pieces.refused.described)
    );
}

pub(crate) fn message(bytes: &[u8]) {
    samples(&super::message::parse("s", bytes));
}

pub(crate) fn table(bytes: &[u8]) {
    let Ok(mut table) = Table::open(
        Box::new(std::io::Cursor::new(bytes.to_vec())),
        &Hints::default(),
    ) else {
        return;
    };
    while let Ok(true) = table.advance() {
        assert!(
            table.width() > 0
                && table.row().len() == table.width()
                && table.row().iter().all(|value| value.is_finite())
        );
    }
}

pub(crate) fn report(bytes: &[u8]) {
    let Ok([a, b]) = serde_json::from_slice::<[Diagram; 2]>(bytes) else {
        return;
    };
    let distances = [Ok(a.bottleneck(&b)), a.wasserstein(&b, 2.0)];
    assert!(
        distances
            .iter()
            .flatten()
            .all(|distance| distance.h0 >= 0.0 && distance.h1 >= 0.0)
    );
}

#[cfg(test)]
mod tests {
    use crate::testing::{mangled, seeded};
    use proptest::prelude::*;

    const SAMPLES: [&str; 7] = [
        "0.1 2\npump-3 1,2e3\n{\"stream\":\"a\",\"point\":[1,2]}\n",
        "m\\ x,a=b\\,c,温=度 f=1i,s=\"a\\\"b\",g=t,h=2.5 17\n",
        "{\"a\":{\"b\":[1,2]},\"time\":3,\"c\":-1e-3}",
        "Title\n\"t, s\";µ;y\n2024-01-01 10:00;1,5;(2)\n2024-01-01 10:01;1.200,25;3-\nTotal;1;2\n",
        "# x y\n1 2\r\n3\t'4'\r5 ６\n",
        "x\n1,05\n2\n",
        r#"[{"h0":[[0,null],[0,1e308]],"h1":[[-1e308,2]]},{"h0":[[1,null]],"h1":[[1,2],[1,3]]}]"#,
    ];

    proptest! {
        #![proptest_config(seeded(20_000))]

        #[test]
        fn no_bytes_upset_a_parser(bytes in mangled(SAMPLES.map(Vec::from).to_vec())) {
            [super::lines, super::message, super::table, super::report].iter().for_each(|probe| probe(&bytes));
        }
    }
}
