//! The control messages, each sent behind its length. Shares follow them raw, at sizes that both ends know.

use std::{fmt, io};

use bytes::{BufMut, Bytes, BytesMut};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::{
    Layer, Manifest, Protocol, codec,
    format::{Digest, v1},
    plan::Unchecked,
    share::Seed,
};

/// The limit for every message but a reply that describes models.
pub(crate) const SMALL: usize = 4 << 10;
pub(crate) const LARGE: usize = 32 << 20;

pub(crate) type QueryId = [u8; 16];

/// The public facts of a query, on which its client, its dealer and all parties agree.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ticket {
    /// It is random, and names the query.
    pub(crate) id: QueryId,
    pub(crate) model: Digest,
    pub(crate) protocol: Protocol,
    pub(crate) batch: usize,
    pub(crate) parties: usize,
}

impl Ticket {
    pub(crate) fn new(model: Digest, protocol: Protocol, batch: usize, parties: usize) -> crate::Result<Self> {
        Ok(Self { id: Seed::fresh_bytes()?, model, protocol, batch, parties })
    }
}

/// A claimant is whoever presents a ticket to a party.
///
/// When the dealer service sells a ticket, it sends the buyer on each stream that has brought the ticket's material.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Claimant {
    /// A client over QUIC, by its certificate's id.
    Client([u8; 32]),
    /// Any caller of the HTTP API, where nobody has a certificate.
    Http,
}

/// A model that a party serves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Offer {
    pub(crate) name: String,
    pub(crate) digest: Digest,
    /// Under `sealed` and under `str`.
    pub(crate) largest_batch: [usize; 2],
}

// Variants are sent by position, so new ones go at the end, here and in `Reply`.
/// Opens a stream to a party or the dealer. `party` is the number that the caller takes the party to have.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    /// Answered by `Models`. Clients of earlier releases ask this.
    Models,
    /// Answered by `Manifest`. Clients of the first release ask this.
    Manifest(Digest),
    /// With a seed, the party's corrections follow; without, its material is in stock. After `Ready` come its input
    /// shares, answered by `Answer`.
    Query { ticket: Ticket, party: usize, seed: Option<Seed> },
    /// From the dealer service. The party's corrections follow, answered by `Ready`.
    Stock { ticket: Ticket, party: usize, seed: Seed },
    /// To the dealer service, answered by `Ticket`.
    Ticket { model: Digest, protocol: Protocol, batch: usize },
    /// Answered by `Description`.
    Describe(Digest),
    /// As `Stock`, for a guarded model. The first release has no guard, and would wait for or send other corrections.
    GuardedStock { ticket: Ticket, party: usize, seed: Seed },
    /// From either dealer, answered by `Ready`. Then each `Room` asks for the party's corrections of the next stage.
    /// The query itself is a `Query` without a seed.
    Streamed { ticket: Ticket, party: usize, seed: Seed },
    /// Answered by `Catalogue`.
    Catalogue,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Models(Vec<Offer>),
    Manifest(Box<FirstManifest>),
    Ready,
    /// The party's shares of the answers follow.
    Answer(Counts),
    Refused(Refusal),
    Ticket(Ticket, Delivery),
    /// A manifest as JSON, whose named fields let it grow.
    Description(String),
    /// The party has room for the next stage of a streamed query.
    Room,
    /// A [`Catalogue`](super::Catalogue) as JSON.
    Catalogue(String),
    /// As `Ticket`, under `checked`, with the seed of the client's masks. No party may see that.
    CheckedTicket(Ticket, Delivery, Seed),
}

/// A manifest in the positional layout of the first release.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct FirstManifest {
    interface: v1::Interface,
    calibrated: bool,
    secret_weights: bool,
    layers: Vec<Layer>,
}

impl FirstManifest {
    /// `manifest` in this layout, if that loses nothing that a client needs.
    pub(crate) fn of(manifest: &Manifest) -> Option<Self> {
        let has_known_gates = manifest.gates().all(|(_, gate)| gate.is_in_first_release());
        (manifest.fits_first_release() && has_known_gates).then(|| Self {
            interface: manifest.interface().clone().into(),
            calibrated: manifest.is_calibrated(),
            secret_weights: manifest.has_secret_weights(),
            layers: manifest.layers().to_vec(),
        })
    }

