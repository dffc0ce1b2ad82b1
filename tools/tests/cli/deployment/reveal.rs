//! Models that reveal only the class.

use super::Cluster;
use crate::support::*;

#[test]
fn run_gives_a_one_hot_output_at_the_predicted_cost_and_prints_no_score() {
    let one_hot: Vec<f64> = (0..10).map(|class| f64::from(class == 7)).collect();
    for flags in [&["--parties", "2"][..], &["--parties", "3", "--secret-weights"]] {
        let run = strnn!("run", network(2), seven(), "--reveal", "class").args(flags).json();
        assert_eq!(run["results"][0]["output"], serde_json::json!(one_hot));
        if !flags.contains(&"--secret-weights") {
            let inspected = strnn!("inspect", network(2), "--reveal", "class").args(flags).json();
            for key in ["rounds", "online_bytes", "offline_bytes"] {
                assert_eq!(run["cost"][key], inspected["cost"][key], "{key}");
            }
        }
    }
    let text = strnn!("run", network(2), seven(), "--reveal", "class").text();
    assert!(text.contains("class 7") && !text.contains("scores") && !text.contains("1.0000"), "{text}");
}

#[test]
fn a_stored_model_keeps_to_the_class_and_takes_material_only_from_the_service() {
    let mut cluster = Cluster::new(2);
    let model = cluster.scratch.path("winner.strnn");
    strnn!("convert", network(2), "-o", model, "--calibrate", inputs_for(2), "--reveal", "class").text();
    assert_eq!(strnn!("inspect", model).json()["reveal"], "class");
    assert_says(&strnn!("inspect", model).text(), &["reveals only the class"]);
    strnn!("run", model, seven(), "--reveal", "scores").is_misused(&["already converted"]);

    cluster.models = vec![model];
    let cluster = cluster.started();
    let classified = strnn!("classify", "--config", cluster.scratch.path("client.toml"), seven()).json();
    assert_eq!(classified["results"][0]["output"][7], 1.0);
    cluster.classify("client").arg(seven()).fails_with(&["reveals only the class", "--dealer service"]);
}

#[test]
fn a_model_without_classes_is_refused() {
    let inspect = || strnn!("inspect", fixture("ports/two_heads.onnx"), "--reveal", "class");
    inspect().fails_with(&["only one output can have a winning class", "amount"]);
    inspect().args(["--outputs", "amount"]).fails_with(&["gives one score"]);
}
