//! The privacy tests of the real dealer and the real parties, over QUIC on loopback.
//!
//! They use the statistics of [`crate::privacy`]. What they test is that secrets come from the operating system, so
//! they alone are not seeded. Each fails by chance less than once in 10,000 runs.

mod answers;
mod seeds;

use std::net::{Ipv4Addr, UdpSocket};

use futures::future::try_join_all;
use quinn::Connection;

use crate::net::{Admit, Endpoint, Identity, Member};

const PARTIES: usize = 3;

/// A client, and a socket and a key for each party.
struct Loopback {
    client: Endpoint,
    /// It admits the client.
    clients: Admit,
    members: Vec<Member>,
}

impl Loopback {
    fn new() -> (Self, Vec<(UdpSocket, Identity)>) {
        let host = || (Endpoint::bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap(), Identity::generate().unwrap());
        let member = |(socket, identity): &(UdpSocket, Identity)| Member {
            address: socket.local_addr().unwrap().to_string(),
            certificate: identity.certificate.clone(),
        };
        let parties: Vec<_> = (0..PARTIES).map(|_| host()).collect();
        let (socket, identity) = host();
        let clients = Admit::Only([identity.certificate.clone()].into());
        let client = Endpoint::new(socket, identity, None).unwrap();
        (Self { client, clients, members: parties.iter().map(member).collect() }, parties)
    }

    async fn connect(&self) -> Vec<Connection> {
        try_join_all(self.members.iter().map(|member| self.client.connect(member))).await.unwrap()
    }
}
