use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Barrier;
use std::{env, thread};

use serde::{Serialize, Serializer};
use sharded_lfu::ShardedLfu;

use crate::{EXACT, graded};

/// Serializes as 0, after running a closure in the middle of the save.
struct Interruption<F>(F);

impl<F: Fn()> Serialize for Interruption<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0();
        serializer.serialize_u8(0)
    }
}

fn names(directory: &Path) -> BTreeSet<String> {
    let entries = fs::read_dir(directory).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

#[test]
fn the_file_of_another_process_is_cleared_once_it_is_killed_and_no_sooner() {
    const CHILD_PATH: &str = "SHARDED_LFU_TEST_SNAPSHOT";
    if let Some(path) = env::var_os(CHILD_PATH) {
        let wait = || {
            println!("saving");
            io::stdin().read_line(&mut String::new()).unwrap();
        };
        ShardedLfu::from_iter([(1, Interruption(wait))]).save_to_path(path).unwrap();
        return;
    }
    let directory = tempfile::tempdir().unwrap();
    let (directory, path) = (directory.path(), directory.path().join("snapshot"));
    let mut child = Command::new(env::current_exe().unwrap())
        .args(["--nocapture", "cleared_once_it_is_killed"])
        .env(CHILD_PATH, &path)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let is_saving = lines.any(|line| line.unwrap().ends_with("saving"));
    let saved_meanwhile = graded(3, EXACT).save_to_path(&path);
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(is_saving && saved_meanwhile.is_ok());
    assert_eq!(names(directory).len(), 2);

    graded(3, EXACT).save_to_path(&path).unwrap();
    assert_eq!(names(directory), BTreeSet::from(["snapshot".to_owned()]));
}

#[test]
fn a_save_on_another_thread_keeps_its_file() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("snapshot");
    let barrier = Barrier::new(2);
    let pause = || (0..2).for_each(|_| _ = barrier.wait());
    thread::scope(|scope| {
        let slow =
            scope.spawn(|| ShardedLfu::from_iter([(1, Interruption(pause))]).save_to_path(&path));
        barrier.wait();
        let quick = graded(3, EXACT).save_to_path(&path);
        barrier.wait();
        assert_eq!((quick.unwrap(), slow.join().unwrap().unwrap()), (3, 1));
    });
    assert_eq!(ShardedLfu::<u64, u64>::new(9).load(File::open(&path).unwrap()).unwrap(), 1);
}

#[test]
fn racing_saves_all_succeed() {
    let directory = tempfile::tempdir().unwrap();
    let (cache, path) = (graded(3, EXACT), directory.path().join("snapshot"));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..25).for_each(|_| assert_eq!(cache.save_to_path(&path).unwrap(), 3)));
        }
    });
    assert_eq!(names(directory.path()).len(), 1);
}

#[test]
fn other_files_stay() {
    let directory = tempfile::tempdir().unwrap();
    let directory = directory.path();
    for name in [".tmpAbC123", "snapshot.tmp", ".sharded-lfu-notes.tmp", "snapshot"] {
        fs::write(directory.join(name), "").unwrap();
    }
    fs::create_dir(directory.join(".sharded-lfu-000000000000.tmp")).unwrap();
    #[cfg(unix)]
    std::os::unix::fs::symlink("snapshot", directory.join(".sharded-lfu-111111111111.tmp"))
        .unwrap();
    let before = names(directory);
    graded(3, EXACT).save_to_path(directory.join("snapshot")).unwrap();
    assert_eq!(names(directory), before);
}
