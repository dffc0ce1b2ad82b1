//! Takes known files out of a `.tar.gz`.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use flate2::read::GzDecoder;
use strnn::internal::AtomicFile;

use crate::error::{Error, Result};

/// A CIFAR-10 batch has 30,730,000 bytes.
pub(super) const MAX_MEMBER_BYTES: u64 = 32 << 20;

/// Writes the regular files called `names` straight into `folder`.
///
/// Paths, links and permissions in the archive are never used, so it cannot write anywhere else.
pub(super) fn unpack(archive: &Path, names: &[&str], folder: &Path) -> Result<()> {
    let damaged = |cause| Error::damaged(archive, cause);
    let file = File::open(archive).map_err(|cause| Error::reading(archive, cause))?;
    let mut missing = names.to_vec();
    for entry in tar::Archive::new(GzDecoder::new(file)).entries().map_err(damaged)? {
        let mut entry = entry.map_err(damaged)?;
        if entry.size() > MAX_MEMBER_BYTES {
            return Err(Error::damaged(archive, format!("a member is over the limit of {MAX_MEMBER_BYTES} bytes")));
        }
        let path = entry.path().map_err(damaged)?;
        let wanted = missing.iter().position(|name| path.ends_with(name));
        let Some(wanted) = wanted.filter(|_| entry.header().entry_type().is_file()) else { continue };
        let destination = folder.join(missing.remove(wanted));
        let mut bytes = vec![0; entry.size() as usize];
        entry.read_exact(&mut bytes).map_err(damaged)?;
        if !holds(&destination, &bytes) {
            write(&destination, &bytes).map_err(Error::writing(&destination))?;
        }
    }
    missing.first().map_or(Ok(()), |name| Err(Error::damaged(archive, format!("it has no file {name}"))))
}

fn write(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = AtomicFile::create(path)?;
    file.write_all(bytes)?;
    file.commit()
}

fn holds(path: &Path, bytes: &[u8]) -> bool {
    fs::metadata(path).is_ok_and(|file| file.len() == bytes.len() as u64)
        && fs::read(path).is_ok_and(|found| found == bytes)
}
