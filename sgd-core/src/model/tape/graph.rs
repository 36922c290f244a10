//! The nodes of a formula. Equal ones are made once, so that a formula and its derivatives share their work.

use std::collections::HashMap;

use super::Binary::{Add, AtMost, Divide, Less, Multiply, Power, Scale, Subtract};
use super::Unary::{Abs, Exp, Log, Log1p, Negate, Sigmoid, Softplus, Sqrt};
use super::operations::select;
use super::{Binary, Tail, Unary};

/// A value in a [`Graph`]. Its operands come before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Node(pub(super) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operation {
    /// As bits.
    Constant(u64),
    /// A linear predictor.
    Lane(usize),
    /// One of a row's own numbers, of which the response is the first.
    Input(usize),
    Unary(Unary, Node),
    Binary(Binary, [Node; 2]),
    Select([Node; 3]),
    /// With the places of the arguments that it is differentiated by.
    Tail(Tail, [Option<u8>; 2], [Node; 3]),
}

impl Operation {
    pub(super) fn operands(&self) -> &[Node] {
        match self {
            Self::Constant(_) | Self::Lane(_) | Self::Input(_) => &[],
            Self::Unary(_, node) => std::slice::from_ref(node),
            Self::Binary(_, nodes) => nodes,
            Self::Select(nodes) | Self::Tail(.., nodes) => nodes,
        }
    }

    pub(super) fn map_operands(self, map: impl Fn(Node) -> Node) -> Self {
        match self {
            Self::Constant(_) | Self::Lane(_) | Self::Input(_) => self,
            Self::Unary(function, node) => Self::Unary(function, map(node)),
            Self::Binary(function, nodes) => Self::Binary(function, nodes.map(map)),
            Self::Select(nodes) => Self::Select(nodes.map(map)),
            Self::Tail(tail, by, nodes) => Self::Tail(tail, by, nodes.map(map)),
        }
    }

    /// Its result, from those of its operands. A lane or an input has none of its own.
    #[inline(always)]
    pub(super) fn apply(self, value: impl Fn(Node) -> f64) -> f64 {
        match self {
            Self::Constant(bits) => f64::from_bits(bits),
            Self::Lane(_) | Self::Input(_) => f64::NAN,
            Self::Unary(function, x) => function.apply(value(x)),
            Self::Binary(function, [a, b]) => function.apply(value(a), value(b)),
            Self::Select([condition, yes, no]) => select(value(condition), value(yes), value(no)),
            Self::Tail(tail, by, nodes) => tail.apply(by, nodes.map(value)),
        }
    }
}

/// Formulas of a row's linear predictors and its own numbers.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    operations: Vec<Operation>,
    /// For each node, a bit for each lane that it depends on.
    lanes: Vec<u64>,
    nodes: HashMap<Operation, Node>,
    pub(super) derivatives: HashMap<(Node, usize), Node>,
}

impl Graph {
    /// The number of nodes so far.
    pub fn size(&self) -> usize {
        self.operations.len()
    }

    pub(super) fn operation(&self, node: Node) -> Operation {
        self.operations[node.0]
    }

    /// The node of an operation as it is given, or the constant that it comes to.
    pub(super) fn insert(&mut self, mut operation: Operation) -> Node {
        let operands = operation.operands();
        if !operands.is_empty() && operands.iter().all(|&node| self.value(node).is_some()) {
            operation = Operation::Constant(operation.apply(|node| self.value(node).unwrap_or(f64::NAN)).to_bits());
        }
        *self.nodes.entry(operation).or_insert_with(|| {
            let own = if let Operation::Lane(lane) = operation { 1 << lane } else { 0 };
            self.lanes.push(operation.operands().iter().fold(own, |lanes, node| lanes | self.lanes[node.0]));
            self.operations.push(operation);
            Node(self.operations.len() - 1)
        })
    }

    pub fn constant(&mut self, value: f64) -> Node {
        self.insert(Operation::Constant(value.to_bits()))
    }

