//! What each command prints.

use crate::support::*;

#[test]
fn the_main_job_prints_the_class_and_the_cost_and_only_str_warns() {
    let (text, warnings) = strnn!("run", network(2), seven()).exits(0);
    assert!(text.contains("seven.png: class 7") && text.contains("top scores  7: "), "{text}");
    assert!(text.contains("sealed, 2 parties") && warnings.is_empty(), "{text}{warnings}");
    let (text, warnings) = strnn!("run", network(2), seven(), "--protocol", "str").exits(0);
    assert!(text.contains("class 7") && warnings.contains("rebuild the image"), "{text}{warnings}");
}

#[test]
fn flags_override_the_metadata_and_labels_stay_text() {
    let scratch = Scratch::new();
    let labels: Vec<String> = (0..10).map(|digit| format!("\u{202e}{digit}")).collect();
    let (labels, model) = (scratch.file("labels.txt", labels.join("\r\n")), scratch.path("model.strnn"));
    strnn!("convert", network(1), "-o", model, "--labels", labels, "--scale", "250", "--mean", "-0.01").text();
    let shown = strnn!("inspect", model).json();
    assert_eq!(
        (&shown["preprocessing"]["scale"], &shown["preprocessing"]["mean"][0]),
        (&250.0.into(), &(-0.01).into())
    );
    let text = strnn!("run", model, seven()).text();
    assert!(text.contains(r"class 7 (\u{202e}7)") && !text.contains('\u{202e}'), "{text}");
}

#[test]
fn inspect_predicts_more_memory_for_a_larger_model_and_less_for_a_party_among_more() {
    let peak = |number, parties: &str, role: &str| {
        strnn!("inspect", network(number), "--parties", parties).json()["peak_memory"][role].as_u64().unwrap()
    };
    for role in ["party_bytes", "client_bytes", "dealer_bytes"] {
        assert!(peak(3, "2", role) > peak(1, "2", role), "{role}");
    }
    assert!(peak(3, "8", "party_bytes") < peak(3, "2", "party_bytes"));
    assert_says(&strnn!("inspect", network(1)).text(), &["peak memory: about", "at a party"]);
}

#[test]
fn inspect_shows_each_layer() {
    let text = strnn!("inspect", Scratch::new().calibrated(2)).text();
    let row: Vec<&str> = text.lines().find(|line| line.starts_with("relu1")).unwrap().split_whitespace().collect();
    assert_eq!((row[1], row[2], row[5], row[6]), ("Relu", "1×16×12×12", "21", "3"));
    assert!(
        strnn!("inspect", "--operators")
            .text()
            .lines()
            .any(|line| line.starts_with("Conv ") && line.contains("dilations"))
    );
}

#[test]
fn eval_counts_right_and_wrong_answers() {
    let scratch = Scratch::new();
    for (class, name) in [("7", "seven"), ("2", "two"), ("3", "three"), ("3", "nine")] {
        let picture = std::fs::read(repository(&format!("datasets/samples/{name}.png"))).unwrap();
        scratch.file(&format!("set/{class}/{name}.png"), picture);
    }
    let report = strnn!("eval", network(2), scratch.path("set"), "--parties", "3").json();
    let figures = ["images", "secure_accuracy", "plain_accuracy", "agreement"].map(|key| report[key].as_f64().unwrap());
    assert_eq!(figures, [4.0, 0.75, 0.75, 1.0]);
    assert!((1e-12..1e-3).contains(&report["max_error"].as_f64().unwrap()), "{report}");
    assert_eq!(strnn!("eval", network(2), scratch.path("set"), "--limit", "1").json()["secure_accuracy"], 1.0);
}

#[test]
fn scores_are_shown_as_percentages() {
    let report = strnn!("run", network(2), seven()).json();
    let scores = &report["results"][0];
    let odds = |class: usize| scores["output"][class].as_f64().unwrap().exp();
    let wanted = odds(7) / (0..10).map(odds).sum::<f64>();
    assert!(scores["kind"] == "scores" && (scores["probabilities"][7].as_f64().unwrap() - wanted).abs() < 1e-5);
    assert_says(&strnn!("run", network(2), seven()).text(), &[&format!("7: {:.1} %", 100.0 * wanted)]);
}

#[test]
fn a_converted_model_takes_new_labels_and_preprocessing_and_keeps_its_plan() {
    let scratch = Scratch::new();
    let model = scratch.calibrated(2);
    let before = strnn!("inspect", model).json();
    let labels = scratch.file("labels.json", r#"["a", "b", "c", "d", "e", "f", "g", "h", "i", "j"]"#);
    strnn!("convert", model, "-o", model, "--labels", labels, "--resize", "pad", "--interpolation", "lanczos").text();
    let after = strnn!("inspect", model).json();
    assert!(after["layers"] == before["layers"] && after["calibrated"] == true);
    assert!(after["preprocessing"]["resize"] == "pad" && after["preprocessing"]["interpolation"] == "lanczos");
    assert_says(&strnn!("run", model, seven()).text(), &["class 7 (h)"]);

    let stored = std::fs::read(&model).unwrap();
    strnn!("convert", model, "-o", model, "--scale", "1").fails_with(&["0.000 to 255.000", "convert the ONNX file"]);
    strnn!("convert", model, "-o", model, "--bgr").fails_with(&["grey picture"]);
    assert!(std::fs::read(&model).unwrap() == stored);
}

#[test]
fn a_blank_page_is_an_error_and_no_digit() {
    let scratch = Scratch::new();
    image::GrayImage::from_pixel(60, 80, [200].into()).save(scratch.path("blank.png")).unwrap();
    strnn!("run", network(2), scratch.path("blank.png")).fails_with(&["blank.png looks blank"]);
    strnn!("run", network(2), seven(), "-o", scratch.path("out.png")).is_misused(&["shaped like a picture"]);
}

#[test]
fn completions_and_man_pages_list_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        assert_says(&strnn!("completions", shell).text(), &["classify", "crop-fraction", "lanczos"]);
    }
    assert_says(&strnn!("man").text(), &[".TH strnn 1", "convert"]);
    let scratch = Scratch::new();
    strnn!("man", scratch.path("man1")).text();
    assert_says(&std::fs::read_to_string(scratch.path("man1/strnn-cluster-init.1")).unwrap(), &["parties"]);
    assert!(!scratch.path("man1/strnn-local-party.1").exists());
}
