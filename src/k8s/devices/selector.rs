//! Whether a device matches a selector. Devices that are alike in all that the selector reads are
//! evaluated once.

use std::{
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use kube_cel::{
    KubeCelExt,
    cel::{
        Context, ExecutionError, Value,
        common::ast::{CallExpr, Expr, LiteralValue},
    },
};

use super::{
    program::{Program, node},
    slices::Listed,
};

/// What one selector may cost over all devices, in the steps of [`Program::cost`].
const BUDGET: u64 = 100_000;

/// Why a selector cannot be evaluated.
pub type Cause = Arc<str>;

#[derive(Debug)]
pub struct Selector {
    program: Result<Program, Cause>,
    answers: HashMap<u64, Result<bool, Cause>>,
}

impl Selector {
    pub fn new(text: &str) -> Self {
        Self { program: guarded(|| Program::parse(text)), answers: HashMap::new() }
    }

    pub fn matches(&mut self, device: &Listed) -> Result<bool, Cause> {
        let program = self.program.as_ref().map_err(Cause::clone)?;
        let likeness = likeness(program, device);
        if self.answers.len() as u64 * program.cost > BUDGET
            && !self.answers.contains_key(&likeness)
        {
            return Err("it tells too many devices apart".into());
        }
        self.answers
            .entry(likeness)
            .or_insert_with(|| guarded(|| evaluate(program, device)))
            .clone()
    }
}

/// The parser and the interpreter panic on some input, and selectors are anybody's.
fn guarded<T>(work: impl FnOnce() -> Result<T, String>) -> Result<T, Cause> {
    let outcome = catch_unwind(AssertUnwindSafe(work));
    outcome.unwrap_or_else(|_| Err("the interpreter fails on it".into())).map_err(Cause::from)
}

fn likeness(program: &Program, device: &Listed) -> u64 {
    let (model, mut hasher) = (&device.model, DefaultHasher::new());
    (&model.driver, model.device.is_shareable).hash(&mut hasher);
    for (name, json) in device.attributes() {
        let (domain, name) = qualified(name, "");
        // A selector can also ask whether there is anything in a domain.
        (domain, program.may_read(name).then_some((name, json))).hash(&mut hasher);
    }
    for capacity in &model.device.capacities {
        let (domain, name) = qualified(&capacity.name, "");
        (domain, program.may_read(name).then_some((name, capacity.amount))).hash(&mut hasher);
    }
    hasher.finish()
}

fn evaluate(program: &Program, device: &Listed) -> Result<bool, String> {
    let mut context = Context::default().with_all();
    let value = describe(device, &context).and_then(|device| {
        context.add_variable_from_value("device", device);
        context.resolve(&program.expression)
    });
    match value {
        Ok(Value::Bool(matches)) => Ok(matches),
        Ok(_) => Err("its result is neither true nor false".into()),
        Err(error) => {
            Err(format!("it fails on device {}: {:.200}", device.name, error.to_string()))
        }
    }
}

/// The device as a selector sees it.
fn describe(device: &Listed, context: &Context) -> Result<Value, ExecutionError> {
    let convert = |function: &str, text: &str| {
        let args = vec![node(Expr::Literal(LiteralValue::String(text.into())))];
        context.resolve(&node(Expr::Call(CallExpr {
            func_name: function.into(),
            target: None,
            args,
        })))
    };
    let attribute = |json: &str| {
        let typed: serde_json::Value = serde_json::from_str(json).unwrap_or_default();
        let plain = (typed["string"].as_str().map(Value::from))
            .or_else(|| typed["int"].as_i64().map(Value::Int))
            .or_else(|| typed["bool"].as_bool().map(Value::Bool));
        plain.map(Ok).or_else(|| Some(convert("semver", typed["version"].as_str()?)))
    };
    let model = &device.model;
    let attributes = device.attributes().filter_map(|(name, json)| Some((name, attribute(json)?)));
    let capacities = (model.device.capacities.iter())
        .map(|it| (it.name.as_str(), convert("quantity", &format!("{}m", it.amount))));
    let fields = [
        ("driver", Value::from(model.driver.as_str())),
        ("allowMultipleAllocations", Value::Bool(model.device.is_shareable)),
        ("attributes", by_domain(attributes, &model.driver)?),
        ("capacity", by_domain(capacities, &model.driver)?),
    ];
    Ok(HashMap::from(fields).into())
}

fn by_domain<'a>(
    values: impl Iterator<Item = (&'a str, Result<Value, ExecutionError>)>,
    driver: &'a str,
) -> Result<Value, ExecutionError> {
    let mut domains: HashMap<&str, HashMap<&str, Value>> = HashMap::new();
    for (name, value) in values {
        let (domain, name) = qualified(name, driver);
        domains.entry(domain).or_default().insert(name, value?);
    }
    Ok(domains.into())
}

/// A name's domain, and the rest of it.
fn qualified<'a>(name: &'a str, driver: &'a str) -> (&'a str, &'a str) {
    name.split_once('/').unwrap_or((driver, name))
}
