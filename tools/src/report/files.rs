//! Where `--output` puts the results: in one file of arrays, or in a picture for each input.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use strnn_inputs::{Array, write_npy_f32, write_npz};

use super::{check_writable, narrow, picture};
use crate::{
    outputs::{Output, Outputs},
    terminal,
    usage::Usage,
};

pub(super) struct Files<'a> {
    path: &'a Path,
    outputs: &'a Outputs,
    /// The output to draw, if the files are pictures.
    drawn: Option<&'a Output>,
    /// Otherwise each output's values from all inputs so far.
    stacked: Vec<Vec<f64>>,
    added: usize,
}

impl<'a> Files<'a> {
    /// Refuses what cannot be written, before the work is done.
    pub(super) fn new(path: &'a Path, outputs: &'a Outputs, inputs: &[PathBuf]) -> Result<Self> {
        check_writable(path)?;
        let shown = path.display();
        let names: Vec<&String> = outputs.all().iter().map(|output| &output.port.name).collect();
        let grids: Vec<&Output> = outputs.all().iter().filter(|output| output.form.grid.is_some()).collect();
        let is_picture = has_ending(path, "png");
        let fault = if ["jpg", "jpeg", "webp", "bmp", "gif", "tif", "tiff"].iter().any(|other| has_ending(path, other))
        {
            Some(format!("pictures are written as PNG; let {shown} end in .png"))
        } else if is_picture && grids.is_empty() {
            Some(format!("none of the outputs {names:?} is shaped like a picture; write to a .npy or .npz file"))
        } else if is_picture && grids.len() > 1 {
            Some(format!(
                "{shown} can hold one picture, and the model has the outputs {names:?}; choose one with --outputs"
            ))
        } else if is_picture && inputs.iter().any(|input| is_same_file(input, path)) {
            Some(format!("{shown} is an input; write to another file"))
        } else if !is_picture && names.len() > 1 && !has_ending(path, "npz") {
            Some(format!(
                "{shown} can hold one array, and the model has the outputs {names:?}; write to a .npz file, or choose one with --outputs"
            ))
        } else {
            None
        };
        if let Some(fault) = fault {
            bail!(Usage(fault));
        }
        if !is_picture && !has_ending(path, "npy") && !has_ending(path, "npz") {
            terminal::warn(&format!(
                "strnn does not know the ending of {shown}, and writes it in NumPy's .npy format; let it end in .npy, .npz or .png"
            ));
        }
        let drawn = grids.first().copied().filter(|_| is_picture);
        Ok(Self { path, outputs, drawn, stacked: vec![Vec::new(); names.len()], added: 0 })
    }

    /// Takes the result of the next of `total` inputs, or keeps its place if it has none.
    pub(super) fn add(&mut self, input: Option<(&str, &[f64])>, total: usize) -> Result<()> {
        self.added += 1;
        if let Some(output) = self.drawn {
            let Some((name, result)) = input else { return Ok(()) };
            let path = self.picture_path(total);
            ensure!(!is_same_file(Path::new(name), &path), "{name} is an input; write to another file");
            return picture::write(&path, output, result);
        }
        for (output, stacked) in self.outputs.all().iter().zip(&mut self.stacked) {
            match input {
                Some((_, result)) => stacked.extend(output.of(result)),
                None => stacked.resize(stacked.len() + output.port.size(), f64::NAN),
            }
        }
        Ok(())
    }

    /// With several inputs, the input's number goes before the ending, in as many digits as the last one needs.
    fn picture_path(&self, total: usize) -> PathBuf {
        if total == 1 {
            return self.path.into();
        }
        let digits = (total - 1).to_string().len();
        let mut name = self.path.file_stem().unwrap_or_default().to_owned();
        name.push(format!("-{:0digits$}.png", self.added - 1));
        self.path.with_file_name(name)
    }

    pub(super) fn finish(&self) -> Result<()> {
        if self.drawn.is_some() {
            return Ok(());
        }
        let outputs = self.outputs.all().iter().zip(&self.stacked);
        let arrays: Vec<Array> = outputs
            .map(|(output, values)| Array {
                name: &output.port.name,
                element: &output.port.element,
                shape: output.stacked_shape(self.added),
                values,
            })
            .collect();
        if has_ending(self.path, "npz") {
            write_npz(self.path, &arrays)
        } else {
            write_npy_f32(self.path, &arrays[0].shape, &narrow(arrays[0].values))
        }
    }
}

fn has_ending(path: &Path, ending: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(ending))
}

pub(crate) fn is_same_file(one: &Path, other: &Path) -> bool {
    one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}
