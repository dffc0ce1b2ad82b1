use std::{
    ffi::OsStr,
    path::{Path, PathBuf},
    process::Command,
    sync::OnceLock,
    time::{Duration, Instant},
};

use serde_json::Value;
use tempfile::TempDir;

/// `strnn` with these arguments, each anything that can be an `OsStr`.
macro_rules! strnn {
    ($($argument:expr),* $(,)?) => {
        $crate::support::command(&[$(std::ffi::OsStr::new(&$argument)),*])
    };
}
pub(crate) use strnn;

/// `STRNN` names another binary to test, such as the release build.
pub(crate) fn command(arguments: &[&OsStr]) -> Command {
    let mut command = Command::new(std::env::var_os("STRNN").unwrap_or(env!("CARGO_BIN_EXE_strnn").into()));
    command.args(arguments);
    command
}

pub(crate) trait Run {
    /// Its stdout and stderr, after it has exited with `code`.
    fn exits(&mut self, code: i32) -> (String, String);

    fn text(&mut self) -> String {
        self.exits(0).0
    }

    fn json(&mut self) -> Value;

    /// Exits 1, with all of `words` in its message.
    fn fails_with(&mut self, words: &[&str]) {
        assert_says(&self.exits(1).1, words);
    }

    /// Exits 2, with all of `words` in its message.
    fn is_misused(&mut self, words: &[&str]) {
        assert_says(&self.exits(2).1, words);
    }
}

#[track_caller]
pub(crate) fn assert_says(message: &str, words: &[&str]) {
    assert!(words.iter().all(|word| message.contains(word)), "{words:?} not in: {message}");
}

impl Run for Command {
    fn exits(&mut self, code: i32) -> (String, String) {
        let output = self.output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(code), "{self:?}\n{stderr}");
        (stdout, stderr)
    }

    fn json(&mut self) -> Value {
        serde_json::from_str(&self.arg("--json").text()).unwrap()
    }
}

pub(crate) fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

pub(crate) fn fixture(path: &str) -> PathBuf {
    repository("tools/tests/fixtures").join(path)
}

pub(crate) fn network(number: usize) -> PathBuf {
    repository(&format!("models/network{number}.onnx"))
}

pub(crate) fn inputs_for(network: usize) -> PathBuf {
    fixture(if network == 3 { "networks/colours.npy" } else { "networks/digits.npy" })
}

/// A generated model, its inputs and onnxruntime's outputs.
pub(crate) fn small_model(name: &str) -> [PathBuf; 3] {
    ["onnx", "in.npy", "out.npy"].map(|ending| fixture(&format!("models/{name}.{ending}")))
}

pub(crate) fn seven() -> PathBuf {
    repository("datasets/samples/seven.png")
}

pub(crate) struct Scratch(TempDir);

impl Scratch {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    pub(crate) fn array(&self, name: &str, shape: &[usize], value: impl Fn(usize) -> f32) -> PathBuf {
        use npyz::WriterBuilder;
        let (mut bytes, shape) = (Vec::new(), shape.iter().map(|&length| length as u64).collect::<Vec<_>>());
        let mut writer = npyz::WriteOptions::new().default_dtype().shape(&shape).writer(&mut bytes).begin_nd().unwrap();
        writer.extend((0..shape.iter().product::<u64>() as usize).map(value)).unwrap();
        writer.finish().unwrap();
        self.file(name, bytes)
    }

    /// A copy of a bundled network, which is converted only for the first test that asks.
    pub(crate) fn calibrated(&self, number: usize) -> PathBuf {
        static CONVERTED: [OnceLock<Vec<u8>>; 3] = [const { OnceLock::new() }; 3];
        let name = format!("network{number}.strnn");
        let convert = || {
            strnn!("convert", network(number), "-o", self.path(&name), "--calibrate", inputs_for(number)).text();
            std::fs::read(self.path(&name)).unwrap()
        };
        self.file(&name, CONVERTED[number - 1].get_or_init(convert))
    }
}

pub(crate) fn read_array<T: npyz::Deserialize>(path: &Path) -> (Vec<u64>, Vec<T>) {
    let file = npyz::NpyFile::new(std::fs::File::open(path).unwrap()).unwrap();
    (file.shape().to_vec(), file.into_vec().unwrap())
}

/// Each row is within `tolerance` × max(1, its largest expected value).
pub(crate) fn assert_close(got: &Path, expected: &Path, tolerance: f32, what: &str) {
    let ((shape, got), (expected_shape, expected)) = (read_array::<f32>(got), read_array::<f32>(expected));
    assert_eq!(shape, expected_shape, "{what}");
    let row = got.len() / shape.first().map_or(1, |&rows| rows as usize);
    for (got, expected) in got.chunks(row).zip(expected.chunks(row)) {
        let allowed = tolerance * expected.iter().fold(1f32, |most, x| most.max(x.abs()));
        for (got, expected) in got.iter().zip(expected) {
            assert!((got - expected).abs() <= allowed, "{what}: {got} for {expected}");
        }
    }
}

/// Polls until `found` gives something. The limit only turns a hang into a failure.
pub(crate) fn eventually<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = found() {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(90), "never saw {what}");
        // A long wait polls seldom, which spares the processor.
        std::thread::sleep((start.elapsed() / 50).clamp(Duration::from_millis(10), Duration::from_millis(250)));
    }
}

#[cfg(unix)]
pub(crate) fn signal(name: &str, process: u32) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {process}")]).status().unwrap().success());
}
