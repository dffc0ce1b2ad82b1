//! IDX, the format of MNIST: two zero bytes, an element type, a count of axes, big-endian sizes, then the data.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use flate2::bufread::MultiGzDecoder;

use crate::Record;
use crate::error::{Error, Result};

pub(crate) const TEST_IMAGES: [&str; 4] =
    ["t10k-images-idx3-ubyte", "t10k-images-idx3-ubyte.gz", "t10k-images.idx3-ubyte", "t10k-images.idx3-ubyte.gz"];

const MAX_SIDE: usize = 4096;
const MAX_IMAGES: usize = 10_000_000;
const UNSIGNED_BYTE: u8 = 0x08;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// An images file, read in step with its labels file.
pub(crate) struct Idx {
    images: Stream,
    labels: Option<Stream>,
    pub(crate) total: usize,
    height: usize,
    width: usize,
}

impl Idx {
    /// `None` when the file, `bytes` long, does not start as IDX does.
    pub(crate) fn open(path: &Path, bytes: u64) -> Result<Option<Self>> {
        let Some(images) = Stream::open(path)? else { return Ok(None) };
        let (total, height, width) = match images.sizes[..] {
            [_] => return Err(Error::LabelsOnly { path: path.into() }),
            [total @ 1..=MAX_IMAGES, height @ 1..=MAX_SIDE, width @ 1..=MAX_SIDE] => (total, height, width),
            _ => {
                let wanted = format!("1 to {MAX_IMAGES} grey images of at most {MAX_SIDE} x {MAX_SIDE}");
                return Err(Error::Unsupported {
                    path: path.into(),
                    found: format!("shape {:?}", images.sizes),
                    wanted,
                });
            }
        };
        let promised = 16 + total as u64 * (height * width) as u64;
        if !images.gzipped && bytes != promised {
            return Err(Error::damaged(path, format!("it has {bytes} bytes and its header promises {promised}")));
        }
        let labels = labels_beside(path).map(|labels| open_labels(&labels, total)).transpose()?;
        Ok(Some(Self { images, labels, total, height, width }))
    }

    pub(crate) fn read(&mut self, index: usize) -> Result<Record> {
        let last = index + 1 == self.total;
        let pixels = self.images.read(self.height * self.width, last)?;
        let class = self.labels.as_mut().map(|labels| labels.read(1, last)).transpose()?;
        let class = class.map(|byte| usize::from(byte[0]));
        Ok(Record { height: self.height, width: self.width, channels: 1, pixels, class })
    }
}

/// The file named as the images are, with `labels` for `images` and `idx1` for `idx3`, gzipped or not.
fn labels_beside(images: &Path) -> Option<PathBuf> {
    let name = images.file_name()?.to_str()?;
    let (before, after) = name.strip_suffix(".gz").unwrap_or(name).rsplit_once("images")?;
    let plain = format!("{before}labels{}", after.replace("idx3", "idx1"));
    [format!("{plain}.gz"), plain].into_iter().map(|name| images.with_file_name(name)).rfind(|path| path.is_file())
}

fn open_labels(path: &Path, images: usize) -> Result<Stream> {
    let not_labels = || Error::damaged(path, "it is not an IDX file of labels");
    let stream = Stream::open(path)?.ok_or_else(not_labels)?;
    match stream.sizes[..] {
        [labels] if labels == images => Ok(stream),
        [labels] => Err(Error::LabelCount { path: path.into(), labels, images }),
        _ => Err(not_labels()),
    }
}

/// One IDX file of unsigned bytes, positioned after its header.
struct Stream {
    path: PathBuf,
    data: Box<dyn Read + Send>,
    gzipped: bool,
    sizes: Vec<usize>,
}

impl Stream {
    fn open(path: &Path) -> Result<Option<Self>> {
        let unreadable = |cause| Error::reading(path, cause);
        let mut file = BufReader::new(File::open(path).map_err(unreadable)?);
        let gzipped = file.fill_buf().map_err(unreadable)?.starts_with(&GZIP_MAGIC);
        let mut data: Box<dyn Read + Send> = if gzipped { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };

        let mut magic = Vec::new();
        data.by_ref().take(4).read_to_end(&mut magic).map_err(unreadable)?;
        let [0, 0, element @ 0x08..=0x0e, axes @ 1..=4] = magic[..] else { return Ok(None) };
        if element != UNSIGNED_BYTE {
            let found = format!("element type {element:#04x}");
            return Err(Error::Unsupported { path: path.into(), found, wanted: "unsigned bytes".into() });
        }
        let mut sizes = Vec::new();
        for _ in 0..axes {
            let mut size = [0; 4];
            data.read_exact(&mut size).map_err(unreadable)?;
            sizes.push(u32::from_be_bytes(size) as usize);
        }
        Ok(Some(Self { path: path.into(), data, gzipped, sizes }))
    }

    fn read(&mut self, count: usize, last: bool) -> Result<Vec<u8>> {
        let unreadable = |cause| Error::reading(&self.path, cause);
        let mut bytes = vec![0; count];
        self.data.read_exact(&mut bytes).map_err(unreadable)?;
        // gzip verifies its checksum only when read past the end.
        if last && self.data.read(&mut [0]).map_err(unreadable)? != 0 {
            return Err(Error::damaged(&self.path, "it is longer than its header promises"));
        }
        Ok(bytes)
    }
}
