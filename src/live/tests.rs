//! Claims, their pods and their devices, in the orders in which separate watches may show them.

use futures::FutureExt;
use serde_json::{Value, from_value, json};

use super::*;
use crate::{
    engine::{ClaimId, Event, Offer, PodStatus, Reason, Verdict},
    k8s::{
        NodeObject,
        crd::PlacementPolicySpec,
        devices::{DeviceObject, ResourceClaimObject, fixtures::*},
    },
};

/// Nodes `a` and `b`, with two GPUs each.
struct Pool(LiveEngine);

impl Pool {
    fn new() -> Self {
        let engine = LiveEngine::new("stowage".into(), 0);
        let policy = from_value::<PlacementPolicySpec>(json!({"maxHold": "0s"})).unwrap();
        engine.update(|engine| engine.apply(Event::Policy(policy.to_policy("default").unwrap())));
        engine.set_node(from_value::<NodeObject>(node("a")).unwrap().to_node().unwrap());
        engine.with_inventory(|it| {
            stock(&["a", "b"].map(|node| slices(node, &gpus(2), &[])).concat(), it);
        });
        engine.set_device_access(Access::Listed);
        engine.set_node(from_value::<NodeObject>(node("b")).unwrap().to_node().unwrap());
        engine.mark_synced();
        Self(engine)
    }

    fn watch(&self, pod: &Value) {
        self.0.set_pod(self.0.watched_pod(&from_value(pod.clone()).unwrap()).unwrap());
    }

    fn claim(&self, name: &str, gpus: u64) {
        self.0.with_inventory(|it| {
            enter::<ResourceClaimObject>(&claim(name, &[request(DRIVER, gpus)]), it);
        });
    }

    fn allocate(&self, name: &str, node: &str, gpus: &[usize], users: &[&str]) {
        let result = |nth| json!({"driver": DRIVER, "pool": node, "device": format!("gpu-{nth}")});
        let by_name =
            json!({"matchFields": [{"key": "metadata.name", "operator": "In", "values": [node]}]});
        let mut claim = claim(name, &[request(DRIVER, gpus.len() as u64)]);
        claim["status"] = json!({
            "allocation": {"devices": {"results": gpus.iter().map(result).collect::<Vec<_>>()}, "nodeSelector": {"nodeSelectorTerms": [by_name]}},
            "reservedFor": users.iter().map(|uid| json!({"uid": uid})).collect::<Vec<_>>(),
        });
        self.0.with_inventory(|it| enter::<ResourceClaimObject>(&claim, it));
    }

    fn filter(&self, pod: &Value) -> Verdict {
        let pod = self.0.pod(&from_value(pod.clone()).unwrap()).unwrap();
        self.0
            .answer(pod.id, |engine| engine.filter(&pod, Offer::Only(&["a", "b"])))
            .unwrap()
            .unwrap()
    }

    fn run(&self, name: &str, node: &str) {
        self.claim(name, 2);
        self.allocate(name, node, &[0, 1], &[name]);
        self.watch(&on(node, claimant(name)));
    }

    fn free(&self) -> u64 {
        let summary = self.0.settle(|engine| engine.summaries().remove(0));
        summary.room.iter().find(|room| room.resource == GPU).unwrap().free
    }

    fn last_told(&self) -> Option<PodStatus> {
        self.0.settle(|engine| engine.take_output().updates).pop().map(|update| update.status)
    }
}

fn on(node: &str, mut pod: Value) -> Value {
    pod["spec"]["nodeName"] = json!(node);
    pod
}

fn parked(mut pod: Value) -> Value {
    pod["status"]["conditions"] =
        json!([{"type": "PodScheduled", "status": "False", "reason": "Unschedulable"}]);
    pod
}

/// A pod that asks for its GPU as an extended resource, for which kube-scheduler makes the claim.
fn extended(name: &str) -> Value {
    let mut pod = claimant(name);
    pod["spec"]["resourceClaims"].take();
    pod["spec"]["containers"][0]["resources"]["requests"][GPU] = json!("1");
    pod
}

