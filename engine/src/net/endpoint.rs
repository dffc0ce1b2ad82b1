//! A UDP socket that speaks QUIC, tuned for few, large, urgent messages.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    sync::Arc,
    time::Duration,
};

use quinn::{
    AckFrequencyConfig, ClientConfig, Connection, ConnectionError, EndpointConfig, Incoming, ServerConfig,
    TokioRuntime, TransportConfig, VarInt, congestion::CubicConfig, crypto::rustls::QuicServerConfig,
};
use rustls::pki_types::CertificateDer;
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::{Admit, Certificate, Identity, identity::NAME, tls};
use crate::{Error, Result};

/// A live process acknowledges these whatever it is computing, so slowness is never taken for death.
const KEEP_ALIVE: Duration = Duration::from_secs(1);
const SILENCE_LIMIT: Duration = Duration::from_secs(5);
const HANDSHAKE_LIMIT: Duration = Duration::from_secs(4);
const FAREWELL: Duration = Duration::from_millis(2);
const SOCKET_BUFFER: usize = 4 << 20;
const STREAM_WINDOW: u32 = 8 << 20;
const CONNECTION_WINDOW: u32 = 32 << 20;
const MOST_STREAMS: u32 = 1024;
/// A packet that only acknowledges costs as much as a small round, so acknowledgements wait for a ride.
const UNACKNOWLEDGED_PACKETS: u32 = 32;
const ACKNOWLEDGEMENT_DELAY: Duration = Duration::from_millis(2);
/// Ten segments of this size fill one offloaded datagram.
const LOOPBACK_MTU: u16 = 6400;

/// Where a party or a dealer listens, and how it is recognised.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Member {
    /// `HOST:PORT`. A name is looked up anew for each connection.
    pub(crate) address: String,
    pub(crate) certificate: Certificate,
}

#[derive(Clone)]
pub(crate) struct Endpoint {
    quic: quinn::Endpoint,
    identity: Identity,
    server: Option<Arc<QuicServerConfig>>,
    socket_buffer: usize,
}

impl Endpoint {
    pub(crate) fn bind(address: SocketAddr) -> Result<UdpSocket> {
        UdpSocket::bind(address).map_err(Error::system(format!("listen on UDP {address}")))
    }

    /// A socket from which both IPv4 and IPv6 can be reached, if the system has both.
    pub(crate) fn bind_any() -> Result<UdpSocket> {
        let dual = || {
            let socket = socket2::Socket::new(socket2::Domain::IPV6, socket2::Type::DGRAM, None)?;
            socket.set_only_v6(false)?;
            socket.bind(&SocketAddr::new(IpAddr::V6(Ipv6Addr::UNSPECIFIED), 0).into())?;
            std::io::Result::Ok(socket.into())
        };
        dual().or_else(|_| Self::bind((Ipv4Addr::UNSPECIFIED, 0).into()))
    }

    /// An endpoint that dials, and with `admit` also answers.
    pub(crate) fn new(socket: UdpSocket, identity: Identity, admit: Option<Admit>) -> Result<Self> {
        let tuning = socket2::SockRef::from(&socket);
        // The system may grant less, which costs only speed.
        tuning.set_recv_buffer_size(SOCKET_BUFFER).and(tuning.set_send_buffer_size(SOCKET_BUFFER)).ok();
        let socket_buffer = tuning.recv_buffer_size().unwrap_or(0);

        // With keys that survive a restart, the new process can tell its old peers at once that their links are gone.
        let reset_key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, &identity.derive("stateless reset"));
        let mut config = EndpointConfig::new(Arc::new(reset_key));
        config.cid_generator(|| Box::new(quinn_proto::RandomConnectionIdGenerator::new(8)));
        config.max_udp_payload_size(LOOPBACK_MTU).map_err(Error::system("set up QUIC"))?;

