use sgd::Model;

#[derive(Model)]
#[model(loglik = |(a, b), y| -(y - a).powi(2) - b)]
struct Spread;

fn main() {}
