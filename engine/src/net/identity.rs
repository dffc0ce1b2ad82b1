//! A key and its self-signed certificate. Others pin the certificate itself: there is no authority and no expiry.

use std::fmt;

use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::{Error, Result};

/// The name in every certificate. Pinning makes it meaningless, but TLS wants one.
pub(super) const NAME: &str = "strnn";

/// An X.509 certificate in DER.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Certificate(pub(crate) Vec<u8>);

impl Certificate {
    pub(crate) fn fingerprint(&self) -> [u8; 32] {
        Sha256::digest(&self.0).into()
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fingerprint()[..8].iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

#[derive(Clone)]
pub(crate) struct Identity {
    pub(crate) certificate: Certificate,
    /// PKCS #8.
    key: Zeroizing<Vec<u8>>,
}

impl Identity {
    pub(crate) fn new(certificate: Certificate, key: &[u8]) -> Self {
        Self { certificate, key: key.to_vec().into() }
    }

    pub(crate) fn generate() -> Result<Self> {
        generate().map(|made| Self {
            certificate: Certificate(made.cert.der().to_vec()),
            key: made.signing_key.serialize_der().into(),
        })
    }

    /// A new key and its certificate, to be stored.
    pub(crate) fn generate_pem() -> Result<(Zeroizing<String>, String)> {
        generate().map(|made| (made.signing_key.serialize_pem().into(), made.cert.pem()))
    }

    pub(super) fn chain(&self) -> Vec<CertificateDer<'static>> {
        vec![self.certificate.0.clone().into()]
    }

    pub(super) fn key(&self) -> PrivateKeyDer<'static> {
        PrivateKeyDer::Pkcs8(self.key.to_vec().into())
    }

    /// A secret that outlives a restart, for the given `purpose` alone.
    pub(super) fn derive(&self, purpose: &str) -> [u8; 32] {
        Sha256::new().chain_update(purpose).chain_update(&self.key).finalize().into()
    }
}

fn generate() -> Result<rcgen::CertifiedKey<rcgen::KeyPair>> {
    rcgen::generate_simple_self_signed([NAME.to_string()]).map_err(Error::system("make a key"))
}
