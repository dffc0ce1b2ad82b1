use proptest::prelude::*;
use rand::{SeedableRng, rngs::StdRng};
use strnn_mpc::testing::cases;

use super::{blob::Blob, *};
use crate::{
    Model,
    graph::kinds::{Affine, Dense},
    plan::simplify,
    testing::{Sketch, error, infer, inputs, planned, random_network},
};

fn model(seed: u64) -> Model {
    planned(simplify(random_network(seed)).unwrap(), &inputs(2, 35, seed)).unwrap()
}

/// `file` with its checksum made right.
fn sealed(mut file: Vec<u8>) -> Vec<u8> {
    file.truncate(file.len() - 32);
    file.extend(Sha256::digest(&file));
    file
}

fn decode(file: &[u8]) -> Result<Model, String> {
    Model::decode(file.to_vec())
}

fn refusal(file: &[u8]) -> String {
    decode(file).unwrap_err()
}

proptest! {
    #![proptest_config(cases(12))]

    #[test]
    fn a_model_reads_back_whole_and_is_known_by_its_files_hash(seed: u64) {
        let model = model(seed);
        let file = model.to_bytes();
        let read = decode(&file).unwrap();
        let input = &inputs(1, 35, seed)[0];
        prop_assert_eq!(read.manifest(), model.manifest());
        prop_assert_eq!(read.evaluate_plain(input).unwrap(), model.evaluate_plain(input).unwrap());
        prop_assert_eq!([read.digest(), model.digest()], [Digest::from(Sha256::digest(&file)); 2]);
        prop_assert_eq!(encode(read.contents()).concat(), file);
    }

    #[test]
    fn share_files_read_back_with_one_digest_and_compute_the_model(seed: u64) {
        let model = model(seed);
        let shares = model.split_weights(2).unwrap();
        let [first, second, dealer] =
            [&shares.parties[0], &shares.parties[1], &shares.dealer].map(|share| decode(&share.to_bytes()).unwrap());
        prop_assert_eq!([first.digest(), second.digest(), dealer.digest()], [shares.dealer.digest(); 3]);
        prop_assert_ne!(model.split_weights(2).unwrap().dealer.digest(), dealer.digest());
        let inputs = inputs(1, 35, seed);
        let output = infer(&[&first, &second], &dealer, &inputs, seed).remove(0).unwrap();
        prop_assert!(error(&model, &inputs[0], &output) < 1e-3);
    }
}

#[test]
fn a_file_of_a_newer_release_asks_for_an_upgrade() {
    let file = model(1).to_bytes();
    let mut newer_version = file.clone();
    newer_version[8] = 3;
    let mut newer_layer = file.clone();
    let feature = file.windows(10).position(|bytes| bytes == b"layer Conv").unwrap();
    newer_layer[feature + 6..][..4].copy_from_slice(b"Gelu");
    for (file, cause) in [(newer_version, "format 3"), (sealed(newer_layer), "\"layer Gelu\"")] {
        let refusal = refusal(&file);
        assert!(refusal.contains(cause) && refusal.contains("upgrade") && !refusal.contains("damaged"), "{refusal}");
    }
}

#[test]
fn damage_is_noticed_and_no_change_behind_a_right_checksum_panics() {
    let model = model(1);
    for file in [model.to_bytes(), model.split_weights(2).unwrap().dealer.to_bytes()] {
        assert!(refusal(&file[..file.len() - 1]).contains("truncated"));
        assert!(refusal(&sealed([&file[..], &[0]].concat())).contains("trailing bytes"));
        for place in 12..file.len().min(1500) - 32 {
            let mut altered = file.clone();
            altered[place] ^= 1 << (place % 8);
            assert!(refusal(&altered).contains("altered"));
            if let Err(why) = decode(&sealed(altered)) {
                assert!(why.contains("damaged") || why.contains("upgrade"), "{why}");
            }
        }
    }
}

#[test]
fn numbers_take_the_narrowest_type_that_holds_them() {
    for (values, bytes) in
        [([0.5, -3.0], 2), ([0.5, 2f64.powi(100)], 2), ([0.5, f64::from(0.1f32)], 4), ([0.5, 0.1], 8)]
    {
        let mut blob = Blob::new(&values);
        assert_eq!(blob.bytes.len(), 2 * bytes);
        let mut broken = Bytes::from(vec![0xff; bytes]);
        assert!(Blob::take(blob.number as u32, 1, &mut broken).is_err_and(|why| why.contains("NaN")));
        assert_eq!(Blob::take(blob.number as u32, 2, &mut blob.bytes).unwrap().values(), values);
    }
}

#[test]
fn folded_single_precision_weights_take_four_bytes_each() {
    let rng = &mut StdRng::seed_from_u64(1);
    let mut net = Sketch::new(&[&[1, 200]]);
    let before = net.random(Affine { shape: vec![1, 200] }, 0, rng);
    let dense = net.random(Dense { outputs: 200 }, before, rng);
    let after = net.random(Affine { shape: vec![1, 200] }, dense, rng);
    let model = planned(simplify(net.finish(&[after])).unwrap(), &inputs(2, 200, 1)).unwrap();
    assert!(model.to_bytes().len() < 200 * 200 * 4 + 2000);
}
