use sgd::Model;

#[derive(Model)]
#[model(loglik = |eta, y| -(y - eta).powi(self.0))]
struct Mine(#[param(estimate)] i32);

fn main() {}
