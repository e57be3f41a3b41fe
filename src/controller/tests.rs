//! The controller's logic on scripted events, with no API server.

use kube::{api::DynamicObject, runtime::watcher::Event};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::{
    context::{Backlog, Demand, Evictions, Recount},
    outbox::Outbox,
    term::Term,
    watch::{Mirror, Reflector},
    *,
};
use crate::{
    engine::{self, Engine, Offer, Verdict},
    k8s::{PodObject, crd::MAX_POLICIES},
    live::metrics::Exposition,
};

const NODES: usize = 20;

/// A leader with some nodes. Its client is never used.
fn context() -> Context {
    let engine = Arc::new(LiveEngine::new("stowage".into(), 0));
    let context = Context {
        client: client(Config::new("http://127.0.0.1:0".parse().unwrap())).unwrap(),
        metrics: Arc::new(Metrics::new(engine.clone())),
        engine,
        outbox: Outbox::default(),
        evictions: Evictions::default(),
        demand: Demand::default(),
        backlog: Backlog::default(),
        term: Term::default(),
        recount: Recount::default(),
    };
    for index in 0..NODES {
        let allocatable = json!({"cpu": "16", "memory": "64Gi", "pods": "110"});
        let node = json!({"metadata": {"name": format!("node-{index}")}, "status": {"allocatable": allocatable}});
        Nodes(&context).apply(serde_json::from_value(node).unwrap());
    }
    context.engine.mark_synced();
    context.engine.update(|engine| engine.apply(engine::Event::Leading(true)));
    context
}

fn policy(name: &str, spec: &Value) -> DynamicObject {
    let metadata = json!({"name": name, "uid": name, "generation": 1});
    serde_json::from_value(json!({"metadata": metadata, "spec": spec})).unwrap()
}

fn pod(name: usize, uid: usize, node: Option<&str>) -> PodObject {
    let containers = json!([{"resources": {"requests": {"cpu": 1 + uid % 4}}}]);
    serde_json::from_value(json!({
        "metadata": {"name": format!("pod-{name}"), "uid": format!("uid-{uid}")},
        "spec": {"schedulerName": "stowage", "nodeName": node, "containers": containers},
    }))
    .unwrap()
}

fn filter(context: &Context, pod: &PodObject) -> Verdict {
    let pod = context.engine.pod(pod).unwrap();
    context.engine.answer(pod.id, |engine| engine.filter(&pod, Offer::Any)).unwrap().unwrap()
}

fn has_metric(context: &Context, series: &str) -> bool {
    context.metrics.scrape(Exposition::Classic).lines().any(|line| line == series)
}

#[tokio::test]
async fn churn_with_reused_names_and_broken_watches_leaves_the_state_of_a_fresh_start() {
    let (veteran, newcomer) = (context(), context());
    for context in [&veteran, &newcomer] {
        Policies::new(context).apply(policy("default", &json!({"maxHold": "0s"})));
    }
    let relist = |watch: &mut Reflector<Pods>, pods: &[Option<PodObject>]| {
        let listed = pods.iter().flatten().cloned().map(Event::InitApply);
        let events = [Event::Init].into_iter().chain(listed).chain([Event::InitDone]);
        events.for_each(|event| watch.reflect(event));
    };

    let mirror = Pods::new(&veteran);
    let mut watch = Reflector::new(&mirror);
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut by_name: Vec<Option<PodObject>> = vec![None; 60];
    let mut is_broken = false;
    for uid in 0..10_000 {
        let name = rng.random_range(0..by_name.len());
        let mut events = Vec::from_iter(by_name[name].take().map(Event::Delete));
        let unbound = pod(name, uid, None);
        events.push(Event::Apply(unbound.clone()));
        events.drain(..).filter(|_| !is_broken).for_each(|event| watch.reflect(event));

        // While its watch is broken Stowage may run out of room, and the pod go elsewhere.
        let node = match filter(&veteran, &unbound) {
            Verdict::Place(mut nodes) => nodes.remove(0),
            _ => format!("node-{}", uid % NODES),
        };
        let bound = by_name[name].insert(pod(name, uid, Some(&node)));
        if !is_broken {
            watch.reflect(Event::Apply(bound.clone()));
        }
        if rng.random_ratio(1, 20) {
            if is_broken {
                relist(&mut watch, &by_name);
            }
            is_broken = !is_broken;
        }
    }
    relist(&mut watch, &by_name);
    relist(&mut Reflector::new(&Pods::new(&newcomer)), &by_name);

    let state = |context: &Context| {
        context.engine.with(|engine| {
            engine.run_cycle();
            let summary = engine.summaries().remove(0);
            (summary.room, summary.running, summary.waiting, engine.state().pod_ids().count())
        })
    };
    assert_eq!(state(&veteran), state(&newcomer));
    assert_eq!(state(&veteran).1, by_name.len());
}

