use std::fs::{self, File};

use serde::ser::{Error, Serialize, Serializer};
use sharded_lfu::{ShardedLfu, SnapshotError};

use crate::{EXACT, graded};

#[test]
fn a_save_replaces_the_file_and_a_failed_one_leaves_it() {
    struct Unserializable;

    impl Serialize for Unserializable {
        fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
            Err(S::Error::custom("it holds a socket"))
        }
    }
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("cache.snapshot");
    assert_eq!(graded(3, EXACT).save_to_path(&path).unwrap(), 3);
    assert_eq!(graded(5, EXACT).save_to_path(&path).unwrap(), 5);

    let error = ShardedLfu::from_iter([(1, Unserializable)]).save_to_path(&path).unwrap_err();
    assert!(matches!(&error, SnapshotError::Encode(_)) && error.to_string().contains("a socket"));
    assert_eq!(ShardedLfu::<u64, u64>::new(9).load(File::open(&path).unwrap()).unwrap(), 5);
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 1, "no temporary file is left");
}

#[test]
fn a_missing_directory_is_named() {
    let directory = tempfile::tempdir().unwrap();
    let error = graded(3, EXACT).save_to_path(directory.path().join("absent/cache")).unwrap_err();
    assert!(
        matches!(&error, SnapshotError::Io(error) if error.kind() == std::io::ErrorKind::NotFound)
    );
    assert!(error.to_string().contains("absent/cache"));
}

#[cfg(unix)]
#[test]
fn permissions_and_symbolic_links_survive() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let directory = tempfile::tempdir().unwrap();
    let [target, link] = ["target", "link"].map(|name| directory.path().join(name));
    fs::write(&target, "").unwrap();
    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&target, &link).unwrap();

    graded(3, EXACT).save_to_path(&link).unwrap();
    assert!(link.is_symlink());
    assert_eq!(fs::metadata(&target).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(ShardedLfu::<u64, u64>::new(9).load(File::open(&target).unwrap()).unwrap(), 3);
}
