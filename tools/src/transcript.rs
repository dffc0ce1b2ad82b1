//! `--transcript`: each opening as a `.npy` file.

use std::{fs, path::Path};

use anyhow::{Context, Result, ensure};
use strnn::{Manifest, Opened};

use strnn_inputs::write_npy_u64;

const LONGEST_NAME: usize = 100;

pub(crate) struct Transcript<'a> {
    folder: &'a Path,
    written: usize,
}

impl<'a> Transcript<'a> {
    pub(crate) fn new(folder: &'a Path) -> Result<Self> {
        let listing = fs::create_dir_all(folder).and_then(|()| fs::read_dir(folder));
        let mut listing = listing.with_context(|| format!("cannot write a transcript to {}", folder.display()))?;
        let is_used =
            listing.any(|entry| entry.is_ok_and(|entry| entry.file_name().to_string_lossy().ends_with("b.npy")));
        ensure!(
            !is_used,
            "{} already holds a transcript, and two would mix; empty it or name another folder",
            folder.display()
        );
        Ok(Self { folder, written: 0 })
    }

    pub(crate) fn write(&mut self, manifest: &Manifest, openings: &[Opened]) -> Result<()> {
        for opened in openings {
            // A node's name may be a path, and the hyphen separates the fields.
            let name = manifest.layers()[opened.layer].name.chars().take(LONGEST_NAME);
            let name: String = name.map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
            let path = self.folder.join(format!("{:03}-{name}-{}b.npy", self.written, opened.bits));
            write_npy_u64(&path, &[opened.values.len()], &opened.values)?;
            self.written += 1;
        }
        Ok(())
    }
}
