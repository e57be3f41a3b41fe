//! The reasons that are published on pending pods.

/// Why a pod waits, or why it waits no longer, without any figures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Reason {
    NoRoom,
    NoUsableNode,
    TooLarge,
    NodeReserved,
    InWindow,
    Sampled,
    Refused,
    Outbid,
    Draining,
    Evicting,
    Unclaimed,
    VolumeNotReady,
    GangIncomplete,
    GangInvalid,
    GangBlocked,
    GangRefused,
    GangNoRoom,
    GangTooLarge,
    GangOverShare,
    Withheld,
    BeyondGangSize,
    GangShrunk,
    AwaitsHead,
    AtLimit,
    AboveLimit,
    WillNotBorrow,
    OnHold,
    Nominated,
    Placed,
    Released,
}

impl Reason {
    pub const ALL: [Self; 30] = [
        Self::NoRoom,
        Self::NoUsableNode,
        Self::TooLarge,
        Self::NodeReserved,
        Self::InWindow,
        Self::Sampled,
        Self::Refused,
        Self::Outbid,
        Self::Draining,
        Self::Evicting,
        Self::Unclaimed,
        Self::VolumeNotReady,
        Self::GangIncomplete,
        Self::GangInvalid,
        Self::GangBlocked,
        Self::GangRefused,
        Self::GangNoRoom,
        Self::GangTooLarge,
        Self::GangOverShare,
        Self::Withheld,
        Self::BeyondGangSize,
        Self::GangShrunk,
        Self::AwaitsHead,
        Self::AtLimit,
        Self::AboveLimit,
        Self::WillNotBorrow,
        Self::OnHold,
        Self::Nominated,
        Self::Placed,
        Self::Released,
    ];

    pub fn waits_for_its_turn(self) -> bool {
        use Reason::{Draining, GangNoRoom, InWindow, NoRoom, NodeReserved, Outbid};
        matches!(self, NoRoom | GangNoRoom | NodeReserved | InWindow | Draining | Outbid)
    }

    /// Whether only kube-scheduler can take the pod further, so that it must not stay behind our
    /// gate. That includes a pod that no node could hold, which an autoscaler has to see.
    pub fn needs_kube_scheduler(self) -> bool {
        use Reason::{
            GangBlocked, GangRefused, GangTooLarge, NoUsableNode, TooLarge, Unclaimed,
            VolumeNotReady,
        };
        self.admits()
            || matches!(self, NoUsableNode | TooLarge | GangTooLarge)
            || matches!(self, Unclaimed | VolumeNotReady | GangBlocked | GangRefused)
    }

    /// Whether the pod would go on waiting however many nodes were added.
    pub fn is_bound_by_terms(self) -> bool {
        matches!(self, Self::AtLimit | Self::AboveLimit | Self::WillNotBorrow | Self::OnHold)
    }

    pub fn admits(self) -> bool {
        matches!(self, Self::Nominated | Self::Placed | Self::Released)
    }
}
