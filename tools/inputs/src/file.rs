//! Reads files without hanging on a pipe or filling memory, and writes them whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read};
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use strnn::internal::AtomicFile;

/// Opens a regular file, and returns its length too.
pub(crate) fn open(path: &Path) -> Result<(File, u64)> {
    let metadata = fs::metadata(path).map_err(unreadable(path))?;
    ensure!(metadata.is_file(), "{} is a folder, pipe or device; give a regular file", path.display());
    Ok((File::open(path).map_err(unreadable(path))?, metadata.len()))
}

/// Reads a whole file of at most `limit_mib` MiB; `cure` is the advice for a longer one.
pub(crate) fn read(path: &Path, limit_mib: u64, cure: &str) -> Result<Vec<u8>> {
    let (file, length) = open(path)?;
    ensure!(length <= limit_mib << 20, "{} is over the limit of {limit_mib} MiB; {cure}", path.display());
    let mut bytes = Vec::with_capacity(length as usize);
    file.take(length).read_to_end(&mut bytes).map_err(unreadable(path))?;
    Ok(bytes)
}

/// The first `count` bytes, or all of a shorter file.
pub(crate) fn head(path: &Path, count: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open(path)?.0.take(count).read_to_end(&mut bytes).map_err(unreadable(path))?;
    Ok(bytes)
}

pub(crate) fn unreadable(path: &Path) -> impl Fn(io::Error) -> anyhow::Error {
    move |cause| anyhow!("cannot read {}: {cause}; check the path and its permissions", path.display())
}

/// Replaces `path` with what `fill` writes, or leaves it as it was.
pub fn write_atomically(path: &Path, fill: impl FnOnce(&mut BufWriter<AtomicFile>) -> io::Result<()>) -> Result<()> {
    let name = path.display();
    // The rename would replace a link or a device, where the user means to write through it.
    let destination = path.canonicalize().unwrap_or_else(|_| path.into());
    ensure!(destination.is_file() || !destination.exists(), "{name} is a folder, pipe or device; give a file name");
    let write = || {
        let mut file = BufWriter::new(AtomicFile::create(&destination)?);
        fill(&mut file)?;
        file.into_inner()?.commit()
    };
    write().map_err(|cause| {
        anyhow!("cannot write {name}: {}; choose an existing, writable folder with room", cause.kind())
    })
}
