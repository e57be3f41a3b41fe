//! Events, which are what `kubectl describe` shows of Stowage.

use jiff::Timestamp;
use k8s_openapi::{
    api::core::v1::{Event, EventSource, ObjectReference},
    apimachinery::pkg::apis::meta::v1::Time,
};
use kube::api::TypeMeta;

use crate::engine::Address;

/// The name under which Stowage writes.
pub const COMPONENT: &str = "stowage";

/// An event with this type, reason and message. It has yet to be given a name.
pub fn about(
    object: &Address,
    TypeMeta { api_version, kind }: TypeMeta,
    words: [&str; 3],
) -> Event {
    let ([type_, reason, message], now) =
        (words.map(|it| Some(it.into())), Some(Time(Timestamp::now())));
    Event {
        involved_object: ObjectReference {
            namespace: (kind != "Node").then(|| object.namespace.clone()),
            api_version: Some(api_version),
            kind: Some(kind),
            name: Some(object.name.clone()),
            uid: Some(object.uid.clone()),
            ..ObjectReference::default()
        },
        type_,
        reason,
        message,
        source: Some(EventSource { component: Some(COMPONENT.into()), host: None }),
        first_timestamp: now.clone(),
        last_timestamp: now,
        count: Some(1),
        ..Event::default()
    }
}
