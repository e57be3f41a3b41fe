//! Resolution of a pod's gang references and its owners' specs into the gang that it belongs to.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    GangRefs, GroupId, MAX_GANG_SIZE, Maker, Named, Owner, OwnerId, Pod, Size, Time, Timing,
};

/// What an owner says of its pods.
#[derive(Debug, Clone, PartialEq)]
pub struct OwnerSpec {
    /// Whether the owner asks for its pods to be a gang, or why that cannot be told.
    pub asks: Result<bool, String>,
    pub topology: Option<String>,
    /// The priority of a `PodGroup` that names a `PriorityClass`. It stands for those of its pods.
    pub priority: Option<i32>,
    pub priority_class: Option<String>,
    /// A sentence for each field that asks for what Stowage does not do.
    pub ignored: Vec<String>,
    /// The owner's phases. Each ends before the next is created, so each is a gang of its own.
    pub phases: Vec<Phase>,
    pub timing: Timing,
    /// The Job's progress, if the owner is a Job.
    pub job: Option<JobProgress>,
}

/// What the Job controller will do about a Job's pods.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct JobProgress {
    pub created: Time,
    /// How many fewer pods it runs at once than at first, because few completions remain.
    pub retired: usize,
    /// Whether it replaces a pod that is lost: it is neither suspended nor finished.
    pub is_active: bool,
    /// Whether its `podFailurePolicy` could end it over a pod that is evicted.
    pub fails_on_eviction: bool,
    /// Whether it fails at a deadline, which would go on running during a pause.
    pub has_deadline: bool,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Phase {
    /// The names of the phase's pod sets. It is empty if the owner does not name them.
    pub roles: Vec<String>,
    pub gang_size: GangSize,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct GangSize {
    /// How many pods must start together.
    pub size: usize,
    /// Whether the size already shrinks as members succeed.
    pub is_net: bool,
    /// The members that are created only once the others run, in order.
    pub later: Vec<Later>,
    /// By task, how many of those pods must be of that task.
    pub minimums: BTreeMap<String, usize>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Later {
    pub count: usize,
    /// The template of these members. With `None` they are taken to be like the first member.
    pub template: Option<Arc<Pod>>,
    pub role: String,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Membership {
    pub gang: GroupId,
    pub name: String,
    pub topology: Option<String>,
    /// The priority of its `PodGroup`, if that has one.
    pub priority: Option<i32>,
    pub gang_size: Result<GangSize, Fault>,
    /// Whether the gang's id is that of one run of its owner, so that no later job has it.
    pub is_one_run: bool,
}

/// Why a gang's size is not known.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fault {
    /// This owner has yet to be read.
    Unread(String),
    Invalid(String),
}

/// What is known of an owner.
#[derive(Debug, Clone, Copy)]
pub enum Lookup<'a> {
    Found(&'a OwnerSpec),
    /// The owner has not been seen, but may yet be.
    Awaited,
    Missing,
    /// The API server does not serve the owner's kind, or does not let us read it.
    Unserved,
}

impl GangSize {
    pub fn of(size: usize) -> Self {
        Self { size, ..Self::default() }
    }

    /// A gang with one leader, whose other members are like it and are created once it runs.
    fn led(size: usize) -> Self {
        let rest = Later { count: size.saturating_sub(1), template: None, role: String::new() };
        Self { later: vec![rest], ..Self::of(size) }
    }

    /// How many members must exist before any can start.
    pub fn first_stage(&self) -> usize {
        self.later.iter().fold(self.size, |size, later| size.saturating_sub(later.count)).max(1)
    }
}

impl Membership {
    /// Resolves a pod's membership, or `None` if it is in no gang. `is_new` means only just seen.
    pub fn of<'a>(
        gang_refs: &GangRefs,
        is_new: bool,
        look_up: impl Fn(OwnerId) -> Lookup<'a>,
    ) -> Option<Self> {
        let mut membership =
            gang_refs.gangs.iter().find_map(|it| Self::named(it, gang_refs, &look_up));
        let mut may_lead = gang_refs.may_lead && !is_new;
        for maker in &gang_refs.makers {
            match (look_up(maker.owner.id), &mut membership) {
                (_, Some(_)) if !maker.has_stages => {}
                (Lookup::Awaited, _) => {
                    let unread = Err(Fault::Unread(title(&maker.owner)));
                    let gang = membership.unwrap_or_else(|| Self::made_by(maker, gang_refs));
                    return Some(Self { gang_size: unread, ..gang });
                }
                (Lookup::Found(owner_spec), None) => {
                    if let Some(asked) = Self::asked(maker, owner_spec, gang_refs) {
                        return Some(asked.within_limit());
                    }
                }
                (Lookup::Found(owner_spec), Some(membership)) => {
                    membership.stage(maker, owner_spec);
                    may_lead = false;
                }

                (Lookup::Missing | Lookup::Unserved, _) => {}
            }
        }
        // Without its owner's spec, a leader that stays alone would wait for ever.
        if let Some(Self { gang_size: Ok(gang_size), .. }) =
            membership.as_mut().filter(|_| may_lead)
        {
            *gang_size = GangSize::led(gang_size.size);
        }
        membership
            .or_else(|| Self::named(gang_refs.slip.as_ref()?, gang_refs, &look_up))
            .map(Self::within_limit)
    }

    fn named<'a>(
        named: &Named,
        gang_refs: &GangRefs,
        look_up: &impl Fn(OwnerId) -> Lookup<'a>,
    ) -> Option<Self> {
        let (mut topology, mut priority) = (gang_refs.topology.clone(), None);
        let gang_size = match &named.size {
            Size::Stated(size) => Ok(GangSize::of(*size)),
            Size::Staged(size) => Ok(GangSize::led(*size)),
            Size::Unusable(cause) => Err(Fault::Invalid(cause.clone())),
            Size::KeptBy(owner) => match look_up(owner.id) {
                Lookup::Found(owner_spec) => {
                    topology = topology.or_else(|| owner_spec.topology.clone());
                    priority = owner_spec.priority;
                    owner_spec.gang_of(owner, "")?.1
                }
                Lookup::Awaited => Err(Fault::Unread(title(owner))),
                Lookup::Missing => Err(Fault::Invalid(format!("{} does not exist", title(owner)))),
                Lookup::Unserved => return None,
            },
        };
        Some(Self {
            gang: named.id,
            name: named.name.clone(),
            topology,
            priority,
            gang_size,
            is_one_run: false,
        })
    }

    fn made_by(maker: &Maker, gang_refs: &GangRefs) -> Self {
        let (name, topology) = (maker.owner.name.clone(), gang_refs.topology.clone());
        Self {
            gang: maker.gang,
            name,
            topology,
            priority: None,
            gang_size: Ok(GangSize::default()),
            is_one_run: true,
        }
    }

    fn asked(maker: &Maker, owner_spec: &OwnerSpec, gang_refs: &GangRefs) -> Option<Self> {
        let (phase, gang_size) = owner_spec.gang_of(&maker.owner, &maker.role)?;
        let mut membership = Self { gang_size, ..Self::made_by(maker, gang_refs) };
        membership.topology = membership.topology.or_else(|| owner_spec.topology.clone());
        membership.enter_phase(phase);
        Some(membership)
    }

    /// Applies the owner's stages and phases to a gang whose size is stated elsewhere.
    fn stage(&mut self, maker: &Maker, owner_spec: &OwnerSpec) {
        self.topology = self.topology.take().or_else(|| owner_spec.topology.clone());
        let Some(((phase, made), Ok(gang_size))) =
            owner_spec.phase_of(&maker.role).zip(Some(&mut self.gang_size))
        else {
            return;
        };
        if owner_spec.phases.len() > 1 {
            gang_size.size = gang_size.size.min(made.size);
        }
        // The size may leave out some of those that come later.
        let mut left = gang_size.size.saturating_sub(made.first_stage());
        gang_size.later.clear();
        for later in &made.later {
            let count = later.count.min(left);
            gang_size.later.extend((count > 0).then(|| Later { count, ..later.clone() }));
            left -= count;
        }
        self.enter_phase(phase);
    }

    fn enter_phase(&mut self, phase: usize) {
        if phase > 0 {
            self.gang = GroupId::of(&(self.gang, phase));
            self.name = format!("{}-phase-{}", self.name, phase + 1);
        }
    }

    fn within_limit(mut self) -> Self {
        if let Ok(GangSize { size, .. }) = self.gang_size
            && size > MAX_GANG_SIZE
        {
            let cause = format!("its size, {size}, is above the limit of {MAX_GANG_SIZE}");
            self.gang_size = Err(Fault::Invalid(cause));
        }
        self
    }
}

impl OwnerSpec {
    fn phase_of(&self, role: &str) -> Option<(usize, &GangSize)> {
        let has_role = |it: &Phase| it.roles.is_empty() || it.roles.iter().any(|it| it == role);
        self.phases.iter().position(has_role).map(|nth| (nth, &self.phases[nth].gang_size))
    }

    /// The phase and size of the gang that the owner asks for, unless it has one pod or none.
    fn gang_of(&self, owner: &Owner, role: &str) -> Option<(usize, Result<GangSize, Fault>)> {
        match &self.asks {
            Ok(asks) => (self.phase_of(role).filter(|(_, gang_size)| *asks && gang_size.size > 1))
                .map(|(phase, gang_size)| (phase, Ok(gang_size.clone()))),
            Err(cause) => Some((0, Err(Fault::Invalid(format!("{}: {cause}", title(owner)))))),
        }
    }
}

fn title(owner: &Owner) -> String {
    format!("{} {:.253}", owner.id.kind, owner.name)
}
