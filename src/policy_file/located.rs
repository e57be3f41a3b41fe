//! YAML or JSON that remembers the line of each of its parts.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, SeqAccess, Visitor},
};
use serde_json::Value;
use serde_saphyr::{Spanned, UserMessageFormatter};

#[derive(Debug)]
pub struct Located {
    /// For a field, that of its key.
    line: u64,
    content: Content,
}

#[derive(Debug)]
enum Content {
    Scalar(Value),
    List(Vec<Located>),
    Fields(Vec<(String, Located)>),
}

impl Located {
    /// The documents that are not empty, with each `List` replaced by its items.
    pub fn objects(text: &str) -> Result<Vec<Self>, String> {
        let options = serde_saphyr::options! { strict_booleans: true, with_snippet: false };
        let documents: Vec<Spanned<Content>> =
            serde_saphyr::from_multiple_with_options(text, options)
                .map_err(|error| error.render_with_formatter(&UserMessageFormatter))?;
        Ok(documents.into_iter().map(Self::from).flat_map(Self::into_objects).collect())
    }

    fn into_objects(mut self) -> Vec<Self> {
        match &mut self.content {
            Content::Scalar(Value::Null) => return Vec::new(),
            Content::Fields(fields) => {
                if let Some((_, items)) = fields.iter_mut().find(|(key, _)| key == "items")
                    && let Content::List(items) = &mut items.content
                {
                    return std::mem::take(items);
                }
            }
            _ => {}
        }
        vec![self]
    }

    pub fn to_json(&self) -> Value {
        match &self.content {
            Content::Scalar(value) => value.clone(),
            Content::List(items) => items.iter().map(Self::to_json).collect(),
            Content::Fields(fields) => fields.iter().map(|(key, it)| (key, it.to_json())).collect(),
        }
    }

    /// Follows a path such as `spec.resources[1]` as far as it leads.
    pub fn line_of(&self, path: &str) -> u64 {
        self.step(path).map_or(self.line, |(part, rest)| part.line_of(rest))
    }

    fn step<'a>(&self, path: &'a str) -> Option<(&Self, &'a str)> {
        match &self.content {
            Content::Scalar(_) => None,
            Content::List(items) => {
                let (nth, rest) = path.strip_prefix('[')?.split_once(']')?;
                Some((items.get(nth.parse::<usize>().ok()?)?, rest))
            }
            Content::Fields(fields) => {
                let path = path.strip_prefix('.').unwrap_or(path);
                // A key may hold dots, as `nvidia.com/gpu` does, so the longest match is taken.
                (fields.iter().filter_map(|(key, it)| Some((it, path.strip_prefix(key.as_str())?))))
                    .filter(|(_, rest)| rest.is_empty() || rest.starts_with(['.', '[']))
                    .min_by_key(|(_, rest)| rest.len())
            }
        }
    }
}

impl From<Spanned<Content>> for Located {
    fn from(spanned: Spanned<Content>) -> Self {
        Self { line: spanned.referenced.line(), content: spanned.value }
    }
}

impl<'de> Deserialize<'de> for Content {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ContentVisitor)
    }
}

struct ContentVisitor;

impl<'de> Visitor<'de> for ContentVisitor {
    type Value = Content;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value that JSON can hold")
    }

    fn visit_unit<E>(self) -> Result<Content, E> {
        Ok(Content::Scalar(Value::Null))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Content, E> {
        Ok(Content::Scalar(value.into()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Content, E> {
        Ok(Content::Scalar(value.into()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Content, E> {
        Ok(Content::Scalar(value.into()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Content, E> {
        Ok(Content::Scalar(value.into()))
    }

    fn visit_str<E>(self, value: &str) -> Result<Content, E> {
        Ok(Content::Scalar(value.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Content, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = access.next_element::<Spanned<Content>>()? {
            items.push(item.into());
        }
        Ok(Content::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Content, A::Error> {
        let mut fields = Vec::new();
        while let Some(key) = access.next_key::<Spanned<String>>()? {
            let field = Located { line: key.referenced.line(), content: access.next_value()? };
            fields.push((key.value, field));
        }
        Ok(Content::Fields(fields))
    }
}
