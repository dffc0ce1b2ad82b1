//! What n − 1 parties see of one gate.

use super::{Columns, opened_bits};
use crate::{
    Protocol,
    protocol::{Gate, Kind, Truncation, tests::run_in},
    testing::World,
};

/// A gate's corrections are sent in whole bytes. Those bits that only fill one up are zero under any seed.
#[test]
fn each_gates_corrections_and_openings_are_uniform_together() {
    let (narrow, two_levels) =
        (Truncation { shift: 0, width: 9, guard: 8 }, Truncation { shift: 3, width: 22, guard: 8 });
    let sigmoid = Kind::Sigmoid(Truncation { shift: 0, width: 15, guard: 8 });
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
        let inputs = vec![vec![5; if let Kind::Max(..) = kind { 24 } else { 8 }]; gate.truncations().len()];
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
