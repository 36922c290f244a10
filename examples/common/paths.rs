//! Timing an elastic-net path, and checking it against the conditions that define it.

use std::time::Instant;

use sgd::{Dataset, Lambdas, Model, Path, Penalty, Sgd};

use super::common::dot;

/// Rows one after another, and their responses.
pub struct Table {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
}

impl Table {
    fn columns(&self) -> usize {
        self.x.len() / self.y.len()
    }

    /// The path of 100 lambdas on the columns as they are, and the seconds that it took.
    pub fn path<M: Model<Response = f64>>(&self, sgd: Sgd<M>, alpha: f64) -> (Path, f64) {
        let data = Dataset::row_major(&self.x, self.columns(), &self.y).expect("the shapes agree");
        let (sgd, began) = (sgd.penalty(Penalty::elastic_net(1.0, alpha)).standardize(false), Instant::now());
        let fit = sgd.path(&data, &Lambdas::automatic(100).ratio(1e-3)).expect("the path is stable");
        (fit.path().clone(), began.elapsed().as_secs_f64())
    }

    /// The most that a slope misses its optimality condition at any lambda, as a share of the lasso's threshold. `score` is
    /// minus the loss's derivative at a residual.
    pub fn violation(&self, path: &Path, score: impl Fn(f64) -> f64) -> f64 {
        let mut worst = 0.0_f64;
        for (point, terms) in path.points().iter().zip(path.estimates()) {
            let mut gradient = vec![0.0; self.columns()];
            for (row, y) in self.x.chunks(self.columns()).zip(&self.y) {
                let score = score(y - terms[0] - dot(row, &terms[1..])) / self.y.len() as f64;
                gradient.iter_mut().zip(row).for_each(|(sum, x)| *sum += score * x);
            }
            let (lasso, ridge) = (point.lambda * path.alpha(), point.lambda * (1.0 - path.alpha()));
            for (pull, &slope) in gradient.iter().zip(&terms[1..]) {
                let pull = (pull - ridge * slope) / lasso;
                worst = worst.max(if slope == 0.0 { pull.abs() - 1.0 } else { (pull - slope.signum()).abs() });
            }
        }
        worst
    }
}
