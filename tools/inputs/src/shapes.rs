//! Looks into an array file before the model is known, so that its shapes can fix the model's free axes.

use std::path::Path;

use anyhow::Result;

use super::npz_read::{Npz, is_zip};
use super::{file, npy_header};

/// The name and the shape of each array in a file. The one array of a `.npy` file has an empty name.
pub type Shapes = Vec<(String, Vec<usize>)>;

/// Gives `None` when the path is neither a `.npy` nor a `.npz` file.
pub fn array_shapes(path: &Path) -> Result<Option<Shapes>> {
    if path.is_dir() {
        Ok(None)
    } else if npy_header::is_npy(path)? {
        let header = npy_header::read(&path.display().to_string(), &mut file::open(path)?.0)?;
        Ok(Some(vec![(String::new(), npy_header::shape(&header))]))
    } else if is_zip(path)? {
        Npz::open(path)?.shapes().map(Some)
    } else {
        Ok(None)
    }
}
