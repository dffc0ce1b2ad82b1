use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};

use flate2::{Compression, write::GzEncoder};
use tar::EntryType;
use tempfile::tempdir;

use super::unpack::{MAX_MEMBER_BYTES, unpack};
use super::{Error, Pinned, Source, download};

/// The first test vector of FIPS 180-2.
const ABC: Pinned =
    Pinned { name: "abc", bytes: 3, sha256: "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad" };

/// Answers one request on loopback. Returns the base URL, and a thread that yields the request line.
fn serve(status: &str, length: usize, body: &str) -> (String, JoinHandle<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/mirror/", listener.local_addr().unwrap());
    let response = format!("HTTP/1.1 {status}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n{body}");
    let server = thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        let lines = BufReader::new(&stream).lines().map(Result::unwrap);
        let mut request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        stream.write_all(response.as_bytes()).unwrap();
        request.remove(0)
    });
    (url, server)
}

fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn a_wrong_file_is_replaced_and_a_right_one_kept() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("abc");
    fs::write(&path, "abd").unwrap();
    let usual_permissions = fs::metadata(&path).unwrap().permissions();
    let (url, server) = serve("200 OK", 3, "abc");
    let mut last = None;
    ABC.fetch(&url, folder.path(), &mut |_, done, total| last = Some((done, total))).unwrap();
    assert_eq!(last, Some((3, 3)));
    assert_eq!(server.join().unwrap(), "GET /mirror/abc HTTP/1.1");
    assert_eq!(fs::read(&path).unwrap(), b"abc");
    assert_eq!(fs::metadata(&path).unwrap().permissions(), usual_permissions);

    let (failing, _) = serve("404 Not Found", 0, "");
    ABC.fetch(&failing, folder.path(), &mut |_, _, _| {}).unwrap();
}

#[test]
fn a_bad_answer_leaves_nothing_behind() {
    for (status, length, body, message) in [
        ("200 OK", 3, "abd", "its SHA-256 is"),
        ("200 OK", 4, "abcd", "longer than 3 bytes"),
        ("200 OK", 3, "ab", "cannot fetch"),
        ("404 Not Found", 0, "", "404"),
    ] {
        let folder = tempdir().unwrap();
        let (url, _) = serve(status, length, body);
        let error = ABC.fetch(&url, folder.path(), &mut |_, _, _| {}).unwrap_err().to_string();
        assert!(error.replace(&url, "").contains(message), "{error}");
        assert_eq!(names_in(folder.path()), [""; 0]);
    }
}

#[test]
fn a_mirror_is_held_to_the_published_checksums() {
    for (source, name) in [(Source::Mnist, "t10k-labels-idx1-ubyte.gz"), (Source::Cifar10, "cifar-10-binary.tar.gz")] {
        let folder = tempdir().unwrap();
        let (url, server) = serve("200 OK", 3, "abc");
        let error = download(source, &folder.path().join("new"), Some(&url), |_, _, _| {}).unwrap_err();
        assert!(matches!(error, Error::WrongFile { .. }), "{error}");
        assert_eq!(server.join().unwrap(), format!("GET /mirror/{name} HTTP/1.1"));
    }
}

/// An archive of members given as path, type and length, filled with sevens.
fn archive(folder: &Path, members: &[(&str, EntryType, u64)]) -> PathBuf {
    let mut builder = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::fast()));
    for &(path, kind, size) in members {
        let mut header = tar::Header::new_old();
        // `set_path` would refuse `..`.
        header.as_old_mut().name[..path.len()].copy_from_slice(path.as_bytes());
        header.set_entry_type(kind);
        header.set_size(size);
        header.set_cksum();
        builder.append(&header, &vec![7; size.min(512) as usize][..]).unwrap();
    }
    let path = folder.join("archive.tar.gz");
    fs::write(&path, builder.into_inner().unwrap().finish().unwrap()).unwrap();
    path
}

#[test]
fn only_the_named_files_are_unpacked_and_only_into_the_folder() {
    let root = tempdir().unwrap();
    let out = root.path().join("out");
    fs::create_dir(&out).unwrap();
    fs::write(out.join("a"), "xx").unwrap();
    let file = EntryType::Regular;
    let archive = archive(root.path(), &[("batches/a", file, 2), ("../b", file, 1), ("readme", file, 1)]);
    unpack(&archive, &["a", "b"], &out).unwrap();
    assert_eq!(names_in(root.path()), ["archive.tar.gz", "out"]);
    assert_eq!(names_in(&out), ["a", "b"]);
    assert_eq!(fs::read(out.join("a")).unwrap(), [7, 7]);
}

#[test]
fn links_and_oversized_members_are_not_unpacked() {
    for (kind, size, message) in
        [(EntryType::Symlink, 0, "has no file a"), (EntryType::Regular, MAX_MEMBER_BYTES + 1, "over the limit")]
    {
        let root = tempdir().unwrap();
        let error = unpack(&archive(root.path(), &[("a", kind, size)]), &["a"], root.path()).unwrap_err();
        assert!(error.to_string().contains(message), "{error}");
        assert_eq!(names_in(root.path()), ["archive.tar.gz"]);
    }
}
