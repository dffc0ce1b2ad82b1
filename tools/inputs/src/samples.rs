//! The stream of tensors behind a list of paths.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::{fmt, iter, vec};

use anyhow::{Context, Result, bail, ensure};
use strnn_datasets::Dataset;

use super::npy_read::Stack;
use super::npz_read::{Npz, is_zip};
use super::{Target, decode, folder, npy_header, preprocess};

/// One evaluation's input.
pub struct Sample {
    /// The path, or `path[i]` for one of several in a file.
    pub name: String,
    /// Each input's tensor in C order, one after another.
    pub values: Vec<f64>,
    /// The true class, when the source has one.
    pub class: Option<usize>,
    /// The name of the sub-folder that holds the file, when a folder was walked.
    pub folder: Option<String>,
}

/// Reads one sample at a time, with at most one source open. A bad sample is an `Err` item and the rest still follow.
pub struct Samples {
    target: Target,
    pending: vec::IntoIter<Source>,
    current: Items,
    total: usize,
    has_images: bool,
    /// Only each `step`th sample is read, and `skip` of them come before the next one.
    step: usize,
    skip: usize,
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
    Npz(usize),
    Dataset(usize),
    Refused(anyhow::Error),
}

impl Samples {
    /// Checks the paths and counts their samples, reading headers only.
    pub fn open(paths: &[PathBuf], target: &Target) -> Result<Self> {
        ensure!(!paths.is_empty(), "no input; give an image, a folder of images or a .npy or .npz file");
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
        let has_images = sources.iter().any(|source| matches!(source.kind, Kind::Image | Kind::Dataset(_)));
        Ok(Self {
            target: target.clone(),
            pending: sources.into_iter(),
            current: Box::new(iter::empty()),
            total,
            has_images,
            step: 1,
            skip: 0,
        })
    }

    /// At most `limit` of the samples, spread evenly. The others are not read or decoded. Call it before any is taken.
    pub fn spread(self, limit: NonZeroUsize) -> Self {
        let step = self.total.div_ceil(limit.get()).max(1);
        Self { step, total: self.total.div_ceil(step), ..self }
    }

    /// Whether some samples are images, though the model's input could as well be a signal or a table's row.
    pub fn doubts_picture(&self) -> bool {
        self.has_images && self.target.is_picture_doubtful
    }

    /// Whether some samples are images, and nobody has said how the model wants those prepared.
    pub fn guesses_preprocessing(&self) -> bool {
        self.has_images && self.target.picture.as_ref().is_some_and(strnn::Picture::is_guessed)
    }

    /// The number of items, errors included. Fewer come only if a file of several samples breaks off.
    pub fn total(&self) -> usize {
        self.total
    }
}

impl Iterator for Samples {
    type Item = Result<Sample>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(item) = self.current.next() {
                return Some(item);
            }
            let source = self.pending.next()?;
            let first = self.skip;
            let Some(rest) = source.count().checked_sub(first + 1) else {
                self.skip -= source.count();
                continue;
            };
            self.skip = self.step - 1 - rest % self.step;
            self.current = match source.start(&self.target, first, self.step) {
                Ok(items) => items,
                Err(error) => return Some(Err(error)),
            };
        }
    }
}

impl Source {
    fn count(&self) -> usize {
        match self.kind {
            Kind::Npy(count) | Kind::Npz(count) | Kind::Dataset(count) => count,
            Kind::Image | Kind::Refused(_) => 1,
        }
    }

    /// Opens it, to read each `step`th sample from the `first` on.
    fn start(self, target: &Target, first: usize, step: usize) -> Result<Items> {
        let count = self.count();
        let Self { path, folder, kind } = self;
        let sample = move |file: &Path, index: usize, values, class| {
            let name = if count == 1 { file.display().to_string() } else { format!("{}[{index}]", file.display()) };
            Sample { name, values, class, folder: folder.clone() }
        };
        Ok(match kind {
            Kind::Refused(error) => return Err(error),
            Kind::Image => {
                let values =
                    preprocess::image(&path.display().to_string(), decode::decode(&path)?, target.checked_picture()?)?;
                Box::new(iter::once(Ok(sample(&path, 0, values, None))))
            }
            Kind::Npy(_) | Kind::Npz(_) => {
                let tensors: Box<dyn Iterator<Item = _> + Send> = match kind {
                    Kind::Npy(_) => Box::new(Stack::open(&path, target)?),
                    _ => Box::new(Npz::open(&path)?.read(target)?),
                };
                let target = target.clone();
                Box::new(tensors.enumerate().skip(first).step_by(step).map(move |(index, values)| {
                    let sample = sample(&path, index, values?, None);
                    target.check_values(&sample.name, &sample.values)?;
                    Ok(sample)
                }))
            }
            Kind::Dataset(_) => {
                let picture = target.checked_picture()?.clone();
                let changed = || format!("{} changed while it was read; try again", path.display());
                let dataset = Dataset::open(&path)?.with_context(changed)?;
                let file = dataset.path().to_owned();
                Box::new(dataset.enumerate().skip(first).step_by(step).map(move |(index, record)| {
                    let record = record?;
                    let class = record.class;
                    Ok(sample(&file, index, preprocess::record(record, &picture)?, class))
                }))
            }
        })
    }
}

fn file_kind(path: &Path, target: &Target) -> Result<Kind> {
    Ok(if npy_header::is_npy(path)? {
        Kind::Npy(Stack::open(path, target)?.total())
    } else if is_zip(path)? {
        Kind::Npz(Npz::open(path)?.count(target)?)
    } else {
        Kind::Image
    })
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
        let wanted = if target.picture.is_some() { "images or arrays" } else { ".npy or .npz files" };
        bail!("{} holds no {wanted}; give a folder that does, or a file", root.display());
    }
    Ok(sources)
}

fn accepts_images(path: &Path, target: &Target) -> Result<()> {
    target.checked_picture().map(drop).with_context(|| format!("cannot use {}", path.display()))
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
