//! The annotations by which a pod says on what terms it runs.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;

const BORROW: &str = "stowage.dev/borrow";
pub const ANNOTATIONS: [&str; 1] = [BORROW];

/// What a pod's annotations say.
#[derive(Debug, Default)]
pub struct Terms {
    pub never_borrows: bool,
    /// A sentence for each that is ignored.
    pub ignored: Vec<String>,
}

impl Terms {
    pub fn of(metadata: &ObjectMeta) -> Self {
        let mut terms = Self::default();
        let borrows = terms
            .read(metadata, BORROW, "true or false", |it| it.to_ascii_lowercase().parse().ok());
        terms.never_borrows = borrows == Some(false);
        terms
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
