//! A party's HTTP API. An answer goes out only as the response to the request that brought the input share.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use hyper::StatusCode;
use serde_json::{Value, json};

use super::{
    Server,
    quota::{Account, Exceeded},
};
use crate::{
    Protocol,
    net::{
        Refusal,
        http::{self, Request, Response},
        wire::{Claimant, QueryId},
    },
    roles::web::{self, Rejection, Token, Version},
    share::Shares,
};

/// When a caller is asked to come back whose quota has no period. Its operator may have raised it by then.
const ENDLESS_QUOTA_PAUSE: Duration = Duration::from_secs(3600);
/// In place of a client's id. The ticket's id is all that tells browsers apart.
const BROWSER: [u8; 32] = [0; 32];

impl Server {
    pub(in crate::roles) async fn api(self: Arc<Self>, request: Request) -> Result<Response, Rejection> {
        if let Some((version, id)) = web::posted_to(&request, "queries") {
            return self.web_query(version, Protocol::Sealed, id, request).await;
        }
        if let Some((version @ Version::V2, id)) = web::posted_to(&request, "checked-queries") {
            return self.web_query(version, Protocol::Checked, id, request).await;
        }
        let version = web::asks_for_models(&request).ok_or(Rejection::not_found("route"))?;
        let served = self.current_versions();
        let has_more = served.iter().any(|current| !current.model.manifest().fits_v2());
        let models = served.into_iter().filter_map(|current| {
            let mut description = version.describe(current.model.manifest())?;
            description["name"] = current.name().into();
            description["digest"] = hex::encode(current.model.digest()).into();
            Some(description)
        });
        let mut list =
            json!({"party": self.mesh.index(), "parties": self.mesh.parties(), "models": models.collect::<Value>()});
        if !matches!(version, Version::V1) {
            list["require_checked"] = self.settings().requires_checked.into();
            list["default"] = json!(self.settings().default_model);
        }
        if has_more && matches!(version, Version::V2) {
            list["has_more"] = true.into();
        }
        Ok(web::json(StatusCode::OK, &list))
    }

    async fn web_query(
        &self,
        version: Version,
        protocol: Protocol,
        id: QueryId,
        request: Request,
    ) -> Result<Response, Rejection> {
        let refused = |refusal: Refusal| {
            self.note_refused("web", &refusal);
            Rejection::from(refusal)
        };
        let start = Instant::now();
        let (ticket, dealt) = self.claim(id, Claimant::Http).await.map_err(refused)?;
        // A browser cannot see what the dealer chose, so it must not be able to choose `str`.
        if (ticket.protocol, ticket.batch) != (protocol, 1) {
            return Err(refused(
                format!("serves only one {protocol} input over HTTP here; get the ticket from the dealer's HTTP API")
                    .into(),
            ));
        }
        let model = &self.version(&ticket.model)?.model;
        version.check_serves(model.manifest()).map_err(refused)?;
        let _place = self.enter().map_err(refused)?;
        let account = request.extensions().get::<Token>().map_or(Account::Anonymous, |&token| Account::Token(token));
        let quota = self.quota.reserve(account, ticket.batch).map_err(|Exceeded { why, wait }| {
            self.note_refused("web", &why.clone().into());
            Rejection::new(StatusCode::TOO_MANY_REQUESTS, "quota", why).retry_after(wait.unwrap_or(ENDLESS_QUOTA_PAUSE))
        })?;
        let body = web::body(request, model.manifest().interface().input.size() * size_of::<u64>()).await?;
        let answering = async {
            let joined = self.mesh.join(&ticket, BROWSER).await?;
            quota.spend();
            self.answer(model, ticket.batch, joined, dealt, Shares(bytemuck::pod_collect_to_vec(&body))).await
        };
        let (answer, counts) = self.in_time(answering).await.map_err(refused)?;
        self.note_served("web", &ticket, start);
        let mut response =
            http::response(StatusCode::OK, "application/octet-stream", bytemuck::cast_slice(&answer.0).to_vec());
        response.headers_mut().insert("strnn-rounds", counts.rounds.into());
        response.headers_mut().insert("strnn-peer-bytes", counts.payload_bytes.into());
        Ok(response)
    }
}
