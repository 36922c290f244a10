use super::Model;
use super::implicit::guarded_step;

/// A disagreement between the parts of a model, found by [`check_model`].
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("at eta = {eta} for response {response}: {problem} (found {found}, expected {expected})")]
#[non_exhaustive]
pub struct Discrepancy {
    /// What is wrong.
    pub problem: &'static str,
    /// The index of the response.
    pub response: usize,
    /// The linear predictor.
    pub eta: f64,
    /// What the model says.
    pub found: f64,
    /// What it should say.
    pub expected: f64,
}

/// Checks a model numerically at every pair of a predictor and a response, for use in tests.
///
/// The score must be finite and must not increase, and it must agree with the log-likelihood, the
/// curvature and the closed-form step, where the model has them. A redescending score increases in
/// its tails, so check such a model near its optimum only.
pub fn check_model<M: Model>(model: &M, etas: &[f64], responses: &[M::Response]) -> Result<(), Discrepancy> {
    for (response, y) in responses.iter().enumerate() {
        for &eta in etas {
            let require = |holds: bool, problem, found, expected| {
                if holds { Ok(()) } else { Err(Discrepancy { problem, response, eta, found, expected }) }
            };
            let (score, h) = (model.score(eta, y), 1e-6 * (1.0 + eta.abs()));
            require(score.is_finite(), "the score is not finite", score, 0.0)?;
            let (before, after) = (model.score(eta - h, y), model.score(eta + h, y));
            require(
                after <= before + 1e-12 * score.abs(),
                "the score increases with eta; is its sign flipped?",
                after,
                before,
            )?;

            // At a corner the derivative may be anything between the one-sided ones.
            let derivative = |problem, claimed: f64, [before, at, after]: [f64; 3]| {
                let (left, right) = ((at - before) / h, (after - at) / h);
                let slack = 1e-5 * claimed.abs() + 1e-8 * (1.0 + at.abs());
                let holds = claimed >= left.min(right) - slack && claimed <= left.max(right) + slack;
                require(holds, problem, claimed, 0.5 * (left + right))
            };
            derivative(
                "the curvature is not minus the derivative of the score",
                model.curvature(eta, y),
                [-before, -score, -after],
            )?;
            if let [Some(before), Some(at), Some(after)] =
                [eta - h, eta, eta + h].map(|eta| model.log_likelihood(eta, y))
            {
                derivative("the score is not the derivative of the log-likelihood", score, [before, at, after])?;
            }
            for (rate, norm) in [(1e-3, 0.5), (0.7, 2.0), (1e3, 7.0)] {
                if let Some(step) = model.step(eta, y, rate, norm) {
                    let root = guarded_step(model, eta, y, rate, norm, 1e-14);
                    let holds = (step - root).abs() <= 1e-7 * root.abs() + 1e-12 * (1.0 + eta.abs());
                    require(holds, "the closed-form step does not solve the implicit equation", step, root)?;
                }
            }
        }
    }
    Ok(())
}
