//! What a party sees.

use crate::support::*;

#[test]
fn the_transcript_has_one_array_for_each_opening() {
    let scratch = Scratch::new();
    let (model, folder) = (scratch.calibrated(2), scratch.path("transcript"));
    strnn!("run", model, seven(), "--transcript", folder, "--parties", "4").text();
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 21);
    for (file, count, bits) in
        [("000-pool1-21b.npy", 4608, 21), ("006-relu1-21b.npy", 2304, 21), ("007-relu1-1b.npy", 8 * 2304, 1)]
    {
        let (shape, values) = read_array::<u64>(&folder.join(file));
        assert_eq!((shape, values.iter().max().unwrap().ilog2() + 1), (vec![count], bits), "{file}");
    }
    strnn!("run", model, seven(), "--transcript", folder).fails_with(&["already holds a transcript"]);
}

#[test]
fn the_audit_rebuilds_the_image_from_str_and_not_from_sealed() {
    let scratch = Scratch::new();
    let picture = scratch.path("audit.png");
    let result = &strnn!("audit", network(2), seven(), "-o", picture).json()["results"][0];
    assert!(result["str"].as_f64().unwrap() > 0.9 && result["sealed"].as_f64().unwrap().abs() < 0.5, "{result}");
    assert!(image::open(picture).unwrap().height() > 3 * 112);
    strnn!("audit", network(1), seven(), "-o", scratch.path("none.png")).fails_with(&["ReLU or MaxPool"]);
}
