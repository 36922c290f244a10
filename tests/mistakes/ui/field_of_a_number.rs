use sgd::Model;

#[derive(Model)]
#[model(score = |eta, y| y.time - eta)]
struct Mine;

fn main() {}
