use sgd::Model;

#[derive(Model)]
#[model(loglik = |[mean, _], y| -(y - mean).powi(2))]
struct Mine;

fn main() {}