    /// One of up to 64 linear predictors.
    pub fn lane(&mut self, lane: usize) -> Node {
        self.insert(Operation::Lane(lane))
    }

    pub fn input(&mut self, index: usize) -> Node {
        self.insert(Operation::Input(index))
    }

    /// The value of a constant.
    pub fn value(&self, node: Node) -> Option<f64> {
        if let Operation::Constant(bits) = self.operation(node) { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn depends_on(&self, node: Node, lane: usize) -> bool {
        self.lanes[node.0] >> lane & 1 == 1
    }

    /// Whether it depends on no linear predictor.
    pub fn is_fixed(&self, node: Node) -> bool {
        self.lanes[node.0] == 0
    }

    /// Whether a node can be infinite or undefined where its operands are moderate.
    pub fn is_partial(&self, node: Node) -> bool {
        matches!(
            self.operation(node),
            Operation::Unary(Log | Log1p | Sqrt | Unary::Asin | Unary::Gamma(_), _)
                | Operation::Binary(Divide | Power, _)
        )
    }

    /// Whether a formula takes an absolute value, a sign or a branch by the first predictor and the response, and so may have a
    /// corner where they meet.
    pub fn may_have_corner(&self, outputs: &[Node]) -> bool {
        let mut has_response = vec![false; self.size()];
        self.needed_by(outputs).into_iter().any(|node| {
            let operation = self.operation(node);
            has_response[node.0] =
                operation == Operation::Input(0) || operation.operands().iter().any(|operand| has_response[operand.0]);
            let branches =
                matches!(operation, Operation::Unary(Abs | Unary::Sign, _) | Operation::Binary(Less | AtMost, _));
            branches && has_response[node.0] && operation.operands().iter().any(|&operand| self.depends_on(operand, 0))
        })
    }

    /// The nodes that some outputs are computed from, themselves included, in the order of the graph.
    pub(super) fn needed_by(&self, outputs: &[Node]) -> Vec<Node> {
        let mut is_needed = vec![false; outputs.iter().map(|node| node.0 + 1).max().unwrap_or(0)];
        outputs.iter().for_each(|node| is_needed[node.0] = true);
        for index in (0..is_needed.len()).rev() {
            if is_needed[index] {
                self.operations[index].operands().iter().for_each(|node| is_needed[node.0] = true);
            }
        }
        (0..is_needed.len()).filter(|&index| is_needed[index]).map(Node).collect()
    }

    /// The operand of a node that applies this function.
    fn under(&self, function: Unary, node: Node) -> Option<Node> {
        match self.operation(node) {
            Operation::Unary(own, operand) if own == function => Some(operand),
            _ => None,
        }
    }

    /// A logarithm is taken inside what it can undo, where the plain formula would overflow or lose its digits.
    pub fn unary(&mut self, function: Unary, x: Node) -> Node {
        let is_one = |node: Node| self.value(node) == Some(1.0);
        match (function, self.operation(x)) {
            (Negate, Operation::Unary(Negate, inner)) | (Log, Operation::Unary(Exp, inner)) => inner,
            (Abs, Operation::Unary(Negate, inner)) => self.unary(Abs, inner),
            (Log, Operation::Binary(Add, [one, other] | [other, one])) if is_one(one) => self.unary(Log1p, other),
            (Log, Operation::Binary(Subtract, [one, other])) if is_one(one) => self.apply(&[Negate, Log1p], other),
            (Log, Operation::Unary(Sigmoid, inner)) => self.apply(&[Negate, Softplus, Negate], inner),
            (Log1p, Operation::Unary(Exp, inner)) => self.unary(Softplus, inner),
            (Log1p, Operation::Unary(Negate, inner)) if let Some(logit) = self.under(Sigmoid, inner) => {
                self.apply(&[Softplus, Negate], logit)
            }
            _ => self.insert(Operation::Unary(function, x)),
        }
    }

    /// Applies some functions in turn.
    pub fn apply(&mut self, functions: &[Unary], x: Node) -> Node {
        functions.iter().fold(x, |x, &function| self.unary(function, x))
    }

    pub fn binary(&mut self, function: Binary, a: Node, b: Node) -> Node {
        let is_positive = |node: Node| self.under(Exp, node).or(self.under(Sigmoid, node)).is_some();
        match (function, self.value(a), self.value(b)) {
            (Add, Some(0.0), _) | (Multiply | Scale, Some(1.0), _) | (Scale, _, Some(0.0)) => b,
            (Add | Subtract, _, Some(0.0))
            | (Multiply | Scale | Divide | Power, _, Some(1.0))
            | (Scale, Some(0.0), _) => a,
            (Subtract, Some(0.0), _) | (Multiply | Scale, Some(-1.0), _) => self.unary(Negate, b),
            (Multiply | Scale, _, Some(-1.0)) => self.unary(Negate, a),
            (Add, ..) if let Some(b) = self.under(Negate, b) => self.binary(Subtract, a, b),
            (Subtract, ..) if let Some(b) = self.under(Negate, b) => self.binary(Add, a, b),
            (Power, _, Some(0.5)) => self.unary(Sqrt, a),
            (Power, _, Some(exponent @ (2.0 | 3.0 | 4.0))) => {
                let lower = self.constant(exponent - 1.0);
                let lower = self.binary(Power, a, lower);
                self.binary(Multiply, lower, a)
            }
            // The usual ways to keep a parameter in its range need no check of that range.
            (Less | AtMost, Some(0.0), _) if is_positive(b) => self.constant(1.0),
            (AtMost, _, Some(1.0)) if self.under(Sigmoid, a).is_some() => self.constant(1.0),
            (Add | Multiply | Scale, ..) => self.insert(Operation::Binary(function, [a.min(b), a.max(b)])),
            _ => self.insert(Operation::Binary(function, [a, b])),
        }
    }

    /// `yes` where the condition is not 0, and otherwise `no`. The branch that is not taken has no effect.
    pub fn select(&mut self, condition: Node, yes: Node, no: Node) -> Node {
        match self.value(condition) {
            Some(0.0) => no,
            Some(value) if !value.is_nan() => yes,
            _ => self.insert(Operation::Select([condition, yes, no])),
        }
    }

    /// A tail at a point and two shapes. One with a single shape ignores the second.
    pub fn tail(&mut self, tail: Tail, arguments: [Node; 3]) -> Node {
        self.insert(Operation::Tail(tail, [None; 2], arguments))
    }

    /// The same outputs with the logistic functions written out, so that those of one argument share an exponential.
    pub(super) fn expanded(&mut self, outputs: &[Node]) -> Vec<Node> {
        let mut expanded: HashMap<Node, Node> = HashMap::new();
        for node in self.needed_by(outputs) {
            let own = match self.operation(node).map_operands(|operand| expanded[&operand]) {
                Operation::Unary(function @ (Sigmoid | Softplus), x) => self.logistic(function, x),
                operation => self.insert(operation),
            };
            expanded.insert(node, own);
        }
        outputs.iter().map(|node| expanded[node]).collect()
    }

    /// As [`Real`](crate::Real) computes them, from `exp(-|x|)`.
    fn logistic(&mut self, function: Unary, x: Node) -> Node {
        let [zero, one] = [0.0, 1.0].map(|value| self.constant(value));
        let small = self.apply(&[Abs, Negate, Exp], x);
        let is_negative = self.binary(Less, x, zero);
        if function == Softplus {
            let (ramp, bend) = (self.select(is_negative, zero, x), self.insert(Operation::Unary(Log1p, small)));
            return self.binary(Add, ramp, bend);
        }
        let total = self.binary(Add, one, small);
        let (share, factor) = (self.binary(Divide, one, total), self.select(is_negative, small, one));
        self.binary(Multiply, share, factor)
    }
}
