//! The annotations by which a pod says on what terms it runs.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;

use super::timing::parse_seconds;
use crate::engine::Checkpoints;

const BORROW: &str = "stowage.dev/borrow";
const INTERVAL: &str = "stowage.dev/checkpoint-interval";
const RESTART: &str = "stowage.dev/restart-cost";
pub const ANNOTATIONS: [&str; 3] = [BORROW, INTERVAL, RESTART];
/// The controllers that make an evicted pod again, and hold nothing against it.
const PATIENT: [&str; 3] = ["Job", "StatefulSet", "ReplicaSet"];

/// What a pod's annotations say.
#[derive(Debug, Default)]
pub struct Terms {
    pub never_borrows: bool,
    pub checkpoints: Option<Checkpoints>,
    /// A sentence for each that is ignored.
    pub ignored: Vec<String>,
}

impl Terms {
    pub fn of(metadata: &ObjectMeta) -> Self {
        let mut terms = Self::default();
        let borrows = terms
            .read(metadata, BORROW, "true or false", |it| it.to_ascii_lowercase().parse().ok());
        terms.never_borrows = borrows == Some(false);
        terms.checkpoints = terms.checkpoints(metadata);
        terms
    }

    /// A job with a faulty interval or cost is not paused, since what it would lose is not known.
    fn checkpoints(&mut self, metadata: &ObjectMeta) -> Option<Checkpoints> {
        let [interval, restart] = [INTERVAL, RESTART].map(|key| {
            let faults = self.ignored.len();
            let duration = self.read(
                metadata,
                key,
                "a duration such as 30m or 0s, so the pod is never paused",
                parse_seconds,
            );
            (self.ignored.len() == faults).then_some(duration)
        });
        let checkpoints = Checkpoints {
            interval: interval??,
            restart: restart?.unwrap_or(Checkpoints::USUAL_RESTART),
        };
        let controller =
            metadata.owner_references.iter().flatten().find(|it| it.controller == Some(true));
        let cause = match controller {
            Some(owner) if !PATIENT.contains(&owner.kind.as_str()) => {
                format!("its {:.80} could count a pause as a failure", owner.kind)
            }
            // A template has no UID, and no owner yet.
            None if metadata.uid.is_some() => {
                "it has no controller that would make it again".into()
            }
            _ => return Some(checkpoints),
        };
        self.ignored.push(format!("{INTERVAL} is ignored: {cause}"));
        None
    }

    fn read<T>(
        &mut self,
        metadata: &ObjectMeta,
        key: &str,
        expected: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Option<T> {
        let text = metadata.annotations.as_ref()?.get(key)?;
        let value = parse(text.trim());
        if value.is_none() {
            self.ignored
                .push(format!("{key} is ignored: {:?} is not {expected}", format!("{text:.60}")));
        }
        value
    }
}
