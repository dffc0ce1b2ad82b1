//! Writes `.npy` files that appear whole or not at all.

use std::path::Path;

use anyhow::{Result, ensure};
use npyz::{AutoSerialize, WriteOptions, WriterBuilder};

use super::write_atomically;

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
    let shape: Vec<u64> = shape.iter().map(|&size| size as u64).collect();
    write_atomically(path, |file| {
        let mut writer = WriteOptions::new().default_dtype().shape(&shape).writer(file).begin_nd()?;
        writer.extend(values.iter().copied())?;
        writer.finish()
    })
}
