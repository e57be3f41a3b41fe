//! Bounded eviction, through the real Eviction API and disruption controller.

use std::time::Duration;

use anyhow::{Result, ensure};
use harness::cluster::{Cluster, Options, PODS};
use harness::objects::{EXITS_CLEANLY, HOSTNAME, Pod, ZONE, namespace};
use harness::proxy::Link;
use harness::wait::{SOON, eventually};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::support::{
    check_nothing_was_counted, condition, end, event, evicted, gang, install, proxied_pool,
    restart, running, start, started, told, until_members, zonal_pool,
};

const BUDGETS: &str = "/apis/policy/v1/namespaces/default/poddisruptionbudgets";

fn evicting() -> Value {
    json!({"eviction": {"maxAge": "1h"}})
}

async fn evicting_pool(mut values: Value) -> Result<Cluster> {
    values["eviction"] = json!(true);
    let cluster = zonal_pool(values).await?;
    cluster.apply_policy("default", &evicting()).await?;
    Ok(cluster)
}

fn low(name: &str, node: &str, gpus: u64) -> Pod {
    Pod::new(name, gpus).label("app", name).spec(json!({"nodeSelector": {ZONE: node}}))
}

fn urgent(name: &str) -> Pod {
    Pod::new(name, 8).priority(1000)
}

/// Makes a pod look two hours old to a Stowage that starts afterwards.
async fn backdate(cluster: &Cluster, pod: &str) -> Result<()> {
    cluster.wait_for(pod, "run", SOON, |pod| pod.condition("Ready").map(drop)).await?;
    let long_ago = jiff::Timestamp::now() - Duration::from_hours(2);
    let bound = json!({"type": "PodScheduled", "status": "True", "lastTransitionTime": long_ago.to_string()});
    let status = json!({"status": {"conditions": [bound]}});
    cluster.api.patch(&format!("{PODS}/{pod}/status"), &status).await.map(drop)
}

/// Returns once the disruption controller has counted what it allows.
async fn protect(cluster: &Cluster, app: &str, allowed: u32) -> Result<()> {
    let spec = json!({"minAvailable": 1, "selector": {"matchLabels": {"app": app}}});
    cluster.api.post(BUDGETS, &json!({"metadata": {"name": app}, "spec": spec})).await?;
    eventually("the budget's status", SOON, || async {
        let status = &cluster.api.get(&format!("{BUDGETS}/{app}")).await?["status"];
        ensure!(status["currentHealthy"] == allowed + 1, "it is {status}");
        Ok(())
    })
    .await
}

#[tokio::test]
async fn the_young_run_goes_and_the_old_one_stays_even_with_preemption() -> Result<()> {
    let cluster = zonal_pool(json!({"preemption": true})).await?;
    let status = cluster.apply_policy("default", &evicting()).await?;
    assert_eq!(condition(&status, "EvictionAllowed")["status"], "False");

    cluster.submit(&low("old", "a", 8)).await?;
    backdate(&cluster, "old").await?;
    install(&cluster, json!({"preemption": true, "eviction": true})).await?;
    cluster
        .policy_status("default", |it| condition(it, "EvictionAllowed")["status"] == "True")
        .await?;

    cluster.submit(&low("young", "b", 8).lingers_for(Duration::from_secs(2))).await?;
    cluster.submit(&Pod::new("cheap", 1)).await?;
    cluster.create(&urgent("first")).await?;
    assert_eq!(cluster.bound("first").await?, "b");
    let message = event(&cluster, "Evicted").await?["message"].to_string();
    assert!(message.contains("for pod default/first") && message.contains("lost"), "{message}");

    cluster.create(&urgent("second")).await?;
    cluster.until_quiet().await?;
    assert_eq!(evicted(&cluster), ["young"]);
    let cause = cluster.ledger().pod("young")?.condition("DisruptionTarget").cloned();
    assert_eq!(cause.map(|it| it.reason).as_deref(), Some("EvictionByEvictionAPI"));
    assert!(cluster.run("stowage", &["status"]).await?.contains("1 pod, which had run"));
    Ok(())
}

#[tokio::test]
async fn a_budget_is_honoured_for_a_whole_gang_and_leads_to_other_victims() -> Result<()> {
    let cluster = evicting_pool(json!({})).await?;
    cluster.create_all(gang("job", 2, 8).map(|pod| pod.label("app", "job"))).await?;
    started(&cluster, "job", 2).await?;
    protect(&cluster, "job", 1).await?;
    cluster.create(&urgent("first")).await?;
    let message = event(&cluster, "EvictionRefused").await?["message"].to_string();
    assert!(message.contains("default/job allows 1 of the 2"), "{message}");
    cluster.until_quiet().await?;
    assert_eq!(evicted(&cluster), [""; 0]);
    assert_eq!(cluster.policy_status("default", |_| true).await?["eviction"]["refusals"], 1);

    for pod in ["first", "job-0", "job-1"] {
        cluster.delete(pod).await?;
    }
    cluster.create(&low("older", "a", 8)).await?;
    cluster.bound("older").await?;
    sleep(Duration::from_secs(2)).await;
    cluster.create(&low("guarded", "b", 8)).await?;
    protect(&cluster, "guarded", 0).await?;
    cluster.create(&urgent("second")).await?;
    assert_eq!(cluster.bound("second").await?, "a");
    assert_eq!(evicted(&cluster), ["older"]);
    Ok(())
}

