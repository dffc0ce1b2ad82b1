//! Lists the files of a folder that may be inputs.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::file::unreadable;

/// Levels of sub-folders below the folder given.
pub(crate) const MAX_DEPTH: usize = 8;
const MAX_ENTRIES: usize = 2_000_000;

const LITTER: &str = "thumbs.db ehthumbs.db desktop.ini icon\r __macosx __pycache__ @eadir $recycle.bin lost+found \
    readme license licence copying makefile";
/// Image formats that cannot be read, such as HEIC, are left out of this list so that they are reported.
const OTHER_EXTENSIONS: &str = "txt md rst csv tsv json jsonl xml yaml yml toml ini cfg log html htm pdf doc docx xls \
    xlsx py pyc ipynb rs sh bat db lnk url xmp aae zip tar tgz 7z mp4 mov avi mkv mp3 wav onnx strnn pt pth md5 sha256";

/// The files under `root`, depth first, each folder in the order of its names.
pub(crate) fn walk(root: &Path) -> Result<Vec<PathBuf>> {
    let mut walk = Walk::default();
    walk.visit(root)?;
    Ok(walk.files)
}

#[derive(Default)]
struct Walk {
    files: Vec<PathBuf>,
    ancestors: Vec<PathBuf>,
    entries: usize,
}

impl Walk {
    fn visit(&mut self, folder: &Path) -> Result<()> {
        let resolved = folder.canonicalize().map_err(unreadable(folder))?;
        // A link back up leads only to files that are listed anyway.
        if self.ancestors.contains(&resolved) {
            return Ok(());
        }
        let name = folder.display();
        ensure!(
            self.ancestors.len() <= MAX_DEPTH,
            "{name} is over {MAX_DEPTH} sub-folders deep; give a folder nearer to it"
        );
        let mut paths = Vec::new();
        for entry in fs::read_dir(folder).map_err(unreadable(folder))? {
            self.entries += 1;
            ensure!(
                self.entries <= MAX_ENTRIES,
                "found over {MAX_ENTRIES} entries on reaching {name}; give a smaller folder"
            );
            paths.push(entry.map_err(unreadable(folder))?.path());
        }
        paths.sort();

        self.ancestors.push(resolved);
        for path in paths.into_iter().filter(|path| !is_litter(path)) {
            match fs::metadata(&path) {
                Ok(metadata) if metadata.is_dir() => self.visit(&path)?,
                Ok(metadata) if !metadata.is_file() => {}
                _ if is_other_kind(&path) => {}
                // A broken link is listed too, so that it is reported.
                _ => self.files.push(path),
            }
        }
        self.ancestors.pop();
        Ok(())
    }
}

fn is_litter(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with('.') || name.ends_with("Zone.Identifier") || is_listed(LITTER, &name)
}

fn is_other_kind(path: &Path) -> bool {
    path.extension().is_some_and(|extension| is_listed(OTHER_EXTENSIONS, &extension.to_string_lossy()))
}

fn is_listed(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed.eq_ignore_ascii_case(word))
}
