//! Reading with a size limit, and writing all or nothing.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use strnn_mpc::{Error, Result, setting::Hint};
use tempfile::NamedTempFile;

/// Opens a regular file. A pipe or a device could make a reader wait for ever.
pub fn open(path: &Path) -> io::Result<File> {
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is not a file"));
    }
    File::open(path)
}

pub fn read(path: &Path, limit: usize) -> Result<Vec<u8>> {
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

/// The first `count` bytes of a file, or all of a shorter one.
pub(crate) fn head(path: &Path, count: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open(path).and_then(|file| file.take(count as u64).read_to_end(&mut bytes)).map_err(Error::file("read", path))?;
    Ok(bytes)
}

/// Who may read a new file.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// Whoever the umask allows.
    Usual,
    Owner,
}

pub fn refuse_existing<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    match paths.into_iter().find(|path| path.symlink_metadata().is_ok()) {
        Some(path) => Err(Error::InvalidSetting(format!("{} already exists; {}", path.display(), Hint::Overwrite))),
        None => Ok(()),
    }
}

/// Replaces `path` with `bytes`, or leaves it as it was.
pub fn write(path: &Path, bytes: &[u8], access: Access) -> Result<()> {
    let write = || {
        let mut file = AtomicFile::with_access(path, access)?;
        file.write_all(bytes)?;
        file.commit()
    };
    write().map_err(Error::file("write", path))
}

/// A file that appears whole or not at all.
///
/// It is written under a hidden name beside its destination, and is removed if it is dropped before
/// [`commit`](Self::commit).
pub struct AtomicFile {
    file: NamedTempFile,
    destination: PathBuf,
}

impl AtomicFile {
    /// Begins a file that will replace `destination`, with the permissions that the umask allows.
    pub fn create(destination: &Path) -> io::Result<Self> {
        Self::with_access(destination, Access::Usual)
    }

    fn with_access(destination: &Path, access: Access) -> io::Result<Self> {
        let folder = destination.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        // The temporary file's own error would name a path that the user never gave.
        folder.metadata()?;
        if destination.metadata().is_ok_and(|existing| !existing.is_file()) {
            return Err(io::Error::other("it is a folder, pipe or device; give a file name"));
        }
        let mode = if access == Access::Owner { 0o600 } else { 0o666 };
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(mode));
        Ok(Self { file: builder.suffix(".part").tempfile_in(folder)?, destination: destination.into() })
    }

    /// Waits until the contents are on the disk, and gives the file its name.
    pub fn commit(self) -> io::Result<()> {
        self.file.as_file().sync_all()?;
        self.file.persist(self.destination)?;
        Ok(())
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.as_file_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.as_file_mut().flush()
    }
}

impl Seek for AtomicFile {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.file.as_file_mut().seek(position)
    }
}
