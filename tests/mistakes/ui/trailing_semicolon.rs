use sgd::Model;

#[derive(Model)]
#[model(loglik = |eta, y| { -(y - eta).powi(2); })]
struct Squares;

fn main() {}
