//! The end user's side: split the input, deal, and add up the answers.

mod cost;
pub(super) mod group;
mod query;

use std::sync::Arc;

pub use cost::Cost;
use group::Group;

use crate::{
    Error, Manifest, Protocol, Result,
    net::{
        Endpoint, Member,
        wire::{Reply, Request},
    },
    plan::Digest,
};

/// Connections to the parties. It never holds a model's weights.
pub struct Client {
    group: Group,
}

/// A model that all parties were found to serve alike.
#[derive(Clone, Debug)]
pub struct ServedModel {
    name: String,
    digest: Digest,
    manifest: Arc<Manifest>,
}

impl ServedModel {
    /// The name under which it is served.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its public part.
    pub fn manifest(&self) -> &Arc<Manifest> {
        &self.manifest
    }
}

/// How to run a query.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct QueryOptions {
    /// `sealed` unless set.
    pub protocol: Protocol,
}

/// What a call gave.
#[non_exhaustive]
pub struct Outcome {
    /// For each input, the model's output tensor or [`Error::Overflow`].
    pub outputs: Vec<Result<Vec<f64>>>,
    /// Totals for the call.
    pub cost: Cost,
}

impl Client {
    pub(super) fn new(endpoint: Endpoint, members: Vec<Member>) -> Self {
        Self { group: Group::new(endpoint, members) }
    }

    /// Fetches the manifest of the model called `name`, or of the only one, and checks that all parties agree.
    pub async fn model(&self, name: Option<&str>) -> Result<ServedModel> {
        let lists = self
            .group
            .ask(&Request::Models, |reply| if let Reply::Models(list) = reply { Some(list) } else { None })
            .await?;
        let names = || lists[0].iter().map(|(name, _)| name).collect::<Vec<_>>();
        let (name, digest) = match (name, &lists[0][..]) {
            (None, [only]) => only.clone(),
            (None, _) => {
                return Err(Error::InvalidSetting(format!("the parties serve {:?}; choose one with --model", names())));
            }
            (Some(name), list) => {
                let found = list.iter().find(|(served, _)| served == name).cloned();
                found.ok_or_else(|| Error::party(0, format!("serves no model {name:?}, only {:?}", names())))?
            }
        };
        let differs = |index| {
            Error::party(
                index,
                format!("and party 0 hold a different model as {name:?}; give every party the same file"),
            )
        };
        if let Some(index) = lists.iter().position(|list| !list.contains(&(name.clone(), digest))) {
            return Err(differs(index));
        }
        let take = |reply| if let Reply::Manifest(manifest) = reply { Some(*manifest) } else { None };
        let mut manifests = self.group.ask(&Request::Manifest(digest), take).await?;
        manifests[0].check().map_err(|why| Error::party(0, format!("sent a manifest that cannot be used: {why}")))?;
        match manifests.iter().position(|manifest| *manifest != manifests[0]) {
            Some(index) => Err(differs(index)),
            None => Ok(ServedModel { name, digest, manifest: Arc::new(manifests.swap_remove(0)) }),
        }
    }

    /// Privately evaluates `model` on each of `inputs`, which are flat tensors in C order.
    ///
    /// An input that [`Manifest::check_input`] refuses fails the call before anything is sent.
    pub async fn infer(
        &self,
        model: &ServedModel,
        inputs: &[impl AsRef<[f64]>],
        options: &QueryOptions,
    ) -> Result<Outcome> {
        let inputs: Vec<&[f64]> = inputs.iter().map(AsRef::as_ref).collect();
        inputs.iter().try_for_each(|input| model.manifest.check_input(input))?;
        let (mut answers, mut cost) = (Vec::new(), Cost::default());
        for batch in inputs.chunks(model.manifest.largest_batch(options.protocol)) {
            let (answer, spent) = query::run(&self.group, model, batch, options.protocol).await?;
            answers.extend(answer);
            cost += spent;
        }
        // Alarms are read only now, so that no traffic depends on them.
        let outputs = answers.chunks(model.manifest.answer_size()).map(|answer| model.manifest.decode(answer));
        Ok(Outcome { outputs: outputs.collect(), cost })
    }
}
