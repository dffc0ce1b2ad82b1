//! The `.strnn` reader. The checksum is made right, so that the fuzzer gets past it.

#![no_main]

use sha2::{Digest, Sha256};
use strnn::{Model, Protocol};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let body = &bytes[..bytes.len().saturating_sub(32)];
    let Ok(model) = Model::from_bytes(&[body, &Sha256::digest(body)].concat()) else { return };
    for protocol in [Protocol::Sealed, Protocol::Str] {
        model.manifest().predict(protocol, 3, model.manifest().largest_batch(protocol));
    }
    let size = model.manifest().interface().input.size();
    assert_eq!(model.evaluate_plain(&vec![0.5; size]).is_err(), model.manifest().has_secret_weights());
});
