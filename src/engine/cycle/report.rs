//! Telling the pods that go on waiting why.

use crate::engine::{
    model::{PodId, Reason, Standing},
    pool::Pool,
    queue::{Fit, Pass},
    world::World,
};

pub fn tell_untold(pool: &mut Pool, world: &mut World) {
    for id in pool.take_untold() {
        match pool.queue.fit_of(id) {
            Some(Fit::Nowhere) => tell_no_room(pool, id, Standing::NoRoom, world),
            Some(Fit::OnReservedNodes) => tell_no_room(pool, id, Standing::NodeReserved, world),
            _ => {}
        }
    }
}

/// Room comes and goes all the time on a busy pool, so a pod that shows why it is held keeps that
/// until its deadline.
pub fn tell_no_room(pool: &Pool, id: PodId, standing: Standing, world: &mut World) {
    let Some(waiter) = pool.queue.get(id) else { return };
    let still_true = world.notices.shown(id).is_some_and(|shown| match shown.reason {
        Reason::Draining => pool.reservations.node_of(id).is_some(),
        Reason::Outbid => {
            waiter.pass == Pass::None
                && shown.deadline == pool.queue.clock(waiter).map(|clock| clock.deadline)
        }
        Reason::NodeReserved => true,
        _ => false,
    });
    if !still_true {
        pool.tell(id, standing, world);
    }
}
