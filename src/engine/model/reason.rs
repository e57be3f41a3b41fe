/// Why a pod waits, or why it waits no longer, without any figures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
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
    Nominated,
    Placed,
    Released,
}

impl Reason {
    pub const ALL: [Self; 13] = [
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
        Self::Nominated,
        Self::Placed,
        Self::Released,
    ];

    pub fn admits(self) -> bool {
        matches!(self, Self::Nominated | Self::Placed | Self::Released)
    }
}
