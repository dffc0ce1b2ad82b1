//! Writes `.npy` files that appear whole or not at all.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use npyz::{AutoSerialize, WriteOptions, WriterBuilder};

/// Saves `values`, given in C order, as a `float32` array.
pub(crate) fn write_npy_f32(path: &Path, shape: &[usize], values: &[f32]) -> Result<()> {
    write(path, shape, values)
}

/// Saves `values`, given in C order, as a `uint64` array.
pub(crate) fn write_npy_u64(path: &Path, shape: &[usize], values: &[u64]) -> Result<()> {
    write(path, shape, values)
}

fn write<T: AutoSerialize + Copy>(path: &Path, shape: &[usize], values: &[T]) -> Result<()> {
    let name = path.display();
    ensure!(
        shape.iter().try_fold(1usize, |product, &size| product.checked_mul(size)) == Some(values.len()),
        "cannot write {name}: {} values do not have shape {shape:?}; please report this as a bug",
        values.len()
    );
    // The rename would replace a link or a device, where the user means to write through it.
    let destination = path.canonicalize().unwrap_or_else(|_| path.into());
    ensure!(destination.is_file() || !destination.exists(), "{name} is a folder, pipe or device; give a file name");
    replace(&destination, shape, values).map_err(|cause| {
        anyhow!("cannot write {name}: {}; choose an existing, writable folder with room", cause.kind())
    })
}

fn replace<T: AutoSerialize + Copy>(path: &Path, shape: &[usize], values: &[T]) -> io::Result<()> {
    let mut builder = tempfile::Builder::new();
    // Temporary files are private by default; this one gets what the umask allows.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let file = builder.tempfile_in(path.parent().unwrap_or(Path::new(".")))?;

    let shape: Vec<u64> = shape.iter().map(|&size| size as u64).collect();
    let mut buffer = BufWriter::new(file.as_file());
    let mut writer = WriteOptions::new().default_dtype().shape(&shape).writer(&mut buffer).begin_nd()?;
    writer.extend(values.iter().copied())?;
    writer.finish()?;
    buffer.flush()?;
    drop(buffer);
    file.persist(path)?;
    Ok(())
}
