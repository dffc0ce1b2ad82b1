//! Guarded models, queried by honest clients and by clients that share whatever they like.

use rand::{RngExt, SeedableRng, rngs::StdRng};
use strnn_mpc::{Error, Protocol, testing::World};

use super::{Cluster, encode, revealing_class};
use crate::{
    Model,
    graph::{
        Network, Weights,
        kinds::{Affine, Dense, MaxPool, Relu},
    },
    interface::Softmax,
    plan::{Plan, simplify},
    testing::{Sketch, error, inputs, padded, planned, random_network},
};

fn query(cluster: &Cluster, protocol: Protocol, words: &[u64], seed: u64) -> Vec<Vec<u64>> {
    let world = &mut World::new(cluster.parties(), 0, [seed, !seed]);
    if protocol != Protocol::Checked {
        return cluster.query(world, protocol, words).answers;
    }
    let answers = cluster.checked_query(world, words).accepted().unwrap();
    answers.chunks(cluster.manifest().answer_size()).map(<[u64]>::to_vec).collect()
}

/// Each protocol that covers the model of `cluster`.
fn protocols(cluster: &Cluster) -> Vec<Protocol> {
    let checked = (!cluster.manifest().has_secret_weights()).then_some(Protocol::Checked);
    [Protocol::Sealed, Protocol::Str].into_iter().chain(checked).collect()
}

/// A model of six inputs in the given `shape`, from what `build` adds to them.
fn small(shape: &[usize], build: impl Fn(&mut Sketch, &mut StdRng) -> usize) -> Model {
    let mut net = Sketch::new(&[shape]);
    let output = build(&mut net, &mut StdRng::seed_from_u64(1));
    planned(net.finish(&[output]), &inputs(16, 6, 1)).unwrap()
}

fn perceptron() -> Model {
    small(&[1, 6], |net, rng| {
        let hidden = net.random(Dense { outputs: 5 }, 0, rng);
        let relu = net.push(Relu, &[hidden]);
        net.random(Dense { outputs: 3 }, relu, rng)
    })
}

/// Fails unless `answer` is all that a guarded model gives when its alarm rings.
fn assert_withheld(cluster: &Cluster, answer: &[u64]) {
    let (outputs, alarms) = answer.split_at(cluster.manifest().interface().output.size());
    let withheld = if alarms.is_empty() { 1 << 62 } else { 0 };
    assert!(outputs.iter().all(|&word| word == withheld) && alarms.iter().all(|&word| word == 1), "{answer:?}");
    let refusal = cluster.manifest().decode(&[], answer).unwrap_err();
    assert!(matches!(&refusal, Error::Overflow { layer, .. } if layer.is_empty()));
    assert!(refusal.to_string().starts_with("a value left the model's range"), "{refusal}");
}

#[test]
fn a_guard_takes_seven_rounds_and_keeps_the_outputs_of_any_number_of_parties() {
    let model = planned(simplify(random_network(3)).unwrap(), &inputs(4, 35, 3)).unwrap();
    for (model, parties) in [(&model, 2), (&model, 5), (&perceptron(), 64)] {
        let cluster = Cluster::secret(model, parties);
        let manifest = cluster.manifest();
        let inputs = inputs(2, manifest.interface().input.size(), 3);
        for protocol in [Protocol::Sealed, Protocol::Str] {
            for (input, answer) in inputs.iter().zip(query(&cluster, protocol, &encode(&cluster, &inputs), 1)) {
                assert!(error(model, input, &manifest.decode(input, &answer).unwrap()) < 5e-3);
            }
        }
    }
    let rounds = |cluster: Cluster| cluster.manifest().predict(Protocol::Sealed, 2, 1).rounds;
    // Each of the two layers with secret weights takes a round too.
    assert_eq!(rounds(Cluster::secret(&perceptron(), 2)), rounds(Cluster::public(&perceptron(), 2)) + 2 + 7);
}

