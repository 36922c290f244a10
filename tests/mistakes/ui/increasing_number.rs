use sgd::Model;

#[derive(Model)]
#[model(loglik = |eta, y| -(y - eta - self.0).powi(2))]
struct Mine(#[param(increasing, estimate)] f64);

fn main() {}
