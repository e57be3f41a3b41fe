/// Why a pod waits, or why it waits no longer, without any figures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Reason {
    NoRoom,
    NoUsableNode,
    TooLarge,
    NodeReserved,
    Sampled,
    Refused,
    Outbid,
    Draining,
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
    Nominated,
    Placed,
    Released,
}

impl Reason {
    pub const ALL: [Self; 22] = [
        Self::NoRoom,
        Self::NoUsableNode,
        Self::TooLarge,
        Self::NodeReserved,
        Self::Sampled,
        Self::Refused,
        Self::Outbid,
        Self::Draining,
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
        Self::Nominated,
        Self::Placed,
        Self::Released,
    ];

    pub fn admits(self) -> bool {
        matches!(self, Self::Nominated | Self::Placed | Self::Released)
    }
}
