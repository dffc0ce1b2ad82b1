//! Parties that hold only shares of the weights.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use super::{
    Cluster,
    raw::{connect, exchange, framed, send},
};
use crate::support::*;

/// What a query to the stored share files took in the first release.
const ROUNDS_OF_FORMAT_1: u64 = 27;

/// The ONNX file, some inputs and onnxruntime's outputs, of Networks I-III and a residual network.
fn cases() -> Vec<(&'static str, [PathBuf; 3])> {
    let bundled = |number| [network(number), inputs_for(number), fixture(&format!("networks/network{number}.npy"))];
    vec![("one", bundled(1)), ("two", bundled(2)), ("three", bundled(3)), ("residual", small_model("residual"))]
}

impl Cluster {
    /// Splits `onnx` afresh, for the members to serve as `name`.
    pub(super) fn share(&mut self, name: &str, onnx: &Path, calibration: &Path) {
        let (output, parties) = (self.scratch.path(&format!("{name}.strnn")), self.parties.to_string());
        strnn!("convert", onnx, "-o", output, "--calibrate", calibration, "--secret-weights", "--parties", parties)
            .text();
        assert!(!output.exists());
        self.models.clear();
        self.shared.push(output);
    }
}

#[test]
fn run_matches_onnxruntime() {
    let scratch = Scratch::new();
    let output = scratch.path("out.npy");
    let model = scratch.path("model.strnn");
    for (name, [onnx, inputs, expected]) in cases() {
        strnn!("convert", onnx, "-o", model).text();
        for (parties, protocol) in [("2", "sealed"), ("3", "sealed"), ("2", "str")] {
            strnn!(
                "run",
                model,
                inputs,
                "-o",
                output,
                "--secret-weights",
                "--parties",
                parties,
                "--protocol",
                protocol
            )
            .text();
            assert_close(&output, &expected, 1e-3, &format!("{name}, {parties} parties, {protocol}"));
        }
    }
}

#[test]
fn classify_matches_onnxruntime() {
    for parties in [2, 3] {
        let mut cluster = Cluster::new(parties);
        cases().iter().for_each(|(name, [onnx, inputs, _])| cluster.share(name, onnx, inputs));
        let (output, config) = (cluster.scratch.path("out.npy"), cluster.scratch.path("client.toml"));
        let _cluster = cluster.started();
        for (name, [_, inputs, expected]) in cases() {
            strnn!("classify", "--config", config, inputs, "-o", output, "--model", name).text();
            assert_close(&output, &expected, 1e-3, &format!("{name}, {parties} parties"));
        }
    }
}

#[test]
fn traffic_grows_with_activations_as_predicted() {
    let scratch = Scratch::new();
    let model = scratch.calibrated(3);
    strnn!("convert", model, "-o", model, "--secret-weights").text();
    let manifest: serde_json::Value =
        serde_json::from_slice(&fs::read(scratch.path("network3.manifest.json")).unwrap()).unwrap();
    let [public, secret] = [None, Some("--secret-weights")].map(|flag| strnn!("run", model, seven()).args(flag).json());
    for key in ["rounds", "online_bytes", "offline_bytes"] {
        assert_eq!(secret["cost"][key], manifest["cost"][key], "{key}");
    }
    let [public, secret] = [public, secret].map(|run| run["cost"]["online_bytes"].as_u64().unwrap());
    assert!(secret <= 3 * public, "{secret} against {public}");
}

#[test]
fn shares_of_different_sharings_are_refused() {
    for member in [1, 2] {
        let mut cluster = Cluster::new(2);
        cluster.share("digits", &network(2), &inputs_for(2));
        let file = cluster.shared[0].with_extension(format!("{}.strnn", cluster.name(member)));
        let earlier = fs::read(&file).unwrap();
        cluster.shared.clear();
        cluster.share("digits", &network(2), &inputs_for(2));
        fs::write(file, earlier).unwrap();
        let blamed = if member == 1 { "party 1 holds a different model" } else { "the dealer" };
        // Parties that share no model never become ready.
        (0..3).for_each(|member| cluster.start(member));
        (0..3).for_each(|member| drop(eventually("the member", || cluster.get(member, "/healthz"))));
        cluster.classify("service").arg(seven()).fails_with(&[blamed, " sharing"]);
    }
}