    pub(crate) fn check(self) -> Result<Manifest, String> {
        let Self { interface, calibrated, secret_weights, layers } = self;
        Manifest::try_from(Unchecked::first_release(interface.into(), calibrated, secret_weights, layers))
    }
}

/// What it took to get one query's material to the parties.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Delivery {
    pub(crate) payload_bytes: u64,
    /// On the dealer service's links, which the client does not otherwise count.
    pub(crate) udp_bytes: u64,
}

/// What a party received from its peers during a query.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Counts {
    pub(crate) rounds: u64,
    pub(crate) payload_bytes: u64,
    pub(crate) udp_bytes: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Refusal {
    /// The link to this peer is down.
    Lost(usize),
    /// This peer gave the query up, and has a reason of its own.
    Abandoned(usize),
    /// It completes a sentence that begins with the party's name.
    Other(String),
    /// Likewise, but it may pass in a moment.
    Later(String),
}

// Clients of the first release can read no new kind of refusal, so these are told apart by their words.
/// How the refusal of a query that exceeds a party's memory begins.
pub(crate) const TOO_LARGE: &str = "finds the query too large";
/// How the refusal of a model that a party does not hold begins.
pub(crate) const OTHER_MODEL: &str = "holds a different model";
/// The refusal of a party that has seen a parity test fail.
pub(crate) const CHECK_FAILED: &str = "finds that the check failed: some party did not follow the protocol";
/// The refusal of material for which a party's stock has no room now.
pub(crate) const STOCK_FULL: &str = "is busy: its stock_mib is taken; try again";
/// The refusal of a streamed query whose link to the dealer is down.
pub(crate) const DEALER_LOST: &str = "lost its link to the dealer during the query; check that the dealer is running";
/// The refusal of a streamed query that its dealer gave up, as it does when it loses a party.
pub(crate) const DEALER_GAVE_UP: &str = "got no more material from the dealer; see the dealer's log";

/// It completes a sentence that begins with the name of who refuses.
impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lost(peer) => write!(f, "cannot reach party {peer}"),
            Self::Abandoned(peer) => write!(f, "finds that party {peer} gave the query up"),
            Self::Other(why) | Self::Later(why) => f.write_str(why),
        }
    }
}

impl<Text: Into<String>> From<Text> for Refusal {
    fn from(why: Text) -> Self {
        Self::Other(why.into())
    }
}

/// Opens a query's stream from one party to another. A party of the first release sends a `Hello<()>`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Hello<Part = Seed> {
    pub(crate) ticket: Ticket,
    /// The id of who asked, so that nobody else can stand in at another party.
    pub(crate) client: [u8; 32],
    /// For the sharing of zero. Only these two parties see it.
    pub(crate) seed: Seed,
    /// The sender's part of the seed of the alarm's coefficients. Every peer gets the same.
    pub(crate) alarm_part: Part,
}

