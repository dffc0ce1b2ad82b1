//! The processes of `run` come and go with it.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::{Child, Stdio},
};

use crate::support::*;

/// A `run` of three parties that has classified something and has much left, and its parties by number.
fn busy_run(scratch: &Scratch) -> (Child, Vec<u32>) {
    let inputs = vec![scratch.array("many.npy", &[50, 3, 32, 32], |at| (at % 7) as f32 / 7.0); 100];
    let mut command = strnn!("run", network(3), "--parties", "3");
    let mut run = command.args(inputs).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(run.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    let party = |index: usize| {
        let is_it = |process: &u32| {
            let named = fs::read(format!("/proc/{process}/cmdline"))
                .is_ok_and(|line| line.ends_with(format!("local-party\0{index}\0").as_bytes()));
            named && status(*process).is_some_and(|(_, parent)| parent == run.id())
        };
        fs::read_dir("/proc")
            .unwrap()
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
            .find(is_it)
            .unwrap()
    };
    let parties = (0..3).map(party).collect();
    (run, parties)
}

/// The state and the parent of a process.
fn status(process: u32) -> Option<(String, u32)> {
    let line = fs::read_to_string(format!("/proc/{process}/stat")).ok()?;
    let mut fields = line.rsplit(") ").next()?.split(' ');
    Some((fields.next()?.into(), fields.next()?.parse().ok()?))
}

fn assert_gone(parties: &[u32]) {
    eventually("the parties end", || {
        parties.iter().all(|&party| status(party).is_none_or(|(state, _)| state == "Z")).then_some(())
    });
}

#[test]
fn killing_run_ends_its_parties() {
    let scratch = Scratch::new();
    let (mut run, parties) = busy_run(&scratch);
    run.kill().unwrap();
    run.wait().unwrap();
    assert_gone(&parties);
}

#[test]
fn a_party_that_dies_or_freezes_is_named() {
    for (name, victim) in [("KILL", 1), ("STOP", 2)] {
        let scratch = Scratch::new();
        let (run, parties) = busy_run(&scratch);
        signal(name, parties[victim]);
        let output = run.wait_with_output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(1) && message.starts_with(&format!("error: party {victim} ")),
            "{message}"
        );
        assert_gone(&parties);
    }
}
