//! How each kind of job marks its pods. One more kind is one more row in a table here, and, if an
//! object holds its size or its stages, one in [`owners`](crate::k8s::owners).

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;

use self::Field::{Annotation, Controller, Label, SchedulingGroup};
use crate::engine::{Cell, GangRefs, GroupId, Maker, Named, Owner, OwnerKind, Size};

pub const GANG: &str = "stowage.dev/gang";
pub const GANG_SIZE: &str = "stowage.dev/gang-size";
pub const GANG_TOPOLOGY: &str = "stowage.dev/gang-topology";

pub const JOB: OwnerKind = "Job";
pub const JOB_SET: OwnerKind = "JobSet";
pub const LEADER_WORKER_SET: OwnerKind = "LeaderWorkerSet";
pub const MPI_JOB: OwnerKind = "MPIJob";
pub const NATIVE_GROUP: OwnerKind = "PodGroup.scheduling.k8s.io";
pub const COSCHEDULING_GROUP: OwnerKind = "PodGroup.scheduling.x-k8s.io";
pub const VOLCANO_GROUP: OwnerKind = "PodGroup.scheduling.volcano.sh";

pub const JOB_NAME: &str = "batch.kubernetes.io/job-name";
pub const JOB_SET_NAME: &str = "jobset.sigs.k8s.io/jobset-name";
pub const JOB_SET_ROLE: &str = "jobset.sigs.k8s.io/replicatedjob-name";
pub const JOB_SET_EXCLUSIVE: &str = "alpha.jobset.sigs.k8s.io/exclusive-topology";
pub const LWS_EXCLUSIVE: &str = "leaderworkerset.sigs.k8s.io/exclusive-topology";
const LWS_SUBGROUP_EXCLUSIVE: Field =
    Annotation("leaderworkerset.sigs.k8s.io/subgroup-exclusive-topology");
const LWS_GROUP: Field = Label("leaderworkerset.sigs.k8s.io/group-key");
const VOLCANO_TASK: Field = Label("volcano.sh/task-spec");
const LWS_NAME: Field = Label("leaderworkerset.sigs.k8s.io/name");

/// The ways in which a pod names its gang. The first that gives it a gang counts.
const CONVENTIONS: [Convention; 6] = [
    Convention::new(&[Label(GANG)], Sizing::OnPod(Annotation(GANG_SIZE))),
    Convention {
        // Kueue sets this for a StatefulSet, which may make one pod at a time.
        staged_if: Some(Annotation("kueue.x-k8s.io/pod-group-fast-admission")),
        ..Convention::new(
            &[Label("kueue.x-k8s.io/pod-group-name"), Annotation("kueue.x-k8s.io/pod-group-name")],
            Sizing::OnPod(Annotation("kueue.x-k8s.io/pod-group-total-count")),
        )
    },
    Convention {
        shown_as: &[LWS_NAME, Label("leaderworkerset.sigs.k8s.io/group-index")],
        ..Convention::new(
            &[LWS_GROUP],
            Sizing::OnPod(Annotation("leaderworkerset.sigs.k8s.io/size")),
        )
    },
    Convention::new(&[SchedulingGroup], Sizing::Namesake(NATIVE_GROUP)),
    Convention::new(
        &[Label("scheduling.x-k8s.io/pod-group"), Label("pod-group.scheduling.sigs.k8s.io")],
        Sizing::Namesake(COSCHEDULING_GROUP),
    ),
    Convention::new(
        &[
            Annotation("scheduling.k8s.io/group-name"),
            Annotation("scheduling.volcano.sh/group-name"),
        ],
        Sizing::Namesake(VOLCANO_GROUP),
    ),
];

/// The ways in which a pod shows what made it, outermost first.
const ORIGINS: [Origin; 4] = [
    Origin {
        run: &[Label("jobset.sigs.k8s.io/jobset-uid"), Label("jobset.sigs.k8s.io/restart-attempt")],
        role: Some(Label(JOB_SET_ROLE)),
        may_ask: true,
        ..Origin::new(JOB_SET, &[Label(JOB_SET_NAME)])
    },
    Origin::new(LEADER_WORKER_SET, &[LWS_NAME]),
    Origin {
        only_if: Some((Label("training.kubeflow.org/operator-name"), "mpi-operator")),
        ..Origin::new(MPI_JOB, &[Label("training.kubeflow.org/job-name")])
    },
    Origin {
        run: &[Label("batch.kubernetes.io/controller-uid")],
        may_ask: true,
        has_stages: false,
        // A Job with `manualSelector` does not label its pods.
        ..Origin::new(JOB, &[Controller("Job"), Label(JOB_NAME)])
    },
];