#[tokio::test]
async fn a_solve_that_runs_long_shows_in_a_metric_and_pods_are_still_placed() {
    let context = context();
    Policies::new(&context).apply(policy("default", &json!({})));
    (0..500).for_each(|index| Pods::new(&context).apply(pod(index, index, None)));
    context.engine.with(Engine::run_cycle);
    for job in context.engine.with(Engine::take_solves) {
        let (solved, took) = settle::solve(job, Duration::ZERO);
        settle::finish(&context, solved, took);
    }
    assert!(has_metric(&context, r#"stowage_solves_total{policy="default",outcome="failed"} 1"#));
    assert!(matches!(filter(&context, &pod(0, 0, None)), Verdict::Place(_)));
}

#[tokio::test]
async fn a_policy_that_cannot_be_read_harms_no_other() {
    let context = context();
    let policies = Policies::new(&context);
    policies.apply(policy("good", &json!({})));
    policies.apply(policy("newer", &json!({"algorithm": "NotInventedYet"})));
    policies.post_changed_statuses();

    let ready = |write| match write {
        Write::Status { status, .. } => status.condition("Ready").unwrap().message.clone(),
        other => panic!("{other}"),
    };
    let messages: Vec<_> = std::iter::from_fn(|| context.outbox.take()).map(ready).collect();
    assert_eq!(messages[0], "The policy is in use.");
    assert!(messages[1].contains("spec.algorithm: unknown variant"), "{}", messages[1]);

    policies.post_changed_statuses();
    assert_eq!(context.outbox.take(), None, "nothing has changed");
}

#[tokio::test]
async fn a_policy_past_the_limit_waits_for_another_to_go() {
    let context = context();
    let policies = Policies::new(&context);
    (0..MAX_POLICIES).for_each(|index| policies.apply(policy(&index.to_string(), &json!({}))));
    policies.apply(policy("surplus", &json!({})));
    assert!(has_metric(&context, r#"stowage_policy_ready{policy="surplus"} 0"#));
    policies.remove(&"0".into());
    assert!(has_metric(&context, r#"stowage_policy_ready{policy="surplus"} 1"#));
}

#[tokio::test]
async fn a_waiting_pod_is_gone_as_soon_as_its_deletion_begins() {
    let context = context();
    let mut pod = pod(0, 0, None);
    pod.metadata.deletion_timestamp = Some(jiff::Timestamp::UNIX_EPOCH.into());
    Pods::new(&context).apply(pod.clone());
    assert_eq!(context.engine.answer(pod.id(), |_| ()).unwrap(), None);
}

#[tokio::test]
async fn a_gate_is_removed_once_its_pod_is_sent_for_or_is_not_ours_to_judge() {
    let context = context();
    let (policies, pods) = (Policies::new(&context), Pods::new(&context));
    policies.apply(policy("default", &json!({})));
    let (ours, theirs) = (json!({"name": "stowage.dev/stowage"}), json!({"name": "quota"}));
    for (name, scheduler, cpu, gates, reason) in [
        ("waiting", "stowage", "1", json!([ours]), "NoRoom"),
        ("placed", "stowage", "1", json!([ours]), "Placed"),
        ("suspended", "stowage", "1", json!([ours, theirs]), ""),
        ("unreadable", "stowage", "lots", json!([ours]), ""),
        ("redirected", "another", "1", json!([ours, theirs]), ""),
    ] {
        let containers = json!([{"resources": {"requests": {"cpu": cpu}}}]);
        let pod = json!({
            "metadata": {"name": name, "uid": name},
            "spec": {"schedulerName": scheduler, "schedulingGates": gates, "containers": containers},
            "status": {"conditions": [{"type": "stowage.dev/Admitted", "reason": reason}]},
        });
        pods.apply(serde_json::from_value(pod).unwrap());
    }
    let opened = || -> Vec<String> {
        let writes = std::iter::from_fn(|| context.outbox.take());
        writes.map(|write| write.to_string().replace("the gate of pod default/", "")).collect()
    };
    assert_eq!(opened(), ["placed", "unreadable", "redirected"]);

    policies.remove(&"default".to_owned());
    pods.gates.review();
    assert_eq!(opened(), ["waiting"]);
}