        let server = admit.map(|admit| tls::server(&identity, admit)).transpose()?;
        let answering = server.clone().map(|crypto| ServerConfig::with_crypto(crypto));
        let quic = quinn::Endpoint::new(config, answering, socket, Arc::new(TokioRuntime))
            .map_err(Error::system("set up QUIC"))?;
        Ok(Self { quic, identity, server, socket_buffer })
    }

    /// Tells every other end that this one is gone.
    pub(crate) async fn close(&self) {
        self.quic.close(0u32.into(), b"");
        // The notices leave at once. Waiting for more would only cost every client time.
        timeout(FAREWELL, self.quic.wait_idle()).await.ok();
    }

    /// The error completes a sentence that begins with the member's name.
    pub(crate) async fn connect(&self, member: &Member) -> Result<Connection, String> {
        let address = &member.address;
        let reaches_v6 = self.quic.local_addr().is_ok_and(|own| own.is_ipv6());
        let connect = async {
            let found = tokio::net::lookup_host(address)
                .await
                .map_err(|cause| format!("has an address that cannot be looked up: {cause}"))?;
            let dial = |remote: SocketAddr| {
                Box::pin(async move {
                    let mut config =
                        ClientConfig::new(tls::client(&self.identity, &member.certificate).map_err(|e| e.to_string())?);
                    config.transport_config(self.transport(remote));
                    let connecting = self
                        .quic
                        .connect_with(config, remote, NAME)
                        .map_err(|cause| format!("cannot be dialled: {cause}"))?;
                    connecting.await.map_err(|cause| explain(&cause))
                })
            };
            // A name may have addresses of both families, and the member listen on one.
            let dials: Vec<_> = found.filter(|remote| remote.is_ipv4() || reaches_v6).take(4).map(dial).collect();
            if dials.is_empty() {
                return Err("has no address of a family that this socket reaches".into());
            }
            futures::future::select_ok(dials).await.map(|(connection, _)| connection)
        };
        let outcome = timeout(HANDSHAKE_LIMIT, connect).await;
        outcome
            .unwrap_or(Err("does not answer; check that it is running and that UDP reaches it".into()))
            .map_err(|why| format!("({address}) {why}"))
    }

    /// Hands each caller who completes a handshake to `receive`, until it is dropped.
    pub(crate) async fn serve<Visit>(&self, receive: impl Fn(Connection, Certificate) -> Visit + Clone + Send + 'static)
    where
        Visit: Future<Output = ()> + Send,
    {
        while let Some(incoming) = self.quic.accept().await {
            let (endpoint, receive, from) = (self.clone(), receive.clone(), incoming.remote_address());
            tokio::spawn(async move {
                match endpoint.accept(incoming).await {
                    Ok((connection, certificate)) => receive(connection, certificate).await,
                    Err(why) => tracing::warn!(%from, "a caller {why}"),
                }
            });
        }
    }

    async fn accept(&self, incoming: Incoming) -> Result<(Connection, Certificate), String> {
        let mut config = ServerConfig::with_crypto(self.server.clone().ok_or("this endpoint only dials")?);
        config.transport_config(self.transport(incoming.remote_address()));
        let connecting = incoming.accept_with(Arc::new(config)).map_err(|cause| explain(&cause))?;
        let connection = timeout(HANDSHAKE_LIMIT, connecting).await.map_err(|_| "did not finish the handshake")?;
        let connection = connection.map_err(|cause| explain(&cause))?;
        let chain = connection.peer_identity().and_then(|chain| chain.downcast::<Vec<CertificateDer>>().ok());
        let certificate = chain.and_then(|chain| chain.first().map(|first| Certificate(first.to_vec())));
        Ok((connection, certificate.ok_or("showed no certificate")?))
    }

    fn transport(&self, remote: SocketAddr) -> Arc<TransportConfig> {
        let mut transport = TransportConfig::default();
        let mut congestion = CubicConfig::default();
        // Half the socket's buffer goes to the system's bookkeeping, and a burst beyond the rest is lost.
        congestion.initial_window((self.socket_buffer as u64 / 4).clamp(64 << 10, 2 << 20));
        let mut acknowledgements = AckFrequencyConfig::default();
        acknowledgements
            .ack_eliciting_threshold(UNACKNOWLEDGED_PACKETS.into())
            .max_ack_delay(Some(ACKNOWLEDGEMENT_DELAY));
        transport
            .ack_frequency_config(Some(acknowledgements))
            .keep_alive_interval(Some(KEEP_ALIVE))
            .max_idle_timeout(SILENCE_LIMIT.try_into().ok())
            .initial_rtt(Duration::from_millis(50))
            .stream_receive_window(STREAM_WINDOW.into())
            .receive_window(CONNECTION_WINDOW.into())
            .send_window(CONNECTION_WINDOW.into())
            .max_concurrent_bidi_streams(VarInt::from_u32(MOST_STREAMS))
            .max_concurrent_uni_streams(VarInt::from_u32(MOST_STREAMS))
            .datagram_receive_buffer_size(None)
            .congestion_controller_factory(Arc::new(congestion));
        if remote.ip().to_canonical().is_loopback() {
            transport.initial_mtu(LOOPBACK_MTU).mtu_discovery_config(None);
        }
        Arc::new(transport)
    }
}

/// Says why a connection ended, to follow the name of its other end.
pub(crate) fn explain(cause: &ConnectionError) -> String {
    const NO_APPLICATION_PROTOCOL: u8 = 120;
    let alert =
        |code: quinn::TransportErrorCode| u64::from(code).checked_sub(0x100).and_then(|alert| u8::try_from(alert).ok());
    let (ours, theirs) = match cause {
        ConnectionError::TransportError(error) => (alert(error.code), None),
        ConnectionError::ConnectionClosed(close) => (None, alert(close.error_code)),
        _ => (None, None),
    };
    match cause {
        _ if ours.or(theirs) == Some(NO_APPLICATION_PROTOCOL) => {
            "speaks another version of strnn's protocol; run the same release everywhere"
        }
        _ if ours.is_some() => "showed a certificate that is not in this config; check its address and certificate",
        _ if theirs.is_some() => "does not accept this certificate; ask its operator to list it",
        ConnectionError::TimedOut => "stopped answering; check that it is running",
        ConnectionError::Reset => "has restarted",
        ConnectionError::ApplicationClosed(close) if !close.reason.is_empty() => {
            return String::from_utf8_lossy(&close.reason).into();
        }
        ConnectionError::ApplicationClosed(_) | ConnectionError::LocallyClosed => "closed the connection",
        other => return format!("broke the connection: {other}"),
    }
    .into()
}
