//! A page's parameters, and links that change them.

use std::collections::BTreeMap;

use http::Uri;

#[derive(Debug, Clone, Default)]
pub struct Query(BTreeMap<String, String>);

impl Query {
    pub fn of(uri: &Uri) -> Self {
        Self(
            form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
                .into_owned()
                .collect(),
        )
    }

    /// Empty if it is not given.
    pub fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    /// A link to this page with one parameter changed. Any other change leads to the first page.
    pub fn with(&self, name: &str, value: &str) -> String {
        let kept = self.0.iter().filter(|(key, _)| *key != name && *key != "page");
        link("", kept.map(|(key, value)| (&**key, &**value)).chain([(name, value)]))
    }
}

pub fn link<'a>(path: &str, parameters: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let given = parameters.into_iter().filter(|(_, value)| !value.is_empty());
    format!(
        "{path}?{}",
        form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish()
    )
}

pub fn job_link(namespace: &str, name: &str) -> String {
    link("/job", [("namespace", namespace), ("name", name)])
}

pub fn node_link(name: &str) -> String {
    link("/node", [("name", name)])
}
