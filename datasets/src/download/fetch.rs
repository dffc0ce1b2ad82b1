//! Fetches one file over HTTP and verifies it.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};
use strnn::internal::AtomicFile;
use ureq::Agent;
use ureq::http::Uri;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::error::{Error, Result};

const SILENCE_LIMIT: Duration = Duration::from_secs(30);
const FILE_TIME_LIMIT: Duration = Duration::from_secs(2 * 60 * 60);
const MAX_REDIRECTS: u32 = 5;

/// A published file.
pub(super) struct Pinned<'a> {
    pub(super) name: &'a str,
    pub(super) bytes: u64,
    pub(super) sha256: &'a str,
}

impl Pinned<'_> {
    /// Makes sure that `folder` holds this file.
    pub(super) fn fetch(&self, base_url: &str, folder: &Path, progress: &mut dyn FnMut(&str, u64, u64)) -> Result<()> {
        let path = folder.join(self.name);
        if self.is_at(&path).unwrap_or(false) {
            return Ok(());
        }
        let url = format!("{}/{}", base_url.trim_end_matches('/'), self.name);
        let failed = |problem: String| Error::Fetch { url: url.clone(), problem };
        let wrong = |problem: String| Error::WrongFile { url: url.clone(), problem };

        let mut file = AtomicFile::create(&path).map_err(Error::writing(&path))?;
        let response = agent(&url).get(&url).call().map_err(|error| failed(error.to_string()))?;
        let mut body = response.into_body().into_reader();
        let mut hash = Sha256::new();
        let mut received = 0;
        let mut buffer = vec![0; 1 << 16];
        loop {
            let count = match body.read(&mut buffer) {
                Ok(0) => break,
                Ok(count) => count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(failed(error.to_string())),
            };
            received += count as u64;
            if received > self.bytes {
                return Err(wrong(format!("it is longer than {} bytes", self.bytes)));
            }
            hash.update(&buffer[..count]);
            file.write_all(&buffer[..count]).map_err(Error::writing(&path))?;
            progress(self.name, received, self.bytes);
        }
        let found = format!("{:x}", hash.finalize());
        if found != self.sha256 {
            return Err(wrong(format!("its SHA-256 is {found}, not {}", self.sha256)));
        }
        file.commit().map_err(Error::writing(&path))
    }

    fn is_at(&self, path: &Path) -> io::Result<bool> {
        if fs::metadata(path)?.len() != self.bytes {
            return Ok(false);
        }
        let mut hash = Sha256::new();
        io::copy(&mut File::open(path)?, &mut hash)?;
        Ok(format!("{:x}", hash.finalize()) == self.sha256)
    }
}

fn agent(url: &str) -> Agent {
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, which public, checksummed files do not need")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider).root_certs(roots()).build();
    let mut config = Agent::config_builder()
        .tls_config(tls)
        .max_redirects(MAX_REDIRECTS)
        .timeout_resolve(Some(SILENCE_LIMIT))
        .timeout_connect(Some(SILENCE_LIMIT))
        .timeout_per_read(Some(SILENCE_LIMIT))
        .timeout_global(Some(FILE_TIME_LIMIT));
    // A proxy named in the environment cannot reach a mirror on this machine.
    if url.parse::<Uri>().is_ok_and(|uri| matches!(uri.host(), Some("localhost" | "127.0.0.1" | "[::1]"))) {
        config = config.proxy(None);
    }
    config.build().into()
}

/// The system's root certificates, which include those of a company's proxy or mirror. `SSL_CERT_FILE` and
/// `SSL_CERT_DIR` replace them. A system that has none, such as an empty container, gets Mozilla's.
fn roots() -> RootCerts {
    let found = rustls_native_certs::load_native_certs().certs;
    if found.is_empty() {
        return RootCerts::WebPki;
    }
    found.iter().map(|root| Certificate::from_der(root).to_owned()).into()
}
