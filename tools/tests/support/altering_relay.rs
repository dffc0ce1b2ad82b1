//! Stands between two parties of a test's own cluster and flips one bit of each query's openings, as a party that cheats
//! would. The tests of the Python package need it, as Python has no QUIC.
//!
//! Usage, in the cluster's folder: altering_relay OWN_ADDRESS ADDRESS_OF_PARTY_1

use std::sync::Arc;

use anyhow::{Context, Result};
use quinn::{
    Connection, Endpoint, RecvStream, SendStream,
    crypto::rustls::{QuicClientConfig, QuicServerConfig},
};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};

/// This byte of a query's stream lies past its greeting, among the masked values of its first gate.
const TARGET: u64 = 2000;
/// Under this version the parties open only one-way streams to each other.
const WIRE_VERSION: &[u8] = b"strnn/1";

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let address = |place| anyhow::Ok(std::env::args().nth(place).context("an address is missing")?.parse()?);
    let mut endpoint = Endpoint::server(as_party_1()?, address(1)?)?;
    endpoint.set_default_client_config(as_party_0()?);
    while let Some(incoming) = endpoint.accept().await {
        let Ok(first) = incoming.await else { continue };
        let second = endpoint.connect(address(2)?, "strnn")?.await?;
        tokio::join!(forward(&first, &second), forward(&second, &first));
    }
    Ok(())
}

fn identity(file: &str) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)> {
    Ok((vec![CertificateDer::from_pem_file(file)?], PrivateKeyDer::from_pem_file(file)?))
}

fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    #[allow(deprecated, reason = "it is the engine's provider")]
    Arc::new(rustls::crypto::ring::default_provider())
}

fn as_party_1() -> Result<quinn::ServerConfig> {
    let (chain, key) = identity("party-1.key")?;
    let builder = rustls::ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let mut tls = builder.with_no_client_auth().with_single_cert(chain, key)?;
    tls.alpn_protocols = vec![WIRE_VERSION.into()];
    Ok(quinn::ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(tls)?)))
}

fn as_party_0() -> Result<quinn::ClientConfig> {
    let (chain, key) = identity("party-0.key")?;
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file("party-1.crt")?)?;
    let builder = rustls::ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let mut tls = builder.with_root_certificates(roots).with_client_auth_cert(chain, key)?;
    tls.alpn_protocols = vec![WIRE_VERSION.into()];
    Ok(quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls)?)))
}

async fn forward(from: &Connection, to: &Connection) {
    while let (Ok(receive), Ok(send)) = (from.accept_uni().await, to.open_uni().await) {
        tokio::spawn(alter(receive, send));
    }
}

async fn alter(mut receive: RecvStream, mut send: SendStream) -> Result<()> {
    while let Some(chunk) = receive.read_chunk(usize::MAX, true).await? {
        let mut bytes = chunk.bytes.to_vec();
        if let Some(byte) = TARGET.checked_sub(chunk.offset).and_then(|place| bytes.get_mut(place as usize)) {
            *byte ^= 1;
        }
        send.write_all(&bytes).await?;
    }
    Ok(send.finish()?)
}
