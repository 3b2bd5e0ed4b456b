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

#[cfg(unix)]
#[test]
fn links_to_a_target_that_does_not_exist_yet_survive() {
    use std::os::unix::fs::symlink;

    let directory = tempfile::tempdir().unwrap();
    let path = |name| directory.path().join(name);
    fs::create_dir_all(path("volume/data")).unwrap();
    symlink("volume/data", path("data")).unwrap();
    symlink("data/second", path("first")).unwrap();
    // Relative to where this link really is.
    symlink("../target", path("data/second")).unwrap();

    graded(3, EXACT).save_to_path(path("first")).unwrap();
    assert!(path("first").is_symlink() && path("data/second").is_symlink());
    let target = File::open(path("volume/target")).unwrap();
    assert_eq!(ShardedLfu::<u64, u64>::new(9).load(target).unwrap(), 3);
}

#[cfg(unix)]
#[test]
fn what_cannot_be_a_snapshot_is_named_and_left_alone() {
    use std::os::unix::fs::symlink;
    use std::os::unix::net::UnixListener;

    let directory = tempfile::tempdir().unwrap();
    let path = |name| directory.path().join(name);
    symlink("loop", path("loop")).unwrap();
    symlink("absent/target", path("astray")).unwrap();
    fs::create_dir(path("folder")).unwrap();
    UnixListener::bind(path("socket")).unwrap();

    for name in ["loop", "astray", "folder", "socket"] {
        let kind = || fs::symlink_metadata(path(name)).unwrap().file_type();
        let before = kind();
        let error = graded(3, EXACT).save_to_path(path(name)).unwrap_err();
        assert!(error.to_string().contains(name), "{error}");
        assert_eq!(kind(), before);
    }
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 4);
}

#[cfg(unix)]
#[test]
fn root_keeps_the_owner_and_the_group() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};

    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("snapshot");
    fs::write(&path, "").unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o440)).unwrap();
    if chown(&path, Some(1234), Some(5678)).is_err() {
        return eprintln!("skipped: only root can give a file away");
    }
    graded(3, EXACT).save_to_path(&path).unwrap();
    let new = fs::metadata(&path).unwrap();
    assert_eq!((new.uid(), new.gid(), new.mode() & 0o777), (1234, 5678, 0o440));
    assert!(new.len() > 0);
}
