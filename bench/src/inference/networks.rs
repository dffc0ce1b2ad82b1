//! Loads Networks I-III, and calibrates them on made-up pictures so that nothing need be downloaded. No cost depends
//! on an input.

use std::path::PathBuf;

use anyhow::{Context, Result};
use rand::RngExt;
use strnn::{Converter, Model, Picture};

use super::Options;

const CALIBRATION_INPUTS: usize = 100;
const TEST_INPUTS: usize = 8;

pub(super) struct Network {
    pub(super) number: usize,
    pub(super) name: &'static str,
    pub(super) onnx: PathBuf,
    pub(super) model: Model,
    /// The model was not calibrated on these inputs. Each comes with its plain output.
    pub(super) tests: Vec<(Vec<f64>, Vec<f64>)>,
}

pub(super) fn load(options: &Options) -> Result<Vec<Network>> {
    let network = |(number, name)| {
        let onnx = options.models.join(format!("network{number}.onnx"));
        let mut converter =
            Converter::open(&onnx, &Default::default()).context("name the networks' folder with --models")?;
        let shape = converter.interface().picture.clone().context("a network does not take pictures")?;
        (0..CALIBRATION_INPUTS).try_for_each(|_| converter.calibrate(&picture(&shape)))?;
        let model = converter.finish()?;
        let test = |input: Vec<f64>| Ok((input.clone(), model.evaluate_plain(&input)?));
        let tests = (0..TEST_INPUTS).map(|_| test(picture(&shape))).collect::<Result<_>>()?;
        Ok(Network { number, name, onnx, model, tests })
    };
    [(1, "Network I"), (2, "Network II"), (3, "Network III")].into_iter().map(network).collect()
}

/// Draws soft strokes of random colours on black.
fn picture(&Picture { channels, height, width, .. }: &Picture) -> Vec<f64> {
    let mut rng = rand::rng();
    let mut values = vec![0.0f64; channels * height * width];
    for _ in 0..3 * channels {
        let [x, y, radius_x, radius_y] =
            [0.25..0.75, 0.25..0.75, 0.04..0.3, 0.04..0.3].map(|range| rng.random_range(range));
        for plane in values.chunks_mut(height * width) {
            let ink: f64 = rng.random_range(0.3..1.0);
            for (at, value) in plane.iter_mut().enumerate() {
                let across = ((at % width) as f64 / width as f64 - x) / radius_x;
                let down = ((at / width) as f64 / height as f64 - y) / radius_y;
                *value = value.max(ink * f64::exp(-4.0 * (across.hypot(down) - 1.0).powi(2)));
            }
        }
    }
    values
}
