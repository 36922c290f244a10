//! Averaging at a constant rate (Toulis 2016, appendix B.7.5): at 2 / R^2, where R^2 is the mean squared
//! length of a row, the explicit method diverges and the implicit one does not.

mod common;

use common::{Draw, textbook};
use sgd::method::{AiSgd, Asgd};
use sgd::models::Gaussian;
use sgd::rate::Constant;

const COLUMNS: usize = 20;

/// The excess losses of averaged explicit SGD and of AI-SGD, over that expected of least squares.
///
/// Neither method cares about a rotation of the columns, so their covariance is taken to be diagonal.
fn excess_losses(multiple: f64, rows: usize) -> [Result<f64, sgd::Error>; 2] {
    let (mut draw, eigenvalues): (_, Vec<f64>) = (Draw::new(1), (1..=COLUMNS).map(|k| 1.0 / k as f64).collect());
    let x = eigenvalues.iter().cycle().take(rows * COLUMNS).map(|value| value.sqrt() * draw.normal()).collect();
    let data = draw.dataset(x, &[0.0; COLUMNS], |draw, _| draw.normal());
    let rate = Constant::new().initial(multiple / eigenvalues.iter().sum::<f64>());
    [textbook(Gaussian::new(), Asgd), textbook(Gaussian::new(), AiSgd)].map(|sgd| {
        let fit = sgd.rate(rate).fit(&data)?;
        Ok(fit.estimates().iter().zip(&eigenvalues).map(|(error, value)| value * error * error).sum::<f64>()
            * rows as f64
            / COLUMNS as f64)
    })
}

fn main() {
    println!("In the thesis the two are on a par up to 1 / R^2, and the explicit method diverges at 2 / R^2.");
    for multiple in [0.5, 1.0, 2.0] {
        let [explicit, implicit] =
            excess_losses(multiple, 1_000_000).map(|loss| loss.map_or("diverged".into(), |loss| format!("{loss:.2}")));
        println!("rate {multiple} / R^2: averaged explicit {explicit}, AI-SGD {implicit}");
    }
}

#[test]
fn only_the_explicit_method_diverges() {
    assert!(matches!(excess_losses(0.5, 100_000), [Ok(..4.0), Ok(..4.0)]));
    assert!(matches!(excess_losses(2.0, 100_000), [Err(sgd::Error::Diverged { .. }), Ok(..4.0)]));
}
