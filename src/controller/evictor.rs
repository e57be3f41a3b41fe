//! Carries out the engine's evictions, through the Eviction API.
//!
//! That API takes one pod at a time, and its dry run does not add up what several would take from
//! one disruption budget. So the budgets are read too, and nothing goes until all may.

use std::{convert::Infallible, time::Duration};

use futures::{StreamExt, stream};
use k8s_openapi::api::{core::v1::Pod, policy::v1::PodDisruptionBudget};
use kube::{
    Api, Client, ResourceExt,
    api::{ListParams, PostParams},
};
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::{Context, context::Task, event::PodEvent, tracking, write::Write};
use crate::{
    engine::{Address, Event, Eviction, EvictionOutcome, PodId, Victim},
    human::root_cause,
    k8s::selector,
};

const CALLS_AT_ONCE: usize = 8;
/// An eviction that cannot be checked in this time is out of date, and the engine chooses anew.
const CHECKED_WITHIN: Duration = Duration::from_secs(20);
/// Evicting a pod twice does no harm, so a call whose outcome is unknown is made again.
const RETRIES: usize = 2;
const RETRY_AFTER: Duration = Duration::from_millis(500);

/// A victim that may not go, and why.
type Refusal = (PodId, String);

#[derive(Debug, Default)]
struct Answers {
    evicted: Vec<PodId>,
    gone: Vec<PodId>,
    refusals: Vec<Refusal>,
}

/// One eviction at a time, or two could each count on the same budget.
pub async fn run(context: &Context) -> Infallible {
    loop {
        let eviction = match context.evictions.next().await {
            Task::Evict(eviction) => eviction,
            Task::Track(pod) => {
                track_again(pod, context).await;
                continue;
            }
        };
        if eviction.is_observed {
            tell_victims(&eviction, |_| true, context);
            continue;
        }
        let Answers { evicted, gone, refusals } = carry_out(&eviction, context).await;
        tell_victims(&eviction, |victim| evicted.contains(&victim.pod.id), context);
        if let Some((victim, cause)) = refusals.first() {
            let (namespace, pod) = (&eviction.for_pod.namespace, &eviction.for_pod.name);
            warn!(namespace, pod, cause, "an eviction for this pod was refused");
            // The cause names the victim or its budget, which only that namespace may learn.
            let is_own = eviction
                .victims
                .iter()
                .any(|it| it.pod.id == *victim && it.pod.namespace == *namespace);
            let event = PodEvent::eviction_refused(&eviction, is_own.then_some(cause));
            context.outbox.post(Write::Event(event));
        }
        let refused = refusals.into_iter().map(|(pod, _)| pod).collect();
        let outcome = EvictionOutcome { evicted, gone, refused };
        context.engine.update(|engine| engine.apply(Event::Evicted(&eviction, &outcome)));
    }
}

/// For a pod that an eviction may have left untracked, by being refused or cut short. Only the leader
/// does this, and only between its evictions, so that it undoes none that is under way.
async fn track_again(pod: Address, context: &Context) {
    if context.term.is_running() {
        let Err(cause) = tracking::track(&pod, &context.client).await else { return };
        warn!(
            namespace = pod.namespace,
            pod = pod.name,
            cause,
            "could not have its Job count this pod again, and will retry"
        );
    }
    context.evictions.note_untracked(pod);
    sleep(RETRY_AFTER).await;
}

async fn carry_out(eviction: &Eviction, context: &Context) -> Answers {
    let Context { client, engine, term, .. } = context;
    let is_wanted =
        || term.is_running() && engine.settle(|engine| engine.state().still_wants(eviction));
    let check = async {
        term.running().await;
        if !is_wanted() {
            return None;
        }
        let refusals = evict_each(&eviction.victims, true, client).await.refusals;
        Some(if refusals.is_empty() {
            over_budget(&eviction.victims, client).await
        } else {
            refusals
        })
    };
    match timeout(CHECKED_WITHIN, check).await.ok().flatten() {
        Some(refusals) if refusals.is_empty() && is_wanted() => {
            let untracked = untrack_each(&eviction.victims, client).await;
            if !untracked.refusals.is_empty() || !is_wanted() {
                return untracked;
            }
            let running = eviction.victims.iter().filter(|it| !untracked.gone.contains(&it.pod.id));
            let mut answers = evict_each(running, false, client).await;
            answers.gone.extend(untracked.gone);
            answers
        }
        refusals => Answers { refusals: refusals.unwrap_or_default(), ..Answers::default() },
    }
}

/// Returns the victims that have ended by themselves, and those whose Job would still count their
/// eviction.
async fn untrack_each(victims: &[Victim], client: &Client) -> Answers {
    let calls = victims.iter().map(async |it| (&it.pod, tracking::untrack(&it.pod, client).await));
    let (mut answers, mut all) = (stream::iter(calls).buffered(CALLS_AT_ONCE), Answers::default());
    while let Some((Address { id, namespace, name, .. }, answer)) = answers.next().await {
        match answer {
            Ok(true) => {}
            Ok(false) => all.gone.push(*id),
            Err(cause) => all.refusals.push((
                *id,
                format!(
                    "pod {namespace}/{name} cannot be taken out of its Job's accounts: {cause}"
                ),
            )),
        }
    }
    all
}

