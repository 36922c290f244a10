//! `cargo fuzz run --sanitizer none parsers -- -dict=fuzz/tokens.dict`. The first byte picks the parser.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match bytes.split_first() {
        Some((b'f', text)) => sgd_data::fuzz::formula(text),
        Some((b't', text)) => sgd_data::fuzz::likelihood(text),
        Some((b'l', text)) => sgd_data::fuzz::libsvm(text),
        Some((b'd', text)) => sgd_data::fuzz::delimited(text),
        Some((b'{', _)) => sgd_data::fuzz::model_file(bytes),
        _ => {}
    }
});
