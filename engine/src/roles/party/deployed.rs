//! A long-running party.

use std::{path::Path, sync::Arc, time::Duration};

use tokio::time::timeout;

use super::{Server, Settings};
use crate::{
    Error, Model, Protocol, Result,
    net::Endpoint,
    roles::{
        config::{ConfigFile, Fixed, PartyConfig},
        monitor,
        reload::{self, Control, NamedModels},
        web::{Guard, Web},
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
    run_party(config.as_ref(), models, Control::default(), stop).await
}

/// As [`serve_party`], and it reloads when it is told to.
pub async fn run_party(
    config: &Path,
    models: NamedModels,
    control: Control,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    crate::simd_level()?;
    let file = ConfigFile { path: config, group: control.group };
    let Setup { fixed, index, settings, models, guard } = Setup::read(&file, models, Vec::new()).await?;
    let names: Vec<String> = models.iter().map(|(name, _)| name.clone()).collect();
    let fingerprint = settings.identity.certificate.to_string();
    let server = Server::new(Endpoint::bind(fixed.listen)?, index, settings, models)?;
    let monitoring = monitor::serve(fixed.monitor, server.clone())?;
    let web = fixed.web.zip(guard).map(|(address, guard)| Web::new(address, guard)).transpose()?;
    let current_guard = web.as_ref().map(|web| web.guard.clone());
    tracing::info!(index, listen = %fixed.listen, models = ?names, fingerprint, "listening");
    let reloading = reload::follow(control.reloads, &server.counters, |models| async {
        let new = Setup::read(&file, models, server.held_models()).await?;
        fixed.check_kept(&new.fixed, &file)?;
        server.apply(Arc::new(new.settings), new.models);
        current_guard.iter().zip(new.guard).for_each(|(current, guard)| current.replace(guard));
        Ok(())
    });
    let drain = async {
        stop.await;
        tracing::info!(queries = server.admission.active(), "draining");
        timeout(DRAIN_LIMIT, server.admission.close()).await.ok();
    };
    tokio::select! {
        () = server.clone().run(web) => {}
        () = monitoring => {}
        () = reloading => {}
        () = drain => {}
    }
    server.endpoint.close().await;
    tracing::info!("stopped");
    Ok(())
}

/// All that a party reads from its files, checked.
struct Setup {
    fixed: Fixed,
    index: usize,
    settings: Settings,
    models: Vec<(String, Arc<Model>)>,
    guard: Option<Guard>,
}

impl Setup {
    /// `held` are the models that the party serves already.
    async fn read(file: &ConfigFile<'_>, models: NamedModels, held: Vec<Arc<Model>>) -> Result<Self> {
        let config: PartyConfig = file.read("party")?;
        config.check_limits().map_err(|why| file.invalid(why))?;
        let settings = settings(file, &config)?;
        let names: Vec<&String> = models.iter().map(|(name, _)| name).collect();
        if let Some(twice) = (1..names.len()).find(|&at| names[..at].contains(&names[at])) {
            return Err(Error::InvalidSetting(format!("two models are called {:?}; rename one", names[twice])));
        }
        if let Some(default) = config.default_model.as_ref().filter(|default| !names.contains(default)) {
            return Err(
                file.invalid(format!("default_model is {default:?}, and the models are {names:?}; name one of those"))
            );
        }
        for (name, model) in models.iter().filter(|_| config.require_checked) {
            let uncovered = |why| file.invalid(format!("require_checked is on, and {name:?} cannot be served: {why}"));
            model.manifest().check_protocol(Protocol::Checked).map_err(uncovered)?;
        }
        let guard = config.web.as_ref().map(|web| file.guard(web)).transpose()?;
        let fixed = Fixed {
            listen: config.listen,
            monitor: config.monitor,
            web: config.web.map(|web| web.listen),
            index: Some(config.index),
            parties: settings.members.len(),
        };
        let models = reload::prepare(models, fixed.index, fixed.parties, held).await?;
        Ok(Self { fixed, index: config.index, settings, models, guard })
    }
}

fn settings(file: &ConfigFile, config: &PartyConfig) -> Result<Settings> {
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
    if config.allow_str {
        tracing::warn!(
            "allow_str is on: this party can rebuild the input of any query that asks for str, and probe secret weights"
        );
    }
    Ok(Settings {
        dealer,
        default_model: config.default_model.clone(),
        allows_str: config.allow_str,
        requires_checked: config.require_checked,
        allows_client_dealing,
        quota: config.quota,
        limits: config.limits,
        ..Settings::new(identity, members, file.clients(&config.clients)?)
    })
}
