use std::path::{Path, PathBuf};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

pub const BINARY: &str = env!("CARGO_BIN_EXE_sgd");

pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// A scratch folder with `trial.csv`, `new.csv` and `wages.csv`, in which commands run.
pub struct Folder(tempfile::TempDir);

pub struct Run {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl From<std::process::Output> for Run {
    fn from(output: std::process::Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
    }
}

/// Splits at spaces, except inside single quotes.
fn words(command: &str) -> Vec<&str> {
    command
        .split('\'')
        .enumerate()
        .flat_map(|(index, part)| if index % 2 == 1 { vec![part] } else { part.split_whitespace().collect() })
        .collect()
}

impl Folder {
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for file in ["tests/data/trial.csv", "tests/data/new.csv", "data/wages.csv"] {
            std::fs::copy(root().join(file), folder.path(file.rsplit('/').next().unwrap())).unwrap();
        }
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, command: &str) -> std::process::Command {
        let mut process = std::process::Command::new(BINARY);
        process.current_dir(self.0.path()).args(words(command));
        process
    }

    pub fn pipe(&self, input: &str, command: &str) -> Run {
        assert_cmd::Command::from_std(self.command(command)).write_stdin(input).output().unwrap().into()
    }

    /// Runs a script in which `sgd` is the binary under test.
    #[cfg(unix)]
    pub fn shell(&self, script: &str) -> Run {
        let script = format!("sgd() {{ '{BINARY}' \"$@\"; }}\n{script}");
        std::process::Command::new("sh").args(["-ec", &script]).current_dir(self.0.path()).output().unwrap().into()
    }

    pub fn run(&self, command: &str) -> Run {
        self.pipe("", command)
    }

    #[track_caller]
    pub fn out(&self, command: &str) -> String {
        let run = self.run(command);
        assert_eq!(run.status, 0, "{command}: {}", run.err);
        run.out
    }

    #[track_caller]
    pub fn json(&self, command: &str) -> Value {
        serde_json::from_str(&self.out(&format!("{command} --json"))).unwrap()
    }

    /// All numbers that `sgd predict` prints.
    #[track_caller]
    pub fn predict(&self, arguments: &str) -> Vec<f64> {
        self.out(&format!("predict {arguments}"))
            .lines()
            .skip(1)
            .flat_map(|line| line.split(','))
            .map(|cell| cell.parse().unwrap())
            .collect()
    }

    #[track_caller]
    pub fn fails(&self, command: &str, status: i32, words: &[&str]) {
        let run = self.run(command);
        assert_eq!(run.status, status, "{command}: {}", run.err);
        assert!(words.iter().all(|word| run.err.contains(word)), "{command}: {} lacks one of {words:?}", run.err);
    }
}

/// Null is NaN.
pub fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|value| value.as_f64().unwrap_or(f64::NAN)).collect()
}

pub fn column(fit: &Value, field: &str) -> Vec<f64> {
    numbers(&fit["coefficients"].as_array().unwrap().iter().map(|term| term[field].clone()).collect())
}

#[track_caller]
pub fn assert_close(ours: &[f64], expected: &[f64], slack: impl Fn(usize) -> f64, context: &str) {
    assert_eq!(ours.len(), expected.len(), "{context}");
    for (index, (ours, expected)) in ours.iter().zip(expected).enumerate() {
        assert!(
            (ours - expected).abs() <= slack(index) || (ours.is_nan() && expected.is_nan()),
            "{context} [{index}]: {ours}, not {expected}"
        );
    }
}

/// Asserts that the estimates are within so many of the exact fit's standard errors.
#[track_caller]
pub fn assert_near(fit: &Value, exact: &Value, errors: f64, context: &str) {
    let unit = column(exact, "std_error");
    assert_close(&column(fit, "estimate"), &column(exact, "estimate"), |term| errors * unit[term], context);
}

pub struct Draw(Xoshiro256PlusPlus);

impl Draw {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(rand_distr::StandardNormal)
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.0.random_range(0..count)
    }

    pub fn poisson(&mut self, mean: f64) -> f64 {
        self.0.sample(rand_distr::Poisson::new(mean).unwrap())
    }
}
