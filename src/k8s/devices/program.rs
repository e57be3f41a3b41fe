//! A selector's CEL, parsed and made safe to run.
//!
//! The interpreter has no limit on cost, so one is worked out from the expression before it runs.

use std::collections::BTreeSet;

use kube_cel::cel::{
    IdedExpr,
    common::ast::{
        CallExpr, ComprehensionExpr, EntryExpr, Expr, ListExpr, LiteralValue, MapExpr, operators,
    },
    parser::Parser,
};

/// As in Kubernetes.
const LONGEST_TEXT: usize = 10 << 10;
/// Each may nest the expression one level deeper, on the parser's stack.
const MOST_OPERATORS: usize = 256;
/// In steps, of which a usual selector takes ten or twenty.
const HIGHEST_COST: u64 = 10_000;
const PATTERN_COST: u64 = 100;
/// A device has at most 32 attributes, and each has at most so many characters.
const LONGEST_VALUE: u64 = 64;

/// Those whose result is about as large as their arguments at most, and that agree with Kubernetes'.
const FUNCTIONS: &str = "add asApproximateFloat asInteger charAt compareTo contains double endsWith \
    equivalent find hasValue indexOf int intersects isGreaterThan isInteger isLessThan isQuantity \
    isSemver lastIndexOf lowerAscii major matches minor or orValue patch quantity semver sign size \
    split startsWith string sub substring trim uint upperAscii value";

#[derive(Debug)]
pub struct Program {
    pub expression: IdedExpr,
    pub cost: u64,
    /// The words by which it could name an attribute or a capacity.
    names: BTreeSet<String>,
    /// Whether it could also come by one that it does not name.
    reads_all: bool,
    /// Those in scope, each with the cost of making its value. That bounds its size, and so what it
    /// costs to use it.
    variables: Vec<(String, u64)>,
}

impl Program {
    /// Fails with the cause, in words for the pod's owner.
    pub fn parse(text: &str) -> Result<Self, String> {
        let operators = text.matches(|it| "+-*/%.[(<>=!?&|".contains(it)).count();
        if text.len() > LONGEST_TEXT || operators > MOST_OPERATORS {
            return Err("it is too long".into());
        }
        let parsed = Parser::default().enable_optional_syntax(true).parse(text);
        let mut expression = parsed.map_err(|_| "it is not an expression in CEL")?;
        let (names, reads_all, variables, cost) = Default::default();
        let mut program =
            Self { expression: IdedExpr::default(), cost, names, reads_all, variables };
        program.cost = program.prepare(&mut expression.expr)?;
        if program.cost > HIGHEST_COST {
            return Err("it may cost too much to evaluate".into());
        }
        Ok(Self { expression, ..program })
    }

    /// Whether its result could depend on the attribute or capacity of this name, in any domain.
    pub fn may_read(&self, name: &str) -> bool {
        self.reads_all || self.names.contains(name)
    }

    /// Returns the most that the expression can cost, having put what the interpreter lacks in
    /// terms that it has.
    fn prepare(&mut self, expression: &mut Expr) -> Result<u64, String> {
        if let Some(binding) = as_binding(expression) {
            *expression = binding;
        }
        let cost = match expression {
            Expr::Ident(name) => {
                self.variables.iter().rfind(|it| it.0 == *name).map_or(0, |it| it.1)
            }
            Expr::Literal(LiteralValue::String(text)) => {
                self.names.insert(text.inner().into());
                text.inner().len() as u64 / LONGEST_VALUE
            }
            Expr::Literal(LiteralValue::Bytes(bytes)) => bytes.inner().len() as u64 / LONGEST_VALUE,
            Expr::Literal(_) => 0,
            Expr::Select(select) => {
                self.names.insert(select.field.clone());
                self.prepare(&mut select.operand.expr)?
            }
            Expr::List(list) => self.prepare_all(&mut list.elements)?,
            Expr::Map(map) => {
                let parts = map.entries.iter_mut().filter_map(|entry| match &mut entry.expr {
                    EntryExpr::MapEntry(entry) => Some([&mut entry.key, &mut entry.value]),
                    EntryExpr::StructField(_) => None,
                });
                self.prepare_all(parts.flatten())?
            }
            Expr::Comprehension(comprehension) => self.prepare_loop(comprehension)?,
            Expr::Call(call) => self.prepare_call(call)?,
            Expr::Struct(_) | Expr::Unspecified => return Err("it makes a message".into()),
        };
        if let Some(lookup) = as_domain_lookup(expression).filter(|_| cost <= HIGHEST_COST) {
            *expression = lookup;
            return Ok(cost.saturating_mul(2).saturating_add(3));
        }
        Ok(cost.saturating_add(1))
    }

