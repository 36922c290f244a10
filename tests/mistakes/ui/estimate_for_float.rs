use sgd::Model;

#[sgd::formula]
fn soft_abs<S: sgd::Real>(x: S, width: f64) -> S {
    (x * x + width * width).sqrt()
}

#[derive(Model)]
#[model(loglik = |eta, y| -soft_abs(y - eta, self.width))]
struct Soft {
    #[param(positive, estimate)]
    width: f64,
}

fn main() {}
