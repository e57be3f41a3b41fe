//! Whether this replica leads. The kube-scheduler beside it runs the election, and we only look on.

use std::{convert::Infallible, future::pending, str::FromStr, time::Duration};

use k8s_openapi::api::coordination::v1::Lease;
use kube::Api;
use tracing::info;

use super::{
    Context,
    watch::{Mirror, Watch},
};
use crate::{
    engine::{Event, Time},
    live::now,
};

#[derive(Debug, Clone)]
pub struct Election {
    pub lease: LeaseName,
    /// kube-scheduler holds the lease as `<host name>_<random>`, and this is that host name.
    pub identity: String,
}

#[derive(Debug, Clone)]
pub struct LeaseName {
    pub namespace: String,
    pub name: String,
}

impl FromStr for LeaseName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split('/').collect::<Vec<_>>()[..] {
            [namespace, name] if !namespace.is_empty() && !name.is_empty() => {
                Ok(Self { namespace: namespace.into(), name: name.into() })
            }
            _ => Err("expected NAMESPACE/NAME"),
        }
    }
}

/// With no election, the term never ends.
pub async fn follow(context: &Context, election: Option<&Election>) -> Infallible {
    let Some(Election { lease, identity }) = election else {
        lead_until(context, Time(i64::MAX));
        return pending().await;
    };
    context.engine.set_lease_holder(false);
    let api = Api::namespaced(context.client.clone(), &lease.namespace);
    let (leases, name) = (Leases { context, identity }, format!("metadata.name={}", lease.name));
    Watch::new(&leases, api, Some(&name), &context.metrics).follow().await
}

fn lead_until(context: &Context, end: Time) {
    context.term.end_at(end);
    context.engine.update(|engine| engine.apply(Event::Leading(true)));
}

/// Keeps the log and the metric in step with the term.
pub async fn report(context: &Context) -> Infallible {
    loop {
        context.term.running().await;
        context.metrics.leader.set(1);
        info!("leading");
        context.term.ended().await;
        context.metrics.leader.set(0);
        info!("no longer leading");
    }
}

struct Leases<'a> {
    context: &'a Context,
    identity: &'a str,
}

impl Mirror for Leases<'_> {
    type Object = Lease;
    type Key = ();

    fn resource(&self) -> &'static str {
        "leases"
    }

    fn key(&self, _: &Lease) {}

    fn apply(&self, lease: Lease) {
        let end = held_until(&lease, self.identity);
        self.context.engine.set_lease_holder(end.is_some());
        match end.filter(|&end| end > now()) {
            Some(end) => lead_until(self.context, end),
            None => self.remove(&()),
        }
    }

    fn remove(&self, (): &()) {
        self.context.term.end_at(Time::default());
        if self.context.engine.stand_by() {
            self.context.outbox.discard_verdicts();
        }
    }

    fn keys(&self) -> Vec<()> {
        vec![()]
    }
}

/// Our own kube-scheduler shares our clock, so its renewal time can be taken as it is.
fn held_until(lease: &Lease, identity: &str) -> Option<Time> {
    let spec = lease.spec.as_ref()?;
    spec.holder_identity.as_ref()?.strip_prefix(identity)?.strip_prefix('_')?;
    let duration = Duration::from_secs(spec.lease_duration_seconds?.try_into().ok()?);
    Some(Time(spec.renew_time.as_ref()?.0.as_millisecond()) + duration)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_lease_is_ours_only_if_the_whole_host_name_matches() {
        for (holder, expected) in [
            ("stowage-1_c0ffee", Some(Time(25_000))),
            ("stowage-12_c0ffee", None),
            ("stowage-2_c0ffee", None),
            ("", None),
        ] {
            let spec = json!({
                "holderIdentity": holder,
                "leaseDurationSeconds": 15,
                "renewTime": "1970-01-01T00:00:10.000000Z",
            });
            let lease = serde_json::from_value(json!({"spec": spec})).unwrap();
            assert_eq!(held_until(&lease, "stowage-1"), expected, "{holder}");
        }
    }
}
