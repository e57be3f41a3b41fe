//! From pods as each controller marks them, and the objects behind them, to their gang.

use serde_json::{Value, json};

use super::*;
use crate::{
    engine::{Fault, Lookup, Membership, Owner},
    k8s::PodObject,
};

const GPU: &str = "nvidia.com/gpu";

fn membership(pod: &Value, owners: &[Value]) -> Option<Membership> {
    let read = |owner: &Value| {
        let text = |pointer| owner.pointer(pointer).unwrap().as_str().unwrap();
        let of = OwnerType::of(text("/apiVersion"), text("/kind")).unwrap();
        (Owner::new(of.kind, "default", text("/metadata/name")).id, of.owner_spec(owner))
    };
    let owners: Vec<_> = owners.iter().map(read).collect();
    let look_up =
        |id| owners.iter().find(|it| it.0 == id).map_or(Lookup::Missing, |it| Lookup::Found(&it.1));
    let pod: PodObject = serde_json::from_value(pod.clone()).unwrap();
    Membership::of(&pod.gang_refs()?, true, look_up)
}

/// The size, and how many must exist before any starts.
fn sizes(pod: &Value, owners: &[Value]) -> Option<(usize, usize)> {
    membership(pod, owners).map(|it| it.gang_size.unwrap()).map(|it| (it.size, it.first_stage()))
}

fn marked(labels: &Value, annotations: &Value) -> Value {
    json!({"metadata": {"labels": labels, "annotations": annotations}})
}

fn owner(api_version: &str, kind: &str, spec: &Value) -> Value {
    let metadata = json!({"name": "job", "annotations": {gang_refs::GANG: "true"}});
    json!({"apiVersion": api_version, "kind": kind, "metadata": metadata, "spec": spec})
}

fn template(gpus: u64) -> Value {
    json!({"spec": {"containers": [{"resources": {"limits": {GPU: gpus}}}]}})
}

#[test]
fn every_convention_gives_its_size() {
    let (none, kueue) = (json!({}), "kueue.x-k8s.io/pod-group-name");
    let count = "kueue.x-k8s.io/pod-group-total-count";
    let owners = [
        owner("scheduling.x-k8s.io/v1alpha1", "PodGroup", &json!({"minMember": 5})),
        owner(
            "scheduling.volcano.sh/v1beta1",
            "PodGroup",
            &json!({"minMember": 6, "minTaskMember": {"a": 4, "b": 4}}),
        ),
        owner(
            "scheduling.k8s.io/v1beta1",
            "PodGroup",
            &json!({"schedulingPolicy": {"gang": {"minCount": 7}}}),
        ),
    ];
    for (pod, expected) in [
        (marked(&json!({gang_refs::GANG: "job"}), &json!({gang_refs::GANG_SIZE: " 2 "})), (2, 2)),
        (marked(&json!({kueue: "job"}), &json!({count: "3"})), (3, 3)),
        (
            marked(
                &none,
                &json!({kueue: "job", count: 3, "kueue.x-k8s.io/pod-group-fast-admission": true}),
            ),
            (3, 1),
        ),
        (
            marked(
                &json!({"leaderworkerset.sigs.k8s.io/group-key": "f"}),
                &json!({"leaderworkerset.sigs.k8s.io/size": "4"}),
            ),
            (4, 4),
        ),
        (marked(&json!({"scheduling.x-k8s.io/pod-group": "job"}), &none), (5, 5)),
        (marked(&json!({"pod-group.scheduling.sigs.k8s.io": "job"}), &none), (5, 5)),
        (marked(&none, &json!({"scheduling.k8s.io/group-name": "job"})), (6, 6)),
        (json!({"spec": {"schedulingGroup": {"podGroupName": "job"}}}), (7, 7)),
    ] {
        assert_eq!(sizes(&pod, &owners), Some(expected), "{pod}");
    }
    let basic =
        owner("scheduling.k8s.io/v1beta1", "PodGroup", &json!({"schedulingPolicy": {"basic": {}}}));
    assert_eq!(
        sizes(&json!({"spec": {"schedulingGroup": {"podGroupName": "job"}}}), &[basic]),
        None
    );
}

