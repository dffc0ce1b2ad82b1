//! Key files and certificate files, in PEM. A key file holds its certificate too.

use std::path::{Path, PathBuf};

use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, pem::PemObject};
use zeroize::Zeroizing;

use crate::{
    Error, Result,
    files::{self, Access},
    net::{Certificate, Identity},
};

const HEADING: &str = "strnn key, version ";
const VERSION: &str = "1";
const MAX_BYTES: usize = 64 << 10;

/// Makes `NAME.key`, which only its owner can read, and `NAME.crt` to hand out. Returns their paths.
/// Unless `overwrite` is set, it fails if either exists.
pub fn keygen(name: impl AsRef<Path>, overwrite: bool) -> Result<[PathBuf; 2]> {
    let [key, certificate] = key_files(name.as_ref());
    if !overwrite {
        files::refuse_existing([&key, &certificate])?;
    }
    let (key_pem, certificate_pem) = Identity::generate_pem()?;
    let contents = Zeroizing::new(format!("{HEADING}{VERSION}\n{}{certificate_pem}", *key_pem));
    files::write(&key, contents.as_bytes(), Access::Owner)?;
    files::write(&certificate, certificate_pem.as_bytes(), Access::Usual)?;
    Ok([key, certificate])
}

/// The fingerprint of a certificate, or of a key's certificate, as logs and refusals show it.
pub fn fingerprint(path: &Path) -> Result<String> {
    read_certificate(path).map(|certificate| certificate.to_string())
}

pub(super) fn key_files(name: &Path) -> [PathBuf; 2] {
    [".key", ".crt"].map(|ending| PathBuf::from_iter([[name.as_os_str(), ending.as_ref()].join("".as_ref())]))
}

pub(super) fn read_key(path: &Path) -> Result<Identity> {
    let pem = Zeroizing::new(files::read(path, MAX_BYTES)?);
    let invalid = |why: &str| Error::InvalidSetting(format!("{}: {why}", path.display()));
    let version = pem.strip_prefix(HEADING.as_bytes()).and_then(|rest| rest.split(u8::is_ascii_whitespace).next());
    if version.is_some_and(|version| version != VERSION.as_bytes()) {
        return Err(invalid("this key is from a later strnn; upgrade strnn"));
    }
    #[cfg(unix)]
    if path.metadata().is_ok_and(|file| std::os::unix::fs::MetadataExt::mode(&file) & 0o004 != 0) {
        tracing::warn!("anyone on this machine can read {}; run `chmod 600` on it", path.display());
    }
    match (PrivatePkcs8KeyDer::from_pem_slice(&pem), CertificateDer::from_pem_slice(&pem)) {
        (Ok(key), Ok(certificate)) => Ok(Identity::new(Certificate(certificate.to_vec()), key.secret_pkcs8_der())),
        _ => Err(invalid("this is no key file; make one with `strnn keygen`")),
    }
}

pub(super) fn read_certificate(path: &Path) -> Result<Certificate> {
    let pem = Zeroizing::new(files::read(path, MAX_BYTES)?);
    let certificate = CertificateDer::from_pem_slice(pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&pem));
    let invalid = |_| {
        Error::InvalidSetting(format!(
            "{}: this is no PEM certificate; ask for the .crt that `strnn keygen` made",
            path.display()
        ))
    };
    Ok(Certificate(certificate.map_err(invalid)?.to_vec()))
}
