//! Inner loops for the benchmarks to time. Nothing here is stable.

mod kernels;
mod model;

use std::{
    hint::black_box,
    time::{Duration, Instant},
};

use kernels::narrow_weights;
pub use kernels::{Kernels, kernels};
pub use model::split;
use strnn_kernel::{Axis, Conv, Dense, Geometry, Vector, bit_planes, pack};
use strnn_mpc::{
    protocol::{Alarm, Coefficients, Context, Gate, Kind, Link, Material, Party, Peer, Traffic, Truncation, pieces},
    share::{Prg, Seed, Shares},
};

use crate::Protocol;

/// Something to time.
pub struct Workload {
    /// What it is.
    pub name: String,
    /// The multiply-adds, gates or bytes of one run.
    pub units: u64,
    /// Runs it once, and returns the time without its preparation.
    pub run: Box<dyn FnMut() -> Duration>,
}

fn prg() -> Prg {
    Prg::new(&Seed::fresh().expect("the system has randomness"))
}

fn timed<T>(work: impl FnOnce() -> T) -> Duration {
    let start = Instant::now();
    black_box(work());
    start.elapsed()
}

/// The kernels, the generator, bit packing, and each gate and its dealing.
pub fn all() -> Vec<Workload> {
    const GATES: usize = 16_384;
    let workload = |name: &str, units: usize, run| Workload { name: name.into(), units: units as u64, run };
    let x: Vec<u64> = prg().words(64 * 32 * 32);
    let bias: Vec<u64> = prg().words(1024);
    let mut random = prg();
    let padded = Axis { pad_before: 1, pad_after: 1, ..Axis::plain(3) };
    let geometry = Geometry { channels: 64, plane: [32, 32], window: [padded; 2], filters: 64, groups: 1 };
    let conv = Conv::new(geometry, &narrow_weights(64 * 64 * 9), 49);
    let dense = Dense::new(128, &narrow_weights(128 * 1024));
    let rows: Vec<Vector> = prg().words(64);
    let conv_bias = bias[..64].to_vec();
    let packed_rows = rows.clone();
    let mut buffer = rows.clone();
    let mut bytes = Vec::new();
    let mut all = vec![
        workload(
            "conv 64@3x3 on 64x32x32",
            64 * 64 * 9 * 1024,
            Box::new(move || timed(|| conv.apply(&x, &conv_bias, 1))),
        ),
        workload("FC 1024 to 128", 128 * 1024, Box::new(move || timed(|| dense.apply(&bias, &bias[..128])))),
        workload("PRG bytes", 4096, Box::new(move || timed(|| random.fill(&mut buffer)))),
        workload("bit planes of 20", 512, Box::new(move || timed(|| bit_planes(&rows, 20)))),
        workload(
            "packing 21 bits",
            512,
            Box::new(move || {
                bytes.clear();
                timed(|| pack::pack(&packed_rows, 21, &mut bytes))
            }),
        ),
    ];
    let by = |width| Truncation { shift: 16, width, guard: 10 };
    let kinds = [
        ("Rescale", Kind::Rescale(by(22))),
        ("Square", Kind::Square(by(22))),
        ("Mul", Kind::Mul(by(22), by(22))),
        ("ReLU", Kind::Relu(by(21))),
        ("wide ReLU", Kind::Relu(by(33))),
        ("MaxPool 2x2", Kind::Max(by(21), 4)),
        ("Sigmoid", Kind::Sigmoid(by(27))),
    ];
    for (protocol, (name, kind)) in
        [Protocol::Sealed, Protocol::Str].into_iter().flat_map(|protocol| kinds.map(|kind| (protocol, kind)))
    {
        let gate = Gate { kind, outputs: GATES, ring: 48 };
        all.push(workload(&format!("{protocol} {name}"), GATES, Box::new(move || run_gates(&[gate], protocol).1)));
        all.push(workload(
            &format!("dealing {protocol} {name}"),
            GATES,
            Box::new(move || run_gates(&[gate], protocol).0),
        ));
    }
    all
}

/// The dealer's time for two parties, and one party's online time beside a peer that answers at once.
fn run_gates(gates: &[Gate], protocol: Protocol) -> (Duration, Duration) {
    let mut parties = [prg(), prg()];
    let mut own = prg();
    let mut mine = prg();
    let mut dealing = Duration::ZERO;
    let mut online = Duration::ZERO;
    let mut materials = Vec::new();
    for gate in gates {
        let mut material = Material::default();
        for piece in pieces(gate.orders(protocol, 0, 1, None), 2) {
            dealing += timed(|| piece.deal(&mut parties, &mut own));
            piece.store(&mut mine, None, &mut material);
        }
        materials.push(material);
    }
    for (gate, material) in gates.iter().zip(materials) {
        let x = Shares(mine.words(gate.operand_size()));
        let party = Party::new(0);
        let coefficients = Coefficients::new(&Seed::fresh().expect("the system has randomness"), gate.watched());
        let peer = Peer { index: 1, send: Box::new(tokio::io::sink()), receive: Box::new(tokio::io::repeat(7)) };
        let mut link = Link::new(0, vec![peer]);
        let mut traffic = Traffic::default();
        let inputs = [&x, &x];
        let mut context = Context { party: party.clone(), material, alarm: Alarm::new(&coefficients, 1) };
        // The linear part of a layer is timed with the kernels.
        let linear = |x: &[u64]| if let Kind::Weighted(_) = gate.kind { vec![0; gate.outputs] } else { x.to_vec() };
        online += timed(|| {
            let run = party.drive(&mut link, &mut traffic, gate.run(protocol, &mut context, &inputs, linear));
            futures::executor::block_on(run).expect("the peer always answers").expect("the material fits the gate")
        });
    }
    (dealing, online)
}