#[tokio::test]
async fn nothing_is_evicted_for_a_pod_that_cannot_run_and_a_gang_goes_whole_for_one_that_can()
-> Result<()> {
    let cluster = evicting_pool(json!({})).await?;
    let agent = |node| {
        Pod::bare(format!("agent-{node}")).label("app", "agent").avoids("loud", HOSTNAME).on(node)
    };
    cluster.create_all(gang("job", 2, 8).chain(["a", "b"].map(agent))).await?;
    started(&cluster, "job", 2).await?;
    let class = json!({"metadata": {"name": "polite"}, "value": 1000, "preemptionPolicy": "Never"});
    cluster.api.post("/apis/scheduling.k8s.io/v1/priorityclasses", &class).await?;
    for pod in [
        urgent("no-volume").claims("missing"),
        urgent("no-node").spec(json!({"nodeSelector": {ZONE: "c"}})),
        urgent("lonely").seeks("nobody", ZONE),
        urgent("averse").avoids("agent", HOSTNAME),
        urgent("loud").label("app", "loud"),
        Pod::new("large", 9).priority(1000),
        Pod::new("polite", 8).spec(json!({"priorityClassName": "polite"})),
    ] {
        cluster.create(&pod).await?;
    }
    cluster.until_quiet().await?;
    assert_eq!(evicted(&cluster), [""; 0]);

    cluster.create(&Pod::new("able", 8).priority(2000)).await?;
    cluster.bound("able").await?;
    until_members(&cluster, "job", 2, |pod| pod.was_evicted()).await.map(drop)
}

#[tokio::test]
async fn a_failover_in_mid_eviction_evicts_nothing_twice() -> Result<()> {
    let cluster = evicting_pool(json!({"replicas": 2})).await?;
    cluster.submit(&low("spared", "a", 8)).await?;
    sleep(Duration::from_secs(3)).await;
    cluster
        .create_all([
            low("quick", "b", 4),
            low("slow", "b", 4).lingers_for(Duration::from_hours(1)),
        ])
        .await?;
    for pod in ["quick", "slow"] {
        cluster.bound(pod).await?;
    }
    cluster.submit(&Pod::new("cheap", 4)).await?;
    cluster.create(&urgent("urgent")).await?;
    assert_eq!(told(&cluster, "urgent", "are evicted").await?, "Evicting");
    cluster.wait_for("slow", "be evicted", SOON, |pod| pod.terminating.then_some(())).await?;

    cluster.fail_over().await?;
    sleep(Duration::from_secs(2)).await;
    cluster.delete("slow").await?;
    assert_eq!(cluster.bound("urgent").await?, "b");
    assert_eq!(evicted(&cluster), ["quick", "slow"]);
    assert!(cluster.ledger().pod("cheap")?.is_pending());
    Ok(())
}

#[tokio::test]
async fn an_eviction_neither_fails_a_job_nor_completes_it() -> Result<()> {
    let cluster = evicting_pool(json!({})).await?;
    let clean = low("clean", "b", 8).annotation(EXITS_CLEANLY, "true");
    cluster.create_objects([low("seven", "a", 1).gang_job(7), clean.job(1)]).await?;
    let jobs = [("seven", 7), ("clean", 1)];
    for (job, size) in jobs {
        running(&cluster, job, size).await?;
    }
    cluster.create_all(gang("urgent", 2, 8).map(|pod| pod.priority(1000))).await?;
    started(&cluster, "urgent", 2).await?;
    for (job, size) in jobs {
        until_members(&cluster, job, size, |pod| pod.hold().is_some() && pod.is_pending()).await?;
    }
    for pod in ["urgent-0", "urgent-1"] {
        cluster.delete(pod).await?;
    }
    for (job, size) in jobs {
        running(&cluster, job, size).await?;
        check_nothing_was_counted(&cluster, job).await?;
    }
    Ok(())
}

