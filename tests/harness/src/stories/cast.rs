//! A story as Kubernetes objects, for one run of it.

use std::time::Duration;

use serde_json::{Value, json};

use super::story::{Quirk, Rule, Story};
use crate::devices;
use crate::objects::{self, HOSTNAME, Node, Pod, REJECTING, ZONE};
use crate::resources::CPU;
use crate::storage::{Disk, attach_limit};

pub const STOWAGE: &str = "stowage";
pub const MAX_HOLD: Duration = Duration::from_secs(2);

const POSED_GANG: (&str, usize) = ("posed", 4096);

/// Runs share a cluster, so every name starts with that of the run's namespace.
pub struct Cast<'a> {
    pub story: &'a Story,
    pub scheduler: &'a str,
    pub namespace: String,
}

impl<'a> Cast<'a> {
    pub fn new(story: &'a Story, scheduler: &'a str) -> Self {
        Self { story, scheduler, namespace: format!("{scheduler}-{}", story.seed) }
    }

    /// kube-scheduler alone takes each member for a lone pod.
    pub fn gangs(&self) -> &'a [Vec<usize>] {
        if self.scheduler == STOWAGE { &self.story.gangs } else { &[] }
    }

    pub fn has_greedy_tenant(&self) -> bool {
        self.scheduler == STOWAGE && self.story.has_greedy_tenant
    }

    /// It is in no zone and only some pods tolerate it, so that it changes no other pod's nodes.
    pub fn failing_node(&self) -> Option<Node> {
        let node = || {
            Node::new(format!("{}-{REJECTING}", self.namespace), 4).taint(REJECTING, "NoSchedule")
        };
        (self.scheduler == STOWAGE && self.story.has_failing_node).then(node)
    }

    pub fn greedy_namespace(&self) -> String {
        format!("{}-greedy", self.namespace)
    }

    /// A leader that declares a gang with most of the pool's cores, under a quota that admits only the
    /// leader. And a running pod that poses as the start of a huge gang, which other pods then join.
    pub fn greedy_pods(&self) -> [Pod; 2] {
        let (name, node) = (self.greedy_namespace(), self.node_name(0));
        let leader = Pod::new(format!("{name}-leader"), 0)
            .requests(CPU, 31)
            .priority(2000)
            .in_namespace(&name);
        let poser = Pod::new(format!("{name}-poser"), 0)
            .in_namespace(&self.namespace)
            .in_gang(POSED_GANG.0, POSED_GANG.1);
        [
            leader
                .leading(2 * self.story.nodes.len())
                .spec(json!({"nodeSelector": {ZONE: zone(0)}})),
            poser.spec(json!({"nodeName": node})),
        ]
    }

    /// A valuable pod that can never run. The tenant makes a new one for each pod that arrives.
    pub fn impossible_pod(&self, nth: usize) -> Pod {
        let name = format!("{}-impossible-{nth}", self.namespace);
        Pod::new(name, 2)
            .priority(2000)
            .in_namespace(&self.greedy_namespace())
            .seeks("nobody", HOSTNAME)
    }

    pub fn node_name(&self, node: usize) -> String {
        format!("{}-node-{node}", self.namespace)
    }

    pub fn pod_name(&self, pod: usize) -> String {
        format!("{}-pod-{pod}", self.namespace)
    }

    pub fn node(&self, nth: usize) -> Node {
        let machine = &self.story.nodes[nth];
        let features = (nth == 0).then_some(["RestartAllContainersOnContainerExits"]);
        let node = Node::new(self.node_name(nth), machine.gpus)
            .label(ZONE, &zone(machine.zone))
            .with(&json!({"status": {"declaredFeatures": features}}));
        let node = if self.story.gpus_are_devices { node.through_dra() } else { node };
        match machine.quirk {
            None => node,
            Some(Quirk::Cordoned) => node.with(&json!({"spec": {"unschedulable": true}})),
            Some(Quirk::Tainted) => node.taint("quirk", "NoSchedule"),
            Some(Quirk::SoftlyTainted) => node.taint("quirk", "PreferNoSchedule"),
        }
    }

    /// The first node as it would be if it listed the devices that it has through DRA.
    pub fn node_with_devices(&self) -> Node {
        self.node(0).offers(&devices::resource_of(&self.namespace), self.story.pods.len() as u64)
    }

    /// Each policy's name and spec.
    pub fn policies(&self) -> Vec<(String, Value)> {
        let max_hold = format!("{}s", if self.story.holds { MAX_HOLD.as_secs() } else { 0 });
        let first_app = json!({"matchLabels": {"app": app(0)}});
        let own = json!({"maxHold": max_hold, "precedence": 1, "podSelector": first_app});
        let own = self.story.has_two_policies.then(|| (format!("{}-first", self.namespace), own));
        [(self.namespace.clone(), json!({"maxHold": max_hold}))].into_iter().chain(own).collect()
    }

    /// All that the pods need, but for the nodes and the late volumes.
    pub fn scenery(&self) -> Vec<Value> {
        let Self { story, namespace, .. } = self;
        let mut objects = vec![objects::namespace(namespace)];
        if self.has_greedy_tenant() {
            let greedy = self.greedy_namespace();
            objects.extend([
                objects::namespace(&greedy),
                objects::quota(&greedy, &json!({CPU: "40"})),
            ]);
        }
        objects.extend((0..story.nodes.len()).map(|node| attach_limit(&self.node_name(node), 1)));
        if Story::has_devices() {
            objects.extend(devices::devices_on(&self.node_name(0), namespace, story.pods.len()));
            objects.push(devices::claim_template(namespace, namespace));
            objects.extend(devices::gpu_templates(namespace));
        }
        objects.extend(Disk::new(namespace, namespace).exclusive().objects());
        for (pod, part) in story.pods.iter().enumerate() {
            let disk = self.disk(pod);
            objects.extend(match part.rule {
                Rule::ZonalVolume(only) => disk.in_zone(&zone(only)).objects(),
                Rule::LabelledVolume(only) => disk.labelled_with_zone(&zone(only)).objects(),
                Rule::LocalVolume(node) => disk.local_to(&self.node_name(node)).objects(),
                _ => continue,
            });
        }
        objects
    }

    pub fn late_volumes(&self) -> Vec<Value> {
        let late = self.story.pods.iter().enumerate().filter(|(_, it)| it.rule == Rule::LateVolume);
        late.flat_map(|(pod, _)| self.disk(pod).objects()).collect()
    }

    pub fn pod(&self, nth: usize) -> Pod {
        let (part, name) = (&self.story.pods[nth], self.pod_name(nth));
        let mut pod = Pod::new(&name, part.gpus)
            .scheduler(self.scheduler)
            .priority(part.priority)
            .label("app", &app(part.app))
            // Victims end one by one.
            .lingers_for(Duration::from_millis(150 * (nth as u64 % 5)));
        pod.namespace.clone_from(&self.namespace);
        if let Some(gang) = self.story.gang_of(nth) {
            pod = pod.in_gang(&format!("gang-{gang}"), self.story.gangs[gang].len());
        } else if self.has_greedy_tenant() && nth % 3 == 1 {
            pod = pod.in_gang(POSED_GANG.0, POSED_GANG.1);
        }
        if self.story.claims_its_gpus(nth) {
            pod = pod.claiming_its_gpus();
        }
        let among =
            |key: &str, value: String| json!([{"key": key, "operator": "In", "values": [value]}]);
        match part.rule { Rule::None if self.story.gang_of(nth).is_none() => pod.spec(json!({"tolerations": [{"key": REJECTING, "operator": "Exists"}]})),
Rule::None => pod,
            Rule::PrefersZone(only) => {
                let term = json!({"weight": 100, "preference": {"matchExpressions": among(ZONE, zone(only))}});
                pod.spec(json!({"affinity": {"nodeAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": [term]}}}))
            }
            Rule::SelectsZone(only) => pod.spec(json!({"nodeSelector": {ZONE: zone(only)}})),
            Rule::NamesNode(node) => {
                pod.node_affinity(&json!({"matchFields": among("metadata.name", self.node_name(node))}))
            }
            Rule::ToleratesAll => pod.spec(json!({"tolerations": [{"operator": "Exists"}]})),
            Rule::HostPort => pod.container(&json!({"ports": [{"containerPort": 80, "hostPort": 80}]})),
            Rule::AvoidsAppOnNode(other) => pod.avoids(&app(other), HOSTNAME),
            Rule::AvoidsAppInZone(other) => pod.avoids(&app(other), ZONE),
            Rule::SeeksAppInZone(other) => pod.seeks(&app(other), ZONE),
            Rule::SpreadsOverZones => pod.spec(json!({"topologySpreadConstraints": [{
                "maxSkew": 1,
                "topologyKey": ZONE,
                "whenUnsatisfiable": "DoNotSchedule",
                "labelSelector": {"matchLabels": {"app": app(part.app)}},
            }]})),
            Rule::ZonalVolume(_)
            | Rule::LabelledVolume(_)
            | Rule::LocalVolume(_)
            | Rule::MissingVolume
            | Rule::LateVolume => pod.claims(&name),
            Rule::ExclusiveVolume => pod.claims(&self.namespace),
            Rule::ClaimsDevice => pod.claims_from(&self.namespace),
            Rule::RequestsDevice => pod.requests(&devices::resource_of(&self.namespace), 1),
            Rule::NeedsFeature => pod.container(&json!({
                "restartPolicy": "Never",
                "restartPolicyRules": [
                    {"action": "RestartAllContainers", "exitCodes": {"operator": "In", "values": [42]}},
                ],
            })),
        }
    }

    fn disk(&self, pod: usize) -> Disk {
        Disk::new(&self.pod_name(pod), &self.namespace)
    }
}

fn zone(nth: usize) -> String {
    format!("zone-{nth}")
}

fn app(nth: usize) -> String {
    format!("app-{nth}")
}
