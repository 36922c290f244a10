use sgd::Model;

#[derive(Model)]
#[model(loglik = |eta, y| -(y - eta).abs() / self.0 - self.0.ln(), saturated = |_| -self.0.ln())]
struct Mine(#[param(positive, estimate)] f64);

fn main() {}
