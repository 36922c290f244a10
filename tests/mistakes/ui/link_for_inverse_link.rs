use sgd::Model;

#[derive(Model)]
#[model(score = |eta, y| y - eta.exp(), link = |mean| mean.ln())]
struct Mine;

fn main() {}
