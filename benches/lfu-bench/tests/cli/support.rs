use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Write;
use std::process::{Command, Output};

use flate2::Compression;
use flate2::write::GzEncoder;
use tempfile::TempDir;

pub type Row = HashMap<String, String>;

/// A scratch folder in which the binary runs.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        fs::write(self.0.path().join(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// A file named `-` becomes standard input.
    pub fn run(&self, arguments: &str) -> Run {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lfu-bench"));
        command.args(arguments.split_whitespace()).current_dir(&self.0);
        if let Ok(input) = File::open(self.0.path().join("-")) {
            command.stdin(input);
        }
        Run(command.output().unwrap())
    }
}

pub struct Run(Output);

impl Run {
    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&self.0.stderr).into_owned()
    }

    #[track_caller]
    pub fn stdout(&self) -> String {
        assert!(self.0.status.success(), "{}", self.stderr());
        String::from_utf8_lossy(&self.0.stdout).into_owned()
    }

    #[track_caller]
    pub fn rows(&self) -> Vec<Row> {
        let text = self.stdout();
        let mut reader = csv::Reader::from_reader(text.as_bytes());
        reader.deserialize().map(Result::unwrap).collect()
    }

    #[track_caller]
    pub fn says(&self, message: &str) {
        let said = self.stderr();
        assert!(said.contains(message), "expected {message:?} in {said:?}");
    }

    #[track_caller]
    pub fn does_not_say(&self, message: &str) {
        let said = self.stderr();
        assert!(self.0.status.success() && !said.contains(message), "{said}");
    }

    /// An orderly failure, not a panic.
    #[track_caller]
    pub fn fails_with(&self, message: &str) {
        assert!(matches!(self.0.status.code(), Some(1 | 2)), "{:?}", self.0);
        self.says(message);
    }
}

#[track_caller]
pub fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

/// 300 requests over a few dozen keys: more than the lines that the format is told from.
pub fn keys() -> Vec<u64> {
    (0..300).map(|n| (n * n / 7 + n / 3) % (5 + n / 8)).collect()
}

/// One line for each of [`keys`].
pub fn lines(line: impl Fn(u64) -> String) -> String {
    keys().into_iter().map(|key| line(key) + "\n").collect()
}

pub fn key_list() -> String {
    lines(|key| key.to_string())
}

/// Replays a file with caches whose results are deterministic.
pub fn run(content: impl AsRef<[u8]>, options: &str) -> Run {
    let arguments = format!("hit-ratio t --csv --caches lru,optimal --capacities 2,5,20 {options}");
    Folder::new().with("t", content).run(&arguments)
}

/// The file gives the result of [`key_list`], with no warning.
#[track_caller]
pub fn assert_reads_as_clean(content: impl AsRef<[u8]>, options: &str) -> Run {
    let run = run(content, options);
    assert_eq!(run.stdout(), self::run(key_list(), "").stdout());
    run.says("300 requests");
    run.does_not_say("warning");
    run
}

/// One line for each of [`keys`], with a time that never repeats.
pub fn timed(line: impl Fn(usize, u64) -> String) -> String {
    keys().into_iter().enumerate().map(|(at, key)| line(1_700_000_000 + at, key) + "\n").collect()
}

pub fn oracle_general(size: u32) -> Vec<u8> {
    let record = |(time, key): (u32, u64)| {
        let key = key << 40;
        [&time.to_le_bytes()[..], &key.to_le_bytes(), &size.to_le_bytes(), &[0xff; 8]].concat()
    };
    (0..).zip(keys()).flat_map(record).collect()
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn zstd(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    zstd::encode_all(bytes.as_ref(), 1).unwrap()
}
