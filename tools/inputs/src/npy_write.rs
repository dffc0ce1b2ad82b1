//! Writes `.npy` and `.npz` files that appear whole or not at all.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Result, ensure};
use npyz::half::f16;
use npyz::{AutoSerialize, WriteOptions, WriterBuilder};
use zip::{CompressionMethod, ZipWriter, write::SimpleFileOptions};

use super::write_atomically;

/// One array of a `.npz` file.
pub struct Array<'a> {
    /// Its key in the archive.
    pub name: &'a str,
    /// The type to store it as, by its name in ONNX.
    pub element: &'a str,
    /// The length of each axis.
    pub shape: Vec<usize>,
    /// The values, in C order.
    pub values: &'a [f64],
}

/// Saves `arrays` as `numpy.savez` does.
pub fn write_npz(path: &Path, arrays: &[Array]) -> Result<()> {
    arrays.iter().try_for_each(|array| check_shape(path, &array.shape, array.values.len()))?;
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
    write_atomically(path, |file| {
        let mut archive = ZipWriter::new(file);
        for Array { name, element, shape, values } in arrays {
            archive.start_file(format!("{name}.npy"), options)?;
            let mut member = BufWriter::new(&mut archive);
            // An input that failed gives NaN, which only a float can hold.
            let are_numbers = !values.iter().any(|value| value.is_nan());
            let values = values.iter().copied();
            match *element {
                "int64" if are_numbers => serialize(&mut member, shape, values.map(|value| value.round() as i64)),
                "int32" if are_numbers => serialize(&mut member, shape, values.map(|value| value.round() as i32)),
                "int16" if are_numbers => serialize(&mut member, shape, values.map(|value| value.round() as i16)),
                "int8" if are_numbers => serialize(&mut member, shape, values.map(|value| value.round() as i8)),
                "uint64" if are_numbers => serialize(&mut member, shape, values.map(|value| value.round() as u64)),
                "uint32" if are_numbers => serialize(&mut member, shape, values.map(|value| value.round() as u32)),
                "uint16" if are_numbers => serialize(&mut member, shape, values.map(|value| value.round() as u16)),
                "uint8" if are_numbers => serialize(&mut member, shape, values.map(|value| value.round() as u8)),
                "bool" if are_numbers => serialize(&mut member, shape, values.map(|value| value.abs() > 0.5)),
                "double" => serialize(&mut member, shape, values),
                "float16" => serialize(&mut member, shape, values.map(f16::from_f64)),
                _ => serialize(&mut member, shape, values.map(|value| value as f32)),
            }?;
            member.flush()?;
        }
        archive.finish()?;
        Ok(())
    })
}

/// Saves `values`, given in C order, as a `float32` array.
pub fn write_npy_f32(path: &Path, shape: &[usize], values: &[f32]) -> Result<()> {
    write(path, shape, values)
}

/// Saves `values`, given in C order, as a `uint64` array.
pub fn write_npy_u64(path: &Path, shape: &[usize], values: &[u64]) -> Result<()> {
    write(path, shape, values)
}

fn write<T: AutoSerialize + Copy>(path: &Path, shape: &[usize], values: &[T]) -> Result<()> {
    check_shape(path, shape, values.len())?;
    write_atomically(path, |file| serialize(file, shape, values.iter().copied()))
}

fn check_shape(path: &Path, shape: &[usize], values: usize) -> Result<()> {
    ensure!(
        shape.iter().try_fold(1usize, |product, &size| product.checked_mul(size)) == Some(values),
        "cannot write {}: {values} values do not have shape {shape:?}; please report this as a bug",
        path.display()
    );
    Ok(())
}

fn serialize<T: AutoSerialize>(file: impl Write, shape: &[usize], values: impl Iterator<Item = T>) -> io::Result<()> {
    let shape: Vec<u64> = shape.iter().map(|&size| size as u64).collect();
    let mut writer = WriteOptions::new().default_dtype().shape(&shape).writer(file).begin_nd()?;
    writer.extend(values)?;
    writer.finish()
}
