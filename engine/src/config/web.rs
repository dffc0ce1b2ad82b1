//! The `[web]` table of a party's or the dealer's config.

use std::{collections::HashSet, net::SocketAddr, num::NonZeroU16, path::PathBuf, sync::Arc};

use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use serde::Deserialize;
use strnn_model::files;
use zeroize::Zeroizing;

use super::{ConfigFile, MAX_BYTES};
use crate::{
    Result,
    http::{
        api::{Gatekeeper, Token, normalise_origin},
        server::{CONNECTIONS_PER_ADDRESS, Reception},
    },
    net::crypto_provider,
};

pub(super) const REQUESTS_PER_MINUTE: u32 = 120;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WebConfig {
    pub(super) listen: SocketAddr,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    origins: Vec<String>,
    token_file: Option<PathBuf>,
    requests_per_minute: Option<u32>,
    connections_per_address: Option<NonZeroU16>,
}

impl WebConfig {
    pub(super) fn requests_per_minute(&self) -> u32 {
        self.requests_per_minute.unwrap_or(REQUESTS_PER_MINUTE)
    }
}

impl ConfigFile<'_> {
    pub(super) fn gatekeeper(&self, config: &WebConfig) -> Result<Gatekeeper> {
        let read = |path: &PathBuf| files::read(&self.path(path), MAX_BYTES).map(Zeroizing::new);
        let tls = match (&config.certificate, &config.key) {
            (Some(chain), Some(key)) => {
                let unusable = |why| {
                    self.invalid(format!(
                        "web.certificate and web.key cannot be used ({why}); give a matching pair in PEM"
                    ))
                };
                Some(acceptor(&read(chain)?, &read(key)?).map_err(unusable)?)
            }
            (None, None) if config.listen.ip().is_loopback() => None,
            _ => {
                return Err(self.invalid(
                    "shares must not travel in the clear; give web.certificate and web.key, or listen on loopback",
                ));
            }
        };
        let is_origin = |origin: &&String| {
            origin.split_once("://").is_some_and(|(_, host)| !host.is_empty() && !host.contains(['/', '*']))
        };
        for origin in config.origins.iter().filter(|origin| normalise_origin(origin).is_none()) {
            if !is_origin(&origin) {
                return Err(
                    self.invalid(format!("{origin:?} is no origin; write it as https://HOST or https://HOST:PORT"))
                );
            }
            tracing::warn!(
                "no browser sends the origin {origin:?}; write its host in ASCII, with xn-- for other letters"
            );
        }
        let tokens = config.token_file.as_ref().map(|path| {
            let unusable = || self.invalid("web.token_file must hold one word of printable ASCII on each line");
            parse_tokens(&read(path)?).ok_or_else(unusable)
        });
        let per_minute = config.requests_per_minute();
        let connections_per_address =
            config.connections_per_address.map_or(CONNECTIONS_PER_ADDRESS, |most| most.get().into());
        Ok(Gatekeeper::new(
            Reception { tls, connections_per_address },
            config.origins.clone(),
            tokens.transpose()?,
            per_minute,
        ))
    }
}

/// The tokens in a file, unless it has none or a line is no token. Blank lines are skipped.
fn parse_tokens(file: &[u8]) -> Option<HashSet<Token>> {
    let text = std::str::from_utf8(file).ok()?.trim_start_matches('\u{feff}');
    let words = text.lines().map(str::trim).filter(|word| !word.is_empty());
    let token = |word: &str| word.bytes().all(|byte| byte.is_ascii_graphic()).then(|| Token::new(word));
    words.map(token).collect::<Option<HashSet<_>>>().filter(|tokens| !tokens.is_empty())
}

fn acceptor(chain: &[u8], key: &[u8]) -> Result<tokio_rustls::TlsAcceptor, String> {
    let chain = CertificateDer::pem_slice_iter(chain)
        .collect::<Result<_, _>>()
        .map_err(|_| "the certificate does not parse")?;
    let key = PrivateKeyDer::from_pem_slice(key).map_err(|_| "the key does not parse")?;
    let builder = rustls::ServerConfig::builder_with_provider(crypto_provider()).with_safe_default_protocol_versions();
    let config = builder.and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    Ok(Arc::new(config.map_err(|error| error.to_string())?).into())
}