#[test]
fn an_unusable_size_names_its_cause() {
    let sized =
        |size| marked(&json!({gang_refs::GANG: "job"}), &json!({gang_refs::GANG_SIZE: size}));
    let of_group = marked(&json!({"scheduling.x-k8s.io/pod-group": "job"}), &json!({}));
    let mut unsure = owner("batch/v1", "Job", &json!({}));
    unsure["metadata"]["annotations"][gang_refs::GANG] = json!("yes");
    for (pod, owners, words) in [
        (sized("0"), vec![], r#"is "0", which is not a whole number above 0"#),
        (sized("-1"), vec![], r#"is "-1""#),
        (sized("2.5"), vec![], r#"is "2.5""#),
        (sized("4097"), vec![], "4097, is above the limit of 4096"),
        (marked(&json!({}), &json!({gang_refs::GANG_SIZE: "2"})), vec![], "but not the label"),
        (of_group.clone(), vec![], "PodGroup.scheduling.x-k8s.io job does not exist"),
        (
            of_group,
            vec![owner("scheduling.x-k8s.io/v1alpha1", "PodGroup", &json!({"minMember": "x"}))],
            "spec.minMember is \"x\"",
        ),
        (
            marked(&json!({gang_refs::JOB_NAME: "job"}), &json!({})),
            vec![unsure],
            "and not true or false",
        ),
    ] {
        let fault = membership(&pod, &owners).unwrap().gang_size.unwrap_err();
        assert!(matches!(&fault, Fault::Invalid(cause) if cause.contains(words)), "{fault:?}");
    }
    assert_eq!(sizes(&sized("4096"), &[]), Some((4096, 4096)));
}

#[test]
fn a_job_is_as_large_as_what_it_would_now_run_at_once() {
    let pod = marked(&json!({gang_refs::JOB_NAME: "job"}), &json!({}));
    let uncounted = json!({"succeeded": 2, "uncountedTerminatedPods": {"succeeded": ["a"]}});
    for (spec, status, size) in [
        (json!({"parallelism": 4}), json!({}), Some(4)),
        (json!({"parallelism": 4, "completions": 3}), json!({}), Some(3)),
        (json!({"parallelism": 4, "completions": 6}), uncounted, Some(3)),
        (json!({"parallelism": 9, "completions": 9}), json!({"failedIndexes": "1,3-5"}), Some(5)),
        (json!({"completions": 9}), json!({}), None),
    ] {
        let mut job = owner("batch/v1", "Job", &spec);
        job["status"] = status;
        assert_eq!(sizes(&pod, &[job]).map(|it| it.0), size, "{spec}");
    }
    let mut plain = owner("batch/v1", "Job", &json!({"parallelism": 4}));
    plain["metadata"]["annotations"].take();
    assert_eq!(sizes(&pod, &[plain]), None);
}

fn job_set(extra: &Value, jobs: &[(&str, usize, usize, Value)]) -> Value {
    let job = |(name, replicas, pods, needs): &(&str, usize, usize, Value)| {
        let spec = json!({"parallelism": pods, "template": template(8)});
        json!({"name": name, "replicas": replicas, "dependsOn": needs, "template": {"spec": spec}})
    };
    let mut spec = extra.clone();
    spec["replicatedJobs"] = jobs.iter().map(job).collect();
    owner("jobset.x-k8s.io/v1alpha2", "JobSet", &spec)
}

fn of_job_set(role: &str) -> Value {
    marked(&json!({gang_refs::JOB_SET_NAME: "job", gang_refs::JOB_SET_ROLE: role}), &json!({}))
}

#[test]
fn a_job_set_is_one_gang_whose_later_stages_are_not_waited_for() {
    let jobs = [("a", 2, 3, json!([])), ("b", 1, 4, json!([]))];
    let mut exclusive = job_set(&json!({}), &jobs);
    exclusive["metadata"]["annotations"][gang_refs::JOB_SET_EXCLUSIVE] = json!("rack");
    let in_order = json!({"startupPolicy": {"startupPolicyOrder": "InOrder"}});
    for (owner, first) in
        [(job_set(&json!({}), &jobs), 10), (job_set(&in_order, &jobs), 6), (exclusive, 3)]
    {
        assert_eq!(sizes(&of_job_set("a"), &[owner]), Some((10, first)));
    }
}

/// As Kubeflow Trainer makes it, with a `PodGroup` that counts every pod of every step.
#[test]
fn jobs_that_wait_for_others_to_complete_are_a_gang_of_their_own() {
    let after = |name, status| json!([{"name": name, "status": status}]);
    let mut steps = job_set(
        &json!({}),
        &[
            ("data", 1, 1, json!([])),
            ("node", 1, 4, after("data", "Complete")),
            ("launcher", 1, 1, after("node", "Ready")),
        ],
    );
    steps["metadata"]["annotations"].take();
    let owners =
        [steps, owner("scheduling.x-k8s.io/v1alpha1", "PodGroup", &json!({"minMember": 6}))];
    let [data, node, launcher] = ["data", "node", "launcher"].map(|role| {
        let mut pod = of_job_set(role);
        pod["metadata"]["labels"]["scheduling.x-k8s.io/pod-group"] = json!("job");
        membership(&pod, &owners).unwrap()
    });
    assert!(data.gang != node.gang && node.gang == launcher.gang);
    let (data, node) = (data.gang_size.unwrap(), node.gang_size.unwrap());
    assert_eq!([data.size, node.size, node.first_stage()], [1, 5, 4]);
    assert_eq!(node.later[0].template.as_ref().unwrap().requests.get(GPU), 8);
}

#[test]
fn a_leader_waits_for_its_workers_unless_they_wait_for_it() {
    let labels = json!({"leaderworkerset.sigs.k8s.io/name": "job", "leaderworkerset.sigs.k8s.io/group-key": "f"});
    let pod = marked(&labels, &json!({"leaderworkerset.sigs.k8s.io/size": "4"}));
    for (policy, first) in [("LeaderCreated", 4), ("LeaderReady", 1)] {
        let spec = json!({"startupPolicy": policy, "leaderWorkerTemplate": {"size": 4, "workerTemplate": template(8)}});
        assert_eq!(
            sizes(&pod, &[owner("leaderworkerset.x-k8s.io/v1", "LeaderWorkerSet", &spec)]),
            Some((4, first))
        );
    }
}

#[test]
fn the_chart_lets_stowage_watch_every_kind() {
    let manifests = include_str!("../../../manifests/stowage.yaml");
    let objects: Vec<Value> = serde_saphyr::from_multiple(manifests).unwrap();
    let role = objects
        .iter()
        .find(|it| it["kind"] == "ClusterRole" && it["metadata"]["name"] == "stowage");
    let lists = |list: &Value, item: &str| list.as_array().unwrap().contains(&json!(item));
    for api in OWNER_TYPES.iter().flat_map(OwnerType::apis) {
        let allows = |rule: &Value| {
            lists(&rule["apiGroups"], &api.group)
                && lists(&rule["resources"], &api.plural)
                && lists(&rule["verbs"], "watch")
        };
        assert!(role.unwrap()["rules"].as_array().unwrap().iter().any(allows), "{api:?}");
    }
}

#[test]
fn jobs_that_wait_for_different_jobs_to_complete_are_different_gangs() {
    let after = |name| json!([{"name": name, "status": "Complete"}]);
    let jobs = [
        ("init", 1, 1, json!([])),
        ("server", 1, 1, json!([])),
        ("worker", 1, 2, after("init")),
        ("cleanup", 1, 3, after("server")),
    ];
    let owners = [job_set(&json!({}), &jobs)];
    assert_eq!(
        ["worker", "cleanup"].map(|role| sizes(&of_job_set(role), &owners)),
        [Some((2, 2)), Some((3, 3))]
    );
}

#[test]
fn the_first_pod_of_a_stateful_set_goes_first_if_it_stays_alone() {
    let labels = json!({gang_refs::GANG: "job", "apps.kubernetes.io/pod-index": "0"});
    let pod: PodObject =
        serde_json::from_value(marked(&labels, &json!({gang_refs::GANG_SIZE: "3"}))).unwrap();
    let first_stage = |is_new| {
        Membership::of(&pod.gang_refs().unwrap(), is_new, |_| Lookup::Missing)
            .unwrap()
            .gang_size
            .unwrap()
            .first_stage()
    };
    assert_eq!([true, false].map(first_stage), [3, 1]);
}

#[test]
fn a_mark_in_the_wrong_place_is_a_fault_unless_the_job_asks_as_well() {
    let asking = owner("batch/v1", "Job", &json!({"parallelism": 4}));
    let with =
        |metadata: Value| json!({"apiVersion": "batch/v1", "kind": "Job", "metadata": metadata});
    let of_job = |annotations| marked(&json!({gang_refs::JOB_NAME: "job"}), &annotations);
    for (pod, job) in [
        (of_job(json!({gang_refs::GANG: "true"})), with(json!({"name": "job"}))),
        (of_job(json!({})), with(json!({"name": "job", "labels": {gang_refs::GANG: "true"}}))),
        (
            of_job(json!({})),
            with(json!({"name": "job", "annotations": {gang_refs::GANG_SIZE: "4"}})),
        ),
    ] {
        assert!(membership(&pod, &[job]).unwrap().gang_size.is_err(), "{pod}");
        assert_eq!(sizes(&pod, std::slice::from_ref(&asking)), Some((4, 4)));
    }
}

#[test]
fn a_job_in_a_queue_of_kueues_is_a_gang_unless_it_declines_and_its_pods_are_held_for_less() {
    let job = |annotations| json!({"metadata": {"labels": {"kueue.x-k8s.io/queue-name": "a"}, "annotations": annotations}});
    assert_eq!(asks(&job(json!({}))), Ok(true));
    assert_eq!(asks(&job(json!({"stowage.dev/gang": "false"}))), Ok(false));

    let pod = json!({"metadata": {"labels": {"kueue.x-k8s.io/podset": "main"}}, "spec": {"containers": []}});
    assert_eq!(
        value::template(&pod).unwrap().longest_hold,
        Some(std::time::Duration::from_mins(20))
    );
}

#[test]
fn a_failure_policy_spares_a_job_if_the_first_rule_that_an_eviction_could_match_fails_it() {
    let on_disruption =
        |action| json!({"action": action, "onPodConditions": [{"type": "DisruptionTarget"}]});
    let on_exit =
        |action| json!({"action": action, "onExitCodes": {"operator": "In", "values": [42]}});
    for (rules, expected) in [
        (json!([]), false),
        (json!([on_exit("FailJob")]), true),
        (json!([on_exit("Ignore"), on_disruption("FailJob")]), true),
        (json!([on_disruption("Ignore"), on_exit("FailJob")]), false),
        (json!([on_disruption("Count")]), false),
    ] {
        let job = owner("batch/v1", "Job", &json!({"podFailurePolicy": {"rules": rules}}));
        assert_eq!(job::progress(&job).fails_on_eviction, expected, "{rules}");
    }
}

#[test]
fn the_jobset_of_a_trainjob_is_a_gang_unless_it_says_otherwise() {
    let mut set = json!({"metadata": {"ownerReferences": [{"kind": "TrainJob"}]}});
    assert_eq!(value::asks(&set), Ok(true));
    set["metadata"]["annotations"] = json!({gang_refs::GANG: "false"});
    assert_eq!(value::asks(&set), Ok(false));
}

#[test]
fn a_job_that_does_not_label_its_pods_is_known_as_their_controller() {
    let pod = json!({"metadata": {"ownerReferences": [{"kind": "Job", "name": "job", "controller": true}]}});
    assert_eq!(sizes(&pod, &[owner("batch/v1", "Job", &json!({"parallelism": 3}))]), Some((3, 3)));
}

#[test]
fn a_podgroup_gives_its_required_topology_and_the_minimums_that_its_size_has_room_for() {
    let spec = json!({"schedulingPolicy": {"gang": {"minCount": 2}}, "schedulingConstraints": {"topology": [{"key": "rack"}]}});
    let pod = json!({"metadata": {}, "spec": {"containers": [], "schedulingGroup": {"podGroupName": "job"}}});
    let native = membership(&pod, &[owner("scheduling.k8s.io/v1beta1", "PodGroup", &spec)]);
    assert_eq!(native.unwrap().topology.as_deref(), Some("rack"));

    let pod = marked(&json!({}), &json!({"scheduling.k8s.io/group-name": "job"}));
    for (size, tasks) in [(4, 2), (3, 0)] {
        let spec = json!({"minMember": size, "minTaskMember": {"prefill": 2, "decode": 2}});
        let volcano =
            membership(&pod, &[owner("scheduling.volcano.sh/v1beta1", "PodGroup", &spec)]);
        assert_eq!(volcano.unwrap().gang_size.unwrap().minimums.len(), tasks);
    }
}