fn placed(node: &str) -> Verdict {
    Verdict::Place(vec![node.into()])
}

#[test]
fn a_pod_s_devices_count_once_whether_its_binding_or_its_allocation_shows_first() {
    for (pod, is_bound_first) in
        [claimant("pod"), extended("pod")].iter().flat_map(|pod| [(pod, true), (pod, false)])
    {
        let pool = Pool::new();
        pool.claim("pod", 1);
        pool.watch(pod);
        assert_eq!((pool.filter(pod), pool.free()), (placed("a"), 3));
        for is_binding in [is_bound_first, !is_bound_first] {
            if is_binding {
                pool.watch(&on("a", pod.clone()));
            } else {
                // Not the device that was predicted.
                pool.allocate("pod", "a", &[1], &["pod"]);
            }
            assert_eq!(pool.free(), 3);
        }
    }
}

#[test]
fn a_pod_is_woken_when_the_devices_are_freed_and_not_when_their_pod_ends() {
    let pool = Pool::new();
    pool.run("first", "a");
    pool.run("second", "b");
    pool.claim("next", 2);
    pool.watch(&parked(claimant("next")));
    assert_eq!(pool.filter(&claimant("next")), Verdict::Hold);
    pool.0.delete_pod(PodId::of("second"));
    assert!(!pool.last_told().is_some_and(|it| it.reason().admits()));
    pool.claim("second", 2);
    assert_eq!(pool.last_told(), Some(PodStatus::Placed { node: "b".into() }));
}

#[test]
fn a_shared_claim_counts_once_and_its_pods_follow_it() {
    let sharer = |name: &str| {
        let mut pod = claimant(name);
        pod["spec"]["resourceClaims"] = json!([{"name": "gpu", "resourceClaimName": "shared"}]);
        pod
    };
    let pool = Pool::new();
    pool.claim("shared", 2);
    pool.allocate("shared", "b", &[0, 1], &["first"]);
    pool.watch(&on("b", sharer("first")));
    assert_eq!((pool.filter(&sharer("second")), pool.free()), (placed("b"), 2));
    pool.watch(&on("b", sharer("second")));
    let value = || pool.0.settle(|engine| engine.summaries()[0].running_value);
    assert!((value() - (2.0 + 2.0 * 0.032)).abs() < 1e-9, "{}", value());
    pool.0.delete_pod(PodId::of("first"));
    pool.allocate("shared", "b", &[0, 1], &["second"]);
    assert!((value() - (2.0 + 0.032)).abs() < 1e-9, "{}", value());
}

#[test]
fn a_pod_whose_binding_failed_starts_on_the_devices_that_it_was_left_with() {
    for users in [&[][..], &["pod"]] {
        let pool = Pool::new();
        pool.run("other", "a");
        pool.allocate("pod", "b", &[0, 1], users);
        assert_eq!(pool.filter(&claimant("pod")), placed("b"));
    }
}

#[tokio::test]
async fn a_binding_waits_for_its_allocation_and_is_denied_a_device_that_another_claim_has() {
    for pod in [claimant("pod"), extended("pod")] {
        for (device, is_shared) in [(0, true), (1, false)] {
            let pool = Pool::new();
            pool.claim("pod", 1);
            pool.watch(&pod);
            assert_eq!(pool.filter(&pod), placed("a"));
            pool.0.pass(PodId::of("pod"), &["a"]);
            let mut permit = Box::pin(pool.0.permit(PodId::of("pod"), "a"));
            assert!(permit.as_mut().now_or_never().is_none());
            pool.allocate("other", "a", &[0], &["other"]);
            assert!(permit.as_mut().now_or_never().is_none());
            pool.allocate("pod", "a", &[device], &["pod"]);
            let denial = permit.now_or_never().unwrap().err().map(|it| it.to_string());
            assert_eq!(denial, is_shared.then(|| Denial::AllocatedTwice.to_string()));
        }
    }
}

