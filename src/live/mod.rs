//! What the parts of `stowage serve` share: the engine on the wall clock, and the metrics.

pub mod admin;
mod claimants;
mod collector;
mod departed;
pub mod metrics;
mod passes;
#[cfg(test)]
mod tests;

use std::{
    sync::{
        Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

pub use claimants::Access;
use claimants::Claimants;
use departed::Departed;
use jiff::Timestamp;
use passes::Passes;
use tokio::{
    sync::{Notify, oneshot, watch},
    time::timeout,
};

use crate::{
    engine::{Address, Engine, Event, Node, Permit, Pod, PodId, PodState, Time},
    k8s::{
        ClaimRef, ObjectError, PodObject, condition,
        devices::{IdleClaim, Inventory},
        shed_large_rules,
    },
};

/// A call from kube-scheduler proves for this long that it leads, whatever the lease watch says.
const CALL_PROVES_LEAD_FOR: Duration = Duration::from_secs(5);

/// Our watch may show this much later than kube-scheduler knows it that it has won the lease.
const LEASE_SEEN_WITHIN: Duration = Duration::from_secs(2);

/// A binding fails if its allocation takes longer to show, and kube-scheduler tries the pod again.
const ALLOCATION_SEEN_WITHIN: Duration = Duration::from_secs(10);

/// The engine behind a lock. Nothing that waits, solves or parses may run under it.
#[derive(Debug)]
pub struct LiveEngine {
    scheduler_name: String,
    state: Mutex<State>,
    /// Selectors are evaluated under this lock, which is taken before the engine's.
    claimants: Mutex<Claimants>,
    changed: Notify,
    inventory_changed: Notify,
    synced: AtomicBool,
    /// Whether the lease, as last seen, names another replica or none.
    is_standby: watch::Sender<bool>,
}

#[derive(Debug, Default)]
struct State {
    engine: Engine,
    departed: Departed,
    passes: Passes,
    last_call: Option<Instant>,
    /// The bind calls that wait for the rest of their gang.
    awaiting_permit: Vec<(PodId, oneshot::Sender<bool>)>,
}

impl State {
    fn answer_permits(&mut self) {
        let status = |&(id, _): &(PodId, _)| self.engine.state().permit_of(id);
        for call in self.awaiting_permit.extract_if(.., |call| status(call) != Permit::Pending) {
            let is_granted = status(&call) == Permit::Granted;
            // The caller may have hung up.
            call.1.send(is_granted).ok();
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("Stowage has not finished reading the cluster")]
pub struct NotSynced;

/// Why a pod is not to be bound.
#[derive(Debug, thiserror::Error)]
pub enum Denial {
    #[error("not bound, as this replica of Stowage does not lead")]
    Standby,
    #[error("not bound, as Stowage has not just passed it for this node")]
    NotPassed,
    #[error(
        "not bound, as its whole gang cannot start yet (see the condition stowage.dev/Admitted)"
    )]
    GangStays,
    #[error("not bound, as a device of its resource claims is allocated to another claim too")]
    AllocatedTwice,
    #[error("not bound, as Stowage's watch of ResourceClaims has not shown its allocation")]
    AllocationUnseen,
    #[error(transparent)]
    NotSynced(#[from] NotSynced),
}

impl LiveEngine {
    pub fn new(scheduler_name: String, seed: u64) -> Self {
        Self {
            scheduler_name,
            state: Mutex::new(State { engine: Engine::new(seed), ..State::default() }),
            claimants: Mutex::default(),
            changed: Notify::new(),
            inventory_changed: Notify::new(),
            synced: AtomicBool::new(false),
            is_standby: watch::Sender::new(false),
        }
    }

    pub fn scheduler_name(&self) -> &str {
        &self.scheduler_name
    }

    /// The pod as the engine wants it, with its devices and what it shows of an earlier hold.
    pub fn pod(&self, object: &PodObject) -> Result<Pod, ObjectError> {
        self.read(object, |claimants, pod, claims| claimants.count(&pod, &claims))
    }

    /// The same for a pod that the watch shows. The engine is told when its devices change.
    pub fn watched_pod(&self, object: &PodObject) -> Result<Pod, ObjectError> {
        self.read(object, Claimants::follow)
    }

    fn read(
        &self,
        object: &PodObject,
        count: impl FnOnce(&mut Claimants, Pod, Vec<ClaimRef>) -> Pod,
    ) -> Result<Pod, ObjectError> {
        let mut pod = object.to_pod(&self.scheduler_name)?;
        if let PodState::Waiting(progress) = &mut pod.state {
            condition::recall(object, progress);
        }
        shed_large_rules(&mut pod);
        // The devices of other schedulers' pods are counted from their claims alone.
        let claims = object.resource_claims();
        if object.scheduler_name() != self.scheduler_name || !Inventory::concerns(&pod, &claims) {
            return Ok(pod);
        }
        Ok(self.with_claimants(|claimants| count(claimants, pod, claims)))
    }

    pub fn set_node(&self, node: Node) {
        let mut claimants = self.lock_claimants();
        let devices = claimants.devices_of(&node.name);
        self.update(|engine| engine.apply(Event::Node(Node { devices, ..node })));
    }

    /// Looks at the inventory of devices or changes it, and tells the engine what follows.
    pub fn with_inventory<T>(&self, action: impl FnOnce(&mut Inventory) -> T) -> T {
        let outcome = self.with_claimants(|claimants| action(&mut claimants.inventory));
        self.inventory_changed.notify_waiters();
        outcome
    }

    pub fn device_access(&self) -> Access {
        self.lock_claimants().access()
    }

    pub fn set_device_access(&self, access: Access) {
        self.with_claimants(|claimants| claimants.set_access(access));
    }

    /// The pods whose devices cannot be counted, each once, with the cause.
    pub fn take_uncounted(&self) -> Vec<(Address, String)> {
        self.lock_claimants().take_warnings()
    }

    /// Every pod that the watch has shown and that still matters.
    pub fn pod_ids(&self) -> Vec<PodId> {
        let claimants: Vec<PodId> = self.lock_claimants().ids().collect();
        let state = self.lock();
        state.engine.state().pod_ids().chain(state.passes.foreign()).chain(claimants).collect()
    }

    /// The claims that still have devices after their pods' bindings were stopped.
    pub fn abandoned_claims(&self) -> Vec<IdleClaim> {
        self.lock_claimants()
            .abandoned_claims(|pod| self.with(|engine| engine.state().was_stopped(pod)))
    }

    /// Says whether a pod that the watch shows is pending under another scheduler.
    pub fn set_foreign(&self, id: PodId, is_foreign: bool) {
        self.lock().passes.set_foreign(id, is_foreign);
    }

    /// Says which nodes a filter call has passed for a pod, and so which it may be bound to.
    pub fn pass(&self, id: PodId, nodes: &[&str]) {
        self.lock().passes.grant(id, nodes, now());
    }

    /// Says whether the lease names this replica.
    pub fn set_lease_holder(&self, is_holder: bool) {
        self.is_standby.send_replace(!is_holder);
    }

    /// Whether it is for us to say when the pod starts, or may be once its claims have shown.
    pub fn governs(&self, id: PodId) -> bool {
        let claimants = self.lock_claimants();
        claimants.is_unready(id) || self.with(|engine| engine.state().governs(id))
    }

    /// The address of a pod that is or was [governed](Self::governs), for as long as it waits.
    pub fn address_of(&self, id: PodId) -> Option<Address> {
        let claimants = self.lock_claimants();
        let of_engine = || self.with(|engine| engine.state().waiting_pod(id).map(Address::of));
        claimants.pod(id).map(Address::of).or_else(of_engine)
    }

    fn with_claimants<T>(&self, action: impl FnOnce(&mut Claimants) -> T) -> T {
        let mut claimants = self.lock_claimants();
        let outcome = action(&mut claimants);
        let news = claimants.take_news();
        self.update(|engine| news.tell(engine));
        outcome
    }

    /// Uses the engine in a way that leaves nothing to settle.
    pub fn with<T>(&self, action: impl FnOnce(&mut Engine) -> T) -> T {
        action(&mut self.lock().engine)
    }

    /// Tells the engine something, and wakes whoever waits in [`Self::changed`].
    pub fn update<T>(&self, change: impl FnOnce(&mut Engine) -> T) -> T {
        let outcome = self.with(change);
        self.changed.notify_one();
        outcome
    }

    pub fn set_pod(&self, pod: Pod) {
        let mut state = self.lock();
        // Restoring etcd brings deleted pods back.
        state.departed.remove(pod.id);
        state.engine.apply(Event::Pod(pod));
        self.changed.notify_one();
    }

    pub fn delete_pod(&self, id: PodId) {
        self.lock_claimants().forget(id);
        let mut state = self.lock();
        state.departed.insert(id);
        state.passes.forget(id);
        state.engine.apply(Event::PodGone(id));
        self.changed.notify_one();
    }

    /// Serves a call about a pod, unless that pod is gone. kube-scheduler calls only while it leads.
    pub fn answer<T>(
        &self,
        about: PodId,
        call: impl FnOnce(&mut Engine) -> T,
    ) -> Result<Option<T>, NotSynced> {
        if !self.is_synced() {
            return Err(NotSynced);
        }
        let mut state = self.lock();
        state.last_call = Some(Instant::now());
        state.engine.apply(Event::Leading(true));
        let answer = (!state.departed.contains(about)).then(|| call(&mut state.engine));
        drop(state);
        self.changed.notify_one();
        Ok(answer)
    }

    /// Whether a pod may be bound. For a member of a gang that is known once all of them have asked,
    /// or one of them never will.
    pub async fn permit(&self, id: PodId, node: &str) -> Result<(), Denial> {
        if !self.is_synced() {
            return Err(NotSynced.into());
        }
        self.until_allocation_shows(id, node, ALLOCATION_SEEN_WITHIN).await?;
        let mut is_standby = self.is_standby.subscribe();
        if timeout(LEASE_SEEN_WITHIN, is_standby.wait_for(|&is_standby| !is_standby)).await.is_err()
        {
            return Err(Denial::Standby);
        }
        let (reply, answer) = oneshot::channel();
        {
            let mut state = self.lock();
            if !state.passes.redeem(id, node, now()) {
                return Err(Denial::NotPassed);
            }
            if state.engine.state().shares_devices_by_mistake(id, Some(node)) {
                return Err(Denial::AllocatedTwice);
            }
            if !state.engine.state().needs_permit(id) {
                return Ok(());
            }
            state.awaiting_permit.push((id, reply));
            if state.engine.permit(id, node) != Permit::Pending {
                state.answer_permits();
            }
        }
        self.changed.notify_one();
        answer.await.unwrap_or(false).then_some(()).ok_or(Denial::GangStays)
    }

    /// kube-scheduler stores a pod's allocation before it asks to bind it. A watch keeps the order of
    /// writes, so once that has shown, so has any earlier claim on the same devices.
    async fn until_allocation_shows(
        &self,
        id: PodId,
        node: &str,
        within: Duration,
    ) -> Result<(), Denial> {
        let on_the_node = async {
            loop {
                let news = self.inventory_changed.notified();
                if !self.with(|engine| engine.state().awaits_allocation(id, node)) {
                    return;
                }
                news.await;
            }
        };
        let has_shown = timeout(within, on_the_node).await.is_ok()
            || self.lock_claimants().inventory.has_remote_devices_for(id);
        has_shown.then_some(()).ok_or(Denial::AllocationUnseen)
    }

    /// Runs the engine's cycle, answers the calls that it has settled, and then looks at the engine.
    pub fn settle<T>(&self, look: impl FnOnce(&mut Engine) -> T) -> T {
        let mut state = self.lock();
        state.engine.run_cycle();
        state.answer_permits();
        look(&mut state.engine)
    }

    /// Stops giving verdicts, unless kube-scheduler still asks for them. Returns whether it did.
    pub fn stand_by(&self) -> bool {
        let mut state = self.lock();
        let asked = state.last_call.is_some_and(|call| call.elapsed() < CALL_PROVES_LEAD_FOR);
        let stops = state.engine.state().is_leading() && !asked;
        if stops {
            state.engine.apply(Event::Leading(false));
            state.passes.revoke_all();
            state.answer_permits();
        }
        stops
    }

    /// Returns once there has been an update since it last returned.
    pub async fn changed(&self) {
        self.changed.notified().await;
    }

    pub fn mark_synced(&self) {
        self.update(|engine| engine.apply(Event::Synced));
        self.synced.store(true, Ordering::Release);
    }

    pub fn is_synced(&self) -> bool {
        self.synced.load(Ordering::Acquire)
    }

    fn lock_claimants(&self) -> MutexGuard<'_, Claimants> {
        self.claimants.lock().expect("the inventory has panicked")
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        // A half-changed engine must give no verdict. A restart rebuilds it from the API server.
        let mut state = self.state.lock().expect("the engine has panicked");
        state.engine.apply(Event::Time(now()));
        state
    }
}

pub fn now() -> Time {
    Time(Timestamp::now().as_millisecond())
}

/// How long it is until `time`, or zero if that has passed.
pub fn time_until(time: Time) -> Duration {
    time.since(now())
}
