//! The dealer service's stock is shared among models, and gives way to queries.

use super::Cluster;
use crate::support::*;

/// Networks I and II, with room for about three queries of the larger.
fn cramped() -> Cluster {
    let mut cluster = Cluster::new(2);
    cluster.models.push(cluster.scratch.calibrated(1));
    cluster.edit("party-1.toml", "stock_mib = 1024", "stock_mib = 4");
    cluster.edit("dealer.toml", "stock = 4", "stock = 200");
    cluster.edit("dealer.toml", "queries = 64", "queries = 2");
    cluster.offer_http("requests_per_minute = 1000");
    cluster.started()
}

#[test]
fn a_full_stock_is_quiet_and_gives_way_to_a_query_of_any_model() {
    let cluster = cramped();
    let is_full = || (cluster.metric(1, "memory_reserved_bytes") > 3.5e6).then_some(());
    for model in ["network1", "network2"] {
        eventually("a full stock", is_full);
        let mut command = cluster.classify("service");
        command.args([seven(), seven()]).args(["--model", model]);
        assert_eq!(command.json()["results"][1]["class"], 7);
    }
    for member in 0..3 {
        assert!(!cluster.log(member).contains("stock_mib"), "{}", cluster.log(member));
    }
}

#[test]
fn tickets_that_nobody_uses_keep_no_query_out() {
    let cluster = cramped();
    let http = cluster.http("");
    let model = &http.models("v2")[0];
    for _ in 0..8 {
        assert_eq!(http.ticket("v2", model).status, 200);
    }
    let answer = cluster.classify("service").arg(seven()).arg("--model=network2").json();
    assert_eq!(answer["results"][0]["class"], 7);
}
