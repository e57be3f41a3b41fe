//! Racks, models of accelerator, and the members of a gang that have none.

use std::{collections::BTreeSet, sync::Arc};

use serde_json::{Value, json};

use super::rig::*;
use crate::engine::*;

/// A node of eight GPUs for each value of the label, and a node `cpu` with neither.
fn labelled(spec: Value, label: &str, values: &[&str]) -> Rig {
    let with_gpus = values.iter().enumerate().map(|(nth, &value)| {
        let mut node = node(&format!("n{nth}"), 64, 8);
        node.labels.extend((!value.is_empty()).then(|| (label.into(), value.into())));
        node
    });
    Rig::new(spec, with_gpus.chain([node("cpu", 64, 0)]))
}

fn racks(values: &[&str]) -> Rig {
    labelled(json!({"gangs": {"topology": ["rack"]}}), "rack", values)
}

/// The values of the label on the nodes where the job's pods with GPUs run.
fn spanned<'a>(rig: &'a Rig, job: &str, label: &str) -> Vec<&'a str> {
    let pods = rig.pods.values().filter(|it| it.name.starts_with(job) && it.requests.get(GPU) > 0);
    let values = pods
        .filter_map(bound_to)
        .map(|it| rig.nodes[it].labels.get(label).map_or("", String::as_str));
    values.collect::<BTreeSet<_>>().into_iter().collect()
}

fn within_a_rack(members: Vec<Pod>) -> Vec<Pod> {
    let topology = Some("rack".into());
    let refs = Some(Arc::new(GangRefs {
        topology,
        ..GangRefs::clone(members[0].gang_refs.as_ref().unwrap())
    }));
    members.into_iter().map(|member| Pod { gang_refs: refs.clone(), ..member }).collect()
}

/// A launcher of priority 0 with so many cores, and two workers with so many GPUs.
fn launched(cores: u64, gpus: u64, priority: i32) -> Vec<Pod> {
    let mut members = gang("job", 3, gpus, priority);
    members[0] = Pod { gang_refs: members[0].gang_refs.clone(), ..pod("job-0", cores, 0, 0, 0.1) };
    members
}

#[test]
fn single_pods_fill_one_rack_and_leave_the_other_whole() {
    let mut rig = racks(&["r0", "r1", "r0", "r1"]);
    rig.submit_all(["single-0", "single-1"].map(|name| pod(name, 8, 8, 0, 8.0)));
    rig.wait(600);
    rig.submit_all(within_a_rack(gang("job", 2, 8, 0)));
    assert_eq!((spanned(&rig, "single", "rack").len(), rig.started("job")), (1, 2));
}

#[test]
fn a_gang_that_fits_no_rack_spans_the_fewest() {
    let mut rig = racks(&["r0", "r1", "r2", "r3", "r0", "r1", "r2", "r3", "r3"]);
    rig.submit_all(gang("job", 5, 8, 0));
    assert_eq!((rig.started("job"), spanned(&rig, "job", "rack").len()), (5, 2));
}

#[test]
fn a_launcher_runs_outside_the_rack_of_its_workers_only_if_it_must() {
    for is_tied in [false, true] {
        let mut rig = racks(&["r0", "r1", "r0", "r1"]);
        let mut members = within_a_rack(launched(1, 8, 0));
        if is_tied {
            members[0] = tied_to("cpu", members[0].clone());
        }
        rig.submit_all(members.clone());
        assert_eq!((rig.started("job"), spanned(&rig, "job", "rack").len()), (3, 1));
        assert_eq!(rig.node_of("job-0") == Some("cpu"), is_tied);

        // Its replacement is not confined to that rack either.
        rig.delete(members[0].id);
        rig.wait(60);
        rig.submit(Pod {
            id: PodId::of("job-again"),
            name: "job-again".into(),
            ..tied_to("cpu", members[0].clone())
        });
        assert_eq!(rig.node_of("job-again"), Some("cpu"));
    }
}

#[test]
fn a_launcher_lowers_the_priority_of_its_gang_only_if_it_costs_more_than_the_workers() {
    let spec = || json!({"maxHold": "0s", "value": {"prices": {"cpu": 0.5}}});
    for (cores, goes_first) in [(1, true), (40, false)] {
        let mut rig = pool(spec(), &["a"]);
        rig.submit(pod("resident", 8, 8, 100, 8.0));
        rig.submit(pod("middle", 8, 8, 100, 8.0));
        rig.submit_all(launched(cores, 4, 1000));
        rig.finish("resident");
        assert_eq!((rig.started("job") == 3, rig.started("middle") == 0), (goes_first, goes_first));
    }
}

#[test]
fn a_gang_waits_for_one_model_unless_none_could_hold_it_or_the_policy_tells_none_apart() {
    for other in ["l40s", ""] {
        let models = ["h100", other, "h100", other];
        for (spec, size, at_once) in
            [(json!({}), 2, 0), (json!({"modelLabel": ""}), 2, 2), (json!({}), 3, 0)]
        {
            let mut rig = labelled(spec, MODEL_LABEL, &models);
            rig.submit_all(["n0", "n1"].map(|node| tied_to(node, pod(node, 8, 8, 0, 8.0))));
            rig.submit_all(gang("job", size, 8, 0));
            assert_eq!(rig.started("job"), at_once);
            rig.finish("n1");
            let spans = if size == 2 && at_once == 0 { 1 } else { 2 };
            assert_eq!(
                (rig.started("job"), spanned(&rig, "job", MODEL_LABEL).len()),
                (size, spans)
            );
        }
    }
}

#[test]
fn the_replacement_of_a_member_waits_for_the_model_of_its_gang() {
    let mut rig = labelled(json!({}), MODEL_LABEL, &["h100", "h100", "l40s"]);
    let members = gang("job", 2, 8, 0);
    rig.submit_all(members.clone());
    let lost = rig.node_of("job-1").unwrap().to_owned();
    rig.delete(members[1].id);
    rig.wait(60);
    rig.submit(tied_to(&lost, pod("other", 8, 8, 0, 8.0)));
    rig.submit(Pod { id: PodId::of("job-again"), name: "job-again".into(), ..members[1].clone() });
    assert_eq!(rig.node_of("job-again"), None);
    rig.finish("other");
    assert_eq!(rig.node_of("job-again"), Some(&*lost));
}

#[test]
fn a_gang_takes_the_model_that_its_members_prefer_if_that_is_free() {
    for preferred in ["old", "new"] {
        let of_model = |model: &str| Labels::from([(MODEL_LABEL.into(), model.into())]);
        let nodes = ["old-0", "old-1", "new-0", "new-1"]
            .map(|name| Node { labels: of_model(&name[..3]), ..node(name, 64, 8) });
        let mut rig = Rig::new(json!({}), nodes);
        let term = NodeTerm { labels: Selector::equal_to(of_model(preferred)), name: Vec::new() };
        let placement = std::sync::Arc::new(Placement {
            preferred: vec![Preference { weight: 1, term }],
            ..Placement::default()
        });
        for job in ["first", "second"] {
            rig.submit_all(
                gang(job, 2, 8, 0).into_iter().map(|it| Pod { placement: placement.clone(), ..it }),
            );
        }
        assert!(rig.node_of("first-0").is_some_and(|node| node.starts_with(preferred)));
        assert_eq!(rig.started("second"), 2);
    }
}
