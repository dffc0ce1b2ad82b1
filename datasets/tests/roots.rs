//! Downloads from an HTTPS mirror whose certificate comes from a private authority.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Command;
use std::sync::Arc;
use std::{env, fs, thread};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use strnn_datasets::{Source, download};
use tempfile::tempdir;

type Authority = CertifiedIssuer<'static, KeyPair>;

/// The variable that gives a child process the mirror's URL.
const MIRROR: &str = "STRNN_TEST_MIRROR";

#[test]
fn a_mirror_is_trusted_only_if_its_authority_is_among_the_roots() {
    let ours = authority("ours");
    // The mirror serves a wrong file, so a complaint about the checksum shows that TLS has succeeded.
    for (roots, message) in [
        (ours.pem(), "its SHA-256 is"),
        (authority("another").pem(), "UnknownIssuer"),
        // With no roots at all, the built-in ones judge the certificate.
        (String::new(), "UnknownIssuer"),
    ] {
        let printed = download_trusting(&roots, &serve(&ours));
        assert!(printed.contains(message), "{printed}");
    }
}

#[test]
#[ignore = "the test above runs it in a process of its own, since threads share their environment"]
fn print_the_outcome_of_a_download() {
    let Ok(url) = env::var(MIRROR) else { return };
    println!("{}", download(Source::Mnist, tempdir().unwrap().path(), Some(&url), |_, _, _| {}).unwrap_err());
}

fn download_trusting(roots: &str, url: &str) -> String {
    let folder = tempdir().unwrap();
    let file = folder.path().join("roots.pem");
    fs::write(&file, roots).unwrap();
    let mut child = Command::new(env::current_exe().unwrap());
    child.args(["--ignored", "--nocapture", "--exact", "print_the_outcome_of_a_download"]);
    child.env(MIRROR, url).env("SSL_CERT_FILE", file).env_remove("SSL_CERT_DIR");
    String::from_utf8(child.output().unwrap().stdout).unwrap()
}

fn authority(name: &str) -> Authority {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

/// Answers one request on loopback, and returns the base URL.
fn serve(authority: &Authority) -> String {
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, authority).unwrap();
    #[allow(deprecated, reason = "a test on loopback needs no post-quantum key exchange")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![certificate.into()], PrivatePkcs8KeyDer::from(key.serialize_der()).into())
        .unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        let mut stream = StreamOwned::new(ServerConnection::new(Arc::new(config)).unwrap(), listener.accept()?.0);
        BufReader::new(&mut stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).for_each(drop);
        stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 3\r\nConnection: close\r\n\r\nabc")?;
        stream.flush()
    });
    url
}
