//! The temporary files of saves.
//!
//! A save holds a lock on its file, and the system releases that when the process dies. So a file
//! that can be locked is abandoned, whichever process or container made it.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::path::Path;

// The standard library has file locks only from Rust 1.89.
#[cfg(any(unix, windows))]
use fs4::FileExt;
use tempfile::NamedTempFile;

const PREFIX: &str = ".sharded-lfu-";
const RANDOM_CHARACTERS: usize = 12;
const SUFFIX: &str = ".tmp";

/// Creates a locked file, which is deleted when it is dropped.
pub(super) fn create(directory: &Path) -> io::Result<NamedTempFile> {
    loop {
        let file = tempfile::Builder::new()
            .prefix(PREFIX)
            .rand_bytes(RANDOM_CHARACTERS)
            .suffix(SUFFIX)
            .tempfile_in(directory)?;
        // Where the file system has no locks, no other save can lock the file to delete it.
        #[cfg(any(unix, windows))]
        while FileExt::lock(file.as_file()).is_err_and(|e| e.kind() == io::ErrorKind::Interrupted) {
        }
        // Before it was locked, another save may have taken it for abandoned.
        if file.path().try_exists()? {
            return Ok(file);
        }
    }
}

/// Deletes the files of saves that were killed. One that cannot be deleted does not fail a save.
pub(super) fn clear_abandoned(directory: &Path) {
    for entry in fs::read_dir(directory).into_iter().flatten().map_while(Result::ok) {
        if is_temporary(&entry.file_name())
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && let Ok(file) = File::open(entry.path())
            && try_lock(&file)
        {
            _ = fs::remove_file(entry.path());
        }
    }
}

/// The lock is shared, because on NFS an exclusive one would need the file to be open for writing.
#[cfg(any(unix, windows))]
fn try_lock(file: &File) -> bool {
    FileExt::try_lock_shared(file).is_ok()
}

/// This platform has no file locks, so no file can be shown to be abandoned.
#[cfg(not(any(unix, windows)))]
fn try_lock(_: &File) -> bool {
    false
}

fn is_temporary(name: &OsStr) -> bool {
    let random = name.to_str().and_then(|name| name.strip_prefix(PREFIX)?.strip_suffix(SUFFIX));
    random.is_some_and(|random| {
        random.len() == RANDOM_CHARACTERS && random.bytes().all(|byte| byte.is_ascii_alphanumeric())
    })
}
