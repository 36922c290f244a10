use sgd::Model;

#[derive(Model)]
#[model(loglik = |[a, b], y| -(y - a * b).powi(2), inverse_link = |eta| eta)]
struct Mine;

fn main() {}
