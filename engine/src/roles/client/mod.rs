//! The end user's side: split the input, deal, and add up the answers.

pub(super) mod call;
mod cost;
mod failover;
pub(super) mod group;
mod query;

use std::{path::Path, sync::Arc};

pub use cost::Cost;
use failover::Groups;
use futures::{StreamExt, TryStreamExt, stream};
use group::Group;
pub(super) use query::QUERY_LIMIT;

use super::config::{ClientConfig, ConfigFile, GroupConfig};
use crate::{
    Error, Manifest, Protocol, Result,
    net::{Endpoint, Identity, wire::Offer},
    setting::Setting,
};

/// Connections to one or more groups of parties. It never holds a model's weights.
///
/// Calls may run at the same time. Between them the links need the Tokio runtime in which the client was made to be
/// running; links that have lapsed are made anew.
pub struct Client {
    groups: Groups,
}

/// A model that all parties of a group were found to serve alike.
#[derive(Clone, Debug)]
pub struct ServedModel {
    offer: Offer,
    manifest: Arc<Manifest>,
    groups: usize,
}

impl ServedModel {
    /// The name under which it is served.
    pub fn name(&self) -> &str {
        &self.offer.name
    }

    /// Its public part.
    pub fn manifest(&self) -> &Arc<Manifest> {
        &self.manifest
    }

    /// How many inputs keep every group busy with one query.
    pub fn full_load(&self, protocol: Protocol) -> usize {
        self.largest_batch(protocol) * self.groups
    }

    fn largest_batch(&self, protocol: Protocol) -> usize {
        self.offer.largest_batch(protocol).clamp(1, self.manifest.largest_batch(protocol))
    }
}

/// Who makes a query's material.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dealer {
    /// The client, unless the model's weights are secret or it reveals only the class.
    #[default]
    Automatic,
    /// The client itself, which needs no further trust.
    Client,
    /// The group's dealer service, which must collude with no party.
    Service,
}

/// How to run a query.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct QueryOptions {
    /// `sealed` unless set.
    pub protocol: Protocol,
    /// Automatic unless set.
    pub dealer: Dealer,
}

/// What a call gave.
#[non_exhaustive]
pub struct Outcome {
    /// For each input, the model's output tensor, or [`Error::Overflow`] or [`Error::Imprecise`].
    pub outputs: Vec<Result<Vec<f64>>>,
    /// Totals for the call's successful queries.
    pub cost: Cost,
}

impl Client {
    /// A client of the groups in the file `config`. It connects when it is first used.
    pub async fn open(config: impl AsRef<Path>) -> Result<Self> {
        crate::simd_level()?;
        let file = ConfigFile(config.as_ref());
        let config: ClientConfig = file.read("client")?;
        let identity = config.key.map_or_else(Identity::generate, |key| file.identity(&key))?;
        let endpoint = Endpoint::new(Endpoint::bind_any()?, identity, None)?;
        let group = |group: &GroupConfig| {
            let dealer = group.dealer.as_ref().map(|dealer| file.member(dealer)).transpose()?;
            let parties = file.parties(&group.parties, dealer.as_ref().map(|dealer| &dealer.certificate))?;
            Ok(Group::new(endpoint.clone(), parties).with_dealer(dealer))
        };
        let groups = config.groups.iter().map(group).collect::<Result<Vec<_>>>()?;
        if groups.is_empty() {
            return Err(file.invalid("it lists no [[groups]]; add one"));
        }
        Ok(Self::new(groups))
    }

    pub(super) fn new(groups: Vec<Group>) -> Self {
        Self { groups: Groups::new(groups) }
    }

    /// The number of parties in the first group.
    pub fn parties(&self) -> usize {
        self.groups.all()[0].parties()
    }

    /// Fetches the manifest of the model called `name`, or of the only one, and checks that all parties agree.
    pub async fn model(&self, name: Option<&str>) -> Result<ServedModel> {
        let groups = self.groups.all().len();
        let fetch = async |group: &Group| {
            let offer = common_offer(&group.offers().await?, name)?;
            Ok(ServedModel { manifest: group.manifest(offer.digest).await?, offer, groups })
        };
        self.groups.try_each(fetch).await
    }

    /// Privately evaluates `model` on each of `inputs`, which are flat tensors in C order.
    ///
    /// The inputs are spread over the groups. A query that fails is split afresh and tried at another, and a busy
    /// group is tried again for a few seconds. An input that [`Manifest::check_input`] refuses fails the call before
    /// anything is sent.
    pub async fn infer(
        &self,
        model: &ServedModel,
        inputs: &[impl AsRef<[f64]>],
        options: &QueryOptions,
    ) -> Result<Outcome> {
        let inputs: Vec<&[f64]> = inputs.iter().map(AsRef::as_ref).collect();
        inputs.iter().try_for_each(|input| model.manifest.check_input(input))?;
        let groups = self.groups.all().len();
        let size = inputs.len().div_ceil(groups).clamp(1, model.largest_batch(options.protocol));
        let queries = inputs
            .chunks(size)
            .map(|batch| self.groups.try_each(move |group| query::run(group, model, batch, options)));
        let answers: Vec<(Vec<u64>, Cost)> =
            stream::iter(queries.collect::<Vec<_>>()).buffered(groups).try_collect().await?;
        // Alarms are read only now, so that no traffic depends on them.
        let mut outcome = Outcome { outputs: Vec::new(), cost: Cost::default() };
        for ((answers, cost), batch) in answers.into_iter().zip(inputs.chunks(size)) {
            let answers = answers.chunks(model.manifest.answer_size());
            outcome
                .outputs
                .extend(batch.iter().zip(answers).map(|(input, answer)| model.manifest.decode(input, answer)));
            outcome.cost += cost;
        }
        Ok(outcome)
    }

    /// Tells the parties that this client is gone, which they would otherwise find out after a few seconds.
    pub async fn close(self) {
        self.groups.all()[0].close().await;
    }
}

/// What every party offers under `name`, with the least of their limits.
fn common_offer(lists: &[Vec<Offer>], name: Option<&str>) -> Result<Offer> {
    let names = || lists[0].iter().map(|offer| &offer.name).collect::<Vec<_>>();
    let name = match (name, &lists[0][..]) {
        (Some(name), _) => name,
        (None, [only]) => &only.name,
        (None, _) => {
            return Err(Error::InvalidSetting(format!(
                "the parties serve {:?}; choose one with {}",
                names(),
                Setting::ModelName
            )));
        }
    };
    let unknown = || Error::party(0, format!("serves no model {name:?}, only {:?}; choose one of those", names()));
    let mut common = lists[0].iter().find(|offer| offer.name == name).ok_or_else(unknown)?.clone();
    for (index, list) in lists.iter().enumerate() {
        let differs = || {
            Error::party(
                index,
                format!(
                    "holds a different model than party 0 as {name:?}; give every party the same file, or shares of one sharing"
                ),
            )
        };
        let offer = list.iter().find(|offer| offer.digest == common.digest).ok_or_else(differs)?;
        common.largest_batch = [0, 1].map(|protocol| common.largest_batch[protocol].min(offer.largest_batch[protocol]));
    }
    Ok(common)
}
