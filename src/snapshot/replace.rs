//! Replacing a file atomically and durably.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::{SnapshotError, temporary};

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// Puts what `write` writes at `path`, or leaves the old file. An I/O error names the path.
pub(super) fn replace_file<T>(
    path: &Path,
    write: impl FnOnce(&File) -> Result<T, SnapshotError>,
) -> Result<T, SnapshotError> {
    write_and_rename(path, write).map_err(|error| match error {
        SnapshotError::Io(error) => {
            io::Error::new(error.kind(), format!("{}: {error}", path.display())).into()
        }
        other => other,
    })
}

fn write_and_rename<T>(
    path: &Path,
    write: impl FnOnce(&File) -> Result<T, SnapshotError>,
) -> Result<T, SnapshotError> {
    // The system follows the links first, so that its rules on whose links to trust apply.
    let old = regular_file(path)?;
    let target = follow_links(path)?;
    let directory = target.parent().unwrap_or(&target);
    temporary::clear_abandoned(directory);
    let new = temporary::create(directory)?;
    // Before writing, so that the owner can clear the file if this save is killed.
    if let Some(old) = old {
        copy_access(&old, new.as_file())?;
    }
    let output = write(new.as_file())?;
    new.as_file().sync_all()?;
    new.persist(&target).map_err(io::Error::from)?;
    if cfg!(unix) {
        File::open(directory)?.sync_all()?;
    }
    Ok(output)
}

/// Refuses anything else at `path`: a rename would destroy a device, a socket or a pipe.
fn regular_file(path: &Path) -> io::Result<Option<Metadata>> {
    match fs::metadata(path) {
        Ok(metadata) if metadata.is_file() => Ok(Some(metadata)),
        Ok(metadata) if metadata.is_dir() => Err(ErrorKind::IsADirectory.into()),
        Ok(_) => Err(io::Error::new(ErrorKind::InvalidInput, "not a regular file")),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

/// A rename over a symbolic link would replace the link. Unlike `canonicalize`, this also finds a
/// target that does not exist yet.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..=MAX_LINKS {
        if !path.is_symlink() {
            return Ok(path);
        }
        let target = fs::read_link(&path)?;
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

/// Copies the permissions, and the group and owner if the process may. Only root can give a file
/// away, and another user who may replace the file is not stopped from saving.
#[cfg(unix)]
fn copy_access(old: &Metadata, new: &File) -> io::Result<()> {
    use std::os::unix::fs::{MetadataExt, fchown};

    _ = fchown(new, None, Some(old.gid()));
    new.set_permissions(old.permissions())?;
    // Last, because a container's root may be unable to change a file that it has given away.
    _ = fchown(new, Some(old.uid()), None);
    Ok(())
}

#[cfg(not(unix))]
fn copy_access(old: &Metadata, new: &File) -> io::Result<()> {
    new.set_permissions(old.permissions())
}