/// The first pod of a `LeaderWorkerSet`'s group, and of a `StatefulSet`.
const LEADERS: [(Field, &str); 2] = [
    (Label("leaderworkerset.sigs.k8s.io/worker-index"), "0"),
    (Label("apps.kubernetes.io/pod-index"), "0"),
];

/// The other pods on which the rest of a job depends.
const HOSTS: [(Field, &str); 4] = [
    (Label("batch.kubernetes.io/job-completion-index"), "0"),
    (Label("ray.io/node-type"), "head"),
    (Label("training.kubeflow.org/job-role"), "master"),
    (Label("training.kubeflow.org/job-role"), "launcher"),
];

/// A node label, and what the pods that need one of its domains to themselves have in common. The
/// first that a pod has counts.
const CELLS: [(Field, Field); 3] = [
    (LWS_SUBGROUP_EXCLUSIVE, Label("leaderworkerset.sigs.k8s.io/subgroup-key")),
    (Annotation(JOB_SET_EXCLUSIVE), Label("jobset.sigs.k8s.io/job-key")),
    (Annotation(LWS_EXCLUSIVE), LWS_GROUP),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Field<'a> {
    Label(&'a str),
    Annotation(&'a str),
    SchedulingGroup,
    /// The name of the pod's controller, if that is of this kind.
    Controller(&'a str),
}

struct Convention {
    /// Any one of these holds the gang's name.
    names: &'static [Field<'static>],
    /// What people know it by, where the name is a hash.
    shown_as: &'static [Field<'static>],
    sizing: Sizing,
    /// If this is `true`, all but the first member may be made only once that one runs.
    staged_if: Option<Field<'static>>,
}

enum Sizing {
    OnPod(Field<'static>),
    /// In the object of this kind that has the gang's name.
    Namesake(OwnerKind),
}

struct Origin {
    kind: OwnerKind,
    names: &'static [Field<'static>],
    only_if: Option<(Field<'static>, &'static str)>,
    /// What tells one run of the owner from the next.
    run: &'static [Field<'static>],
    role: Option<Field<'static>>,

    may_ask: bool,
    has_stages: bool,
}

/// The parts of a pod that can mark it.
#[derive(Clone, Copy)]
pub struct Marked<'a> {
    pub metadata: &'a ObjectMeta,
    pub namespace: &'a str,
    pub scheduling_group: Option<&'a str>,
}

/// Whether the tables read this annotation of a pod.
pub fn reads_annotation(key: &str) -> bool {
    let of_conventions = CONVENTIONS.iter().flat_map(|it| {
        let size = if let Sizing::OnPod(field) = it.sizing { Some(field) } else { None };
        it.names.iter().copied().chain(size).chain(it.staged_if)
    });
    let mut fields = of_conventions.chain(CELLS.map(|(label, _)| label));
    [GANG, GANG_TOPOLOGY].contains(&key) || fields.any(|field| field == Annotation(key))
}

/// The labels and annotations that can hold the name of a pod's gang. The first that it has counts.
pub fn gang_keys() -> impl Iterator<Item = &'static str> {
    CONVENTIONS.iter().flat_map(|it| it.names).filter_map(|field| match *field {
        Label(key) | Annotation(key) => Some(key),
        SchedulingGroup | Controller(_) => None,
    })
}

impl<'a> Marked<'a> {
    /// `None` if nothing ties the pod to a gang.
    pub fn gang_refs(self) -> Option<GangRefs> {
        let mut gangs: Vec<Named> = CONVENTIONS.iter().filter_map(|it| it.read(self)).collect();
        let slip = self.slip().filter(|_| gangs.is_empty());
        let matters = |it: &&Origin| it.may_ask || !gangs.is_empty();
        let mut makers: Vec<Maker> =
            ORIGINS.iter().filter(matters).filter_map(|it| it.read(self)).collect();
        if gangs.is_empty() && makers.is_empty() && slip.is_none() {
            return None;
        }
        gangs.shrink_to_fit();
        makers.shrink_to_fit();
        let cell = CELLS.into_iter().find_map(|(label, key)| {
            Some(Cell {
                label: self.get(label)?.into(),
                id: GroupId::of(&self.get(key)?),
                is_exclusive: true,
            })
        });
        // Where its subgroups are the cells, a group's own domain binds the whole gang.
        let around_cells =
            self.get(LWS_SUBGROUP_EXCLUSIVE).and(self.get(Annotation(LWS_EXCLUSIVE)));
        Some(GangRefs {
            may_lead: !gangs.is_empty() && LEADERS.into_iter().any(|it| self.has(it)),
            is_leader: LEADERS.into_iter().chain(HOSTS).any(|it| self.has(it)),
            gangs,
            slip,
            makers,
            topology: self.get(Annotation(GANG_TOPOLOGY)).or(around_cells).map(Into::into),
            cell,
            task: self.get(VOLCANO_TASK).map(Into::into),
        })
    }

