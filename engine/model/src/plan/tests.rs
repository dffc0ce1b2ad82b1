//! Plans of small networks, run by real parties and held to the float model.

use proptest::prelude::*;
use rand::{SeedableRng, rngs::StdRng};
use serde_json::{Value, json};
use strnn_mpc::{Protocol, testing::cases};

use super::{Manifest, simplify};
use crate::{
    Model,
    graph::{
        Network, Plain, composites,
        kinds::{Affine, Conv, Dense, MaxPool, Relu},
    },
    testing::{Sketch, error, infer, inputs, padded, planned, random_network},
};

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn rewrites_keep_the_function(seed: u64) {
        let network = random_network(seed);
        let input = &inputs(1, 35, seed)[0];
        let before = Plain::new(&network).outputs(input);
        let after = Plain::new(&simplify(network).unwrap()).outputs(input);
        let size = before.iter().fold(1.0, |most: f64, value| most.max(value.abs()));
        prop_assert!(before.len() == after.len() && before.iter().zip(after).all(|(a, b)| (a - b).abs() < 1e-5 * size));
    }

    #[test]
    fn parties_compute_every_output_with_public_and_with_secret_weights(seed: u64, parties in 2..5usize) {
        let inputs = inputs(3, 35, seed);
        let model = planned(simplify(random_network(seed)).unwrap(), &inputs).unwrap();
        let shares = model.split_weights(parties).unwrap();
        let public = infer(&vec![&model; parties], &model, &inputs, seed);
        let secret = infer(&shares.parties.iter().collect::<Vec<_>>(), &shares.dealer, &inputs, seed);
        for (input, output) in inputs.iter().cycle().zip(public.into_iter().chain(secret)) {
            let error = error(&model, input, &output.unwrap());
            prop_assert!(error < 1e-3, "{error}");
        }
    }
}

fn operators(network: &Network) -> Vec<&'static str> {
    network.graph().nodes().iter().map(|node| node.op.name()).collect()
}

#[test]
fn constants_fold_and_pools_move_unless_an_output_reads_between_them() {
    let simplified = |with_taps: bool| {
        let rng = &mut StdRng::seed_from_u64(1);
        let mut net = Sketch::new(&[&[1, 2, 4, 4]]);
        let conv = net.random(Conv { window: padded(3), groups: 1, filters: 2 }, 0, rng);
        let affine = net.random(Affine { shape: vec![1, 2, 1, 1] }, conv, rng);
        let relu = net.push(Relu, &[affine]);
        let pool = net.push(MaxPool(padded(3)), &[relu]);
        simplify(net.finish(&[pool, conv, relu][..if with_taps { 3 } else { 1 }])).unwrap()
    };
    assert_eq!(operators(&simplified(false)), ["Input", "Conv", "MaxPool", "Relu"]);
    assert_eq!(operators(&simplified(true)), ["Input", "Conv", "Affine", "Relu", "MaxPool"]);
}

fn tanh_model() -> Model {
    let mut net = Sketch::new(&[&[1, 4]]);
    let dense = net.random(Dense { outputs: 3 }, 0, &mut StdRng::seed_from_u64(1));
    let tanh = net.composite(composites::Tanh, &[dense]);
    planned(simplify(net.finish(&[tanh])).unwrap(), &inputs(4, 4, 1)).unwrap()
}

#[test]
fn a_composite_is_one_of_the_models_layers_and_costs_what_its_steps_do() {
    let model = tanh_model();
    let manifest = model.manifest();
    let layers = manifest.model_layers();
    assert_eq!(layers.iter().map(|layer| &layer.operator[..]).collect::<Vec<_>>(), ["Input", "Dense", "Composite"]);
    assert_eq!(layers[2].steps, (2..manifest.layers().len()).collect::<Vec<_>>());
    let cost = manifest.predict_model_layers(Protocol::Sealed, 2, 1)[2];
    let total = manifest.predict(Protocol::Sealed, 2, 1);
    assert_eq!((cost.rounds, cost.online_bytes), (total.rounds, total.online_bytes));
}

#[test]
fn a_manifest_cannot_be_deserialised_past_its_checks() {
    let model = tanh_model();
    let json = serde_json::to_value(&**model.manifest()).unwrap();
    assert_eq!(serde_json::from_str::<Manifest>(&json.to_string()).unwrap(), **model.manifest());
    let faults = [
        ("/layers", json!([]), "0 layers"),
        ("/outputs", json!([99]), "ends do not fit"),
        ("/layers/0/fraction_bits", json!(300), "does not fit the ring"),
        ("/layers/1/shape", json!([1u64 << 40, 1u64 << 40]), "exceeds the limit"),
        ("/interface/output/shape", json!([1, 2]), "ends do not fit"),
        ("/interface/labels", json!(["one"]), "1 labels for 3 outputs"),
    ];
    for (place, value, reason) in faults {
        let mut altered = json.clone();
        *altered.pointer_mut(place).unwrap() = value;
        let refusal = serde_json::from_value::<Manifest>(altered).unwrap_err().to_string();
        assert!(refusal.contains(reason), "{place}: {refusal}");
    }
}

#[test]
fn a_manifest_that_the_first_release_serialised_still_reads() {
    let model = tanh_model();
    let mut json = serde_json::to_value(&**model.manifest()).unwrap();
    let keep =
        |object: &mut Value, keys: &[&str]| object.as_object_mut().unwrap().retain(|key, _| keys.contains(&&key[..]));
    keep(&mut json, &["interface", "calibrated", "secret_weights", "layers"]);
    keep(&mut json["interface"], &["input", "output", "picture", "labels", "softmax"]);
    let manifest: Manifest = serde_json::from_value(json).unwrap();
    assert_eq!((manifest.layers(), manifest.interface()), (model.manifest().layers(), model.manifest().interface()));
}

#[test]
fn a_bad_value_is_named_by_its_input() {
    let model = planned(random_network(1), &inputs(2, 35, 1)).unwrap();
    let refusal = |value: f64| {
        let input: Vec<f64> = (0..35).map(|index| if index == 33 { value } else { 0.0 }).collect();
        model.manifest().check_input(&input).unwrap_err().to_string()
    };
    assert!(refusal(1e9).starts_with("value 1 of the input \"port1\" is outside"));
    assert!(refusal(f64::NAN).starts_with("value 1 of the input \"port1\" is NaN"));
    assert!(model.manifest().check_input(&[0.0]).unwrap_err().to_string().contains("\"port1\" in shape [1, 3]"));
}