async fn evict_each(
    victims: impl IntoIterator<Item = &Victim>,
    is_dry_run: bool,
    client: &Client,
) -> Answers {
    let calls = victims.into_iter().map(async |it| (&it.pod, evict(it, is_dry_run, client).await));
    let mut answers = stream::iter(calls).buffered(CALLS_AT_ONCE);
    let (mut evicted, mut gone, mut refusals) = (Vec::new(), Vec::new(), Vec::new());
    while let Some((pod, answer)) = answers.next().await {
        match answer {
            Ok(()) => evicted.push(pod.id),
            Err(error) if has_gone(&error) => gone.push(pod.id),
            Err(error) => {
                let cause = format!("pod {}/{}: {}", pod.namespace, pod.name, cause_of(&error));
                refusals.push((pod.id, cause));
            }
        }
    }
    Answers { evicted, gone, refusals }
}

async fn evict(Victim { pod, .. }: &Victim, is_dry_run: bool, client: &Client) -> kube::Result<()> {
    let pods = Api::<Pod>::namespaced(client.clone(), &pod.namespace);
    let params = PostParams { dry_run: is_dry_run, field_manager: None };
    // The UID keeps it off a later pod of the same name.
    let body = json!({
        "apiVersion": "policy/v1",
        "kind": "Eviction",
        "metadata": {"name": pod.name, "namespace": pod.namespace},
        "deleteOptions": {"preconditions": {"uid": pod.uid}},
    });
    let mut retries = RETRIES;
    loop {
        match pods.create_subresource::<_, Value>("eviction", &pod.name, &params, &body).await {
            Err(error) if retries > 0 && !is_final(&error) => retries -= 1,
            answer => return answer.map(drop),
        }
        sleep(RETRY_AFTER).await;
    }
}

/// A conflict over the UID means that another pod has the name by now.
fn has_gone(error: &kube::Error) -> bool {
    let kube::Error::Api(status) = error else { return false };
    status.code == 404 || (status.code == 409 && status.message.contains("UID"))
}

fn is_final(error: &kube::Error) -> bool {
    matches!(error, kube::Error::Api(status) if status.code <= 500)
}

/// The API server names a budget only among the details.
fn cause_of(error: &kube::Error) -> String {
    let kube::Error::Api(status) = error else { return root_cause(error) };
    let causes = status.details.iter().flat_map(|details| &details.causes);
    causes.map(|cause| &cause.message).next().unwrap_or(&status.message).clone()
}

/// The victims that a budget would let go one by one, but not together.
async fn over_budget(victims: &[Victim], client: &Client) -> Vec<Refusal> {
    let mut victims: Vec<&Victim> = victims.iter().collect();
    victims.sort_by_key(|victim| &victim.pod.namespace);
    let mut refusals = Vec::new();
    for victims in victims.chunk_by(|a, b| a.pod.namespace == b.pod.namespace) {
        let [first, _, ..] = victims else { continue };
        let budgets = Api::<PodDisruptionBudget>::namespaced(client.clone(), &first.pod.namespace);
        match budgets.list(&ListParams::default()).await {
            Ok(budgets) => refusals.extend(budgets.iter().flat_map(|it| beyond(it, victims))),
            Err(error) => {
                let cause = format!("the disruption budgets cannot be read: {}", cause_of(&error));
                refusals.extend(victims.iter().map(|victim| (victim.pod.id, cause.clone())));
            }
        }
    }
    refusals
}

/// One victim has passed its dry run, which a pod that is not ready can do with no budget left.
fn beyond(budget: &PodDisruptionBudget, victims: &[&Victim]) -> Vec<Refusal> {
    let Some(written) = budget.spec.as_ref().and_then(|it| it.selector.as_ref()) else {
        return Vec::new();
    };
    let selector = selector(written).unwrap_or_default();
    let covered: Vec<_> = victims.iter().filter(|it| selector.matches(&it.labels)).collect();
    let allowed = budget.status.as_ref().and_then(|it| it.disruptions_allowed).unwrap_or(0);
    let cause = format!(
        "the disruption budget {}/{} allows {allowed} of the {} that would have to go",
        budget.namespace().unwrap_or_default(),
        budget.name_any(),
        covered.len()
    );
    let beyond = covered.iter().skip(usize::try_from(allowed).unwrap_or(0).max(1));
    beyond.map(|victim| (victim.pod.id, cause.clone())).collect()
}

fn tell_victims(eviction: &Eviction, is_told: impl Fn(&Victim) -> bool, context: &Context) {
    for victim in eviction.victims.iter().filter(|victim| is_told(victim)) {
        let event = PodEvent::evicted(victim, eviction);
        let for_pod = format!("{}/{}", eviction.for_pod.namespace, eviction.for_pod.name);
        info!(
            namespace = victim.pod.namespace,
            pod = victim.pod.name,
            for_pod,
            "{}",
            event.message
        );
        context.outbox.post(Write::Event(event));
    }
}