#[tokio::test]
async fn a_binding_fails_unless_the_watch_shows_a_claim_that_is_reserved_for_its_pod() {
    let remote =
        json!({"allocation": {"devices": {"results": []}}, "reservedFor": [{"uid": "pod"}]});
    for (status, is_permitted) in [(json!({}), false), (remote, true)] {
        let (pool, pod) = (Pool::new(), extended("pod"));
        pool.watch(&pod);
        assert_eq!(pool.filter(&pod), placed("a"));
        let mut made = claim("made", &[request(DRIVER, 1)]);
        made["status"] = status;
        pool.0.with_inventory(|it| enter::<ResourceClaimObject>(&made, it));
        let shown = pool.0.until_allocation_shows(PodId::of("pod"), "a", Duration::ZERO).await;
        assert_eq!(shown.is_ok(), is_permitted);
    }
}

#[test]
fn a_pod_whose_claim_we_have_yet_to_see_is_held_and_then_woken() {
    let pool = Pool::new();
    assert_eq!(pool.filter(&claimant("pod")), Verdict::Hold);
    pool.watch(&parked(claimant("pod")));
    assert_eq!(pool.last_told(), None);
    pool.claim("pod", 1);
    assert_eq!(pool.last_told(), Some(PodStatus::Placed { node: "a".into() }));
}

#[test]
fn such_a_pod_is_woken_too_if_its_claim_cannot_be_counted() {
    let pool = Pool::new();
    assert_eq!(pool.filter(&claimant("pod")), Verdict::Hold);
    pool.watch(&parked(claimant("pod")));
    let claim = claim("pod", &[selecting("device.unknown", request(DRIVER, 1))]);
    pool.0.with_inventory(|it| enter::<ResourceClaimObject>(&claim, it));
    assert_eq!((pool.last_told(), pool.0.take_uncounted().len()), (Some(PodStatus::Released), 1));
}

#[test]
fn a_pod_whose_claim_is_deleted_gives_up_its_room() {
    let pool = Pool::new();
    pool.claim("pod", 2);
    pool.watch(&parked(claimant("pod")));
    pool.0.update(|engine| engine.apply(Event::Leading(true)));
    assert_eq!(pool.free(), 2);
    pool.0.with_inventory(|it| ResourceClaimObject::set(it, &ClaimId::new("default", "pod"), None));
    assert_eq!(pool.free(), 4);
}

#[test]
fn a_waiting_pod_is_released_when_devices_can_no_longer_be_read() {
    let pool = Pool::new();
    pool.run("first", "a");
    pool.run("second", "b");
    pool.claim("pod", 1);
    assert_eq!(pool.filter(&claimant("pod")), Verdict::Hold);
    pool.watch(&parked(claimant("pod")));
    assert_eq!(pool.last_told().map(|it| it.reason()), Some(Reason::NoRoom));
    pool.0.set_device_access(Access::Absent);
    assert_eq!(
        (pool.last_told(), pool.filter(&claimant("pod"))),
        (Some(PodStatus::Released), Verdict::Pass)
    );
    assert_eq!(pool.0.take_uncounted(), []);
}

#[test]
fn selectors_that_no_pod_waits_with_make_room_for_new_ones() {
    let pool = Pool::new();
    let submit = |nth: usize| {
        let (name, selector) = (format!("pod-{nth}"), format!("device.driver != '{nth}'"));
        let claim = claim(&name, &[selecting(&selector, request(DRIVER, 1))]);
        pool.0.with_inventory(|it| enter::<ResourceClaimObject>(&claim, it));
        pool.watch(&claimant(&name));
        pool.0.take_uncounted().len()
    };
    assert_eq!(((0..256).map(submit).sum::<usize>(), submit(256)), (0, 1));
    (0..100).for_each(|nth| pool.0.delete_pod(PodId::of(format!("pod-{nth}").as_str())));
    assert_eq!(submit(257), 0);
}
