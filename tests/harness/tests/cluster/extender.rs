//! Calls that kube-scheduler can make but cannot be made to, sent to the chart's own Stowage.

use anyhow::Result;
use harness::kubelet::replica::Replica;
use harness::objects::{Node, Pod, ZONE};
use harness::wait::SOON;
use http::Method;
use serde_json::json;

use crate::support::{bare_pool, filter_request, install, pool};

#[tokio::test]
async fn only_an_offered_node_passes_in_either_request_form() -> Result<()> {
    let cluster = pool(&["best", "offered"]).await?;
    cluster.create(&Pod::new("resident", 6).on("best")).await?;
    let extender = &cluster.leader().await?.extender;

    let reply =
        extender.post("/filter", &filter_request(&Pod::new("by-name", 1), &["offered"])).await?;
    assert_eq!(reply["NodeNames"], json!(["offered"]), "{reply}");

    let mut request = filter_request(&Pod::new("by-object", 1), &[]);
    request["NodeNames"] = json!(null);
    request["Nodes"] = json!({"metadata": {}, "items": [Node::new("offered", 8).manifest()]});
    let reply = extender.post("/filter", &request).await?;
    assert_eq!(reply["Nodes"]["items"], request["Nodes"]["items"], "{reply}");
    Ok(())
}

#[tokio::test]
async fn a_pod_that_is_never_bound_does_not_compete_with_its_booking_which_expires() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    let extender = &cluster.leader().await?.extender;
    for _ in 0..3 {
        let reply =
            extender.post("/filter", &filter_request(&Pod::new("never-bound", 8), &["a"])).await?;
        assert_eq!(reply["NodeNames"], json!(["a"]), "{reply}");
    }
    assert_eq!(cluster.submit(&Pod::new("next", 8)).await?.node, None, "the room is booked");
    cluster.wait_for("next", "be bound", 2 * SOON, |pod| pod.bound_at).await.map(drop)
}

#[tokio::test]
async fn a_malformed_request_is_refused_with_its_cause_and_the_next_is_served() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    let leader = cluster.leader().await?;
    let mut bad_quantity = filter_request(&Pod::new("bad", 1), &["a"]);
    bad_quantity["Pod"]["spec"]["containers"][0]["resources"]["requests"]["cpu"] = json!("plenty");
    for (body, cause) in [
        ("{\"Pod\":".to_owned(), "EOF"),
        ("{}".to_owned(), "Pod"),
        (bad_quantity.to_string(), "plenty"),
    ] {
        let reply = leader.extender.send(Method::POST, "/filter", body.into()).await;
        let reply = reply.unwrap_or_else(|error| format!("{error:#}"));
        assert!(reply.contains(cause), "{reply}");
    }
    assert!(cluster.submit(&Pod::new("good", 1)).await?.node.is_some());
    assert_eq!(leader.stowage.restarts(), 0);
    Ok(())
}

#[tokio::test]
async fn bind_binds_only_what_this_leader_has_just_passed_for_that_node() -> Result<()> {
    let cluster = bare_pool(&["a", "b"]).await?;
    install(&cluster, json!({"replicas": 2})).await?;
    let leader = cluster.leader().await?;
    let standby = cluster.replicas().into_iter().find(|it| it.name != leader.name).unwrap();
    // kube-scheduler itself never brings the first, and Stowage cannot tell that it would not.
    let (ours, foreign) =
        (Pod::new("ours", 1).seeks("nobody", ZONE), Pod::new("foreign", 1).scheduler("nobody"));
    cluster.create_all([foreign.clone(), ours.clone()]).await?;
    cluster.submit(&Pod::new("waiting", 9)).await?;
    let uid = |name: &str| cluster.ledger().pod(name).map_or(String::new(), |pod| pod.uid.clone());
    let pass = async |replica: &Replica, pod: &Pod| {
        let mut request = filter_request(&pod.clone().scheduler("stowage"), &["a"]);
        request["Pod"]["metadata"]["uid"] = json!(uid(&pod.name));
        replica.extender.post("/filter", &request).await
    };
    let bind = async |replica: &Replica, name: &str, uid: &str, node: &str| {
        let call = json!({"PodName": name, "PodNamespace": "default", "PodUID": uid, "Node": node});
        anyhow::Ok(
            replica.extender.post("/bind", &call).await?["Error"]
                .as_str()
                .unwrap_or("bound")
                .to_owned(),
        )
    };
    pass(&standby, &ours).await?;
    pass(&leader, &foreign).await?;
    assert_eq!(pass(&leader, &ours).await?["NodeNames"], json!(["a"]));
    for (replica, name, uid, node, words) in [
        (&leader, "waiting", String::new(), "a", "PodUID: `` is not a name"),
        (&leader, "waiting/status", uid("waiting"), "a", "PodName: `waiting/status` is not a name"),
        (&leader, "waiting", uid("waiting"), "a", "has not just passed"),
        (&leader, "foreign", uid("foreign"), "a", "has not just passed"),
        (&leader, "ours", uid("ours"), "b", "has not just passed"),
        (&standby, "ours", uid("ours"), "a", "lead"),
    ] {
        let answer = bind(replica, name, &uid, node).await?;
        assert!(answer.contains(words), "{name} on {node}: {answer}");
    }
    assert_eq!(cluster.ledger().bindings, 0);
    assert_eq!(bind(&leader, "ours", &uid("ours"), "a").await?, "bound");
    Ok(())
}
