use sgd::Model;

#[derive(Model)]
#[model(loglik = |eta, y| y * eta - libm::lgamma(eta))]
struct Mine;

fn main() {}
