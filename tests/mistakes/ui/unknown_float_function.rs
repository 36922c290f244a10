use sgd::Model;

#[derive(Model)]
#[model(score = |eta, y| y - f64::acosh(eta))]
struct Mine;

fn main() {}
