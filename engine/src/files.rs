//! Reading with a size limit, and writing all or nothing.

use std::{
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use crate::{Error, Result, setting::Setting};

/// Opens a regular file. A pipe or a device could make a reader wait for ever.
pub(crate) fn open(path: &Path) -> io::Result<File> {
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is not a file"));
    }
    File::open(path)
}

pub(crate) fn read(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let read = || {
        let file = open(path)?;
        let size = file.metadata()?.len();
        if size > limit as u64 {
            return Err(io::Error::other(format!("it has {size} bytes, and the limit is {limit}")));
        }
        let mut bytes = Vec::with_capacity(size as usize);
        file.take(limit as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    read().map_err(Error::file("read", path))
}

/// Who may read a new file.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    /// Whoever the umask allows.
    Usual,
    Owner,
}

pub(crate) fn refuse_existing<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    match paths.into_iter().find(|path| path.symlink_metadata().is_ok()) {
        Some(path) => Err(Error::InvalidSetting(format!(
            "{} already exists; choose another place, or use {} to replace it",
            path.display(),
            Setting::Overwrite
        ))),
        None => Ok(()),
    }
}

/// Replaces `path` with `bytes`, or leaves it as it was.
pub(crate) fn write(path: &Path, bytes: &[u8], access: Access) -> Result<()> {
    let write = || {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        folder.metadata()?;
        if path.metadata().is_ok_and(|existing| !existing.is_file()) {
            return Err(io::Error::other("it is a folder, pipe or device; give a file name"));
        }
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(if access == Access::Owner {
            0o600
        } else {
            0o666
        }));
        let mut file = builder.tempfile_in(folder)?;
        file.write_all(bytes)?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        Ok(())
    };
    write().map_err(Error::file("write", path))
}
