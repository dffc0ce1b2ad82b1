//! A long-running party.

use std::{path::Path, sync::Arc, time::Duration};

use tokio::time::timeout;

use super::{Quota, Server, Settings};
use crate::{
    Error, Model, Result,
    net::Endpoint,
    roles::{
        config::{ConfigFile, PartyConfig},
        monitor,
    },
};

/// How long running queries may go on once the party is told to stop.
const DRAIN_LIMIT: Duration = Duration::from_secs(60);

/// Serves `models`, each under its name, as the party that the file `config` describes.
///
/// Once `stop` is ready, it takes no more queries, finishes those that it has, and returns. It logs through `tracing`.
pub async fn serve_party(
    config: impl AsRef<Path>,
    models: Vec<(String, Model)>,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    crate::simd_level()?;
    let file = ConfigFile(config.as_ref());
    let config: PartyConfig = file.read("party")?;
    let index = config.index;
    let identity = file.identity(&config.key)?;
    let dealer = config.dealer.as_ref().map(|dealer| file.certificate(dealer)).transpose()?;
    let allows_client_dealing = config.allow_client_dealing.unwrap_or(true);
    if !allows_client_dealing && dealer.is_none() {
        return Err(
            file.invalid("nobody could deal; name the dealer's certificate, or set allow_client_dealing = true")
        );
    }
    let members = file.parties(&config.parties, dealer.as_ref())?;
    if members.get(index).is_none_or(|own| own.certificate != identity.certificate) {
        return Err(file.invalid(format!(
            "the key is not that of the certificate at place {index} of [[parties]]; check index and key"
        )));
    }
    let names: Vec<String> = models.iter().map(|(name, _)| name.clone()).collect();
    if let Some(twice) = (1..names.len()).find(|&at| names[..at].contains(&names[at])) {
        return Err(Error::InvalidSetting(format!("two models are called {:?}; rename one", names[twice])));
    }
    for (name, model) in &models {
        model
            .check_holder(Some(index), members.len())
            .map_err(|why| Error::InvalidSetting(format!("model {name:?}: {why}")))?;
    }
    let settings = Settings {
        index,
        identity,
        members,
        dealer,
        clients: file.clients(&config.clients)?,
        models: models.into_iter().map(|(name, model)| (name, Arc::new(model.into_served()))).collect(),
        allows_str: config.allow_str,
        allows_client_dealing,
        quota: Quota::new(config.quota),
        limits: config.limits,
        transcript: None,
    };
    let server = Server::new(Endpoint::bind(config.listen)?, settings)?;
    let monitoring = monitor::serve(config.monitor, server.clone()).await?;
    let web = file.web(config.web.as_ref()).await?;
    tracing::info!(index, listen = %config.listen, models = ?names, "listening");
    if config.allow_str {
        tracing::warn!(
            "allow_str is on: this party can rebuild the input of any query that asks for str, and probe secret weights"
        );
    }
    let drain = async {
        stop.await;
        tracing::info!(queries = server.admission.active(), "draining");
        timeout(DRAIN_LIMIT, server.admission.close()).await.ok();
    };
    tokio::select! {
        () = server.clone().run(web) => {}
        () = monitoring => {}
        () = drain => {}
    }
    server.endpoint.close().await;
    tracing::info!("stopped");
    Ok(())
}
