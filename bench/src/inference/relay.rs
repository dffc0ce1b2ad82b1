//! This UDP relay turns loopback into a wide-area link by holding each datagram back.

use std::{
    collections::HashMap,
    io,
    net::{SocketAddr, UdpSocket},
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

pub(super) const ONE_WAY: Duration = Duration::from_millis(20);
pub(super) const BYTES_PER_SECOND: f64 = 100e6 / 8.0;
/// A datagram that would wait longer than this for the line is dropped, as a router's buffer would drop it.
const LONGEST_QUEUE: Duration = Duration::from_millis(100);
const IP_AND_UDP_HEADERS: usize = 28;
/// The relay ends when nothing has come for this long. Live links are never so quiet.
const IDLE: Duration = Duration::from_secs(5);

/// A line carries datagrams in one direction between two hosts.
struct Line {
    free_at: Instant,
    queue: mpsc::Sender<(Instant, Vec<u8>)>,
}

impl Line {
    fn new(from: UdpSocket, to: SocketAddr) -> Self {
        let (queue, queued) = mpsc::channel::<(Instant, Vec<u8>)>();
        thread::spawn(move || {
            for (due, datagram) in queued {
                thread::sleep(due.saturating_duration_since(Instant::now()));
                from.send_to(&datagram, to).ok();
            }
        });
        Self { free_at: Instant::now(), queue }
    }

    fn send(&mut self, datagram: &[u8]) {
        let now = Instant::now();
        if self.free_at < now + LONGEST_QUEUE {
            self.free_at = self.free_at.max(now)
                + Duration::from_secs_f64((datagram.len() + IP_AND_UDP_HEADERS) as f64 / BYTES_PER_SECOND);
            self.queue.send((self.free_at + ONE_WAY, datagram.to_vec())).ok();
        }
    }
}

fn socket() -> io::Result<UdpSocket> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.set_read_timeout(Some(IDLE))?;
    socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20)?;
    Ok(socket)
}

/// Starts a relay to `server`, and returns the address to use in its place.
pub(super) fn start(server: SocketAddr) -> io::Result<SocketAddr> {
    let front = socket()?;
    let address = front.local_addr()?;
    thread::spawn(move || -> io::Result<()> {
        let mut lines = HashMap::new();
        let mut buffer = vec![0; 1 << 16];
        loop {
            let (length, caller) = front.recv_from(&mut buffer)?;
            let line = match lines.entry(caller) {
                std::collections::hash_map::Entry::Occupied(known) => known.into_mut(),
                std::collections::hash_map::Entry::Vacant(new) => {
                    let back = socket()?;
                    let mut returning = Line::new(front.try_clone()?, caller);
                    let mut buffer = buffer.clone();
                    let line = new.insert(Line::new(back.try_clone()?, server));
                    thread::spawn(move || {
                        while let Ok(length) = back.recv(&mut buffer) {
                            returning.send(&buffer[..length]);
                        }
                    });
                    line
                }
            };
            line.send(&buffer[..length]);
        }
    });
    Ok(address)
}
