//! The ONNX reader, and the planner on what it lets through.

#![no_main]

use strnn::{ConvertOptions, Converter, Model};

/// Planning a large model is slow, not wrong, and would starve the search.
const MOST_INPUTS: usize = 300;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut options = ConvertOptions::default();
    options.example_shape = Some(vec![2, 5, 5]);
    let Ok(mut converter) = Converter::from_bytes(bytes.to_vec(), &options) else { return };
    let size = converter.interface().input.size();
    if size <= MOST_INPUTS
        && converter.calibrate(&vec![0.5; size]).is_ok()
        && let Ok(model) = converter.finish()
    {
        assert_eq!(
            Model::from_bytes(&model.to_bytes()).expect("a planned model reads back").manifest(),
            model.manifest()
        );
    }
});
