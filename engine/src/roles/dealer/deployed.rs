//! A long-running dealer service.

use std::{path::Path, sync::Arc};

use super::service::{Service, Settings};
use crate::{
    Model, Result,
    net::Endpoint,
    roles::{
        config::{ConfigFile, DealerConfig, Fixed},
        monitor::{self, Monitored},
        reload::{self, Control, NamedModels},
        web::{Guard, Web},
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
    run_dealer(config.as_ref(), masks, Control::default(), stop).await
}

/// As [`serve_dealer`], and it reloads when it is told to.
pub async fn run_dealer(
    config: &Path,
    masks: NamedModels,
    control: Control,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    crate::simd_level()?;
    let file = ConfigFile { path: config, group: control.group };
    let (fixed, settings, guard) = read(&file, masks, Vec::new()).await?;
    let fingerprint = settings.identity.certificate.to_string();
    let service = Service::new(Endpoint::bind(fixed.listen)?, settings)?;
    let monitoring = monitor::serve(fixed.monitor, service.clone())?;
    let web = fixed.web.zip(guard).map(|(address, guard)| Web::new(address, guard)).transpose()?;
    let current_guard = web.as_ref().map(|web| web.guard.clone());
    tracing::info!(listen = %fixed.listen, fingerprint, "listening");
    let reloading = reload::follow(control.reloads, service.counters(), |masks| async {
        let (new, settings, guard) = read(&file, masks, service.held_masks()).await?;
        fixed.check_kept(&new, &file)?;
        service.apply(settings);
        current_guard.iter().zip(guard).for_each(|(current, guard)| current.replace(guard));
        Ok(())
    });
    let drain = async {
        stop.await;
        tracing::info!("draining");
        service.drain().await;
    };
    tokio::select! {
        () = service.clone().run(web) => {}
        () = monitoring => {}
        () = reloading => {}
        () = drain => {}
    }
    service.close().await;
    tracing::info!("stopped");
    Ok(())
}

/// Reads and checks the dealer's files. `held` are the masks that it has already.
async fn read(
    file: &ConfigFile<'_>,
    masks: NamedModels,
    held: Vec<Arc<Model>>,
) -> Result<(Fixed, Settings, Option<Guard>)> {
    let config: DealerConfig = file.read("dealer")?;
    config.check_limits().map_err(|why| file.invalid(why))?;
    let identity = file.identity(&config.key)?;
    let members = file.parties(&config.parties, Some(&identity.certificate))?;
    let clients = file.clients(&config.clients)?;
    let guard = config.web.as_ref().map(|web| file.guard(web)).transpose()?;
    let web = config.web.map(|web| web.listen);
    let fixed = Fixed { listen: config.listen, monitor: config.monitor, web, index: None, parties: members.len() };
    let masks = reload::prepare(masks, None, members.len(), held).await?.into_iter().map(|(_, mask)| mask).collect();
    Ok((fixed, Settings { identity, members, clients, limits: config.limits, masks }, guard))
}
