use sgd::Model;

#[derive(Model)]
#[model(score = |eta, y| (y - eta) / self.0)]
struct Mine(#[param(positive, estimate)] f64);

fn main() {}