    /// Ignoring it would start a part of what was meant to be a gang.
    fn slip(self) -> Option<Named> {
        let is_set = |key: &&str| self.get(Annotation(key)).is_some_and(|value| value != "false");
        let key = [GANG_SIZE, GANG].into_iter().find(is_set)?;
        let name = self.metadata.name.clone().unwrap_or_default();
        let size = Size::Unusable(format!(
            "it has the annotation {key}, but not the label {GANG}, and no Job or JobSet with that annotation made it"
        ));
        Some(Named { id: GroupId::of(&(self.namespace, key, &name)), name, size })
    }

    /// An empty value counts as none.
    fn get(self, field: Field) -> Option<&'a str> {
        let value = match field {
            Label(key) => self.metadata.labels.as_ref()?.get(key)?,
            Annotation(key) => self.metadata.annotations.as_ref()?.get(key)?,
            SchedulingGroup => self.scheduling_group?,
            Controller(kind) => {
                let mut owners = self.metadata.owner_references.iter().flatten();
                &owners.find(|it| it.controller == Some(true) && it.kind == kind)?.name
            }
        };
        Some(value.trim()).filter(|value| !value.is_empty())
    }

    fn has(self, (field, value): (Field, &str)) -> bool {
        self.get(field) == Some(value)
    }

    fn size(self, field: Field) -> Result<usize, String> {
        let (Label(key) | Annotation(key)) = field else { return Ok(1) };
        let text = self.get(field).ok_or_else(|| format!("the annotation {key} is missing"))?;
        let size = text.parse().ok().filter(|&size| size > 0);
        size.ok_or_else(|| {
            format!(
                "the annotation {key} is {:?}, which is not a whole number above 0",
                format!("{text:.40}")
            )
        })
    }
}

impl Convention {
    const fn new(names: &'static [Field], sizing: Sizing) -> Self {
        Self { names, shown_as: &[], sizing, staged_if: None }
    }

    fn read(&self, pod: Marked) -> Option<Named> {
        let name = self.names.iter().find_map(|&field| pod.get(field))?;
        let is_staged = self.staged_if.is_some_and(|field| pod.has((field, "true")));
        let size = match self.sizing {
            Sizing::OnPod(field) if is_staged => {
                pod.size(field).map_or_else(Size::Unusable, Size::Staged)
            }
            Sizing::OnPod(field) => pod.size(field).map_or_else(Size::Unusable, Size::Stated),
            Sizing::Namesake(kind) => Size::KeptBy(Owner::new(kind, pod.namespace, name)),
        };
        let parts: Option<Vec<&str>> = self.shown_as.iter().map(|&field| pod.get(field)).collect();
        let shown = parts.filter(|parts| !parts.is_empty()).map(|parts| parts.join("-"));
        let id = GroupId::of(&(pod.namespace, self.names, name));
        Some(Named { id, name: shown.unwrap_or_else(|| format!("{name:.253}")), size })
    }
}

impl Origin {
    const fn new(kind: OwnerKind, names: &'static [Field<'static>]) -> Self {
        let (only_if, role) = (None, None);
        Self { kind, names, only_if, run: &[], role, may_ask: false, has_stages: true }
    }

    fn read(&self, pod: Marked) -> Option<Maker> {
        let name = self
            .names
            .iter()
            .find_map(|&field| pod.get(field))
            .filter(|_| self.only_if.is_none_or(|it| pod.has(it)))?;
        let owner = Owner::new(self.kind, pod.namespace, name);
        let run: Vec<Option<&str>> = self.run.iter().map(|&field| pod.get(field)).collect();
        Some(Maker {
            gang: GroupId::of(&(owner.id, run)),
            owner,
            role: self.role.and_then(|field| pod.get(field)).unwrap_or_default().into(),
            has_stages: self.has_stages,
        })
    }
}
