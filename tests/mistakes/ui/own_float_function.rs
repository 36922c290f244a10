use sgd::Model;

fn mean(eta: f64) -> f64 {
    eta.exp()
}

#[derive(Model)]
#[model(score = |eta, y| {
    mean(eta);
    y - eta
})]
struct Mine;

fn main() {}
