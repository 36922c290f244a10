use sgd::prelude::*;

#[derive(Model)]
#[model(score = |eta, y| y - eta, score = |eta, y| eta - y)]
struct Mine;

fn main() {
    let _ = Sgd::<Mine>::new;
}
