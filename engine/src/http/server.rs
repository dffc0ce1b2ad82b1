//! A small HTTP/1.1 server with a limit on every wait.

use std::{
    convert::Infallible,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use bytes::Bytes;
use futures::{FutureExt, future::BoxFuture};
use http_body_util::Full;
use hyper::{StatusCode, body::Incoming, header, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;

use super::connections::Connections;
use crate::{Error, Result, net::socket};

const HEADER_LIMIT: Duration = Duration::from_secs(10);
const CONNECTION_LIMIT: Duration = Duration::from_secs(900);
pub(crate) const CONNECTIONS_PER_ADDRESS: usize = 64;
const BACKLOG: i32 = 1024;
const MOST_HEADER_BYTES: usize = 32 << 10;

pub(crate) type Request = hyper::Request<Incoming>;
pub(crate) type Response = hyper::Response<Full<Bytes>>;

/// A reception holds the TLS settings and the limit for new connections.
#[derive(Clone)]
pub(crate) struct Reception {
    pub(crate) tls: Option<TlsAcceptor>,
    pub(crate) connections_per_address: usize,
}

impl Default for Reception {
    fn default() -> Self {
        Self { tls: None, connections_per_address: CONNECTIONS_PER_ADDRESS }
    }
}

pub(crate) fn listen(address: SocketAddr) -> Result<TcpListener> {
    let listen = || {
        let socket = socket::bind(address, socket2::Type::STREAM)?;
        socket.listen(BACKLOG)?;
        socket.set_nonblocking(true)?;
        TcpListener::from_std(socket.into())
    };
    listen().map_err(Error::system(format!("listen on TCP {address}")))
}

pub(crate) fn response(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    for (name, value) in
        [(header::CONTENT_TYPE, kind), (header::X_CONTENT_TYPE_OPTIONS, "nosniff"), (header::CACHE_CONTROL, "no-store")]
    {
        response.headers_mut().insert(name, header::HeaderValue::from_static(value));
    }
    response
}

/// Answers each request and its caller's address with `respond`, until it is dropped.
pub(crate) async fn serve<Reply>(
    listener: &TcpListener,
    reception: impl Fn() -> Reception,
    respond: impl Fn(Request, IpAddr) -> Reply + Clone + Send + 'static,
) where
    Reply: Future<Output = Response> + Send + 'static,
{
    let mut connections = Connections::default();
    loop {
        let Ok((stream, caller)) = listener.accept().await else {
            // The process is out of descriptors for now.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let Reception { tls, connections_per_address } = reception();
        let Some(place) = connections.admit(caller.ip(), connections_per_address) else { continue };
        let respond = respond.clone();
        let own_place = place.clone();
        let respond: Responder = Box::new(move |request| {
            let busy = own_place.begin_request();
            Box::pin(respond(request, caller.ip()).inspect(|_| drop(busy)))
        });
        tokio::spawn(async move {
            tokio::select! {
                _ = timeout(CONNECTION_LIMIT, converse(stream, tls, respond)) => {}
                () = place.evicted() => {}
            }
        });
        // A flood of new connections must not keep those that are there from being read.
        tokio::task::yield_now().await;
    }
}

type Responder = Box<dyn Fn(Request) -> BoxFuture<'static, Response> + Send>;

async fn converse(stream: TcpStream, tls: Option<TlsAcceptor>, respond: Responder) -> Option<()> {
    trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}
    impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}
    stream.set_nodelay(true).ok();
    let stream: Box<dyn Duplex> = match tls {
        Some(tls) => Box::new(timeout(HEADER_LIMIT, tls.accept(stream)).await.ok()?.ok()?),
        None => Box::new(stream),
    };
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEADER_LIMIT).max_buf_size(MOST_HEADER_BYTES);
    builder
        .serve_connection(TokioIo::new(stream), service_fn(move |request| respond(request).map(Ok::<_, Infallible>)))
        .await
        .ok()
}
