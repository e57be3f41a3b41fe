//! Builders for volumes and their claims. kube-controller-manager binds them.

use serde_json::{Value, json};

use crate::objects::{HOSTNAME, ZONE};

/// The CSI driver that [`attach_limit`] limits.
pub const DRIVER: &str = "disks.harness.stowage.dev";

/// A volume and its claim, both of one name.
pub struct Disk {
    volume: Value,
    claim: Value,
    class: Option<Value>,
}

impl Disk {
    /// One that every node can use, and that no limit counts.
    pub fn new(name: &str, namespace: &str) -> Self {
        let volume = json!({
            "apiVersion": "v1",
            "kind": "PersistentVolume",
            "metadata": {"name": name},
            "spec": {
                "capacity": {"storage": "1Gi"},
                "accessModes": ["ReadWriteOnce"],
                "claimRef": {"name": name, "namespace": namespace},
                "csi": {"driver": "shares.harness.stowage.dev", "volumeHandle": name},
            },
        });
        let claim = json!({
            "apiVersion": "v1",
            "kind": "PersistentVolumeClaim",
            "metadata": {"name": name, "namespace": namespace},
            "spec": {
                "accessModes": ["ReadWriteOnce"],
                "resources": {"requests": {"storage": "1Gi"}},
                "volumeName": name,
            },
        });
        Self { volume, claim, class: None }
    }

    pub fn in_zone(mut self, zone: &str) -> Self {
        self.volume["spec"]["csi"]["driver"] = json!(DRIVER);
        self.only_where(ZONE, zone)
    }

    /// The way that came before node affinity.
    pub fn labelled_with_zone(mut self, zone: &str) -> Self {
        self.volume["metadata"]["labels"] = json!({ZONE: zone});
        self
    }

    /// Only one pod may use it at a time.
    pub fn exclusive(mut self) -> Self {
        for object in [&mut self.volume, &mut self.claim] {
            object["spec"]["accessModes"] = json!(["ReadWriteOncePod"]);
        }
        self
    }

    /// A local disk, which is bound to the claim only when kube-scheduler places the pod.
    pub fn local_to(self, node: &str) -> Self {
        let mut disk = self.waiting_for_its_pod("kubernetes.io/no-provisioner");
        disk.volume["spec"]["claimRef"].take();
        disk.only_where(HOSTNAME, node)
    }

    /// The claim is to get its volume from this provisioner, once kube-scheduler has chosen a node.
    pub fn waiting_for_its_pod(mut self, provisioner: &str) -> Self {
        let name = self.claim["spec"]["volumeName"].take();
        for object in [&mut self.volume, &mut self.claim] {
            object["spec"]["storageClassName"] = name.clone();
        }
        self.class = Some(json!({
            "apiVersion": "storage.k8s.io/v1",
            "kind": "StorageClass",
            "metadata": {"name": name},
            "provisioner": provisioner,
            "volumeBindingMode": "WaitForFirstConsumer",
        }));
        self
    }

    pub fn volume(&self) -> Value {
        self.volume.clone()
    }

    pub fn without_volume(&self) -> Vec<Value> {
        self.class.iter().chain([&self.claim]).cloned().collect()
    }

    pub fn objects(&self) -> Vec<Value> {
        [self.volume()].into_iter().chain(self.without_volume()).collect()
    }

    fn only_where(mut self, key: &str, value: &str) -> Self {
        let term = json!({"matchExpressions": [{"key": key, "operator": "In", "values": [value]}]});
        self.volume["spec"]["nodeAffinity"] = json!({"required": {"nodeSelectorTerms": [term]}});
        self
    }
}

/// How many volumes of [`DRIVER`] a node can attach.
pub fn attach_limit(node: &str, count: usize) -> Value {
    json!({
        "apiVersion": "storage.k8s.io/v1",
        "kind": "CSINode",
        "metadata": {"name": node},
        "spec": {"drivers": [{"name": DRIVER, "nodeID": node, "allocatable": {"count": count}}]},
    })
}
