//! A file that appears whole or not at all.

use std::io::{self, Write};
use std::path::Path;

use tempfile::NamedTempFile;

use crate::error::{Error, Result};

/// Written under a hidden name beside its destination, and removed if dropped before [`Staged::commit`].
pub(super) struct Staged<'a> {
    file: NamedTempFile,
    destination: &'a Path,
}

impl<'a> Staged<'a> {
    pub(super) fn new(destination: &'a Path) -> Result<Self> {
        let mut builder = tempfile::Builder::new();
        // Temporary files are private by default; this one gets what the umask allows.
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let folder = destination.parent().unwrap_or(Path::new("."));
        let file = builder.suffix(".part").tempfile_in(folder).map_err(unwritable(destination))?;
        Ok(Self { file, destination })
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(unwritable(self.destination))
    }

    pub(super) fn commit(self) -> Result<()> {
        self.file.as_file().sync_all().map_err(unwritable(self.destination))?;
        self.file.persist(self.destination).map(drop).map_err(|failure| unwritable(self.destination)(failure.error))
    }
}

fn unwritable(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| Error::Write { path: path.into(), cause }
}
