//! Prometheus metrics. A series of events is created before its first one, so that `rate` sees that,
//! and no label names a pod or a node.

use std::{
    fmt,
    sync::{Arc, atomic::AtomicU64},
    time::Duration,
};

use prometheus_client::{
    encoding::{prometheus_text, text},
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::{Metric, Registry},
};

use super::{LiveEngine, collector::EngineCollector};
use crate::{
    engine::{Accelerator, Account},
    k8s::usage::Totals,
};

type Labelled<const N: usize, M> = Family<[(&'static str, String); N], M>;

type Seconds = Counter<f64, AtomicU64>;

const OUTCOMES: [&str; 2] = ["ok", "failed"];

#[derive(Debug)]
pub struct Metrics {
    registry: Registry,
    pub leader: Gauge,
    request_duration: Labelled<1, Histogram>,
    request_errors: Labelled<1, Counter>,
    watch_healthy: Labelled<1, Gauge>,
    watch_errors: Labelled<1, Counter>,
    api_writes: Labelled<2, Counter>,
    store_failures: Labelled<1, Counter>,
    policy_ready: Labelled<1, Gauge>,
    solves: Labelled<2, Counter>,
    solve_duration: Labelled<1, Histogram>,
    usage: Labelled<5, Seconds>,
    lost_usage: Labelled<4, Seconds>,
    pool_time: Labelled<3, Seconds>,
}

#[derive(Debug)]
pub struct VerbMetrics {
    pub duration: Histogram,
    pub errors: Counter,
}

#[derive(Debug)]
pub struct WatchMetrics {
    pub healthy: Gauge,
    pub errors: Counter,
}

impl WatchMetrics {
    pub fn note_failure(&self) {
        self.healthy.set(0);
        self.errors.inc();
    }
}

impl Metrics {
    pub fn new(engine: Arc<LiveEngine>) -> Self {
        fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
            let metric = M::default();
            registry.register(name, help, metric.clone());
            metric
        }
        fn add_timer(registry: &mut Registry, name: &str, help: &str) -> Labelled<1, Histogram> {
            // From 50 µs to 13 s.
            let timer: fn() -> _ = || Histogram::new(exponential_buckets(50e-6, 2.0, 19));
            let family = Family::new_with_constructor(timer);
            registry.register(name, help, family.clone());
            family
        }

        let mut registry = Registry::with_prefix("stowage");
        registry.register_collector(Box::new(EngineCollector(engine)));
        let to = &mut registry;
        Self {
            leader: add(to, "leader", "Whether this replica's kube-scheduler holds the lease"),
            request_duration: add_timer(to, "request_duration_seconds", "Time to answer a call"),
            request_errors: add(to, "request_errors", "Calls answered with an error"),
            watch_healthy: add(to, "watch_healthy", "Whether the watch is connected"),
            watch_errors: add(to, "watch_errors", "Failed lists and broken watches"),
            api_writes: add(to, "api_writes", "Attempts to write to the API server"),
            store_failures: add(
                to,
                "store_failures",
                "Failed writes of the SchedulerState and of UsageRecords",
            ),
            policy_ready: add(to, "policy_ready", "Whether the policy can be used"),
            solves: add(to, "solves", "Plans and rounds solved"),
            solve_duration: add_timer(to, "solve_duration_seconds", "Time to solve one"),
            usage: add(to, "usage_seconds", "Time for which pods have held one accelerator"),
            lost_usage: add(
                to,
                "lost_usage_seconds",
                "The part of that time which evictions threw away",
            ),
            pool_time: add(
                to,
                "pool_seconds",
                "Time for which no pod of a policy has held one accelerator",
            ),
            registry,
        }
    }

    pub fn verb(&self, verb: &str) -> VerbMetrics {
        let labels = [("verb", verb.into())];
        VerbMetrics {
            duration: self.request_duration.get_or_create_owned(&labels),
            errors: self.request_errors.get_or_create_owned(&labels),
        }
    }

    pub fn watch(&self, resource: &str) -> WatchMetrics {
        let labels = [("resource", resource.into())];
        WatchMetrics {
            healthy: self.watch_healthy.get_or_create_owned(&labels),
            errors: self.watch_errors.get_or_create_owned(&labels),
        }
    }

    /// For a kind that is no longer served.
    pub fn remove_watch(&self, resource: &str) {
        self.watch_healthy.remove(&[("resource", resource.into())]);
    }

    pub fn api_writes(&self, kind: &str, outcome: &str) -> Counter {
        self.api_writes.get_or_create_owned(&[("kind", kind.into()), ("outcome", outcome.into())])
    }

    pub fn store_failures(&self, kind: &str) -> Counter {
        self.store_failures.get_or_create_owned(&[("kind", kind.into())])
    }

    pub fn set_policy(&self, policy: &str, ready: bool) {
        self.policy_ready.get_or_create(&of_policy(policy)).set(ready.into());
        self.solve_duration.get_or_create_owned(&of_policy(policy));
        for outcome in OUTCOMES {
            self.solves.get_or_create_owned(&of_solve(policy, outcome));
        }
    }

    pub fn remove_policy(&self, policy: &str) {
        self.policy_ready.remove(&of_policy(policy));
        self.solve_duration.remove(&of_policy(policy));
        for outcome in OUTCOMES {
            self.solves.remove(&of_solve(policy, outcome));
        }
    }

    pub fn scrape(&self, exposition: Exposition) -> String {
        let page = fmt::from_fn(|f| match exposition {
            Exposition::Classic => prometheus_text::encode(f, &self.registry),
            Exposition::OpenMetrics => text::encode(f, &self.registry),
        });
        page.to_string()
    }

    pub fn count_usage(&self, added: &Totals) {
        let of_kind =
            |it: &Accelerator| [("resource", it.resource.clone()), ("model", it.model.clone())];
        for (Account { team, namespace, accelerator }, time) in &added.jobs {
            // Prometheus would rename a label called `namespace`.
            let (team, namespace) = (("team", team.clone()), ("pod_namespace", namespace.clone()));
            let [resource, model] = of_kind(accelerator);
            let labels = [team, namespace, resource, model];
            self.lost_usage.get_or_create(&labels).inc_by(time.lost);
            for (standing, seconds) in
                [("guaranteed", time.guaranteed), ("borrowed", time.borrowed)]
            {
                let [team, namespace, resource, model] = labels.clone();
                let labels = [team, namespace, resource, model, ("standing", standing.into())];
                self.usage.get_or_create(&labels).inc_by(seconds);
            }
        }
        for (accelerator, time) in &added.pool {
            for (state, seconds) in
                [("idle", time.idle), ("reserved", time.reserved), ("unmanaged", time.unmanaged)]
            {
                let [resource, model] = of_kind(accelerator);
                self.pool_time
                    .get_or_create(&[resource, model, ("state", state.into())])
                    .inc_by(seconds.max(0.0));
            }
        }
    }

    /// A solve that outlives its policy is not counted.
    pub fn count_solve(&self, policy: &str, failed: bool, took: Duration) {
        if let Some(solves) = self.solves.get(&of_solve(policy, OUTCOMES[usize::from(failed)])) {
            solves.inc();
        }
        if let Some(duration) = self.solve_duration.get(&of_policy(policy)) {
            duration.observe(took.as_secs_f64());
        }
    }
}

/// The format of a scrape.
#[derive(Debug, Clone, Copy)]
pub enum Exposition {
    /// Prometheus' own, which `promtool` and every scraper read.
    Classic,
    OpenMetrics,
}

impl Exposition {
    pub fn accepted_by(accept: Option<&str>) -> Self {
        let is_asked_for = accept.is_some_and(|it| it.contains("application/openmetrics-text"));
        if is_asked_for { Self::OpenMetrics } else { Self::Classic }
    }

    pub fn content_type(self) -> &'static str {
        match self {
            Self::Classic => prometheus_text::CONTENT_TYPE,
            Self::OpenMetrics => "application/openmetrics-text; version=1.0.0; charset=utf-8",
        }
    }
}

fn of_policy(policy: &str) -> [(&'static str, String); 1] {
    [("policy", policy.into())]
}

fn of_solve(policy: &str, outcome: &str) -> [(&'static str, String); 2] {
    [("policy", policy.into()), ("outcome", outcome.into())]
}
