//! Which version of which model a client takes, when parties and groups hold several.

use super::{Client, ServedModel, group::Group};
use crate::{
    Error, Result,
    net::{Catalogue, Listing, wire::OTHER_MODEL},
    setting::Setting,
};

impl Client {
    /// Fetches the manifest of the model called `name`, and checks that all parties agree on it.
    ///
    /// Without a name it is the parties' default, or their only one. Of its versions it is the newest that all parties
    /// of a group hold. If the groups differ, it is the one that most of them hold.
    pub async fn model(&self, name: Option<&str>) -> Result<ServedModel> {
        self.groups.survey().await;
        let preferred = self.preferred(name);
        let groups = self.groups.all().len();
        let fetch = async |group: &Group| {
            let parties = group.catalogues().await?;
            let is_held = |preferred: &&Listing| Catalogue::shared(&parties, &preferred.offer.digest).is_some();
            let listing = preferred.as_ref().filter(is_held).cloned().map_or_else(|| choose(&parties, name), Ok)?;
            Ok(ServedModel { manifest: group.manifest(listing.offer.digest).await?, listing, groups })
        };
        self.groups.try_each(preferred.as_ref().map(|listing| listing.offer.digest), fetch).await
    }

    /// The version that most of the surveyed groups hold, under their strictest limits. The first group wins a tie.
    fn preferred(&self, name: Option<&str>) -> Option<Listing> {
        let groups: Vec<(usize, Vec<Catalogue>)> =
            self.groups.all().iter().filter_map(|group| Some((group.number, group.catalogues()?))).collect();
        let holders = |listing: &Listing| -> Vec<Listing> {
            groups.iter().filter_map(|(_, parties)| Catalogue::shared(parties, &listing.offer.digest)).collect()
        };
        let choices = groups.iter().filter_map(|(number, parties)| Some((*number, choose(parties, name).ok()?)));
        let (first, mut chosen) = choices.rev().max_by_key(|(_, listing)| holders(listing).len())?;
        holders(&chosen).iter().for_each(|other| chosen.tighten(other));
        for (number, parties) in &groups {
            if !choose(parties, name).is_ok_and(|own| own.offer.digest == chosen.offer.digest) {
                self.groups.warnings.add(format!(
                    "groups {first} and {number} hold different models as {:?}; using the one with the digest {}",
                    chosen.offer.name,
                    hex::encode(chosen.offer.digest)
                ));
            }
        }
        Some(chosen)
    }
}

/// The newest version that all `parties` of one group hold of the model called `name`, or of their default.
fn choose(parties: &[Catalogue], name: Option<&str>) -> Result<Listing> {
    let names = parties[0].names();
    let shared: Vec<&str> =
        names.iter().copied().filter(|name| Catalogue::newest_shared(parties, name).is_some()).collect();
    // A default that some party has not loaded yet must not turn clients away.
    let default = parties.iter().filter_map(|party| party.default.as_deref()).find(|default| shared.contains(default));
    let name = match (name.or(default), &shared[..], &names[..]) {
        (Some(name), ..) | (None, &[name], _) | (None, _, &[name]) => name,
        (None, ..) => {
            return Err(Error::InvalidSetting(format!(
                "the parties serve {names:?}; choose one with {}, or ask their operators to set default_model",
                Setting::ModelName
            )));
        }
    };
    let newest = parties[0].listings.iter().find(|listing| listing.offer.name == name);
    let newest = newest
        .ok_or_else(|| Error::party(0, format!("serves no model {name:?}, only {names:?}; choose one of those")))?;
    Catalogue::newest_shared(parties, name).ok_or_else(|| {
        Error::party(
            parties.iter().position(|party| party.find(&newest.offer.digest).is_none()).unwrap_or(0),
            format!("{OTHER_MODEL} than party 0 as {name:?}; give every party the same file, or shares of one sharing"),
        )
    })
}