#[tokio::test]
async fn a_job_is_spared_that_would_fail_anyway_and_one_whose_eviction_broke_off_still_counts()
-> Result<()> {
    let cluster =
        start(&["a", "b"], Options { proxied: true, ..Options::with_controllers() }).await?;
    install(&cluster, json!({"eviction": true})).await?;
    cluster.apply_policy("default", &evicting()).await?;
    cluster.create_objects([Pod::new("plain", 8).job(1)]).await?;
    let plain = running(&cluster, "plain", 1).await?.remove(0).name;
    sleep(Duration::from_secs(2)).await;
    let mut strict = Pod::new("strict", 8).job(1);
    let rule = json!({"action": "FailJob", "onExitCodes": {"operator": "NotIn", "values": [0]}});
    strict["spec"]["podFailurePolicy"] = json!({"rules": [rule]});
    cluster.create_objects([strict]).await?;
    running(&cluster, "strict", 1).await?;

    let is_tracked = async |wanted: bool| {
        eventually("the finalizer", SOON, || async {
            let pod = cluster.api.get(&format!("{PODS}/{plain}")).await?;
            ensure!(pod["metadata"]["finalizers"].is_array() == wanted, "{:#}", pod["metadata"]);
            Ok(())
        })
        .await
    };
    let leader = cluster.leader().await?;
    leader.proxy().set(Link::EvictionsStalled);
    cluster.create(&urgent("urgent")).await?;
    is_tracked(false).await?;
    cluster.delete("urgent").await?;
    restart(&cluster).await?;
    is_tracked(true).await?;
    assert_eq!(evicted(&cluster), [""; 0]);
    Ok(())
}

#[tokio::test]
async fn a_victim_that_has_just_finished_is_left_in_place_with_its_logs() -> Result<()> {
    let cluster = proxied_pool(&["a"], json!({"eviction": true})).await?;
    cluster.apply_policy("default", &evicting()).await?;
    cluster.submit(&Pod::new("done", 8)).await?;
    cluster.policy_status("default", |it| it["running"] == 1).await?;
    let leader = cluster.leader().await?;
    leader.proxy().set(Link::WatchesStalled);
    end(&cluster, "done", "Succeeded").await?;
    cluster.create(&urgent("urgent")).await?;
    assert_eq!(told(&cluster, "urgent", "are evicted").await?, "Evicting");
    sleep(Duration::from_secs(1)).await;

    leader.proxy().set(Link::Healthy);
    cluster.bound("urgent").await?;
    let done = cluster.ledger().pod("done")?.clone();
    assert!(!done.was_evicted() && !done.terminating && !done.deleted, "{done:#?}");
    Ok(())
}

#[tokio::test]
async fn a_young_pod_is_not_shielded_by_a_tiny_old_member_of_its_gang() -> Result<()> {
    let cluster = evicting_pool(json!({})).await?;
    cluster
        .create_all([Pod::new("old", 0).in_gang("shield", 1), low("full", "b", 8).priority(1000)])
        .await?;
    backdate(&cluster, "old").await?;
    restart(&cluster).await?;
    cluster.create(&Pod::new("young", 8).in_gang("shield", 1)).await?;
    cluster.bound("young").await?;
    cluster.create(&urgent("urgent")).await?;
    assert_eq!(cluster.bound("urgent").await?, "a");
    Ok(())
}

#[tokio::test]
async fn events_name_nothing_of_another_namespace_and_the_counts_survive_a_restart() -> Result<()> {
    let cluster = evicting_pool(json!({})).await?;
    cluster.create_objects([namespace("rival")]).await?;
    cluster.create_all([low("open-victim", "a", 8), low("guarded-victim", "b", 8)]).await?;
    protect(&cluster, "guarded-victim", 0).await?;
    cluster
        .create_all(["claimant-0", "claimant-1"].map(|name| urgent(name).in_namespace("rival")))
        .await?;
    started(&cluster, "claimant", 1).await?;

    let said_in = async |namespace: &str, words: &str| {
        eventually(words, SOON, || async {
            let all = cluster
                .api
                .get(&format!("/api/v1/namespaces/{namespace}/events"))
                .await?
                .to_string();
            ensure!(all.contains(words), "{all}");
            Ok(all
                + &cluster
                    .api
                    .get(&format!("/api/v1/namespaces/{namespace}/pods"))
                    .await?
                    .to_string())
        })
        .await
    };
    let (victims, claimants) =
        (said_in("default", "of priority 1000").await?, said_in("rival", "EvictionRefused").await?);
    assert!(!victims.contains("claimant") && !victims.contains("rival"), "{victims}");
    assert!(!claimants.contains("-victim") && !claimants.contains("default/"), "{claimants}");

    let before = cluster.policy_status("default", |status| status["eviction"]["pods"] == 1).await?;
    restart(&cluster).await?;
    let after = cluster.apply_policy("default", &json!({"eviction": {"maxAge": "2h"}})).await?;
    for field in ["pods", "lostWork", "jobs"] {
        assert_eq!(after["eviction"][field], before["eviction"][field], "{field}");
    }
    Ok(())
}
