//! Reads a `.npz` file: a zip archive with a `.npy` file for each of the model's inputs.

use std::fs::File;
use std::io::{BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use zip::{CompressionMethod, ZipArchive, result::ZipError};

use super::npy_read::Stack;
use super::{Target, file, npy_header};

const MAX_ARRAYS: usize = 4096;
/// The arrays are unpacked into memory, because only their ends show whether their checksums hold.
const MAX_UNPACKED_MIB: u64 = 2048;

pub(crate) fn is_zip(path: &Path) -> Result<bool> {
    Ok(matches!(file::head(path, 4)?[..], [b'P', b'K', 3, 4] | [b'P', b'K', 5, 6]))
}

/// An archive whose directory has been read.
pub(crate) struct Npz {
    path: PathBuf,
    archive: ZipArchive<BufReader<File>>,
    /// Each array's name and unpacked length, in the order of the archive.
    arrays: Vec<(String, u64)>,
}

impl Npz {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let name = path.display();
        let mut archive = ZipArchive::new(BufReader::new(file::open(path)?.0)).map_err(unusable(path))?;
        ensure!(archive.len() <= MAX_ARRAYS, "{name} is an archive of over {MAX_ARRAYS} files; save only the inputs");
        let mut arrays = Vec::new();
        for index in 0..archive.len() {
            let member = archive.by_index_raw(index).map_err(unusable(path))?;
            let member_name = member.name().map_err(unusable(path))?;
            let array = member_name.strip_suffix(".npy").with_context(|| {
                format!("{name} is a zip archive with {member_name:?} in it, not a .npz file; unpack it and give the files in it")
            })?;
            ensure!(
                matches!(member.compression(), CompressionMethod::Stored | CompressionMethod::Deflated)
                    && !member.encrypted(),
                "{name} is encrypted, or compressed in an unknown way; save it with numpy.savez or numpy.savez_compressed"
            );
            arrays.push((array.to_string(), member.size()));
        }
        ensure!(
            arrays.iter().fold(0, |sum: u64, (_, length)| sum.saturating_add(*length)) <= MAX_UNPACKED_MIB << 20,
            "{name} unpacks to over the limit of {MAX_UNPACKED_MIB} MiB; split it into several files"
        );
        Ok(Self { path: path.into(), archive, arrays })
    }

    /// The name and the shape of each array.
    pub(crate) fn shapes(&mut self) -> Result<Vec<(String, Vec<usize>)>> {
        let mut shapes = Vec::new();
        for index in 0..self.arrays.len() {
            let name = self.describe(index);
            let mut member = self.archive.by_index(index).map_err(unusable(&self.path))?;
            let header = npy_header::read(&name, &mut member)?;
            shapes.push((self.arrays[index].0.clone(), npy_header::shape(&header)));
        }
        Ok(shapes)
    }

    /// The number of evaluations that it holds. This checks names, types and shapes, and reads only headers.
    pub(crate) fn count(&mut self, target: &Target) -> Result<usize> {
        let mut counts = Vec::new();
        for (input, index) in target.inputs.iter().zip(self.find(target)?) {
            let name = self.describe(index);
            let member = self.archive.by_index(index).map_err(unusable(&self.path))?;
            counts.push(Stack::new(name, member, self.arrays[index].1, input)?.total());
        }
        let mut stacked = target.inputs.iter().zip(counts);
        let (first, count) = stacked.next().context("the model has no input")?;
        if let Some((other, other_count)) = stacked.find(|(_, other_count)| *other_count != count) {
            bail!(
                "{} stacks {count} of {:?} but {other_count} of {:?}; stack the same number in every array",
                self.path.display(),
                first.name,
                other.name
            );
        }
        Ok(count)
    }

    /// Unpacks the arrays. Each item is one evaluation's tensors, one after another in the order of the inputs.
    pub(crate) fn read(mut self, target: &Target) -> Result<impl Iterator<Item = Result<Vec<f64>>> + use<>> {
        let count = self.count(target)?;
        let mut stacks = Vec::new();
        for (input, index) in target.inputs.iter().zip(self.find(target)?) {
            let bytes = self.unpack(index)?;
            let length = bytes.len() as u64;
            stacks.push(Stack::new(self.describe(index), Cursor::new(bytes), length, input)?);
        }
        Ok((0..count)
            .map(move |_| Ok(stacks.iter_mut().filter_map(Iterator::next).collect::<Result<Vec<_>>>()?.concat())))
    }

    /// The place of each input's array in the archive.
    fn find(&self, target: &Target) -> Result<Vec<usize>> {
        let path = self.path.display();
        let wanted = target.names();
        let held: Vec<&str> = self.arrays.iter().map(|(name, _)| name.as_str()).collect();
        if wanted.len() == 1 && held.len() == 1 {
            return Ok(vec![0]);
        }
        let cure =
            || format!("the model's inputs are {wanted:?}, so save exactly those, as numpy.savez(file, **arrays)");
        let place = |name: &&str| {
            let missing = || format!("{path} has no array {name:?}, only {}; {}", list(&held), cure());
            held.iter().position(|held| held == name).with_context(missing)
        };
        let places = wanted.iter().map(place).collect::<Result<Vec<_>>>()?;
        if let Some(extra) = held.iter().find(|name| !wanted.contains(name)) {
            bail!("{path} has an extra array {extra:?}; {}", cure());
        }
        Ok(places)
    }

    fn unpack(&mut self, index: usize) -> Result<Vec<u8>> {
        let member = self.archive.by_index(index).map_err(unusable(&self.path))?;
        // One byte more is asked for, as the checksum is compared only when the end is seen.
        let length = self.arrays[index].1;
        let mut bytes = Vec::new();
        member.take(length + 1).read_to_end(&mut bytes).map_err(|cause| unusable(&self.path)(cause.into()))?;
        ensure!(
            bytes.len() as u64 == length,
            "{} is damaged (it does not have the length that the archive gives); save it again",
            self.describe(index)
        );
        Ok(bytes)
    }

    /// What messages call an array.
    fn describe(&self, index: usize) -> String {
        format!("the array {:?} in {}", self.arrays[index].0, self.path.display())
    }
}

/// The first few of `names`.
fn list(names: &[&str]) -> String {
    const SHOWN: usize = 8;
    match names.split_at_checked(SHOWN) {
        Some((first, rest @ [_, ..])) => format!("{first:?} and {} more", rest.len()),
        _ => format!("{names:?}"),
    }
}

fn unusable(path: &Path) -> impl Fn(ZipError) -> anyhow::Error {
    move |cause| anyhow!("{} is a damaged zip or .npz archive ({cause}); copy or save it again", path.display())
}
