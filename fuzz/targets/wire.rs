//! The decoder of every message that a client, a dealer or a party receives.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| strnn::decode_for_fuzzing(bytes));
