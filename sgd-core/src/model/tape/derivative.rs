//! Derivatives of a graph's nodes, as further nodes.
//!
//! They are taken forwards, so the derivative of a branch is a branch of derivatives, and one that is not taken cannot spoil it.

use super::Binary::{Add, AtMost, Divide, Equal, Less, Multiply, Power, Scale, Subtract};
use super::Unary::*;
use super::graph::Operation;
use super::{Binary, Graph, Node, Unary};

impl Graph {
    /// The derivative of a node by a linear predictor. A [`Tail`](super::Tail) has two derivatives, and a third is NaN.
    pub fn derivative(&mut self, output: Node, lane: usize) -> Node {
        for node in self.needed_by(&[output]) {
            if !self.derivatives.contains_key(&(node, lane)) {
                let derivative =
                    if self.depends_on(node, lane) { self.chain_rule(node, lane) } else { self.constant(0.0) };
                self.derivatives.insert((node, lane), derivative);
            }
        }
        self.derivatives[&(output, lane)]
    }

    /// From the derivatives of a node's operands, which are known.
    fn chain_rule(&mut self, node: Node, lane: usize) -> Node {
        let operation = self.operation(node);
        let inner: Vec<Node> = operation.operands().iter().map(|&operand| self.derivatives[&(operand, lane)]).collect();
        match operation {
            Operation::Lane(_) => self.constant(1.0),
            Operation::Select([condition, ..]) if inner[1] != inner[2] => self.select(condition, inner[1], inner[2]),
            Operation::Select(_) => inner[1],
            _ => inner.into_iter().enumerate().fold(self.constant(0.0), |sum, (place, inner)| {
                if self.value(inner) == Some(0.0) {
                    return sum;
                }
                let outer = self.partial(node, place);
                let term = self.binary(Scale, inner, outer);
                self.binary(Add, sum, term)
            }),
        }
    }

    /// The derivative of a node by its operand at a place.
    fn partial(&mut self, node: Node, place: usize) -> Node {
        match self.operation(node) {
            Operation::Unary(function, x) => self.slope(function, x, node),
            Operation::Binary(function, operands) => self.slope_by(place, function, operands, node),
            Operation::Tail(tail, [first, None], at) => {
                // The lower place comes first, so that a mixed derivative is one node in either order.
                let place = place as u8;
                let by = first.map_or([Some(place), None], |first| [Some(first.min(place)), Some(first.max(place))]);
                self.insert(Operation::Tail(tail, by, at))
            }
            _ => self.constant(f64::NAN),
        }
    }

    fn reciprocal(&mut self, x: Node) -> Node {
        let one = self.constant(1.0);
        self.binary(Divide, one, x)
    }

    /// `1 + x^2` or `1 - x^2`.
    fn one_and_square(&mut self, sign: Binary, x: Node) -> Node {
        let (one, square) = (self.constant(1.0), self.binary(Multiply, x, x));
        self.binary(sign, one, square)
    }

    /// The derivative of a function at `x`, where it has this `value`.
    fn slope(&mut self, function: Unary, x: Node, value: Node) -> Node {
        let denominator = match function {
            Negate => return self.constant(-1.0),
            Sign | Floor | Round => return self.constant(0.0),
            Exp => return value,
            Abs => return self.unary(Sign, x),
            Expm1 => return self.unary(Exp, x),
            Sin => return self.unary(Cos, x),
            Cos => return self.apply(&[Sin, Negate], x),
            Sinh => return self.unary(Cosh, x),
            Cosh => return self.unary(Sinh, x),
            Tanh => return self.one_and_square(Subtract, value),
            Softplus => return self.unary(Sigmoid, x),
            NormalLogCdf => return self.unary(InverseMills, x),
            Gamma(order) => return self.unary(Gamma(order + 1), x),
            Sigmoid => {
                let complement = self.apply(&[Negate, Sigmoid], x);
                return self.binary(Multiply, value, complement);
            }
            InverseMills => {
                let (factor, excess) = (self.unary(Negate, value), self.binary(Add, x, value));
                return self.binary(Scale, factor, excess);
            }
            Log => x,
            Sqrt => self.binary(Add, value, value),
            Atan => self.one_and_square(Add, x),
            Log1p => {
                let one = self.constant(1.0);
                self.binary(Add, one, x)
            }
            Asin | Asinh => {
                let square = self.one_and_square(if function == Asin { Subtract } else { Add }, x);
                self.unary(Sqrt, square)
            }
        };
        self.reciprocal(denominator)
    }

    /// The derivative of a function of `a` and `b`, which has this `value`, by the one at a place.
    fn slope_by(&mut self, place: usize, function: Binary, [a, b]: [Node; 2], value: Node) -> Node {
        match (function, place) {
            (Add, _) | (Subtract, 0) => self.constant(1.0),
            (Subtract, _) => self.constant(-1.0),
            (Less | AtMost | Equal, _) => self.constant(0.0),
            (Multiply | Scale, _) => [b, a][place],
            (Divide, 0) => self.reciprocal(b),
            (Divide, _) => {
                let (negated, reciprocal) = (self.unary(Negate, value), self.reciprocal(b));
                self.binary(Multiply, negated, reciprocal)
            }
            (Power, 0) => {
                let one = self.constant(1.0);
                let lower = self.binary(Subtract, b, one);
                let power = self.binary(Power, a, lower);
                self.binary(Scale, b, power)
            }
            (Power, _) => {
                let logarithm = self.unary(Log, a);
                self.binary(Scale, value, logarithm)
            }
        }
    }
}