/// High bits pass a gate unread, a maximum reads only differences, and a linear model has no alarm of its own.
#[test]
fn whatever_is_shared_a_guarded_model_gives_one_bit_and_zeros() {
    let linear = small(&[1, 6], |net, rng| net.random(Dense { outputs: 3 }, 0, rng));
    let pool = small(&[1, 1, 2, 3], |net, _| net.push(MaxPool(padded(3)), &[0]));
    let gateless = small(&[1, 6], |net, _| {
        net.weighted(Affine { shape: vec![1, 1] }, Weights { factors: vec![1.0], addends: vec![0.5] }, 0)
    });
    let clusters = [
        Cluster::secret(&perceptron(), 2),
        Cluster::secret(&linear, 3),
        Cluster::secret(&pool, 2),
        Cluster::secret(&gateless, 2),
        Cluster::public(&revealing_class(&perceptron(), None).unwrap(), 5),
        Cluster::public(&revealing_class(&linear, None).unwrap(), 2),
    ];
    let rng = &mut StdRng::seed_from_u64(1);
    for (cluster, protocol) in
        clusters.iter().flat_map(|cluster| protocols(cluster).into_iter().map(move |protocol| (cluster, protocol)))
    {
        let honest = encode(cluster, &inputs(1, 6, 1));
        let mut batch = vec![honest.clone()];
        batch.extend((0..8).map(|_| (0..6).map(|_| rng.random()).collect()));
        for bit in cluster.manifest().guard().unwrap().inputs[0].bits + 3..64 {
            // One pixel, two that cancel under odd coefficients, and an offset on all.
            for count in [1, 2, 6] {
                let mut words = honest.clone();
                words[..count].iter_mut().for_each(|word| *word = word.wrapping_add(1 << bit));
                batch.push(words);
            }
        }
        let answers = query(cluster, protocol, &batch.concat(), 1);
        let outputs = cluster.manifest().interface().output.size();
        assert!(
            cluster.manifest().decode(&[], &answers[0]).is_ok() && answers[0][outputs..].iter().all(|&word| word == 0)
        );
        answers[1..].iter().for_each(|answer| assert_withheld(cluster, answer));
    }
}

/// The sum of 4,096 inputs, planned for ones of alternating sign, with or without a ReLU after it.
fn long_sum(has_relu: bool) -> Model {
    let mut net = Sketch::new(&[&[1, 4096]]);
    let sum = net.weighted(Dense { outputs: 1 }, Weights { factors: vec![0.7; 4096], addends: vec![0.3] }, 0);
    let output = if has_relu { net.push(Relu, &[sum]) } else { sum };
    planned(net.finish(&[output]), &[[1.0, -1.0].repeat(2048)]).unwrap()
}

#[test]
fn a_layer_that_overflows_rings_the_one_alarm_for_its_input_alone() {
    let cluster = Cluster::secret(&long_sum(true), 2);
    let words = encode(&cluster, &[vec![0.0; 4096], vec![1.0; 4096], vec![0.0; 4096]]);
    let answers = query(&cluster, Protocol::Sealed, &words, 1);
    assert_withheld(&cluster, &answers[1]);
    assert!([0, 2].iter().all(|&at| (cluster.manifest().decode(&[], &answers[at]).unwrap()[0] - 0.3).abs() < 1e-3));
}

#[test]
fn under_checked_an_overflow_in_a_layer_withholds_the_class() {
    let mut net = Sketch::new(&[&[1, 4096]]);
    let weights = Weights { factors: vec![0.7; 2 * 4096], addends: vec![0.1, 0.3] };
    let sums = net.weighted(Dense { outputs: 2 }, weights, 0);
    let relu = net.push(Relu, &[sums]);
    let model = planned(net.finish(&[relu]), &[[1.0, -1.0].repeat(2048)]).unwrap();
    let cluster = Cluster::public(&revealing_class(&model, None).unwrap(), 2);
    let answers = query(&cluster, Protocol::Checked, &encode(&cluster, &[vec![0.0; 4096], vec![1.0; 4096]]), 1);
    assert_eq!(answers[0], [0, 1, 0, 0, 0, 0]);
    assert_withheld(&cluster, &answers[1]);
}

