//! A libFuzzer target for the reader that `READER` names. `tests/fuzz/run` builds and runs it.
#![no_main]

use std::sync::LazyLock;

static READER: LazyLock<String> = LazyLock::new(|| std::env::var("READER").expect("READER is set"));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| shapewatch::internals::probe(&READER, bytes));
