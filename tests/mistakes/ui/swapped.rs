use sgd::Model;

#[derive(Model)]
#[model(score = |y, eta| y - eta)]
struct Mine;

fn main() {}
