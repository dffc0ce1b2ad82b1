//! A long-running dealer service.

use std::path::Path;

use super::service::{Service, Settings};
use crate::{
    Error, Model, Result,
    net::Endpoint,
    roles::{
        config::{ConfigFile, DealerConfig},
        monitor,
    },
};

/// Serves as the dealer that the file `config` describes. `masks` are its shares of any models with secret weights.
///
/// Once `stop` is ready, it gives no more tickets, waits until those given are used or have lapsed, and returns.
pub async fn serve_dealer(
    config: impl AsRef<Path>,
    masks: Vec<(String, Model)>,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    crate::simd_level()?;
    let file = ConfigFile(config.as_ref());
    let config: DealerConfig = file.read("dealer")?;
    let identity = file.identity(&config.key)?;
    let members = file.parties(&config.parties, Some(&identity.certificate))?;
    for (name, model) in &masks {
        model
            .check_holder(None, members.len())
            .map_err(|why| Error::InvalidSetting(format!("model {name:?}: {why}")))?;
    }
    let masks = masks.into_iter().map(|(_, model)| model.into_served()).collect();
    let settings =
        Settings { identity, members, clients: file.clients(&config.clients)?, limits: config.limits, masks };
    let service = Service::new(Endpoint::bind(config.listen)?, settings)?;
    let monitoring = monitor::serve(config.monitor, service.clone()).await?;
    let web = file.web(config.web.as_ref()).await?;
    tracing::info!(listen = %config.listen, "listening");
    let drain = async {
        stop.await;
        tracing::info!("draining");
        service.drain().await;
    };
    tokio::select! {
        () = service.clone().run(web) => {}
        () = monitoring => {}
        () = drain => {}
    }
    service.close().await;
    tracing::info!("stopped");
    Ok(())
}
