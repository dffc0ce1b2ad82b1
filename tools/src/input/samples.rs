//! The stream of tensors behind a list of paths.

use std::path::{Path, PathBuf};
use std::{fmt, iter, vec};

use anyhow::{Context, Result, bail, ensure};
use strnn_datasets::Dataset;

use super::npy_read::Stack;
use super::{Target, decode, folder, npy_header, preprocess};

/// One evaluation's input.
pub(crate) struct Sample {
    /// The path, or `path[i]` for one of several in a file.
    pub(crate) name: String,
    /// The tensor, in C order.
    pub(crate) values: Vec<f64>,
    /// The true class, when the source has one.
    pub(crate) class: Option<usize>,
    /// The name of the sub-folder that holds the file, when a folder was walked.
    pub(crate) folder: Option<String>,
}

/// Reads one sample at a time, with at most one source open. A bad sample is an `Err` item and the rest still follow.
pub(crate) struct Samples {
    target: Target,
    pending: vec::IntoIter<Source>,
    current: Items,
    total: usize,
}

type Items = Box<dyn Iterator<Item = Result<Sample>> + Send>;

/// A file that has been looked at and closed again.
struct Source {
    path: PathBuf,
    folder: Option<String>,
    kind: Kind,
}

enum Kind {
    /// Also any file of no known kind: the decoder says what is wrong with it.
    Image,
    Npy(usize),
    Dataset(usize),
    Refused(anyhow::Error),
}

impl Samples {
    /// Checks the paths and counts their samples, reading headers only.
    pub(crate) fn open(paths: &[PathBuf], target: &Target) -> Result<Self> {
        ensure!(!paths.is_empty(), "no input; give an image, a folder of images or a .npy file");
        let mut sources = Vec::new();
        for path in paths {
            if let Some(dataset) = Dataset::open(path)? {
                accepts_images(path, target)?;
                sources.push(Source { path: path.clone(), folder: None, kind: Kind::Dataset(dataset.total()) });
            } else if path.is_dir() {
                sources.extend(folder_sources(path, target)?);
            } else {
                let kind = file_kind(path, target)?;
                if matches!(kind, Kind::Image) {
                    accepts_images(path, target)?;
                }
                sources.push(Source { path: path.clone(), folder: None, kind });
            }
        }
        let total = sources.iter().map(Source::count).sum();
        Ok(Self { target: target.clone(), pending: sources.into_iter(), current: Box::new(iter::empty()), total })
    }

    /// The number of items, errors included. Fewer come only if a file of several samples breaks off.
    pub(crate) fn total(&self) -> usize {
        self.total
    }
}

impl Iterator for Samples {
    type Item = Result<Sample>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(item) = self.current.next() {
                return Some(item.and_then(finite));
            }
            self.current = match self.pending.next()?.start(&self.target) {
                Ok(items) => items,
                Err(error) => return Some(Err(error)),
            };
        }
    }
}

impl Source {
    fn count(&self) -> usize {
        match self.kind {
            Kind::Npy(count) | Kind::Dataset(count) => count,
            Kind::Image | Kind::Refused(_) => 1,
        }
    }

    fn start(self, target: &Target) -> Result<Items> {
        let count = self.count();
        let Self { path, folder, kind } = self;
        let sample = move |file: &Path, index: usize, values, class| {
            let name = if count == 1 { file.display().to_string() } else { format!("{}[{index}]", file.display()) };
            Sample { name, values, class, folder: folder.clone() }
        };
        Ok(match kind {
            Kind::Refused(error) => return Err(error),
            Kind::Image => {
                let values = preprocess::image(decode::decode(&path)?, target.checked_picture()?);
                Box::new(iter::once(Ok(sample(&path, 0, values, None))))
            }
            Kind::Npy(_) => {
                let tensors = Stack::open(&path, target)?.enumerate();
                Box::new(tensors.map(move |(index, values)| Ok(sample(&path, index, values?, None))))
            }
            Kind::Dataset(_) => {
                let picture = target.checked_picture()?.clone();
                let changed = || format!("{} changed while it was read; try again", path.display());
                let dataset = Dataset::open(&path)?.with_context(changed)?;
                let file = dataset.path().to_owned();
                Box::new(dataset.enumerate().map(move |(index, record)| {
                    let record = record?;
                    let class = record.class;
                    Ok(sample(&file, index, preprocess::record(record, &picture)?, class))
                }))
            }
        })
    }
}

fn file_kind(path: &Path, target: &Target) -> Result<Kind> {
    Ok(if npy_header::is_npy(path)? { Kind::Npy(Stack::open(path, target)?.total()) } else { Kind::Image })
}

fn folder_sources(root: &Path, target: &Target) -> Result<Vec<Source>> {
    let mut sources = Vec::new();
    for path in folder::walk(root)? {
        let kind = file_kind(&path, target).unwrap_or_else(Kind::Refused);
        if target.picture.is_some() || !matches!(kind, Kind::Image) {
            let parent = path.parent().filter(|&parent| parent != root);
            let folder = parent.and_then(Path::file_name).map(|name| name.to_string_lossy().into_owned());
            sources.push(Source { path, folder, kind });
        }
    }
    if sources.iter().any(|source| matches!(source.kind, Kind::Image)) {
        accepts_images(root, target)?;
    }
    if sources.is_empty() {
        let wanted = if target.picture.is_some() { "images or .npy files" } else { ".npy files" };
        bail!("{} holds no {wanted}; give a folder that does, or a file", root.display());
    }
    Ok(sources)
}

fn accepts_images(path: &Path, target: &Target) -> Result<()> {
    target.checked_picture().map(drop).with_context(|| format!("cannot use {}", path.display()))
}

fn finite(sample: Sample) -> Result<Sample> {
    if let Some(index) = sample.values.iter().position(|value| !value.is_finite()) {
        let what = if sample.values[index].is_nan() { "NaN" } else { "infinity" };
        bail!("{} holds {what} at flat index {index}; replace it with a finite number", sample.name);
    }
    Ok(sample)
}

/// Leaves the values out: they are the private input.
impl fmt::Debug for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sample").field("name", &self.name).finish_non_exhaustive()
    }
}

impl fmt::Debug for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Samples").field("total", &self.total).finish_non_exhaustive()
    }
}