#[test]
fn a_share_serves_only_its_holder() {
    let mut cluster = Cluster::new(2);
    cluster.share("digits", &network(2), &inputs_for(2));
    let path = |name: &str| cluster.scratch.path(name);
    assert_eq!(path("digits.party-0.strnn").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    for (role, config, file, words) in [
        ("party", "party-0.toml", "digits.party-1.strnn", "share of party 1 among 2 parties, not of party 0"),
        ("party", "party-0.toml", "digits.dealer.strnn", "share of the dealer"),
        ("dealer", "dealer.toml", "digits.party-0.strnn", "not of the dealer"),
        ("dealer", "dealer.toml", "network2.strnn", "holds the weights"),
    ] {
        strnn!(role, "--config", path(config), path(file)).fails_with(&[words]);
    }
    strnn!("run", path("digits.party-0.strnn"), seven()).fails_with(&["only a share"]);
}

#[tokio::test]
async fn parties_take_no_material_from_a_client() {
    let mut cluster = Cluster::new(2);
    cluster.share("digits", &network(2), &inputs_for(2));
    let cluster = cluster.started();
    cluster.classify("client").arg(seven()).fails_with(&["weights are secret", "--dealer service"]);

    // A client that asks all the same. In an offer, the digest follows the name.
    let client = connect(&cluster, 0, "client.key", b"strnn/1").await.unwrap();
    let offers = exchange(&client, &framed(&[0])).await;
    let name = offers.windows(6).position(|bytes| bytes == b"digits").unwrap();
    let query = [&[2][..], &[1; 16], &offers[name + 6..][..32], &[0, 1, 2, 0], &[1; 17]].concat();
    let reply = send(&client, &framed(&query)).await;
    assert!(reply.contains("only from the dealer service"), "{reply}");
}

#[test]
fn stored_shares_of_format_1_still_serve() {
    let (mut cluster, [_, inputs, expected]) = (Cluster::new(2), small_model("every_layer"));
    (cluster.models, cluster.shared) = (Vec::new(), vec![fixture("stored/shares.v1/every_layer.strnn")]);
    let (output, cluster) = (cluster.scratch.path("out.npy"), cluster.started());
    cluster.classify("service").args([inputs, "-o".into(), output.clone()]).text();
    assert_close(&output, &expected, 1e-3, "format 1");

    // They are guarded too, which takes seven rounds more than the release that wrote them did.
    let cost = &cluster.classify("service").arg(&small_model("every_layer")[1]).json()["cost"];
    assert_eq!(cost["rounds"], ROUNDS_OF_FORMAT_1 + 7);
}

#[test]
fn stored_shares_of_format_2_still_serve() {
    let [_, inputs, expected] = small_model("every_layer");
    let mut cluster = Cluster::new(2);
    cluster.models = Vec::new();
    cluster.shared = vec![fixture("stored/shares.v2/every_layer.strnn")];
    let output = cluster.scratch.path("out.npy");
    let cluster = cluster.started();
    cluster.classify("service").args([inputs, "-o".into(), output.clone()]).text();
    assert_close(&output, &expected, 1e-3, "format 2");
}

#[tokio::test]
async fn a_dealer_of_the_first_release_is_told_to_upgrade() {
    let mut cluster = Cluster::new(2);
    cluster.share("digits", &network(2), &inputs_for(2));
    let cluster = cluster.started();
    let dealer = connect(&cluster, 0, "dealer.key", b"strnn/1").await.unwrap();
    let offers = exchange(&dealer, &framed(&[0])).await;
    let name = offers.windows(6).position(|bytes| bytes == b"digits").unwrap();
    let stock = [&[3][..], &[1; 16], &offers[name + 6..][..32], &[0, 1, 2, 0], &[1; 16]].concat();
    let reply = send(&dealer, &framed(&stock)).await;
    assert!(reply.contains("upgrade the dealer"), "{reply}");
}
