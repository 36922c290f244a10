use sgd::Model;

#[derive(Model)]
#[model(score = |eta, y| y - eta, refresh = |model, sample| None)]
struct Mine;

fn main() {}
