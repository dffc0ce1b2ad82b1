//! Whether a client deals for itself, and how it buys a ticket from the dealer service if it does not.

use strnn_model::format::Digest;
use strnn_mpc::{error::require, refusal_code::RefusalCode, setting::Hint};

use super::Dealer;
use crate::{
    Error, Manifest, Protocol, Result,
    net::{
        Capability, Refusal,
        line::{self, Line},
        wire::{Reply, Request, Ticket},
    },
    roles::{call::Callee, dealer::Sale, group::Group},
};

/// Whether the client deals, and not the dealer service.
pub(super) fn client_deals(manifest: &Manifest, dealer: Dealer) -> Result<bool> {
    match (dealer, need_for_service(manifest)) {
        (Dealer::Client, Some(need)) => Err(Error::InvalidSetting(format!("{need}; {}", Hint::UseDealerService))),
        (Dealer::Service, _) | (Dealer::Automatic, Some(_)) => Ok(false),
        (Dealer::Client | Dealer::Automatic, None) => Ok(true),
    }
}

/// Why only the dealer service may deal for a model, if that is so.
fn need_for_service(manifest: &Manifest) -> Option<&'static str> {
    manifest.is_guarded().then(|| match manifest.has_secret_weights() {
        true => "this model's weights are secret, so the parties take no material from a client",
        false => "this model reveals only the class, so the parties take no material from a client",
    })
}

/// Buys a ticket for `batch` inputs of `model`, which has this `manifest`.
pub(super) async fn buy(
    group: &Group,
    manifest: &Manifest,
    model: Digest,
    protocol: Protocol,
    batch: usize,
) -> Result<Sale> {
    let need = need_for_service(manifest);
    let Some(dealer) = group.dealer() else {
        let cure = need.map_or_else(|| format!("or {}", Hint::UseClientDealing), |need| format!("as {need}"));
        return Err(Error::InvalidSetting(format!("the config names no dealer for this group; add one, {cure}")));
    };
    let sale = ask(dealer, model, protocol, batch, group.parties()).await;
    let mut error = match sale {
        Ok(sale) => return Ok(sale),
        Err(refusal) => group.with_fingerprint(Callee::Dealer.error(refusal)),
    };
    if let Error::Dealer { reason, code: RefusalCode::Unreachable | RefusalCode::CalleeNotListed, .. } = &mut error
        && let Some(need) = need
    {
        *reason += &format!(". It is needed because {need}");
    }
    Err(error)
}

async fn ask(dealer: &Line, model: Digest, protocol: Protocol, batch: usize, parties: usize) -> Result<Sale, Refusal> {
    let is_checked = protocol == Protocol::Checked;
    require!(
        !is_checked || dealer.has(Capability::Checked).await?,
        "runs a release without the protocol checked; upgrade it"
    );
    let connection = [dealer.connection().await?];
    let udp_before = line::udp_bytes(&connection);
    let (ticket, mut delivery, masks) = match dealer.ask(&Request::Ticket { model, protocol, batch }).await? {
        Reply::Ticket(ticket, delivery) => (ticket, delivery, None),
        Reply::CheckedTicket(ticket, delivery, seed) => (ticket, delivery, Some(seed)),
        _ => return Err(line::out_of_turn()),
    };
    // Above all, the dealer must not choose the protocol.
    require!(
        ticket == Ticket { id: ticket.id, model, protocol, batch, parties } && masks.is_some() == is_checked,
        "dealt for another query or group; check its config"
    );
    delivery.udp_bytes = delivery.udp_bytes.saturating_add(line::udp_bytes(&connection) - udp_before);
    Ok(Sale { ticket, delivery, masks })
}
