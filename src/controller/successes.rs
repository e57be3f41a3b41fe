//! Pods that have succeeded. The main watch shows only that a pod has gone, and a gang must not
//! count such a member as lost. This watch begins with the first gang.

use std::convert::Infallible;

use kube::Api;

use super::{
    Context,
    watch::{Mirror, Watch},
};
use crate::{
    engine::{PodId, Time},
    k8s::PodObject,
    live::now,
};

pub async fn follow(context: &Context) -> Infallible {
    context.demand.gangs.notified().await;
    let fields =
        format!("spec.schedulerName={},status.phase=Succeeded", context.engine.scheduler_name());
    let api = Api::all(context.client.clone());
    Watch::new(&Successes(context), api, Some(&fields), &context.metrics).follow().await
}

struct Successes<'a>(&'a Context);

impl Mirror for Successes<'_> {
    type Object = PodObject;
    type Key = PodId;

    fn resource(&self) -> &'static str {
        "succeeded-pods"
    }

    fn key(&self, pod: &PodObject) -> PodId {
        pod.id()
    }

    fn apply(&self, object: PodObject) {
        if let Some(pod) = self.0.engine.pod(&object).ok().filter(|pod| pod.marks.is_some()) {
            let finished = object.finished_at().map(|it| Time(it.as_millisecond()));
            let ended = finished.or(object.bound_at()).unwrap_or_else(now);
            self.0.engine.update(|engine| engine.note_success(&pod, ended));
        }
    }

    /// A success stands after the pod is deleted.
    fn remove(&self, _: &PodId) {}

    fn keys(&self) -> Vec<PodId> {
        Vec::new()
    }
}
