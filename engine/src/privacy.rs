//! The joint view of n − 1 parties, tested statistically.
//!
//! Their own seeds and input shares are held fixed, as they know those. All else that they receive must then be
//! uniform over the remaining party's seed: each bit balanced, and no set of bits bound by a parity.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    Model, Protocol,
    graph::{Graph, Op, Weights},
    kernel::Axis,
    plan::{Interface, Planner, Port, Query},
    protocol::{Gate, Kind, Narrowing, tests::run_in},
    share::Seed,
    testing::{View, World, play},
};

/// No honest bit among some 10^5 strays this many standard deviations.
const MOST_DEVIATIONS: f64 = 5.5;
/// With this many more samples than bits, uniform bits are bound by a parity with probability 2^−40.
const SPARE_SAMPLES: usize = 40;

/// Every bit of the view over the samples, 64 samples to a word.
struct Columns {
    bits: Vec<Vec<u64>>,
    samples: usize,
}

impl Columns {
    fn sample(view: impl Fn(u64) -> Vec<bool>) -> Self {
        Self::sample_some((view(0).len() + SPARE_SAMPLES).max(1024).next_multiple_of(64), view)
    }

    fn sample_some(samples: usize, view: impl Fn(u64) -> Vec<bool>) -> Self {
        let width = view(0).len();
        let mut bits = vec![vec![0; samples / 64]; width];
        for sample in 0..samples {
            let view = view(sample as u64);
            assert_eq!(view.len(), width, "the size of the view depends on the input");
            bits.iter_mut().zip(view).for_each(|(column, bit)| column[sample / 64] |= u64::from(bit) << (sample % 64));
        }
        Self { bits, samples }
    }

    /// For each bit its value, if it is constant, or else which of the distinct bits it is. Then those.
    fn set_aside_what_repeats(self) -> (Vec<Result<bool, usize>>, Self) {
        let mut distinct = Vec::new();
        let classify =
            |column: Vec<u64>| match [0, u64::MAX].into_iter().find(|&fill| column.iter().all(|&word| word == fill)) {
                Some(fill) => Ok(fill != 0),
                None => Err(distinct.iter().position(|known| *known == column).unwrap_or_else(|| {
                    distinct.push(column);
                    distinct.len() - 1
                })),
            };
        (self.bits.into_iter().map(classify).collect(), Self { bits: distinct, samples: self.samples })
    }

    /// How far each bit's count of ones is from a half, in standard deviations.
    fn deviations(&self) -> impl Iterator<Item = f64> {
        let ones = self.bits.iter().map(|column| f64::from(column.iter().map(|word| word.count_ones()).sum::<u32>()));
        ones.map(|ones| (2.0 * ones - self.samples as f64) / (self.samples as f64).sqrt())
    }

    fn is_uniform(&self) -> bool {
        self.deviations().all(|deviation| deviation.abs() < MOST_DEVIATIONS) && self.has_no_parity()
    }

    fn resembles(&self, other: &Self) -> bool {
        self.deviations().zip(other.deviations()).all(|(a, b)| (a - b).abs() < MOST_DEVIATIONS * 2f64.sqrt())
    }

    /// Gaussian elimination over GF(2), with the constant among the columns. It takes hardly more samples than bits,
    /// so that samples which repeat each other show too.
    fn has_no_parity(&self) -> bool {
        let words = (self.bits.len() + SPARE_SAMPLES).div_ceil(64);
        let mut pivots: Vec<Option<Vec<u64>>> = vec![None; 64 * words];
        self.bits.iter().map(|column| column[..words].to_vec()).chain([vec![u64::MAX; words]]).all(|mut column| {
            for word in 0..column.len() {
                while column[word] != 0 {
                    match &mut pivots[64 * word + column[word].trailing_zeros() as usize] {
                        Some(pivot) => column[word..].iter_mut().zip(&pivot[word..]).for_each(|(a, b)| *a ^= b),
                        free => return free.replace(column).is_none(),
                    }
                }
            }
            false
        })
    }
}

fn opened_bits(view: &View) -> impl Iterator<Item = bool> {
    view.opened.iter().flat_map(|opened| {
        opened.values.iter().flat_map(|value| (0..opened.bits).map(move |bit| value >> bit & 1 == 1))
    })
}

/// Conv, MaxPool, ReLU, Square and Sigmoid on a 3×3 image.
fn model() -> Model {
    model_with(Weights { matrix: (0..8).map(|at| f64::from(at * 7 % 11) / 9.0 - 0.4).collect(), bias: vec![-0.3; 2] })
}

fn model_with(weights: Weights) -> Model {
    let mut graph = Graph::default();
    let layers = [
        Op::Input(vec![1, 1, 3, 3]),
        Op::Conv { window: [Axis::plain(2); 2], groups: 1, weights },
        Op::MaxPool([Axis::plain(2); 2]),
        Op::Relu,
        Op::Square,
        Op::Sigmoid,
    ];
    for (index, op) in layers.into_iter().enumerate() {
        graph.push("layer", op, index.checked_sub(1).as_slice()).unwrap();
    }
    let port =
        |shape: &[usize]| Port { name: "port".into(), shape: shape.into(), batch_axis: None, element: "float".into() };
    let interface = Interface {
        input: port(&[1, 1, 3, 3]),
        output: port(&[1, 2, 1, 1]),
        picture: None,
        labels: vec![],
        softmax: None,
    };
    let mut planner = Planner::new(graph, interface);
    planner.calibrate(&[1.0; 9]).unwrap();
    planner.finish().unwrap()
}

