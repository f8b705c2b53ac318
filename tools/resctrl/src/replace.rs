// SPDX-License-Identifier: GPL-2.0

//! Replacing a file in one step.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{fchown, MetadataExt};
use std::path::{Path, PathBuf};

/// The kernel follows as many symbolic links.
const MOST_LINKS: usize = 40;

/// Follows symbolic links. Unlike `canonicalize`, it reaches a file that does not exist yet.
fn target(path: &Path) -> PathBuf {
    let next = |it: &PathBuf| Some(it.parent()?.join(fs::read_link(it).ok()?));
    let chain = std::iter::successors(Some(path.to_owned()), next);
    chain.take(MOST_LINKS).last().unwrap_or_default()
}

/// Gives the file at `path` the contents `text`, or else leaves it as it is, even after a crash. The
/// file keeps its mode and its owner, and a symbolic link stays one.
pub fn replace(path: &Path, text: &str) -> io::Result<()> {
    let old = match path.metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        old => Some(old?),
    };
    // Renaming would put a file in the place of a device, or part /dev/stdout from its file.
    if old.as_ref().is_some_and(|it| !it.is_file()) || is_descriptor(path) {
        return fs::write(path, text);
    }
    let path = std::path::absolute(target(path))?;
    let folder = path.parent().unwrap_or(Path::new("/"));
    // `tempfile_in` would make a file that only this user can read, and put its random name in errors.
    let mut draft = tempfile::Builder::new().make_in(folder, |name| File::create_new(name))?;
    if let Some(old) = old {
        // Only root may give a file away. Anyone else becomes its owner, as with an editor.
        let _ = fchown(draft.as_file(), Some(old.uid()), Some(old.gid()));
        draft.as_file().set_permissions(old.permissions())?;
    }
    draft.as_file_mut().write_all(text.as_bytes())?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    Ok(())
}

/// Tells whether `path` stands for whatever a process has open, and so for no file of its own.
pub fn is_descriptor(path: &Path) -> bool {
    let folders = [
        "/dev/stdin",
        "/dev/stdout",
        "/dev/stderr",
        "/dev/fd",
        "/proc",
    ];
    folders.iter().any(|it| path.starts_with(it))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{symlink, PermissionsExt};

    use super::*;

    #[test]
    fn a_link_stays_a_link_and_its_file_keeps_its_mode() {
        let folder = tempfile::tempdir().unwrap();
        let [link, file] = ["link", "file"].map(|it| folder.path().join(it));
        symlink("file", &link).unwrap();
        replace(&link, "first").unwrap();
        fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
        let reader = File::open(&file).unwrap();

        replace(&link, "second").unwrap();
        assert!(link.is_symlink());
        assert_eq!(fs::read_to_string(&file).unwrap(), "second");
        assert_eq!(file.metadata().unwrap().mode() & 0o777, 0o640);
        assert_eq!(io::read_to_string(reader).unwrap(), "first");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    }
}