#[test]
fn an_output_beyond_its_range_is_withheld() {
    // The finest scale that holds the calibration's output leaves no room for the greatest one.
    let model = long_sum(false);
    let mut decisions = model.plan().decisions().clone();
    decisions.formats.last_mut().unwrap().scale = 50;
    let plan = Plan::new(model.plan().graph().clone(), decisions, None).unwrap();
    let cluster = Cluster::secret(&Model::whole(plan, model.network().unwrap()), 2);
    let answers = query(&cluster, Protocol::Sealed, &encode(&cluster, &[vec![0.0; 4096], vec![1.0; 4096]]), 1);
    assert!(cluster.manifest().decode(&[], &answers[0]).is_ok());
    assert_withheld(&cluster, &answers[1]);
}

/// A ReLU, whose truncation is noisy, and then twenty scores of which every fifth is the same.
fn tied_network() -> Network {
    let rng = &mut StdRng::seed_from_u64(2);
    let mut net = Sketch::new(&[&[1, 6]]);
    let hidden = net.random(Dense { outputs: 5 }, 0, rng);
    let relu = net.push(Relu, &[hidden]);
    let factors = crate::testing::uniform(25, 1.0, rng).repeat(4);
    let addends = crate::testing::uniform(5, 0.1, rng).repeat(4);
    let scores = net.weighted(Dense { outputs: 20 }, Weights { factors, addends }, relu);
    net.finish(&[scores])
}

#[test]
fn the_client_gets_the_plain_models_winner_and_the_lowest_of_a_tie() {
    let inputs = inputs(12, 6, 2);
    let model = planned(tied_network(), &inputs).unwrap();
    // Without a softmax all twenty compete. With this one there are two rows, of the even and of the odd places.
    for (softmax, rows) in [(None, 1), (Some(Softmax { length: 10, stride: 2, logarithm: true }), 2)] {
        let guarded = revealing_class(&model, softmax).unwrap();
        let expected = |input: &Vec<f64>| {
            let scores = model.evaluate_plain(input).unwrap();
            let mut one_hot = vec![0.0; 20];
            for row in 0..rows {
                let places = || (row..20).step_by(rows);
                let top = places().map(|place| scores[place]).fold(f64::MIN, f64::max);
                assert!(places().filter(|&place| scores[place] == top).count() > 1, "the test has no tie");
                one_hot[places().find(|&place| scores[place] == top).unwrap()] = 1.0;
            }
            one_hot
        };
        for cluster in [2, 3, 5].into_iter().flat_map(|n| [Cluster::public(&guarded, n), Cluster::secret(&guarded, n)])
        {
            for protocol in protocols(&cluster) {
                for (input, answer) in inputs.iter().zip(query(&cluster, protocol, &encode(&cluster, &inputs), 1)) {
                    assert_eq!(cluster.manifest().decode(input, &answer).unwrap(), expected(input));
                    assert_eq!(guarded.evaluate_plain(input).unwrap(), expected(input));
                }
            }
        }
    }
}

#[test]
fn a_model_without_classes_cannot_reveal_one() {
    let refusal = |model: &Model| revealing_class(model, None).unwrap_err();
    assert!(refusal(&long_sum(false)).contains("gives one score"));
    let several = planned(simplify(random_network(3)).unwrap(), &inputs(4, 35, 3)).unwrap();
    assert!(refusal(&several).contains("only one output can have a winning class"));
}

#[test]
fn a_model_that_reveals_the_class_is_hidden_from_readers_that_would_not_know() {
    let model = revealing_class(&perceptron(), None).unwrap();
    assert!(model.manifest().describe_v1().is_none() && perceptron().manifest().describe_v1().is_some());
    let names_feature = |model: &Model| model.to_bytes().windows(12).any(|bytes| bytes == b"reveal class");
    assert!(names_feature(&model) && !names_feature(&perceptron()));
}
