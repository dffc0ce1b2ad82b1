//! A deployed model with several inputs and outputs, beside one with one of each.

use serde_json::{Value, json};

use super::{Cluster, http::Reply};
use crate::{
    ports::{assert_holds_outputs, assert_near, read_npz, two_heads},
    support::*,
};

fn cluster() -> Cluster {
    let mut cluster = Cluster::new(3);
    cluster.models.push(two_heads()[0].clone());
    cluster.offer_http("");
    cluster.started()
}

fn unit(port: &Value) -> f64 {
    2f64.powi(-port["fraction_bits"].as_i64().unwrap() as i32)
}

/// The sum of the parties' answers.
fn reconstruct(replies: &[Reply]) -> Vec<i64> {
    let mut sum = vec![0i64; replies[0].body.len() / 8];
    for reply in replies {
        assert_eq!(reply.status, 200, "{}", String::from_utf8_lossy(&reply.body));
        for (sum, word) in sum.iter_mut().zip(reply.body.as_chunks().0) {
            *sum = sum.wrapping_add(i64::from_le_bytes(*word));
        }
    }
    sum
}

#[test]
fn classify_gets_every_output_or_the_chosen_ones() {
    let cluster = cluster();
    let output = cluster.scratch.path("out.npz");
    for (dealer, names) in [("client", &["amount", "scores"][..]), ("service", &["scores"])] {
        let mut command = cluster.classify(dealer);
        command.arg(&two_heads()[1]).arg("-o").arg(&output).arg("--model=two_heads");
        command.args((names.len() == 1).then_some("--outputs=scores")).text();
        assert_holds_outputs(&output, names);
    }
}

#[test]
fn version_2_of_the_api_serves_it() {
    let cluster = cluster();
    let http = cluster.http("");
    let model = &http.models("v2")[1];
    let [inputs, expected] = [1, 2].map(|file| read_npz(&two_heads()[file]));
    assert_eq!((&model["inputs"][0]["element"], &model["outputs"][1]["shape"]), (&json!("uint8"), &json!([1, 4])));

    let mut words = Vec::new();
    for port in model["inputs"].as_array().unwrap() {
        let array = inputs.iter().find(|array| port["name"] == array.name).unwrap();
        let first = &array.values[..port["size"].as_u64().unwrap() as usize];
        words.extend(first.iter().map(|value| (value / unit(port)).round() as i64));
    }
    let answer = reconstruct(&http.query("v2", &http.ticket("v2", model), &words));
    let (outputs, alarms) = answer.split_at(5);
    assert_eq!(alarms, vec![0; 4 * model["alarms"].as_array().unwrap().len()]);

    let [amount, scores] = [0, 1].map(|index| &model["outputs"][index]);
    assert_near(&[outputs[0] as f64 * unit(amount)], &expected[0].values[..1]);
    assert_eq!((&amount["softmax"], &scores["softmax"]["length"]), (&Value::Null, &json!(4)));
    let powers: Vec<f64> = outputs[1..].iter().map(|&word| (word as f64 * unit(scores)).exp()).collect();
    let softmax: Vec<f64> = powers.iter().map(|power| power / powers.iter().sum::<f64>()).collect();
    assert_near(&softmax, &expected[1].values[..4]);
}

#[test]
fn version_1_of_the_api_neither_lists_nor_serves_it() {
    let cluster = cluster();
    let http = cluster.http("");
    let [single, several] = http.models("v2").try_into().unwrap();
    let [listed] = http.models("v1").try_into().unwrap();
    let keys = |value: &Value| value.as_object().unwrap().keys().cloned().collect::<Vec<_>>().join(" ");
    // `guarded` and `precision` stand beside the released fields, and a client needs neither to read an answer.
    assert_eq!(keys(&listed), "alarms digest guarded input labels name output picture precision secret_weights");
    assert_eq!(keys(&listed["input"]), "fraction_bits range shape size");
    assert_eq!(keys(&listed["output"]), "fraction_bits layer probabilities shape size softmax");
    assert_eq!(listed["digest"], single["digest"]);
    for version in ["v1", "v2"] {
        let answer = reconstruct(&http.query(version, &http.ticket(version, &single), &[0; 784]));
        assert_eq!(answer.len(), 10 + 4 * listed["alarms"].as_array().unwrap().len());
    }

    http.ticket("v1", &several).assert_refused(400, "refused", &["/v2"]);
    for reply in http.query("v1", &http.ticket("v2", &several), &[0; 19]) {
        reply.assert_refused(400, "refused", &["/v2"]);
    }
    http.call(0, "GET", "/v3/models", &[]).assert_refused(404, "not_found", &["no such route"]);
}

#[test]
fn a_client_that_can_only_stretch_is_not_told_to() {
    let mut cluster = Cluster::new(2);
    cluster.models.push(fixture("stored/framed.v2.strnn"));
    cluster.offer_http("");
    let cluster = cluster.started();
    let http = cluster.http("");
    let [framed, digits] = ["framed.v2", "network2"]
        .map(|name| http.models("v2").into_iter().find(|model| model["name"] == name).unwrap());
    assert!(framed["picture"].is_null() && framed["preprocessing"]["bgr"] == true);
    assert_eq!(framed["outputs"][0]["labels"], json!(["blue", "green", "red"]));
    assert!(digits["preprocessing"]["resize"] == "digit" && digits["picture"].as_object().unwrap().len() == 8);
    let [listed] = http.models("v1").try_into().unwrap();
    assert_eq!(listed["digest"], digits["digest"]);

    // The stored file keeps its meaning: the middle of the image, with blue first.
    let colour = |x, _| if (20..40).contains(&x) { [0, 0, 200].into() } else { [200, 0, 0].into() };
    image::RgbImage::from_fn(60, 16, colour).save(cluster.scratch.path("stripe.png")).unwrap();
    let text = cluster.classify("client").arg("--model=framed.v2").arg(cluster.scratch.path("stripe.png")).text();
    assert_says(&text, &["a mask:  blue: 100.0 %"]);
}
