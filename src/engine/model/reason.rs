/// Why a pod waits, or why it waits no longer, without any figures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    NoRoom,
    NodeReserved,
    Sampled,
    Refused,
    Outbid,
    Draining,
    Unclaimed,
    Placed,
    Released,
}

impl Reason {
    pub const ALL: [Self; 9] = [
        Self::NoRoom,
        Self::NodeReserved,
        Self::Sampled,
        Self::Refused,
        Self::Outbid,
        Self::Draining,
        Self::Unclaimed,
        Self::Placed,
        Self::Released,
    ];

    pub fn admits(self) -> bool {
        matches!(self, Self::Placed | Self::Released)
    }
}
