use sgd::Model;

#[derive(Model)]
#[model(score = |eta, y| y - f64::cbrt(eta))]
struct Mine;

fn main() {}