    fn prepare_all<'a>(
        &mut self,
        parts: impl IntoIterator<Item = &'a mut IdedExpr>,
    ) -> Result<u64, String> {
        parts
            .into_iter()
            .try_fold(0_u64, |sum, part| Ok(sum.saturating_add(self.prepare(&mut part.expr)?)))
    }

    fn prepare_loop(&mut self, comprehension: &mut ComprehensionExpr) -> Result<u64, String> {
        let ComprehensionExpr {
            iter_range,
            iter_var,
            accu_var,
            accu_init,
            loop_cond,
            loop_step,
            result,
            ..
        } = comprehension;
        let (rounds, element) = if let Expr::List(list) = &mut iter_range.expr {
            let costs = list.elements.iter_mut().map(|element| self.prepare(&mut element.expr));
            let costs: Vec<u64> = costs.collect::<Result<_, _>>()?;
            (costs.len() as u64, costs.into_iter().max().unwrap_or(0))
        } else {
            self.reads_all = true;
            let range = self.prepare(&mut iter_range.expr)?;
            (range.max(LONGEST_VALUE), range)
        };
        let (first, scope) = (self.prepare(&mut accu_init.expr)?, self.variables.len());
        self.variables.extend([(accu_var.clone(), first), (iter_var.clone(), element)]);
        let round = self.prepare_all([loop_cond, loop_step])?.saturating_add(element);
        let last = self.prepare(&mut result.expr)?;
        self.variables.truncate(scope);
        Ok(round.saturating_mul(rounds).saturating_add(first).saturating_add(last))
    }

    fn prepare_call(&mut self, call: &mut CallExpr) -> Result<u64, String> {
        // The interpreter fails on a missing field, but not on a missing key.
        if call.func_name == operators::OPT_SELECT {
            call.func_name = operators::OPT_INDEX.into();
        }
        let name = call.func_name.as_str();
        if name.starts_with(char::is_alphabetic) && !FUNCTIONS.split(' ').any(|it| it == name) {
            return Err(format!("it calls {name:.40}, which Stowage does not have"));
        }
        let is_literal = |it: &IdedExpr| matches!(it.expr, Expr::Literal(_) | Expr::List(_));
        self.reads_all |= match (name, &call.args[..]) {
            (operators::INDEX | operators::OPT_INDEX, [_, key]) => !is_literal(key),
            (operators::IN, [key, among]) => !is_literal(key) && !is_literal(among),
            _ => name == "size",
        };
        let own = if matches!(name, "matches" | "find") { PATTERN_COST } else { 0 };
        let parts = call.target.as_deref_mut().into_iter().chain(&mut call.args);
        Ok(self.prepare_all(parts)?.saturating_add(own))
    }
}

/// `cel.bind(name, value, result)` is a loop of no rounds, whose accumulator is the name.
fn as_binding(expression: &Expr) -> Option<Expr> {
    let Expr::Call(CallExpr { func_name, target: Some(target), args }) = expression else {
        return None;
    };
    let [IdedExpr { expr: Expr::Ident(name), .. }, value, result] = &args[..] else { return None };
    (func_name == "bind" && target.expr == Expr::Ident("cel".into())).then(|| {
        Expr::Comprehension(Box::new(ComprehensionExpr {
            iter_range: node(Expr::List(ListExpr::default())),
            accu_var: name.clone(),
            accu_init: value.clone(),
            loop_cond: node(Expr::List(ListExpr::default())),
            loop_step: node(Expr::List(ListExpr::default())),
            result: result.clone(),
            ..ComprehensionExpr::default()
        }))
    })
}

/// A domain in which a device has nothing is empty, and not missing.
fn as_domain_lookup(expression: &Expr) -> Option<Expr> {
    let Expr::Call(CallExpr { func_name, args, .. }) = expression else { return None };
    let [domains @ IdedExpr { expr: Expr::Select(select), .. }, domain] = &args[..] else {
        return None;
    };
    let call =
        |name: &str, args| Expr::Call(CallExpr { func_name: name.into(), target: None, args });
    (func_name == operators::INDEX && matches!(&*select.field, "attributes" | "capacity")).then(
        || {
            let is_known = call(operators::IN, vec![domain.clone(), domains.clone()]);
            let branches = [is_known, expression.clone(), Expr::Map(MapExpr::default())];
            call(operators::CONDITIONAL, branches.map(node).into())
        },
    )
}

pub fn node(expr: Expr) -> IdedExpr {
    IdedExpr { id: 0, expr }
}
