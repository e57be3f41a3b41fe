//! `ResourceQuota`s, on their way into the engine. Scheduling does not wait for them.

use std::convert::Infallible;

use kube::{Api, ResourceExt};

use super::{
    Context,
    watch::{Mirror, Watch},
};
use crate::{
    engine::{Event, Profile, QuotaId},
    k8s::QuotaObject,
};

pub async fn follow(context: &Context) -> Infallible {
    let api = Api::all(context.client.clone());
    Watch::new(&Quotas(context), api, None, &context.metrics).follow().await
}

struct Quotas<'a>(&'a Context);

impl Mirror for Quotas<'_> {
    type Object = QuotaObject;
    type Key = QuotaId;

    fn resource(&self) -> &'static str {
        "resourcequotas"
    }

    fn key(&self, quota: &QuotaObject) -> QuotaId {
        (Profile::namespace_id(&quota.namespace().unwrap_or_default()), quota.name_any())
    }

    fn apply(&self, object: QuotaObject) {
        let (id, quota) = (self.key(&object), object.to_quota());
        self.0.engine.update(|engine| engine.apply(Event::Quota(id, quota)));
    }

    fn remove(&self, id: &QuotaId) {
        self.0.engine.update(|engine| engine.apply(Event::Quota(id.clone(), None)));
    }

    fn keys(&self) -> Vec<QuotaId> {
        self.0.engine.with(|engine| engine.state().quota_ids().cloned().collect())
    }
}
