//! A planned model, ready for a party to serve.

use std::{
    fmt,
    path::Path,
    sync::{Arc, OnceLock},
};

use zeroize::Zeroizing;

use crate::{
    Error, Manifest, Protocol, Result,
    files::{self, Access},
    format::{self, Digest},
    graph::{Graph, Network, Plain},
    plan::{Decisions, Plan},
    protocol::Order,
    runtime::Program,
    sharing::Share,
};

/// A model's weights, or one holder's share of them, and its fixed-point plan. Make one with a
/// [`Converter`](crate::Converter).
pub struct Model {
    plan: Plan,
    holding: Holding,
    /// The file of an older format that this was read from. Saving writes it back, so the model keeps its digest.
    pub(crate) original: Option<Zeroizing<Vec<u8>>>,
    digest: OnceLock<Digest>,
    program: OnceLock<Program>,
    plain: OnceLock<Plain>,
}

/// What the holder of a model has of its weights.
pub(crate) enum Holding {
    Whole(Network),
    Share(Share),
}

impl Model {
    /// Reads a `.strnn` file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let bytes = files::read(path, format::MAX_BYTES)?;
        // Only a share file is secret, and a whole model is too large to wipe for nothing.
        let model =
            if format::is_share(&bytes) { format::decode(&Zeroizing::new(bytes)) } else { format::decode(&bytes) };
        model.map_err(|why| Error::InvalidModel(format!("{}: {why}", path.display())))
    }

    /// Reads the contents of a `.strnn` file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        format::decode(bytes).map_err(Error::InvalidModel)
    }

    /// Whether `path` begins as a `.strnn` file does.
    pub fn is_model_file(path: impl AsRef<Path>) -> bool {
        format::has_magic(path.as_ref())
    }

    /// Writes a `.strnn` file, wholly or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        match self.holding {
            Holding::Whole(_) => files::write(path.as_ref(), &self.to_bytes(), Access::Usual),
            Holding::Share(_) => files::write(path.as_ref(), &Zeroizing::new(self.to_bytes()), Access::Owner),
        }
    }

    /// The contents of its `.strnn` file.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.original.as_ref().map_or_else(|| format::encode(self), |original| original.to_vec())
    }

    /// The public part.
    pub fn manifest(&self) -> &Arc<Manifest> {
        self.plan.manifest()
    }

    /// The float model's output for one input, computed here without any privacy. It is one-hot if the model reveals
    /// only the class.
    ///
    /// Several inputs or outputs lie one after another, in the order of the [`Interface`](crate::Interface).
    pub fn evaluate_plain(&self, input: &[f64]) -> Result<Vec<f64>> {
        let network = self.network()?;
        let interface = self.manifest().interface();
        interface.check_values(input)?;
        let input = self.plan.decisions().accuracy.scale_input(interface, input);
        Ok(interface.revealed(self.plain.get_or_init(|| Plain::new(network)).outputs(&input)))
    }

    /// A model with its weights. `plan` must have been made for the graph of `network`.
    pub(crate) fn whole(plan: Plan, network: Network) -> Self {
        Self::new(plan, Holding::Whole(network))
    }

    /// One holder's share of a model.
    pub(crate) fn shared(graph: Graph, decisions: Decisions, share: Share) -> Result<Self, String> {
        share.check(&graph)?;
        let secret_factors = share.sharing.secret_factors(&graph);
        Ok(Self::new(Plan::new(graph, decisions, Some(&secret_factors))?, Holding::Share(share)))
    }

    fn new(plan: Plan, holding: Holding) -> Self {
        Self {
            plan,
            holding,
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
        &self.holding
    }

    /// The float model. It fails for a share of a model.
    pub(crate) fn network(&self) -> Result<&Network> {
        match &self.holding {
            Holding::Whole(network) => Ok(network),
            Holding::Share(_) => Err(Error::InvalidSetting(
                "this is only a share of a model, for `strnn party` or `strnn dealer`; give the whole model".into(),
            )),
        }
    }

    /// The layers in the ring. They are compiled at the first call, which a server makes before it takes queries.
    pub(crate) fn program(&self) -> &Program {
        self.program.get_or_init(|| match &self.holding {
            Holding::Whole(network) => Program::public(&self.plan, network),
            Holding::Share(share) => Program::secret(&self.plan, share),
        })
    }

    pub(crate) fn digest(&self) -> Digest {
        *self.digest.get_or_init(|| format::digest(self))
    }

    /// All the material of a query, in the sequence in which it is dealt.
    pub(crate) fn orders(&self, protocol: Protocol, batch: usize) -> Vec<Order> {
        self.manifest().orders_with(protocol, batch, &self.program().offline_maps)
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").field("manifest", self.manifest()).finish_non_exhaustive()
    }
}
