//! Reads a config's TOML, and the files that it names.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use strnn_model::files;
use strnn_mpc::error::require;

use super::{
    MAX_BYTES, VERSION,
    groups::{expand_groups, fill_in},
    keys,
};
use crate::{
    Error, Result,
    net::{Certificate, Identity},
};

/// This names a config file. The paths in it are relative to its folder.
pub(crate) struct ConfigFile<'a> {
    pub(crate) path: &'a Path,
    /// The group of the member that reads it.
    pub(crate) group: Option<usize>,
}

impl ConfigFile<'_> {
    /// Reads the config of this `role`, which a message names if the file is that of another.
    pub(super) fn read<T: DeserializeOwned>(&self, role: &str) -> Result<T> {
        let bytes = files::read(self.path, MAX_BYTES)?;
        let parse = || {
            let text = std::str::from_utf8(&bytes).map_err(|_| "it is not UTF-8 text; save it as that")?;
            let mut table: toml::Table =
                text.trim_start_matches('\u{feff}').parse().map_err(|error: toml::de::Error| {
                    // The parser's own message quotes the line, and this may be a key file given by mistake.
                    let line = text
                        .get(..error.span().map_or(0, |span| span.start))
                        .map_or(0, |before| before.matches('\n').count());
                    format!("line {} is not TOML: {}", line + 1, error.message())
                })?;
            let version = table.remove("version").and_then(|version| version.as_integer());
            let version = version.ok_or(format!("it has no version; begin it with `version = {VERSION}`"))?;
            require!(version == VERSION, "it has version {version}, and this strnn reads {VERSION}; upgrade strnn");
            let mut table = toml::Value::Table(table);
            expand_groups(&mut table)?;
            fill_in(&mut table, self.group)?;
            table
                .try_into()
                .map_err(|error| format!("it is no {role} config: {}", error.to_string().trim().replace('\n', " ")))
        };
        parse().map_err(|why: String| self.invalid(why))
    }

    pub(crate) fn invalid(&self, why: impl std::fmt::Display) -> Error {
        Error::InvalidSetting(format!("{}: {why}", self.path.display()))
    }

    pub(super) fn path(&self, path: &Path) -> PathBuf {
        self.path.with_file_name("").join(path)
    }

    pub(super) fn identity(&self, key: &Path) -> Result<Identity> {
        keys::read_key(&self.path(key))
    }

    pub(super) fn certificate(&self, path: &Path) -> Result<Certificate> {
        keys::read_certificate(&self.path(path))
    }
}