/// Reads a peer's greeting. If it has no part of the alarm's seed, the peer runs the first release.
pub(crate) async fn receive_hello(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Hello<Option<Seed>>> {
    let body = receive_frame(stream, SMALL).await?;
    match decode::<Hello>(&body) {
        Ok(Hello { ticket, client, seed, alarm_part }) => {
            Ok(Hello { ticket, client, seed, alarm_part: Some(alarm_part) })
        }
        Err(_) => decode(&body).map(|Hello::<()> { ticket, client, seed, .. }| Hello {
            ticket,
            client,
            seed,
            alarm_part: None,
        }),
    }
}

/// `message` behind its length, to which shares may be appended.
pub(crate) fn frame(message: &impl Serialize) -> Vec<u8> {
    // A request or a greeting fits in this. A buffer that grew would leave behind a copy of its seed.
    let mut frame = Vec::with_capacity(256);
    frame.extend([0; 4]);
    codec::encode_into(message, &mut frame);
    let length = (frame.len() - 4) as u32;
    frame[..4].copy_from_slice(&length.to_le_bytes());
    frame
}

/// Sends `message`, and wipes its frame, which may hold a seed.
pub(crate) async fn send(stream: &mut (impl AsyncWrite + Unpin), message: &impl Serialize) -> io::Result<()> {
    stream.write_all(&zeroize::Zeroizing::new(frame(message))).await
}

/// Reads a message of at most `limit` bytes. Memory grows only as they arrive.
pub(crate) async fn receive<T: DeserializeOwned>(stream: &mut (impl AsyncRead + Unpin), limit: usize) -> io::Result<T> {
    decode(&receive_frame(stream, limit).await?)
}

async fn receive_frame(stream: &mut (impl AsyncRead + Unpin), limit: usize) -> io::Result<zeroize::Zeroizing<Vec<u8>>> {
    let length = stream.read_u32_le().await? as usize;
    if length > limit {
        return Err(malformed(format!("a message is too large: it has {length} bytes, and the limit is {limit}")));
    }
    let mut body = zeroize::Zeroizing::new(Vec::with_capacity(length.min(SMALL)));
    if stream.take(length as u64).read_to_end(&mut body).await? < length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(body)
}

fn decode<T: DeserializeOwned>(body: &[u8]) -> io::Result<T> {
    codec::decode(body).map_err(|why| malformed(format!("a message is malformed: {why}")))
}

fn malformed(why: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why)
}

/// Reads `count` ring elements.
pub(crate) async fn receive_words<T: bytemuck::Pod>(
    stream: &mut (impl AsyncRead + Unpin),
    count: usize,
) -> io::Result<Vec<T>> {
    let mut words = vec![T::zeroed(); count];
    stream.read_exact(bytemuck::cast_slice_mut(&mut words)).await?;
    Ok(words)
}

/// Reads `count` bytes into the spare room of the empty `buffer`, which is not cleared first, and splits them off.
pub(crate) async fn receive_bytes(
    stream: &mut (impl AsyncRead + Unpin),
    buffer: &mut BytesMut,
    count: usize,
) -> io::Result<Bytes> {
    while buffer.len() < count {
        let missing = count - buffer.len();
        if stream.read_buf(&mut buffer.limit(missing)).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    Ok(buffer.split().freeze())
}

/// Reads `bytes` as each kind of message, and uses a manifest as a client would.
#[cfg(fuzzing)]
pub fn decode_for_fuzzing(bytes: &[u8]) {
    use futures::FutureExt;
    receive::<Request>(&mut &bytes[..], SMALL).now_or_never();
    receive_hello(&mut &bytes[..]).now_or_never();
    receive::<Claimant>(&mut &bytes[..], SMALL).now_or_never();
    receive::<Reply>(&mut &bytes[..], LARGE).now_or_never();
    let first = codec::decode(bytes).and_then(FirstManifest::check).ok();
    if let Some(manifest) = first.or_else(|| serde_json::from_slice::<Manifest>(bytes).ok()) {
        for protocol in [Protocol::Sealed, Protocol::Str, Protocol::Checked] {
            manifest.predict(protocol, 3, manifest.largest_batch(protocol));
        }
        manifest.predict_model_layers(Protocol::Sealed, 2, 1);
        manifest.describe_v2();
        manifest.decode(&vec![0.0; manifest.interface().input.size()], &vec![0; manifest.answer_size()]).ok();
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    /// Whether a greeting that ends with `alarm_part` is found to hold a part of the alarm's seed.
    fn has_part(alarm_part: impl Serialize) -> io::Result<bool> {
        let ticket = Ticket::new([1; 32], Protocol::Sealed, 1, 2).unwrap();
        let sent = frame(&Hello { ticket, client: [2; 32], seed: Seed::public([3; 16]), alarm_part });
        receive_hello(&mut &sent[..]).now_or_never().unwrap().map(|hello| hello.alarm_part.is_some())
    }

    #[test]
    fn a_greeting_of_the_first_release_is_told_from_a_present_and_a_malformed_one() {
        assert!(has_part(Seed::public([4; 16])).unwrap());
        assert!(!has_part(()).unwrap());
        assert!(has_part(5u8).unwrap_err().to_string().contains("malformed"));
    }
}
