//! What a model file holds: a plan, and the weights or one holder's share of them.

use std::sync::Arc;

use super::Packed;
use crate::{
    Manifest,
    graph::{Graph, Network},
    plan::{Decisions, Plan},
    sharing::HeldShare,
};

pub struct Contents {
    plan: Arc<Plan>,
    holding: Holding,
}

/// What the holder of a model has of its weights.
pub(crate) enum Holding {
    /// The weights of each node.
    Whole(Vec<Packed>),
    Share(HeldShare),
}

impl Contents {
    /// A model with the weights of each node, for which `plan` must have been made.
    pub(crate) fn packed(plan: Plan, layers: Vec<Packed>) -> Self {
        Self { plan: Arc::new(plan), holding: Holding::Whole(layers) }
    }

    /// A model with the weights of `network`, for whose graph `plan` must have been made.
    pub fn whole(plan: Plan, network: &Network) -> Self {
        Self::packed(plan, network.weights().iter().map(|weights| Packed::new(weights)).collect())
    }

    /// One holder's share of a model.
    pub fn shared(graph: Graph, decisions: Decisions, share: HeldShare) -> Result<Self, String> {
        share.check(&graph)?;
        let secret_factors = share.sharing.secret_factors(&graph);
        let plan = Plan::new(graph, decisions, Some(&secret_factors))?;
        Ok(Self { plan: Arc::new(plan), holding: Holding::Share(share) })
    }

    /// The same graph and weights, with other `decisions`.
    pub(crate) fn with_decisions(self, decisions: Decisions) -> Result<Self, String> {
        let graph = self.plan.graph().clone();
        match self.holding {
            Holding::Whole(layers) => Ok(Self::packed(Plan::new(graph, decisions, None)?, layers)),
            Holding::Share(share) => Self::shared(graph, decisions, share),
        }
    }

    pub fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    pub fn manifest(&self) -> &Arc<Manifest> {
        self.plan.manifest()
    }

    pub(crate) fn holding(&self) -> &Holding {
        &self.holding
    }
}
