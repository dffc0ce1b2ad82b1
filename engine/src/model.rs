//! A planned model, ready for a party to serve.

use std::{
    fmt,
    path::Path,
    sync::{Arc, OnceLock},
};

use bytes::Bytes;
use zeroize::Zeroizing;

use crate::{
    Error, Manifest, Protocol, Result,
    files::{self, Access},
    format::{self, Digest, Packed},
    graph::{Graph, Network, Plain},
    plan::{Decisions, Plan},
    protocol::Order,
    runtime::{Program, Query},
    share::Seed,
    sharing::Share,
};

/// A model's weights, or one holder's share of them, and its fixed-point plan. Make one with a
/// [`Converter`](crate::Converter).
pub struct Model {
    plan: Plan,
    /// A model that is only served any more has let go of this.
    holding: Option<Holding>,
    /// The file that this was read from. Saving writes it back, so the model keeps its version and its digest.
    pub(crate) original: Option<Bytes>,
    digest: OnceLock<Digest>,
    program: OnceLock<Program>,
    plain: OnceLock<Plain>,
}

/// What the holder of a model has of its weights.
pub(crate) enum Holding {
    /// The weights of each node.
    Whole(Vec<Packed>),
    Share(Share),
}

impl Model {
    /// Reads a `.strnn` file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let model = format::decode(&format::own(format::read(path)?));
        model.map_err(|why| Error::InvalidModel(format!("{}: {why}", path.display())))
    }

    /// Reads the contents of a `.strnn` file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_file(bytes.to_vec())
    }

    /// As [`from_bytes`](Self::from_bytes), without a copy.
    pub(crate) fn from_file(file: Vec<u8>) -> Result<Self> {
        format::decode(&format::own(file)).map_err(Error::InvalidModel)
    }

    /// Whether `path` begins as a `.strnn` file does.
    pub fn is_model_file(path: impl AsRef<Path>) -> bool {
        format::has_magic(path.as_ref())
    }

    /// Writes a `.strnn` file, wholly or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        match self.holding() {
            Holding::Whole(_) => files::write(path.as_ref(), &self.to_bytes(), Access::Usual),
            Holding::Share(_) => files::write(path.as_ref(), &Zeroizing::new(self.to_bytes()), Access::Owner),
        }
    }

    /// The contents of its `.strnn` file.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.file_parts().concat()
    }

    /// As [`to_bytes`](Self::to_bytes), in parts that share their memory with the model.
    pub(crate) fn file_parts(&self) -> Vec<Bytes> {
        self.original.clone().map_or_else(|| format::encode(self), |original| vec![original])
    }

    /// The public part.
    pub fn manifest(&self) -> &Arc<Manifest> {
        self.plan.manifest()
    }

    /// The places, among the manifest's [`layers`](Manifest::layers), of the gates whose alarm may miss more often than
    /// once in 2^30. Files of earlier releases do not record that, so all their gates are listed.
    pub fn weak_alarms(&self) -> Vec<usize> {
        self.plan.thinly_guarded().collect()
    }

    /// The float model's output for one input, computed here without any privacy. It is one-hot if the model reveals
    /// only the class.
    ///
    /// Several inputs or outputs lie one after another, in the order of the [`Interface`](crate::Interface).
    pub fn evaluate_plain(&self, input: &[f64]) -> Result<Vec<f64>> {
        let plain = match self.plain.get() {
            Some(plain) => plain,
            None => {
                let network = self.network()?;
                self.plain.get_or_init(|| Plain::new(&network))
            }
        };
        let interface = self.manifest().interface();
        interface.check_values(input)?;
        let input = self.plan.decisions().accuracy.scale_input(interface, input);
        Ok(interface.revealed(plain.outputs(&input)))
    }

    /// A model with its weights. `plan` must have been made for the graph of `network`.
    pub(crate) fn whole(plan: Plan, network: Network) -> Self {
        Self::new(plan, Holding::Whole(network.weights().iter().map(|weights| Packed::new(weights)).collect()))
    }

    /// One holder's share of a model.
    pub(crate) fn shared(graph: Graph, decisions: Decisions, share: Share) -> Result<Self, String> {
        share.check(&graph)?;
        let secret_factors = share.sharing.secret_factors(&graph);
        Ok(Self::new(Plan::new(graph, decisions, Some(&secret_factors))?, Holding::Share(share)))
    }

    pub(crate) fn new(plan: Plan, holding: Holding) -> Self {
        Self {
            plan,
            holding: Some(holding),
            original: None,
            digest: OnceLock::new(),
            program: OnceLock::new(),
            plain: OnceLock::new(),
        }
    }

    /// The same model, known by the `digest` of the file that it was read from.
    pub(crate) fn with_digest(self, digest: Digest) -> Self {
        Self { digest: digest.into(), ..self }
    }

    pub(crate) fn plan(&self) -> &Plan {
        &self.plan
    }

    pub(crate) fn holding(&self) -> &Holding {
        self.holding.as_ref().expect("a model that is only served is never saved or split")
    }

    pub(crate) fn into_holding(self) -> Holding {
        self.holding.expect("a model that is only served is never changed")
    }

    /// The same model compiled, and without the stored weights, which serving it does not need.
    pub(crate) fn into_served(self) -> Self {
        self.digest();
        self.program();
        Self { holding: None, original: None, plain: OnceLock::new(), ..self }
    }

    /// The float model. It fails for a share of a model.
    pub(crate) fn network(&self) -> Result<Network> {
        let weights = self.weights()?.iter().map(|layer| Arc::new(layer.unpack())).collect();
        Network::new(self.plan.graph().clone(), weights).map_err(Error::InvalidModel)
    }

    /// The weights of each node. It fails for a share of a model.
    pub(crate) fn weights(&self) -> Result<&[Packed]> {
        match self.holding() {
            Holding::Whole(layers) => Ok(layers),
            Holding::Share(_) => Err(Error::InvalidSetting(
                "this is only a share of a model, for `strnn party` or `strnn dealer`; give the whole model".into(),
            )),
        }
    }

    /// The layers in the ring. They are compiled at the first call, so a model that is only converted or sent never is.
    pub(crate) fn program(&self) -> &Program {
        self.program.get_or_init(|| match self.holding() {
            Holding::Whole(layers) => Program::public(&self.plan, layers),
            Holding::Share(share) => Program::secret(&self.plan, share),
        })
    }

    pub(crate) fn digest(&self) -> Digest {
        *self.digest.get_or_init(|| format::digest(self))
    }

    /// A query of `batch` inputs on one thread, whose outputs are rounded as the plan says.
    pub(crate) fn query<'a>(&'a self, batch: usize, alarm_seed: &'a Seed, pair_seeds: &'a [(Seed, Seed)]) -> Query<'a> {
        let grain = self.manifest().grain();
        let digest = self.digest();
        Query { plan: &self.plan, program: self.program(), digest, batch, grain, alarm_seed, pair_seeds, threads: 1 }
    }

    /// All the material of a query, in the sequence in which it is dealt.
    pub(crate) fn orders(&self, protocol: Protocol, batch: usize) -> Vec<Order> {
        self.manifest().orders_with(protocol, batch, &self.program().offline_maps)
    }

    /// The same material stage by stage, as a streamed query deals it.
    pub(crate) fn stages(&self, protocol: Protocol, batch: usize) -> Vec<Vec<Order>> {
        self.manifest().stages(protocol, batch, &self.program().offline_maps)
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").field("manifest", self.manifest()).finish_non_exhaustive()
    }
}
