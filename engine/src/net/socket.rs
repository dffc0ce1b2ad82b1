//! Sockets for both families of addresses.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
};

use socket2::{Domain, Socket, Type};

/// Binds a socket of `kind`. `[::]` takes both families whatever the system's default, or IPv4 if it has no IPv6.
pub(crate) fn bind(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let is_both = address.ip() == Ipv6Addr::UNSPECIFIED;
    let socket = match Socket::new(Domain::for_address(address), kind, None) {
        Err(_) if is_both => return bind((Ipv4Addr::UNSPECIFIED, address.port()).into(), kind),
        socket => socket?,
    };
    if is_both {
        socket.set_only_v6(false)?;
    }
    // A server that restarts must not wait until its last connections have timed out.
    if kind == Type::STREAM && cfg!(unix) {
        socket.set_reuse_address(true)?;
    }
    socket.bind(&address.into())?;
    Ok(socket)
}

/// Whether a socket that is bound to `own` can send to `remote`.
pub(super) fn reaches(own: IpAddr, remote: IpAddr) -> bool {
    let is_same_family = own.is_ipv4() == remote.is_ipv4();
    own == Ipv6Addr::UNSPECIFIED
        || is_same_family && (own.is_unspecified() || own.is_loopback() == remote.is_loopback())
}

/// The address under which limits count a caller. For IPv6 that is its /64, as one subscriber has all of it.
pub(crate) fn subscriber(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
        v4 => v4,
    }
}

/// The largest UDP payload that the system's route to `remote` carries, if the system tells.
#[cfg(target_os = "linux")]
pub(super) fn route_payload(remote: SocketAddr) -> Option<u32> {
    use rustix::net::sockopt::{ip_mtu, ipv6_mtu};
    const HEADERS_V4: u32 = 28;
    const HEADERS_V6: u32 = 48;

    let remote = SocketAddr::new(remote.ip().to_canonical(), remote.port());
    let socket = Socket::new(Domain::for_address(remote), Type::DGRAM, None).ok()?;
    // This only looks the route up, and sends nothing.
    socket.connect(&remote.into()).ok()?;
    if remote.is_ipv4() {
        ip_mtu(&socket).ok()?.checked_sub(HEADERS_V4)
    } else {
        ipv6_mtu(&socket).ok()?.checked_sub(HEADERS_V6)
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn route_payload(_: SocketAddr) -> Option<u32> {
    None
}
