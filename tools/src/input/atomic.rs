//! Writes files that appear whole or not at all.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Result, anyhow, ensure};

pub(crate) fn write_atomically(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let name = path.display();
    // The rename would replace a link or a device, where the user means to write through it.
    let destination = path.canonicalize().unwrap_or_else(|_| path.into());
    ensure!(destination.is_file() || !destination.exists(), "{name} is a folder, pipe or device; give a file name");
    replace(&destination, fill).map_err(|cause| {
        anyhow!("cannot write {name}: {}; choose an existing, writable folder with room", cause.kind())
    })
}

fn replace(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut builder = tempfile::Builder::new();
    // Temporary files are private by default; this one gets what the umask allows.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let mut buffer = BufWriter::new(builder.tempfile_in(path.parent().unwrap_or(Path::new(".")))?);
    fill(&mut buffer)?;
    buffer.into_inner()?.persist(path)?;
    Ok(())
}
