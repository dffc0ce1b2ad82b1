//! Turns the paths that a user gives into input tensors, and reads and writes the files around them.

mod decode;
mod file;
mod folder;
mod jpeg;
mod labels;
mod npy_header;
mod npy_read;
mod npy_write;
mod npz_read;
mod paper;
mod preprocess;
mod samples;
mod shapes;
mod target;
#[cfg(test)]
mod tests;

pub(crate) use file::write_atomically;
pub(crate) use labels::read_labels;
pub(crate) use npy_write::{Array, write_npy_f32, write_npy_u64, write_npz};
pub(crate) use samples::{Sample, Samples};
pub(crate) use shapes::array_shapes;
pub(crate) use target::Target;