/// Whether what is opened is uniform and the same for a black and a white image. `hidden` seeds each query's masks.
fn hides_the_image(protocol: Protocol, parties: usize, hidden: fn(u64) -> u64) -> bool {
    let model = model();
    let [black, white] = [0.0, 1.0].map(|shade| {
        Columns::sample(|sample| {
            let mut world = World::new(parties, parties - 1, [1, hidden(2 * sample + shade as u64) + 2]);
            let (materials, corrections) = world.deal(model.orders(protocol, 1), model.manifest().layers().len());
            let (shares, coins) =
                (world.split(&model.manifest().encode(&[shade; 9]).collect::<Vec<_>>()), world.coins());
            let (_, mut traffic) = play(materials, async |(index, party), material| {
                Query::new(&model, protocol, 1, material, &coins).execute(&model, party, shares[index].clone(), 1).await
            });
            opened_bits(&View { corrections, opened: traffic.remove(0).transcript.unwrap() }).collect()
        })
    });
    black.is_uniform() && white.is_uniform() && black.resembles(&white)
}

#[test]
fn sealed_shows_n_minus_1_parties_the_same_noise_for_black_and_white() {
    for parties in [2, 3, 5] {
        assert!(hides_the_image(Protocol::Sealed, parties, |query| query), "{parties} parties");
    }
}

#[test]
fn the_same_test_fails_under_str() {
    assert!(!hides_the_image(Protocol::Str, 3, |query| query));
}

#[test]
fn the_same_test_fails_when_masks_serve_twice() {
    assert!(!hides_the_image(Protocol::Sealed, 3, |query| query / 4));
}

/// A gate's corrections are sent in whole bytes. Those bits that only fill one up are zero under any seed.
#[test]
fn each_gates_corrections_and_openings_are_uniform_together() {
    let (narrow, two_levels) =
        (Narrowing { shift: 0, width: 9, guard: 8 }, Narrowing { shift: 3, width: 22, guard: 8 });
    let sigmoid = Kind::Sigmoid(Narrowing { shift: 0, width: 15, guard: 8 });
    let kinds = [
        Kind::Rescale(narrow),
        Kind::Square(narrow),
        Kind::Mul(narrow, narrow),
        Kind::Relu(two_levels),
        Kind::Max(narrow, 3),
        sigmoid,
    ];
    for kind in kinds {
        let gate = Gate { kind, outputs: 8, ring: 20 };
        let inputs = vec![vec![5; if let Kind::Max(..) = kind { 24 } else { 8 }]; gate.narrowings().len()];
        let view = |hidden: u64| {
            let view = run_in(&mut World::new(3, 2, [1, hidden + 2]), gate, Protocol::Sealed, &inputs).view;
            let corrections = view.corrections.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 == 1));
            (corrections.collect::<Vec<bool>>(), opened_bits(&view).collect::<Vec<bool>>())
        };
        let used =
            (0..40).map(|hidden| view(hidden).0).reduce(|a, b| a.iter().zip(b).map(|(a, b)| a | b).collect()).unwrap();
        let columns = Columns::sample(|hidden| {
            let (corrections, opened) = view(hidden);
            corrections.into_iter().zip(&used).filter_map(|(bit, used)| used.then_some(bit)).chain(opened).collect()
        });
        assert!(columns.is_uniform(), "{kind:?}");
    }
}

/// Whether the files of all parties but `outsider` tell two models of the same scales apart. `hidden` seeds the
/// outsider's share.
fn hides_the_weights(parties: usize, outsider: usize, hidden: fn(u64) -> u64) -> bool {
    let weights = |matrix: [f64; 8], bias: [f64; 2]| Weights { matrix: matrix.into(), bias: bias.into() };
    let models = [
        weights([0.7, -0.4, 0.0, 0.3, 0.1, 0.0, -0.2, 0.5], [0.3, -0.1]),
        weights([-0.1, 0.0, 0.6, 0.0, 0.35, 0.65, -0.45, 0.1], [0.0, 0.28]),
    ];
    let [first, second] = [0, 1].map(|which| {
        let model = model_with(models[which].clone());
        Columns::sample_some(1024, |sample| {
            let own = StdRng::seed_from_u64(hidden(2 * sample + which as u64)).random();
            let seeds = (0..parties).map(|party| Seed::public(if party == outsider { own } else { [party as u8; 16] }));
            let mut files = model.split_with(seeds.collect(), [0; 16]).unwrap().parties;
            files.remove(outsider);
            // Less the checksum, which follows from the rest.
            let bytes = files.iter().map(Model::to_bytes).flat_map(|file| file[..file.len() - 32].to_vec());
            bytes.flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 == 1)).collect()
        })
    });
    let [(first_fixed, first), (second_fixed, second)] = [first, second].map(Columns::set_aside_what_repeats);
    first_fixed == second_fixed
        && first.bits.len() == 64 * 10
        && first.is_uniform()
        && second.is_uniform()
        && first.resembles(&second)
}

#[test]
fn n_minus_1_share_files_are_the_same_noise_for_any_weights() {
    for (parties, outsider) in [(2, 0), (2, 1), (3, 0), (3, 2), (5, 1)] {
        assert!(hides_the_weights(parties, outsider, |sharing| sharing), "{parties} parties without {outsider}");
    }
}

#[test]
fn the_same_test_fails_when_the_last_seed_is_known_or_serves_twice() {
    assert!(!hides_the_weights(3, 2, |_| 7));
    assert!(!hides_the_weights(3, 2, |sharing| sharing / 4));
}
