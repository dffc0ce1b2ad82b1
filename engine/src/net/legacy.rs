//! All that is known of earlier releases, which speak `strnn/1`.

use quinn::{Connection, crypto::rustls::HandshakeData};

/// The name of their wire version in the handshake.
pub(super) const WIRE_VERSION: &[u8] = b"strnn/1";

/// Whether the other end of `connection` runs an earlier release.
pub(crate) fn is_spoken_on(connection: &Connection) -> bool {
    let handshake = connection.handshake_data().and_then(|data| data.downcast::<HandshakeData>().ok());
    handshake.is_some_and(|handshake| handshake.protocol.as_deref() == Some(WIRE_VERSION))
}
