//! Nodes, namespaces and pods, on their way into the engine.

use std::cell::RefCell;

use k8s_openapi::api::core::v1::Namespace;
use kube::{ResourceExt, core::PartialObjectMeta};
use rustc_hash::FxHashSet;
use tracing::warn;

use super::{
    Context,
    event::{INVALID_ANNOTATION, INVALID_TIME_LIMIT, INVALID_VALUE, PodEvent},
    gates::Gates,
    scale_up::ScaleUp,
    target::Target,
    watch::Mirror,
    write::Write,
};
use crate::{
    engine::{Address, Event, PodId, PodState, Time},
    k8s::{NodeObject, PodObject, tracking},
    live::now,
};

pub struct Nodes<'a>(pub &'a Context);

impl Mirror for Nodes<'_> {
    type Object = NodeObject;
    type Key = String;

    fn resource(&self) -> &'static str {
        "nodes"
    }

    fn key(&self, node: &NodeObject) -> String {
        node.name_any()
    }

    fn apply(&self, object: NodeObject) {
        match object.to_node() {
            Ok(node) => self.0.engine.set_node(node),
            Err(error) => {
                warn!(node = object.name_any(), %error, "left out an unusable node");
                self.remove(&object.name_any());
            }
        }
    }

    fn remove(&self, name: &String) {
        self.0.engine.update(|engine| engine.apply(Event::NodeGone(name)));
    }

    fn keys(&self) -> Vec<String> {
        self.0.engine.with(|engine| engine.state().node_names().map(Into::into).collect())
    }
}

pub struct Namespaces<'a>(pub &'a Context);

impl Mirror for Namespaces<'_> {
    type Object = PartialObjectMeta<Namespace>;
    type Key = String;

    fn resource(&self) -> &'static str {
        "namespaces"
    }

    fn key(&self, namespace: &Self::Object) -> String {
        namespace.name_any()
    }

    fn apply(&self, namespace: Self::Object) {
        let (name, labels) = (namespace.name_any(), namespace.metadata.labels.unwrap_or_default());
        self.0.engine.update(|engine| engine.apply(Event::Namespace(&name, Some(labels))));
    }

    fn remove(&self, name: &String) {
        self.0.engine.update(|engine| engine.apply(Event::Namespace(name, None)));
    }

    fn keys(&self) -> Vec<String> {
        self.0.engine.with(|engine| engine.state().namespace_names().map(Into::into).collect())
    }
}

pub struct Pods<'a> {
    context: &'a Context,
    pub gates: Gates<'a>,
    pub scale_up: ScaleUp<'a>,
    /// Those that have been warned of an annotation or a time limit that is ignored.
    warned: RefCell<FxHashSet<PodId>>,
}

impl<'a> Pods<'a> {
    pub fn new(context: &'a Context) -> Self {
        Self {
            context,
            gates: Gates::new(context),
            scale_up: ScaleUp::new(context),
            warned: RefCell::default(),
        }
    }

    /// Says how a pod has ended, before its room goes to another.
    fn tell_end(&self, object: &PodObject) {
        let engine = &self.context.engine;
        if object.scheduler_name() != engine.scheduler_name() {
            return;
        }
        let pod = object.to_pod(engine.scheduler_name()).ok();
        let finished = object.finished_at().map(|it| Time(it.as_millisecond()));
        if let Some(((pod, node), end)) = pod.as_ref().zip(object.node_name()).zip(finished) {
            engine.with(|engine| engine.apply(Event::PodFinished(pod, node, end.min(now()))));
        }
        if let Some(failure) = object.failure() {
            engine.with(|engine| engine.apply(Event::PodFailed(object.id(), failure)));
        } else if let Some(pod) = pod.filter(|_| object.has_succeeded()) {
            let ended = finished.or(object.bound_at()).unwrap_or_else(now);
            engine.with(|engine| engine.apply(Event::PodSucceeded(&pod, ended)));
        }
    }

    fn tell_engine(&self, object: &PodObject) {
        let Context { engine, outbox, .. } = self.context;
        let pod = match engine.watched_pod(object) {
            Ok(pod) => pod,
            Err(error) => {
                let (namespace, pod) = (object.namespace(), object.name_any());
                return warn!(namespace, pod, %error, "skipped an unusable pod");
            }
        };
        // Even a deletion with no grace period first shows as an update.
        if pod.state == PodState::Idle && object.metadata.deletion_timestamp.is_some() {
            return self.remove(&pod.id);
        }
        if matches!(pod.state, PodState::Waiting(_) | PodState::Unready) {
            let of_value = object.invalid_value().map(|text| PodEvent::invalid_value(&pod, text));
            let of_limit = object.invalid_limit();
            let of_limit = of_limit.map(|(field, text)| {
                PodEvent::invalid_limit(Address::of(&pod), None, field, &text)
            });
            let terms = Some(object.ignored_terms()).filter(|ignored| !ignored.is_empty());
            let of_terms =
                terms.map(|ignored| PodEvent::invalid_annotations(Address::of(&pod), &ignored));
            let warnings: Vec<PodEvent> =
                [of_value, of_limit, of_terms].into_iter().flatten().collect();
            if !warnings.is_empty() && self.warned.borrow_mut().insert(pod.id) {
                for event in warnings {
                    outbox.post(Write::Event(event));
                }
            }
        }
        engine.set_pod(pod);
    }
}

impl Mirror for Pods<'_> {
    type Object = PodObject;
    type Key = PodId;

    fn resource(&self) -> &'static str {
        "pods"
    }

    fn key(&self, pod: &PodObject) -> PodId {
        pod.id()
    }

    fn apply(&self, object: PodObject) {
        let Context { engine, evictions, .. } = self.context;
        if object.is_finished() {
            self.tell_end(&object);
            self.remove(&object.id());
        } else {
            let is_ours = object.scheduler_name() == engine.scheduler_name();
            if !is_ours {
                engine.set_foreign(object.id(), object.node_name().is_none());
            }
            self.tell_engine(&object);
            self.gates.observe(&object);
            self.scale_up.observe(&object);
        }
        if tracking::is_left_untracked(&object.metadata)
            && object.scheduler_name() == engine.scheduler_name()
        {
            evictions.note_untracked(object.address());
        } else {
            evictions.forget_untracked(object.id());
        }
    }

    fn remove(&self, &id: &PodId) {
        let Context { engine, outbox, evictions, .. } = self.context;
        engine.delete_pod(id);
        evictions.forget_untracked(id);
        self.gates.forget(id);
        self.scale_up.forget(id);
        outbox.discard(&Target::ScaleUp(id));
        outbox.discard(&Target::Condition(id));
        outbox.discard(&Target::Explanation(id));
        outbox.discard(&Target::Standing(id));
        outbox.discard(&Target::Estimate(id));
        if self.warned.borrow_mut().remove(&id) {
            for reason in [INVALID_VALUE, INVALID_TIME_LIMIT, INVALID_ANNOTATION] {
                outbox.discard(&Target::Warning(id, reason));
            }
        }
    }

    fn keys(&self) -> Vec<PodId> {
        let mut ids = self.context.engine.pod_ids();
        ids.extend(&*self.warned.borrow());
        ids.extend(self.gates.ids());
        ids
    }

    fn expect_list(&self) {
        self.context.engine.with(|engine| engine.apply(Event::ListingPods));
    }
}
